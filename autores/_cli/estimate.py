from typing import Any

import click

import autores
from autores._cli import options, output


@click.command("estimate")
@options.study_file
@options.precision()
@options.confidence
@options.run_budget
@options.max_calls
@options.methods
@options.pinned
@click.option("--resume", is_flag=True, help="Go on with the study's latest run.")
@options.running
def command(file: str, overrides: dict[str, object], as_json: bool, **keywords: Any) -> None:
    """Estimate the measure of STUDY, a study or model file, with its best stored tuning.

    Without one, it tunes first. The exit status is 0 for a sound result, 2 for bad input, 3 for
    a result that is imprecise, unreliable or without hits, 130 after an interruption, and 1 for
    any other failure.
    """
    with output.prints_diverted():
        result = autores.estimate(autores.load(file, **overrides), **keywords)
    output.print_summary(result, as_json)
    output.finish(result)

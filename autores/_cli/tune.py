from typing import Any

import click

import autores
from autores._cli import options, output


@click.command("tune")
@options.study_file
@options.budget("The most to spend.  [default: 60s]")
@options.max_calls
@options.precision("Of the estimate in which the tuning has to repay itself.")
@options.methods
@options.pinned
@options.running
def command(file: str, overrides: dict[str, object], as_json: bool, **keywords: Any) -> None:
    """Find and store the best way to simulate STUDY, a study or model file.

    Tuning again goes on from the stored trials.
    """
    with output.prints_diverted():
        tuning = autores.tune(autores.load(file, **overrides), **keywords)
    output.print_summary(tuning, as_json)
    output.finish(tuning)

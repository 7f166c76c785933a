from typing import Any

import click

import autores
from autores._cli import options, output


@click.command("reproduce")
@options.study_file
@options.estimate_id
@options.together(options.overrides, options.db, options.workers, options.as_json)
def command(file: str, overrides: dict[str, object], as_json: bool, **keywords: Any) -> None:
    """Run a stored estimate of STUDY again, with its plan and seed, and compare.

    The exit status is 0 if it is the same to the last bit, and 3 if not. Nothing is stored.
    """
    with output.prints_diverted():
        result = autores.reproduce(autores.load(file, **overrides), **keywords)
    output.print_summary(result, as_json)
    if not getattr(result, "matched", False):
        output.finish(result)

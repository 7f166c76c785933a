from typing import Any

import click

from autores._cli import options, output
from autores._inspection.queries import look_up
from autores._report import explain, files


@click.command("show")
@options.stored_study
@click.option("--tuning", type=int, metavar="N", help="The one to explain.  [default: the latest]")
@options.as_json
def command(as_json: bool, **keywords: Any) -> None:
    """Explain the tuning of STUDY, and list its estimates.

    STUDY is a name or a number from `autores studies`, or a study file. --set picks among its
    stored parameter settings.
    """
    found = look_up(**keywords)
    output.say(found["notes"])
    click.echo(files.as_json(found) if as_json else explain.explanation(found))

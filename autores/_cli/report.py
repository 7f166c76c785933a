from typing import Any

import click

from autores._api.report import write_report
from autores._cli import output, stored


@click.command("report")
@stored.study
@click.option("-o", "--output", "file", metavar="FILE", help="The file.  [default: NAME.html]")
@click.option("--id", type=int, metavar="N", help="The estimate.  [default: the study's latest]")
def command(**keywords: Any) -> None:
    """Write an estimate of STUDY, and how it came about, as one self-contained HTML file.

    STUDY is a name or a number from `autores studies`, or a study file. Given the file, it also
    simulates for a few seconds, to draw paths to the event and the tail curve.
    """
    with output.prints_diverted():
        path, notes = write_report(**keywords)
    stored.say(notes)
    click.echo(f"Wrote {path}.")

from typing import Any

import click

from autores._cli import options, output
from autores._inspection.report import write_report
from autores._report import files


@click.command("report")
@options.stored_study
@options.file_option("-o", "--output", "file", help="The file.  [default: NAME.html]")
@options.estimate_id
def command(**keywords: Any) -> None:
    """Write an estimate of STUDY, and how it came about, as one self-contained HTML file.

    STUDY is a name or a number from `autores studies`, or a study file. Given the file, it also
    simulates for a few seconds, to draw paths to the event and the tail curve. If the latest
    estimate was part of a sweep, a solution or a comparison, the report is of that.
    """
    with output.prints_diverted():
        path, notes = write_report(**keywords)
    output.say([*notes, *files.misnamed(path, "HTML")])
    click.echo(f"Wrote {path}.")

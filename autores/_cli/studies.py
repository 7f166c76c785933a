import click

import autores
from autores._cli import options, output
from autores._report import explain


@click.command("studies")
@options.together(options.db, options.as_json)
def command(db: str | None, as_json: bool) -> None:
    """List the stored studies, each with its best method and its latest estimate.

    The error shown is one standard error, relative to the estimate.
    """
    lines = autores.studies(db=db)
    if as_json:
        output.print_json(lines)
    else:
        click.echo(explain.overview(lines) if lines else "No study is stored.")

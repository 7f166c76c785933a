import shlex

import click

from autores._api.examples import copy_example, examples
from autores._report import terminal


@click.command("new")
@click.argument("example", required=False)
@click.argument("file", required=False)
def command(example: str | None, file: str | None) -> None:
    """Write a starter study to FILE, as a copy of EXAMPLE. Without one, list the examples.

    Any data or Python file that the example needs is copied too. Nothing is overwritten.
    """
    if example is None:
        click.echo(terminal.table(list(examples().items())))
        click.echo("\nCopy one with: autores new EXAMPLE [FILE]")
        return
    written = copy_example(example, file)
    click.echo(f"Wrote {', '.join(map(str, written))}.")
    click.echo(f"Run it with: autores estimate {shlex.quote(str(written[0]))}")

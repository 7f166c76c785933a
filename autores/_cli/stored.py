"""What the commands that read the database share."""

from collections.abc import Iterable

import click

from autores._cli import options

study = options.together(click.argument("study", metavar="STUDY"), options.overrides, options.db)


def say(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(note, err=True)

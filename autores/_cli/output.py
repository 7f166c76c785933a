"""How a command ends: results on standard output, warnings on standard error, and a status."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, redirect_stdout
from typing import TYPE_CHECKING, Any

import click

from autores._api.results import Summary, plain
from autores._cli.process import DOUBTFUL, INTERRUPTED

if TYPE_CHECKING:
    from autores._design.answers import Answer


def prints_diverted() -> AbstractContextManager[Any]:
    """Keeps what a Python model prints out of the results."""
    return redirect_stdout(sys.stderr)


def print_json(value: object) -> None:
    click.echo(json.dumps(plain(value), allow_nan=False, indent=2))


def print_summary(summary: Summary | Answer, as_json: bool) -> None:
    if as_json:
        print_json(summary.to_dict())
    else:
        click.echo(str(summary))
    say(f"Warning: {warning}" for warning in summary.warnings if warning != summary.reason)


def say(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(note, err=True)


def finish(summary: Summary | Answer) -> None:
    """For any status but ok, exit with the reason as the last line on standard error."""
    if summary.status != "ok":
        say([f"{summary.status}: {summary.reason}"])
        sys.exit(INTERRUPTED if summary.status == "interrupted" else DOUBTFUL)

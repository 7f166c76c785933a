"""How a command ends: results on standard output, warnings on standard error, and a status."""

from __future__ import annotations

import json
import sys
from contextlib import AbstractContextManager, redirect_stdout
from typing import TYPE_CHECKING, Any, NoReturn

import click

from autores._api.results import Summary, plain
from autores._cli.process import DOUBTFUL, INTERRUPTED

if TYPE_CHECKING:
    from autores._api.answers import Answer


def prints_diverted() -> AbstractContextManager[Any]:
    """Keeps what a Python model prints out of the results."""
    return redirect_stdout(sys.stderr)


def print_json(value: Any) -> None:
    click.echo(json.dumps(plain(value), allow_nan=False, indent=2))


def print_summary(summary: Summary | Answer, as_json: bool) -> None:
    if as_json:
        print_json(summary.to_dict())
    else:
        click.echo(str(summary))
    for warning in summary.warnings:
        if warning != summary.reason:
            click.echo(f"Warning: {warning}", err=True)


def finish(status: str, reason: str | None) -> NoReturn:
    """Exit. For any status but ok, the last line on standard error is the reason."""
    if status == "ok":
        sys.exit(0)
    click.echo(f"{status}: {reason}", err=True)
    sys.exit(INTERRUPTED if status == "interrupted" else DOUBTFUL)

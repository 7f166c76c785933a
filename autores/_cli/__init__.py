"""The command line. Adding a command is a module with a `command`, and a line in `COMMANDS`."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import click

from autores._api import spending
from autores._cli import process
from autores._errors import InputError, nearest, shortened, traceback_wanted

# A module is imported only when its command runs, so `--help` takes its lines from here.
COMMANDS = {
    "tune": "Find and store the best way to simulate a study.",
    "estimate": "Estimate a study's measure, tuning first if need be.",
    "exact": "Solve a small chain numerically, to check a model.",
    "compare": "Estimate the difference between two studies or settings.",
    "reproduce": "Run a stored estimate again and compare.",
    "new": "Write a starter study from the examples, or list them.",
    "methods": "List the methods that can serve a study, and why others cannot.",
    "studies": "List the stored studies.",
    "show": "Explain a stored tuning, and list past estimates.",
    "export": "Write stored trials or estimates as CSV or JSON.",
    "delete": "Remove a study from the database.",
    "sweep": "Estimate a study at each of several values of a parameter.",
    "solve": "Find the value of a parameter that meets a requirement.",
    "report": "Write an estimate and its evidence as one HTML file.",
    "dashboard": "Browse the stored trials with optuna-dashboard.",
}
_ENDED_BY_CLICK = (
    click.ClickException,
    click.Abort,
    click.exceptions.Exit,
    BrokenPipeError,
    SystemExit,
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            return import_module(f"{__name__}.{cmd_name}").command
        if not ctx.resilient_parsing:
            ctx.fail(f"No such command '{shortened(cmd_name)}'. {nearest(cmd_name, COMMANDS)}")
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(process.BAD_INPUT)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(process.INTERRUPTED)
        except _ENDED_BY_CLICK:
            raise
        except BaseException as error:  # not only Exception: a panic in a Rust library is none
            if traceback_wanted():
                raise
            click.echo(f"Error: {process.failure_message(error)}", err=True)
            ctx.exit(process.FAILED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="autores", prog_name="autores")
def cli() -> None:
    """Rare-event simulation that tunes itself."""


def main() -> None:
    spending.count_start_up()
    with process.owned():
        cli(prog_name="autores")

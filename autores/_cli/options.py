"""Options that several commands share. Their names are the Python functions' keywords."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import click
from click.shell_completion import CompletionItem

from autores._errors import shortened

Decorator = Callable[[Any], Any]
_SHORTHANDS = "autores.overrides"


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def assignments(_: click.Context, __: click.Parameter, given: Sequence[str]) -> dict[str, Any]:
    from autores._spec.document import read_value

    values = {}
    for text in given:
        name, equals, value = text.partition("=")
        if not name.strip() or not equals:
            raise click.BadParameter(f"cannot use '{shortened(text)}'. Write NAME=VALUE.")
        values[name.strip()] = read_value(value)
    return values


def _override(
    flag: str, field: str, metavar: str, meaning: str, read: Callable[[str], str] = str
) -> Decorator:
    """An option that is short for --set FIELD=…. It is read first, and left for that one."""

    def keep(context: click.Context, _: click.Parameter, given: str | None) -> None:
        if given is not None:
            context.meta.setdefault(_SHORTHANDS, {})[field] = read(given)

    return click.option(
        flag,
        metavar=metavar,
        help=meaning,
        shell_complete=file_names if metavar == "FILE" else None,
        callback=keep,
        is_eager=True,
        expose_value=False,
    )


def _overrides(
    context: click.Context, option: click.Parameter, given: Sequence[str]
) -> dict[str, Any]:
    return assignments(context, option, given) | context.meta.get(_SHORTHANDS, {})


def file_names(_: click.Context, __: click.Parameter, typed: str) -> list[CompletionItem]:
    """Leaves the completion of a value to the shell, as a file's name."""
    return [CompletionItem(typed, type="file")]


def file_option(*names: str, help: str) -> Decorator:
    return click.option(*names, metavar="FILE", help=help, shell_complete=file_names)


study_file = click.argument("file", metavar="STUDY", shell_complete=file_names)
report = file_option("--report", help="Write the answer and its evidence to this HTML file.")
overrides = together(
    click.option(
        "--set",
        "overrides",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_overrides,
        help="Override a parameter, or a field by its dotted path.",
    ),
    _override(
        "--property",
        "measure.property",
        "TEXT",
        "For a PRISM, JANI, Galileo or SBML model: a property in PRISM's syntax, or its name.",
    ),
    _override("--properties", "model.properties", "FILE", "A file of them.", os.path.abspath),
)
db = click.option(
    "--db",
    metavar="PATH_OR_URL",
    shell_complete=file_names,
    help="The database.  [default: $AUTORES_DB, or autores.db]",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
seed = click.option("--seed", type=int, metavar="N", help="The seed.  [default: a fresh one]")
workers = together(
    click.option("--workers", type=int, metavar="N", help="Processes.  [default: all cores]"),
    click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
)
methods = click.option(
    "--method", metavar="NAME", multiple=True, help="Use only this method; may be repeated."
)
pinned = click.option(
    "--option",
    "options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=assignments,
    help="Pin a setting of the one --method.",
)
max_calls = click.option(
    "--max-calls", metavar="N", help="A hard cap on the calls of your functions, tuning included."
)
confidence = click.option("--confidence", metavar="C", help="Of the interval.  [default: 0.95]")


def precision(meaning: str = "The interval's half-width over the estimate.") -> Decorator:
    return click.option("--precision", metavar="P", help=f"{meaning}  [default: 1%]")


def budget(meaning: str) -> Decorator:
    return click.option(
        "--budget", metavar="B", help=f"Time (30s, 5m, 2h) or work (1e8steps). {meaning}"
    )


run_budget = budget("Without --precision it is all spent.  [default: give up after 5m]")
estimate_id = click.option(
    "--id", type=int, metavar="N", help="The estimate.  [default: the study's latest]"
)
# What the commands that read one study from the database take.
stored_study = together(
    click.argument("study", metavar="STUDY", shell_complete=file_names), overrides, db
)
# What every command that simulates takes.
running = together(overrides, db, seed, workers, as_json)

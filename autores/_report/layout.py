"""What every report shares: one file, with its pictures inline, that asks nothing of a network."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from autores._report import charts
from autores._report.terminal import Keys


def filled(template: str, pictures: Mapping[str, Any], **values: Any) -> str:
    """A picture that is not a figure is left out."""
    folder = resources.files("autores._report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    inlined = {name: _inline(figure) for name, figure in pictures.items()}
    return environment.get_template(template).render(pictures=inlined, **values)


def sections(definition: Keys) -> dict[str, list[tuple[str, list[str]]]]:
    """A study's tables, as its file has them."""
    return {name: list(_fields(table)) for name, table in definition.items() if table}


def _fields(table: Any) -> Iterator[tuple[str, list[str]]]:
    """Each field of a study's section, with a line for each of its entries."""
    for name, value in table.items() if isinstance(table, dict) else [("", table)]:
        if isinstance(value, dict):
            yield name, [f"{key} = {_written(item)}" for key, item in value.items()]
        elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
            yield name, [_written(item) for item in value]
        else:
            yield name, [_written(value)]


def _written(value: object) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_written(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _inline(figure: Any) -> Markup | None:
    """Matplotlib escapes the text in a picture."""
    return Markup(charts.svg(figure)) if isinstance(figure, Figure) else None

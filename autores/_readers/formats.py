"""The formats that are read, and how a model file stands in for a study file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from autores._spec.document import overridden, read_document

# The endings of each format's files. Its reader is `read` in `_readers.<format>.model`.
ENDINGS = {
    "prism": (".prism", ".sm", ".pm", ".nm"),
    "jani": (".jani",),
    "galileo": (".dft",),
    "sbml": (".sbml", ".xml"),
}
Document = dict[str, Any]


def format_of(path: Path) -> str | None:
    return next((kind for kind in ENDINGS if path.suffix.lower() in ENDINGS[kind]), None)


def document_at(path: Path) -> Document:
    """The tables of a study file, or those that a model file stands for."""
    if kind := format_of(path):
        return {"model": {"kind": kind, "file": path.name}}
    return read_document(path)


def with_overrides(
    document: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[Document, list[str]]:
    """The overridden tables, and the parameters that this adds to them.

    A model file's constants need not be among the parameters, so only its reader can tell
    whether a name is misspelt.
    """
    model = document.get(_key(document, "model"))
    kind = model.get(_key(model, "kind")) if isinstance(model, dict) else None
    given = document.get(section := _key(document, "parameters"), {})
    if str(kind).strip().lower() not in ENDINGS or not isinstance(given, dict):
        return overridden(document, overrides), []
    paths = {"property": "measure.property"}
    overrides = {paths.get(name, name): value for name, value in overrides.items()}
    names = (name.removeprefix("parameters.") for name in overrides)
    added = [name for name in names if name.isidentifier() and name not in given]
    return overridden({**document, section: given | dict.fromkeys(added, 0)}, overrides), added


def _key(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if key.strip().lower() == name), name)

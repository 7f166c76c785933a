"""Records as CSV or JSON, and writing a file that the user has named."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from autores._errors import InputError

File = str | os.PathLike[str]
_FORMATS = {"csv", "json", "html", "pdf", "png", "svg", "xls", "xlsx", "ods", "doc", "docx"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_csv(records: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys(name for record in records for name in record))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([map(_cell, names)] if names else [])
    writer.writerows([_cell(record.get(name)) for name in names] for record in records)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    is_risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_risky else value


def as_json(value: object, margin: str = "") -> str:
    """With a record on each line, which for long lists is many times faster than indenting."""
    inner = f"{margin}  "
    if isinstance(value, dict) and value and not margin:
        lines = [f"{json.dumps(key)}: {as_json(item, inner)}" for key, item in value.items()]
    elif isinstance(value, list) and value:
        lines = [json.dumps(item, allow_nan=False) for item in value]
    else:
        return json.dumps(value, allow_nan=False)
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{margin}{closing}"


def checked_output(file: File) -> Path:
    """Refuse, before any work is done, a place that cannot be written or holds the user's input."""
    path = Path(file)
    with writing(path):
        if path.is_dir():
            raise InputError(f"{file}: this is a folder. Name a file in it.")
        if not path.parent.is_dir():
            raise InputError(f"{file}: its folder does not exist. Create it, or name another.")
        if path.is_file():
            with path.open("rb") as existing:
                if path.suffix.lower() == ".toml" or existing.read(15) == b"SQLite format 3":
                    raise InputError(f"{file}: this is a study or a database. Name another file.")
    return path


def checked_picture(file: File) -> Path:
    if Path(file).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{file}: cannot tell what to draw. End the name in .png, .svg or .pdf.")
    return checked_output(file)


def misnamed(file: File, written: str) -> list[str]:
    """A warning, if the name promises another format than the one `written`."""
    ending = Path(file).suffix.lower().removeprefix(".")
    if ending not in _FORMATS or ending == written.lower():
        return []
    return [
        f"Warning: {file} holds {written}, so it will not open as {ending.upper()}. "
        f"End its name in .{written.lower()}."
    ]


def write(file: File, text: str) -> None:
    with writing(file):
        checked_output(file).write_bytes(text.encode(errors="backslashreplace"))


@contextmanager
def writing(file: File) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{file}: it cannot be written ({error.strerror}). Name another file."
        ) from None

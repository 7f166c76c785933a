"""Read a study file into plain tables, and apply overrides to them."""

from __future__ import annotations

import copy
import itertools
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from autores._errors import InputError, nearest, shortened
from autores._spec.slips import comma_slip, paste_slip
from autores._spec.text import guessed_encoding, read_bytes, read_text, rival_readings

MAX_BYTES = 2_000_000
_SECTIONS = ("parameters", "model", "measure")
_QUOTE = "Put expressions, and keys with Greek letters, in straight quotes."


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its tables are nested too deeply. Flatten them.") from None
    except ValueError as error:
        line, column = _place(error, text)
        remedy = paste_slip(line, column) or comma_slip(line[max(column - 1, 0) :][:3]) or _QUOTE
        raise InputError(f"it is not valid TOML: {shortened(error, 120)}. {remedy}") from None


def _place(error: ValueError, text: str) -> tuple[str, int]:
    """The line that the parser stopped in, and the position there."""
    if not (place := re.search(r"line (\d+), column (\d+)", str(error))):
        return "", 0
    return text.split("\n")[int(place[1]) - 1], int(place[2]) - 1


def opening_comment(path: Path) -> str:
    """The comment with which a study file begins, less its marks."""
    lines = read_text(path, MAX_BYTES).lstrip().split("\n")
    comment = itertools.takewhile(lambda line: line.startswith("#"), lines)
    return "\n".join(line.lstrip("#").strip() for line in comment).strip()


def encoding_doubts(path: Path, name: str) -> list[str]:
    """A guess is not kept quiet. Where it is a toss-up, each reading of the name is shown."""
    if not (encoding := guessed_encoding(content := read_bytes(path, MAX_BYTES))):
        return []
    readings = rival_readings(content, name) if name != path.stem else {}
    choices = ", or ".join(f"'{shortened(text)}' in {one}" for one, text in readings.items())
    rivals = f" It has too few words to be sure: the name may be {choices}." * bool(readings)
    return [
        f"{path.name} is not in UTF-8, so its encoding was guessed to be {encoding}, and its name "
        f"read as '{shortened(name)}'.{rivals} If that is wrong, save the file in UTF-8."
    ]


def read_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, and otherwise text."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()
    return value if isinstance(value, str | int | float | list | dict) else text.strip()


def overridden(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with parameters, or fields named by dotted paths, replaced. Lists count from 1."""
    result = copy.deepcopy(dict(document))
    for name, value in overrides.items():
        keys = [key for key in re.split(r"[.\[\]]", name) if key] or [name]
        if len(keys) == 1:
            keys.insert(0, "parameters")
        if keys[0].lower() not in _SECTIONS:
            raise InputError(f"cannot set '{shortened(name)}'. {nearest(keys[0], _SECTIONS)}")
        place: Any = result
        for key in keys[:-1]:
            key = _key(place, key, name)
            place = place.setdefault(key, {}) if isinstance(place, dict) else place[key]
        last = _key(place, keys[-1], name)
        if keys[0].lower() == "parameters" and isinstance(place, dict) and last not in place:
            remedy = nearest(last, place) if place else "Set a field by its path: model.NAME."
            raise InputError(f"there is no parameter '{shortened(last)}'. {remedy}")
        place[last] = value.tolist() if hasattr(value, "tolist") else value
    return result


def _key(place: object, key: str, path: str) -> Any:
    if isinstance(place, list):
        if not key.isdecimal() or not 1 <= int(key[:9]) <= len(place):
            raise InputError(f"cannot set '{shortened(path)}'. Use a position, 1 to {len(place)}.")
        return int(key) - 1
    if not isinstance(place, dict):
        raise InputError(f"cannot set '{shortened(path)}': that value has no parts. Set it whole.")
    alike = [known for known in place if _folded(known) == _folded(key)]
    return alike[0] if key not in place and len(alike) == 1 else key


def _folded(key: str) -> str:
    return unicodedata.normalize("NFKC", key).casefold()

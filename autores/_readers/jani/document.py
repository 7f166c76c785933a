"""JSON whose objects know their lines, and check the types of their members."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import TypeVar

from autores._errors import InputError, nearest, shortened
from autores._readers.source import LineError

MAX_BRACKETS = 800  # within each other; long sums are written as nested pairs
_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[{}\[\]\n]')
_WORDS = {str: "a string", list: "a list", bool: "true or false", int: "a whole number"}
T = TypeVar("T")


class Node:
    """A JSON object."""

    def __init__(self, members: dict[str, object], line: int) -> None:
        self.members, self.line = members, line

    def __contains__(self, key: str) -> bool:
        return self.members.get(key) is not None

    def __getitem__(self, key: str) -> object:
        if key not in self:
            raise self.error(f"'{key}' is missing. Add it.")
        return self.members[key]

    def error(self, message: str) -> InputError:
        return LineError.at(self.line, message)

    def get(self, key: str, kind: type[T], default: T | None = None) -> T:
        if default is not None and key not in self:
            return default
        if not isinstance(value := self[key], kind):
            raise self.error(f"'{key}' is of the wrong type. Give {_WORDS.get(kind, 'an object')}.")
        return value

    def each(self, key: str, kind: type[T]) -> list[T]:
        """The items of a list, which may be left out."""
        items = self.get(key, list, [])
        if not all(isinstance(item, kind) for item in items):
            wanted = _WORDS.get(kind, "an object")
            raise self.error(f"an item of '{key}' is of the wrong type. Give {wanted}.")
        return items

    def only(self, keys: str) -> None:
        """Refuse any other member, since it might change the meaning."""
        known = keys.split()
        for key in self.members:
            if key not in (*known, "comment") and not key.startswith("x-") and key in self:
                raise self.error(f"'{shortened(key)}' is not read here. {nearest(key, known)}")


def read_json(text: str) -> Node:
    # The parser builds objects in the order in which they close.
    lines = iter(list(_opening_lines(text)))

    def build(pairs: list[tuple[str, object]]) -> Node:
        node = Node(dict(pairs), next(lines, 1))
        if len(node.members) < len(pairs):
            raise node.error("an object has a key twice. Keep one.")
        return node

    try:
        root = json.loads(text, object_pairs_hook=build)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: it is not valid JSON: {error.msg}.") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number is too large. Stay below 1e308.") from None
    if not isinstance(root, Node):
        raise InputError("it is not a JANI model, which is one JSON object.")
    return root


def _opening_lines(text: str) -> Iterator[int]:
    line, opened = 1, []
    for match in _TOKEN.finditer(text):
        token = match[0]
        line += token == "\n"
        if token in ("{", "["):
            opened.append(line)
            if len(opened) > MAX_BRACKETS:
                raise InputError(f"line {line}: it is nested over {MAX_BRACKETS} deep, the limit.")
        elif token in ("}", "]") and opened:
            first = opened.pop()
            if token == "}":
                yield first

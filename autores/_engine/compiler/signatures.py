"""The types of a kernel's arguments.

A number is its `struct` letter. An array is that of its elements, once for its address and once
for the length of each axis.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

Signature = tuple["str | Record", ...]


@dataclass(frozen=True)
class Record:
    """A named tuple of further arguments."""

    kind: Any
    fields: Signature

    def __repr__(self) -> str:
        """With the fields' names, since compiled code is cached under it."""
        return repr((self.kind._fields, self.fields))

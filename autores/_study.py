"""A study: a model, one measure of it, and what identifies the two."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from autores._measures.base import Measure


def digest(*contents: Any) -> str:
    return hashlib.sha256(json.dumps(contents, default=str).encode()).hexdigest()


class Study:
    """A model and one measure of it."""

    name: str
    parameters: dict[str, float]

    _measure: Measure
    _definition: dict[str, Any]  # as stored and shown
    _fingerprint: str  # changes with anything that changes the answer
    _family: str  # the same, less the values of the parameters
    _notices: Sequence[str] = ()  # said once, before a run
    _warnings: Sequence[str] = ()  # added to every result
    _file: str | None = None  # as the user named it
    _overrides: Mapping[str, Any] = {}
    _reload: Callable[[Mapping[str, Any]], Study] | None = None  # with further overrides

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value:g}" for name, value in self.parameters.items())
        return f"Study({self.name!r}{settings})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

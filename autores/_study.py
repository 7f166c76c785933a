"""A study: a model, one measure of it, and what identifies the two."""

from __future__ import annotations

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from autores._errors import InputError, located
from autores._measures.base import Measure
from autores._measures.bounds import Bound


def digest(*contents: object) -> str:
    return hashlib.sha256(json.dumps(contents, default=str).encode()).hexdigest()


@dataclass(frozen=True)
class Blueprint:
    """What identifies a study, which is quick to find, and how to build its measure."""

    definition: dict[str, Any]
    family: str
    fingerprint: str
    build: Callable[[], Measure]
    notices: Sequence[str]  # building may add to them
    warnings: Sequence[str]
    parameters: Mapping[str, float] = field(default_factory=dict)
    reload: Callable[[str, Mapping[str, Any]], Study] | None = None  # by name and overrides
    bound: Bound | None = None


class AnyMeasure:
    """A measure as users give it to `Study`."""


class AnyModel(ABC):
    """A model as users give it to `Study`."""

    @abstractmethod
    def _blueprint(self, measure: Any) -> Blueprint:
        """As things stand now: functions may read globals that have changed since last time."""


class Study:
    """A model (`Process`, `Static` or `Model`) and one measure of it, such as `Reach`."""

    name: str
    parameters: dict[str, float]

    _definition: dict[str, Any]  # as stored and shown
    _fingerprint: str  # changes with anything that changes the answer
    _family: str  # the same, less the values of the parameters
    _notices: Sequence[str] = ()  # said once, before a run
    _warnings: Sequence[str] = ()  # added to every result
    _bound: Bound | None = None  # that the value is to be compared with
    _description = ""  # in the user's words, for reports
    _file: str | None = None  # as the user named it
    _overrides: Mapping[str, object] = {}
    _reload: Callable[[Mapping[str, Any]], Study] | None = None  # with further overrides
    _parts: tuple[AnyModel, AnyMeasure] | None = None  # if it was made in Python
    _blueprint: Blueprint

    def __init__(self, name: str, model: AnyModel, measure: AnyMeasure) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError("Study: its name is missing. Write Study('name', model, measure).")
        if not isinstance(model, AnyModel):
            raise InputError(f"{name}: the model is not one. Give a Process, a Static or a Model.")
        if not isinstance(measure, AnyMeasure):
            raise InputError(
                f"{name}: the measure is not one. Give Reach(...), or likewise Steady, Interval, "
                "Final, Mttf, Mtbf, Quantile or Shortfall."
            )
        with located(name):
            blueprint = model._blueprint(measure)
        self.name, self.parameters, self._parts = name, dict(blueprint.parameters), (model, measure)
        self._reload = partial(blueprint.reload, name) if blueprint.reload else None
        self._adopt(blueprint)

    @cached_property
    def _measure(self) -> Measure:
        """Built when it is first needed, since that may run and compile the user's code."""
        return self._blueprint.build()

    @property
    def _place(self) -> str:
        """What a message calls it."""
        return self._file or self.name

    def _refresh(self) -> None:
        """Catch up with any change to what the user's functions do."""
        if self._parts:
            with located(self._place):
                blueprint = self._parts[0]._blueprint(self._parts[1])
            if blueprint.fingerprint != self._blueprint.fingerprint:
                self._adopt(blueprint)

    def _rebuild(self) -> None:
        """Have the measure built anew when it is next needed."""
        vars(self).pop("_measure", None)

    def _adopt(self, blueprint: Blueprint) -> None:
        self._rebuild()
        self._blueprint, self._family = blueprint, blueprint.family
        self._notices, self._warnings = blueprint.notices, blueprint.warnings
        self._bound = blueprint.bound
        self._fingerprint = digest(blueprint.fingerprint, sorted(self.parameters.items()))
        self._definition = {"parameters": self.parameters, **blueprint.definition}

    def __repr__(self) -> str:
        settings = "".join(
            f", {name}={value if isinstance(value, list) else format(value, 'g')}"
            for name, value in self.parameters.items()
        )
        return f"Study({self.name!r}{settings})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self._fingerprint == other._fingerprint

    def __hash__(self) -> int:
        return hash(self._fingerprint)

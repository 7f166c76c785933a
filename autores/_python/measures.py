"""What is asked of a model. Each field is a function of the state, or of a static model's inputs.

For a built-in `Model` it is an expression in a string instead, as in a study file.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from autores._errors import InputError
from autores._python.calls import shown
from autores._study import AnyMeasure

Reading = Callable[..., Any] | str | None
Amount = float | str | None
FUNCTIONS = ("score", "reward", "target", "stop", "given", "cycle")
_NUMBERS = ("level", "steps", "time", "after", "tail")


@dataclass(frozen=True, kw_only=True)
class Asked(AnyMeasure):
    _kind: ClassVar[str]

    @property
    def _fields(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def _functions(self) -> dict[str, Any]:
        """The score first. For models written in Python."""
        given = self._fields
        if "of" in given:  # it is its own score
            given["score"] = given.pop("of")
        if "controls" in given:
            raise InputError("controls: only a built-in Model has them. Leave them out.")
        return {role: given[role] for role in FUNCTIONS if role in given}

    def _numbers(self) -> dict[str, float]:
        values = {k: v for k, v in self._fields.items() if k in _NUMBERS}
        for name, value in values.items():
            if not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise InputError(f"{name}: cannot use {shown(value)}. Give a finite number.")
            if name not in ("level", "tail") and (
                float(value) < 0 or (name == "steps" and value % 1)
            ):
                wanted = "a whole number" if name == "steps" else "a time"
                raise InputError(f"{name}: it is {shown(value)}. Give {wanted}, 0 or more.")
        return {name: float(value) for name, value in values.items()}

    def _table(self) -> dict[str, Any]:
        """As a study file would have it."""
        table = self._fields
        for name, value in table.items():
            if callable(value):
                raise InputError(
                    f"{name}: a built-in Model takes expressions, not functions. "
                    "Write it as text, such as 'wait' or 'total == 0'."
                )
        if "level" in table:
            table["target"] = f"({table['score']}) >= ({table.pop('level')})"
        return {"kind": self._kind, **table}


@dataclass(frozen=True, kw_only=True)
class _Targeted(Asked):
    """The target is `score >= level`, or else `target`, with `score` saying how close it is."""

    score: Reading = None
    level: Amount = None
    target: Reading = None

    def __post_init__(self) -> None:
        name, given = type(self).__name__, self._fields
        if len(given.keys() & {"level", "target", "reward"}) != 1:
            others = "or target, or reward" if hasattr(self, "reward") else "or target"
            raise InputError(f"{name}: give exactly one of these: score with level, {others}.")
        if "level" in given and "score" not in given:
            raise InputError(f"{name}: level is where the score meets the target. Give score too.")


@dataclass(frozen=True, kw_only=True)
class Reach(_Targeted):
    """The probability that the target comes before `stop`, and within `steps` or `time`.

    With `after`, the target counts only from that time or step on.
    """

    _kind = "reach"
    stop: Reading = None
    steps: Amount = None
    time: Amount = None
    after: Amount = None


@dataclass(frozen=True, kw_only=True)
class Steady(_Targeted):
    """The long-run share of time in the target, or mean of `reward`, where `given` holds."""

    _kind = "steady"
    reward: Reading = None
    given: Reading = None
    cycle: Reading = None


@dataclass(frozen=True, kw_only=True)
class _Average(_Targeted):
    reward: Reading = None
    given: Reading = None
    steps: Amount = None
    time: Amount = None
    controls: Mapping[str, float | str] | None = None


@dataclass(frozen=True, kw_only=True)
class Interval(_Average):
    """The same average as `Steady`, over the first `steps` states or over `[0, time]`."""

    _kind = "interval"


@dataclass(frozen=True, kw_only=True)
class Final(_Average):
    """The probability of the target, or mean of `reward`, after `steps`, at `time` or at `stop`.

    It also serves a static model, which has no end to wait for.
    """

    _kind = "final"
    stop: Reading = None


@dataclass(frozen=True, kw_only=True)
class Mttf(_Targeted):
    """The mean time until the target first holds."""

    _kind = "mttf"
    cycle: Reading = None


@dataclass(frozen=True, kw_only=True)
class Mtbf(_Targeted):
    """The long-run mean time between entrances into the target."""

    _kind = "mtbf"
    cycle: Reading = None


@dataclass(frozen=True, kw_only=True)
class _OfTail(Asked):
    of: Reading = None
    tail: Amount = None
    given: Reading = None
    stop: Reading = None
    steps: Amount = None
    time: Amount = None
    cycle: Reading = None

    def __post_init__(self) -> None:
        if self.of is None or self.tail is None:
            raise InputError(
                f"{type(self).__name__}: give both of, the quantity, and tail, the probability "
                "that it exceeds its quantile."
            )


@dataclass(frozen=True, kw_only=True)
class Quantile(_OfTail):
    """The level that `of` exceeds with probability `tail`: the value at risk.

    With `steps`, `time` or `stop`, `of` is read at the end; without, in the long run.
    """

    _kind = "quantile"


@dataclass(frozen=True, kw_only=True)
class Shortfall(_OfTail):
    """The mean of `of` over the worst share `tail` of outcomes: the expected shortfall.

    It is read as for `Quantile`.
    """

    _kind = "shortfall"

"""What a guard says about the variables, by interval arithmetic.

Most updates can be shown to stay in range, and most commands not to overlap. Only the rest need
be checked while paths run.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from autores._errors import InputError
from autores._readers.terms import all_of, make, variable
from autores._spec.formulas import COMPARISONS, MIRRORED, OPPOSITE, Formula, evaluate, linear_form


class Range(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    is_whole: bool = False

    def holds(self, value: float) -> bool:
        is_fit = math.isfinite(value) and not (self.is_whole and value % 1)
        return is_fit and self.low <= value <= self.high

    def __str__(self) -> str:
        kind = "a whole number" if self.is_whole else "a number"
        if math.isinf(self.high):
            return kind if math.isinf(self.low) else f"{kind} of {self.low:g} or more"
        return f"{kind} from {self.low:g} to {self.high:g}"


BOOLEAN = Range(0, 1, True)
INTEGER = Range(is_whole=True)


@dataclass(frozen=True)
class Variable:
    name: str
    initial: float
    range: Range

    def __post_init__(self) -> None:
        if not self.range.holds(self.initial):
            raise InputError(f"'{self.name}' starts at {self.initial:g}. Make it {self.range}.")


def reading(name: str, is_boolean: bool) -> Formula:
    """A variable as expressions see it: a Boolean one is a condition."""
    return make(">=", variable(name), 1) if is_boolean else variable(name)


class _Limit(NamedTuple):
    name: str
    sign: str
    level: float


class Box:
    """The ranges of the variables where some conditions hold. It may be wider than the truth."""

    def __init__(self, declared: Mapping[str, Range], conditions: Iterable[Formula] = ()) -> None:
        self._declared = declared
        self.narrowed: dict[str, Range] = {}
        self._found: dict[Formula, Range] = {}
        limits = [limit for one in conditions for limit in _limits(one, True)]
        # A value that is ruled out helps only at an end of the range, so those come last.
        for name, sign, level in sorted(limits, key=lambda one: (one.sign == "!=", one.level)):
            self.narrowed[name] = _narrowed(self[name], sign, level)

    def __getitem__(self, name: str) -> Range:
        return self.narrowed.get(name) or self._declared.get(name, Range())

    @property
    def is_empty(self) -> bool:
        return any(low > high for low, high, _ in self.narrowed.values())

    def meets(self, other: Box) -> bool:
        return all(
            low <= other[name].high and other[name].low <= high
            for name, (low, high, _) in self.narrowed.items()
        )

    def range_of(self, formula: Formula) -> Range:
        if formula not in self._found:
            self._found[formula] = self._range(formula)
        return self._found[formula]

    def _range(self, formula: Formula) -> Range:
        if formula.is_constant:
            value = formula.value
            return Range(value, value, value.is_integer()) if math.isfinite(value) else Range()
        if formula.operation == "variable":
            return self[formula.name]
        if formula.is_condition:
            return BOOLEAN
        ranges = [self.range_of(operand) for operand in formula.operands]
        lows, highs, wholes = zip(*ranges, strict=True)
        match formula.operation:
            case "sum":
                return Range(sum(lows), sum(highs), all(wholes))
            case "-":
                return Range(lows[0] - highs[1], highs[0] - lows[1], all(wholes))
            case "negative":
                return Range(-highs[0], -lows[0], wholes[0])
            case "*":
                return functools.reduce(_times, ranges)
            case "/" if min(lows) >= 0:
                return Range(low=0)
            case "**" if lows[0] >= 0:
                return Range(low=0)
            case "%" if lows[1] > 0 and all(wholes):
                return Range(0, highs[1] - 1, True)
            case "min":
                return Range(min(lows), min(highs), all(wholes))
            case "max":
                return Range(max(lows), max(highs), all(wholes))
            case "if" | "index":
                return Range(min(lows[1:]), max(highs[1:]), all(wholes[1:]))
            case "floor" | "ceil":
                return INTEGER
        return Range()


def _times(one: Range, other: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in one[:2] for b in other[:2]]
    return Range(min(corners), max(corners), one.is_whole and other.is_whole)


@functools.lru_cache(maxsize=4096)
def _limits(condition: Formula, holds: bool) -> frozenset[_Limit]:
    """The comparisons of a variable with a number that follow from a condition, or its opposite."""
    operation, operands = condition.operation, condition.operands
    if operation == "not":
        return _limits(operands[0], not holds)
    if operation == ("and" if holds else "or"):
        return frozenset().union(*(_limits(one, holds) for one in operands))
    if operation not in COMPARISONS or len(condition.variables) != 1:
        return frozenset()
    [name], form = condition.variables, linear_form(make("-", *operands))
    # Any other slope would bring rounding into the level.
    if form is None or abs(slope := form[0][name].value) != 1 or not math.isfinite(form[1].value):
        return frozenset()
    sign = operation if holds else OPPOSITE[operation]
    return frozenset([_Limit(name, sign if slope > 0 else MIRRORED[sign], -slope * form[1].value)])


def _narrowed(old: Range, sign: str, level: float) -> Range:
    low, high, is_whole = old
    if sign == "!=":
        return Range(low + (low == level), high - (high == level), True) if is_whole else old
    above = below = level
    if is_whole:
        above = math.floor(level) + 1 if sign == ">" else math.ceil(level)
        below = math.ceil(level) - 1 if sign == "<" else math.floor(level)
    return Range(
        low if sign.startswith("<") else max(low, above),
        high if sign.startswith(">") else min(high, below),
        is_whole,
    )


def only_state(declared: Mapping[str, Range], conditions: Iterable[Formula]) -> dict[str, float]:
    """The one initial state that meets the conditions."""
    wanted = all_of(conditions)
    box = Box(declared, [wanted])
    if free := [name for name in declared if box[name].low < box[name].high]:
        raise InputError(
            f"the initial value of '{free[0]}' is left open, and a path needs one start. "
            "Give it one value."
        )
    state = {name: float(box[name].low) for name in declared}
    if box.is_empty or not evaluate(wanted, state):
        raise InputError("no state meets the initial condition. Give one that does.")
    return state

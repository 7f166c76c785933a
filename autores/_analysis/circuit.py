"""A target as a circuit of voting gates over simple conditions, however it was spelled.

`a or b`, `a + b >= 1`, `max(a, b) == 1` and `1 - (1 - a) * (1 - b) > 0` are all one gate, if `a`
and `b` are known to be 0 or 1. Negations are pushed down into the conditions, so every gate is
monotone. Equal nodes are one object. Sums are compared up to rounding, so a circuit is for
guidance: whether a state is in the target is for the target's own formula to say.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from autores._analysis.values import Ranges, Values
from autores._spec.formulas import (
    COMPARISONS,
    MIRRORED,
    OPPOSITE,
    Formula,
    apply,
    evaluate,
    parameter,
    variable,
)

_ROUNDING = 1e-9  # relative to the sum of a gate's weights
_VALUE = variable("value")


@dataclass(frozen=True, eq=False)
class Condition:
    """A comparison that cannot be taken apart."""

    formula: Formula


@dataclass(frozen=True, eq=False)
class Gate:
    """True if the weights of its true inputs come to `least`. Equal weights are all 1."""

    inputs: tuple[Circuit, ...]
    weights: tuple[float, ...]
    least: float

    @property
    def is_or(self) -> bool:
        return min(self.weights, default=1.0) >= self.least > 0

    @property
    def is_and(self) -> bool:
        return sum(self.weights) == self.least


Circuit: TypeAlias = Condition | Gate
ALWAYS, NEVER = Gate((), (), 0.0), Gate((), (), 1.0)


def circuit_of(target: Formula, values: Values | None = None) -> Circuit:
    """The circuit that is true where the formula is not 0.

    Variables whose `values` are given can be counted and multiplied as conditions are.
    """
    return _Reader(values or {}).truth(target, True)


def nodes_of(circuit: Circuit) -> list[Circuit]:
    """Each node once, after its inputs."""
    seen: dict[Circuit, None] = {}

    def visit(node: Circuit) -> None:
        if node not in seen:
            for child in node.inputs if isinstance(node, Gate) else ():
                visit(child)
            seen[node] = None

    visit(circuit)
    return list(seen)


def formula_of(circuit: Circuit) -> Formula:
    """The circuit as a condition."""
    made: dict[Circuit, Formula] = {}
    for node in nodes_of(circuit):
        if isinstance(node, Condition):
            made[node] = node.formula
        else:
            pairs = zip(node.weights, node.inputs, strict=True)
            terms = [made[one] if w == 1 else apply("*", w, made[one]) for w, one in pairs]
            made[node] = apply(">=", apply("sum", *terms) if terms else 0, node.least)
    return made[circuit]


class Wiring:
    """Makes gates in their simplest form, and each only once."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Circuit] = {}

    def any_of(self, inputs: Iterable[Circuit]) -> Circuit:
        flat = [one for node in inputs for one in _opened(node, lambda gate: gate.is_or)]
        return self._vote(list(dict.fromkeys(flat)), 1)

    def all_of(self, inputs: Iterable[Circuit]) -> Circuit:
        flat = [one for node in inputs for one in _opened(node, lambda gate: gate.is_and)]
        return self._vote(list(dict.fromkeys(flat)), len(set(flat)))

    def gate(self, inputs: Sequence[Circuit], weights: Sequence[float], least: float) -> Circuit:
        """The simplest gate that does the same."""
        merged: dict[Circuit, float] = {}
        for node, weight in zip(inputs, weights, strict=True):
            merged[node] = merged.get(node, 0.0) + weight
        least -= merged.pop(ALWAYS, 0.0)
        merged.pop(NEVER, None)
        if not 0 < least <= (total := sum(merged.values())):
            return ALWAYS if least <= 0 else NEVER
        lightest, heaviest = min(merged.values()), max(merged.values())
        if lightest >= least:
            return self.any_of(merged)
        if total - lightest < least:
            return self.all_of(merged)
        if heaviest - lightest <= _ROUNDING * heaviest:
            return self._vote(list(merged), math.ceil(least / heaviest))
        made = Gate(tuple(merged), tuple(merged.values()), least)
        return self._nodes.setdefault((frozenset(merged.items()), least), made)

    def _vote(self, inputs: list[Circuit], least: int) -> Circuit:
        least -= ALWAYS in inputs
        inputs = [node for node in inputs if node not in (ALWAYS, NEVER)]
        if not 0 < least <= len(inputs):
            return ALWAYS if least <= 0 else NEVER
        if len(inputs) == 1:
            return inputs[0]
        made = Gate(tuple(inputs), (1.0,) * len(inputs), float(least))
        return self._nodes.setdefault((frozenset(inputs), least), made)


class _Reader(Wiring):
    def __init__(self, values: Values) -> None:
        super().__init__()
        self.values, self.ranges = values, Ranges(values)
        self._spellings: dict[Hashable, int] = {}
        # Helpers are shared nodes of a formula, and must be read once.
        self.truth = functools.cache(self._truth)
        self.compared = functools.cache(self._compared)
        self.spelling = functools.cache(self._spelling)

    def _truth(self, formula: Formula, wanted: bool) -> Circuit:
        """Where the formula is other than 0, or is not, as `wanted` says."""
        operation, operands = formula.operation, formula.operands
        if operation == "not":
            return self.truth(operands[0], not wanted)
        if operation in ("and", "or"):
            inputs = [self.truth(operand, wanted) for operand in operands]
            return self.all_of(inputs) if (operation == "and") == wanted else self.any_of(inputs)
        if operation not in COMPARISONS:
            return self.compared(formula, "!=" if wanted else "==", 0.0)
        (left, right), sign = operands, operation if wanted else OPPOSITE[operation]
        if right.is_constant:
            return self.compared(left, sign, right.value)
        if left.is_constant:
            return self.compared(right, MIRRORED[sign], left.value)
        if self.ranges.of(difference := apply("-", left, right)) is not None:
            return self.compared(difference, sign, 0.0)
        return self.condition(apply(sign, left, right))

    def _compared(self, formula: Formula, sign: str, level: float) -> Circuit:
        if (values := self.ranges.of(formula)) is not None:
            holds = evaluate(apply(sign, _VALUE, level), {"value": np.array(values)}) != 0
            return self.any_of(self._runs(formula, values, holds))
        return self._taken_apart(formula, sign, level)

    def _runs(
        self, formula: Formula, values: Sequence[float], holds: np.ndarray
    ) -> Iterator[Circuit]:
        """That the formula lies in a stretch of values which all hold: one for each stretch."""
        edges = np.flatnonzero(np.diff(np.r_[0, holds, 0])).reshape(-1, 2)
        for first, after in edges.tolist():
            bounds = [(">=", values[first])] * (first > 0)
            bounds += [("<=", values[after - 1])] * (after < len(values))
            yield self.all_of(self._taken_apart(formula, *bound) for bound in bounds)

    def _taken_apart(self, formula: Formula, sign: str, level: float) -> Circuit:
        operation, operands = formula.operation, formula.operands
        whole = apply(sign, formula, parameter(level))
        if formula.is_condition:
            return self.truth(formula, sign == ">=")
        if not operands or any(operand.size for operand in operands):
            return self.condition(whole)
        if len(formula.variables) == 1 and formula.variables <= self.values.keys():
            [name] = formula.variables
            holds = evaluate(whole, {name: np.array(self.values[name])}) != 0
            return self.any_of(self._runs(variable(name), self.values[name], holds))
        if operation == "if":
            return self.any_of(
                self.all_of([self.truth(operands[0], side), self.compared(value, sign, level)])
                for side, value in zip((True, False), operands[1:], strict=True)
            )
        if operation == "*" and sign == "!=" and level == 0:
            return self.all_of(self.truth(factor, True) for factor in operands)
        if sign in ("==", "!="):
            return self.condition(whole)
        if operation in ("min", "max"):
            inputs = [self.compared(operand, sign, level) for operand in operands]
            needs_one = (operation == "max") == sign.startswith(">")
            return self.any_of(inputs) if needs_one else self.all_of(inputs)
        terms, constant = _terms(formula)
        if [term for _, term in terms] != [formula]:
            return self._sum(terms, sign, level - constant) or self.condition(whole)
        return (operation == "*" and self._product(operands, sign, level)) or self.condition(whole)

    def _sum(self, terms: list[tuple[float, Formula]], sign: str, level: float) -> Circuit | None:
        """Each term is its least value, plus a step for each further value that it reaches."""
        side = 1 if sign.startswith(">") else -1
        inputs, weights, least = [], [], side * level
        for factor, term in terms:
            if (values := self.ranges.of(term)) is None:
                return None
            rising = side * factor > 0
            values = values if rising else values[::-1]
            least -= side * factor * values[0]
            for before, value in itertools.pairwise(values):
                inputs.append(self.compared(term, ">=" if rising else "<=", value))
                weights.append(abs(factor * (value - before)))
        margin = _ROUNDING * sum(weights)
        return self.gate(inputs, weights, least - margin if sign.endswith("=") else least + margin)

    def _product(self, factors: Sequence[Formula], sign: str, level: float) -> Circuit | None:
        """Of factors that are never negative: for each value of one, what the rest must reach."""
        ranges = [self.ranges.of(factor) for factor in factors]
        if not all(values and values[0] >= 0 for values in ranges):
            return None
        half = len(factors) // 2
        first, rest = (
            f[0] if len(f) == 1 else apply("*", *f) for f in (factors[:half], factors[half:])
        )
        if (values := self.ranges.of(first)) is None or sign not in (">=", "<="):
            return None
        slack = 1 - _ROUNDING if sign == ">=" else 1 + _ROUNDING
        return self.any_of(
            self.all_of(
                [
                    self.compared(first, sign, value),
                    self.compared(rest, sign, slack * level / value if value else math.inf),
                ]
            )
            for value in values
        )

    def _spelling(self, formula: Formula) -> int:
        """A number that only formulas which are written alike share."""
        operands = tuple(map(self.spelling, formula.operands))
        kind = "constant" if formula.is_constant else formula.operation
        key = (kind, formula.name, formula.value, operands)
        return self._spellings.setdefault(key, len(self._spellings))

    def condition(self, formula: Formula) -> Circuit:
        return self._nodes.setdefault(self.spelling(formula), Condition(formula))


def _opened(node: Circuit, is_alike: Callable[[Gate], bool]) -> tuple[Circuit, ...]:
    return node.inputs if isinstance(node, Gate) and is_alike(node) else (node,)


def _terms(formula: Formula, factor: float = 1.0) -> tuple[list[tuple[float, Formula]], float]:
    """The formula as a weighted sum of other formulas, and a constant."""
    operation, operands = formula.operation, formula.operands
    varying = [operand for operand in operands if not operand.is_constant]
    if formula.is_constant or not factor:
        return [], factor * formula.value
    if any(operand.size for operand in operands):
        return [(factor, formula)], 0.0
    if operation in ("sum", "-", "negative"):
        signs = {"sum": [1] * len(operands), "-": [1, -1], "negative": [-1]}[operation]
        found = [_terms(one, factor * sign) for one, sign in zip(operands, signs, strict=True)]
        return [term for terms, _ in found for term in terms], sum(value for _, value in found)
    if operation == "*" and len(varying) == 1:
        return _terms(varying[0], factor * math.prod(o.value for o in operands if o.is_constant))
    if operation == "/" and operands[1].is_constant and operands[1].value:
        return _terms(operands[0], factor / operands[1].value)
    return [(factor, formula)], 0.0

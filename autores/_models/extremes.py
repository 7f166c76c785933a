"""What a formula does as one input goes far into a tail.

The input is walked outwards while the others keep their values, in many *scenarios* at once. Some
scenarios are ordinary draws. In the rest, whatever could hide the input is moved out of its way,
however unlikely that is: a Bernoulli takes either value, a condition that does not read the input
is forced either way, and the other inputs lie far out themselves.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from autores._models.distributions import Array, Discrete, Distribution
from autores._spec.formulas import Formula, evaluate_together, nodes_of, variable

SIDES = (1, -1)
# Tail probabilities from the median outwards, and their normal scores.
CHANCES = np.append(0.5, 0.1 ** np.array([1, 2, 3, 4, 6, 9, 12, 15, 20, 30, 50, 80, 130, 200, 280]))
DEPTHS = np.array([-NormalDist().inv_cdf(chance) for chance in CHANCES])
POWER_LAW = 0.1  # the least growth that counts as one; a lognormal's is about its sigma / 33
_MARGIN = 100  # over the probability that a distribution cannot reach
_FEW_VALUES = 8  # a discrete input with no more may be a switch
_WIDE_SCORES = (3.0, 4.5, 6.0, 8.0)
_GENTLE = {"sum", "-", "negative", "abs", "min", "max", "floor", "ceil", "element"}


def depth_count(law: Distribution, side: int) -> int:
    """How many of the depths the law reaches, with values that floats still tell apart."""
    values = law.from_normal(side * DEPTHS[_MARGIN * law.unreached < CHANCES])
    with np.errstate(all="ignore"):
        moves = np.flatnonzero(np.abs(np.diff(values)) > 1e-10 * np.abs(values[1:]))
    return int(moves[-1]) + 2 if len(moves) else 0


def growth(sizes: Array, chances: Array = CHANCES) -> Array:
    """For each column, the g with which its sizes end up growing as chance^−g.

    That is the inverse of a tail's power: no mean exists from 1 on, and no variance above 1/2.
    """
    if len(sizes) < 2:
        return np.zeros(sizes.shape[1])
    last, columns = last_finite(sizes), np.arange(sizes.shape[1])
    before = np.maximum(last - 1, 0)
    with np.errstate(all="ignore"):
        rise = np.log(np.abs(sizes[last, columns])) - np.log(np.abs(sizes[before, columns]))
        slopes = rise / np.log(chances[before] / chances[last])
    return np.where(np.isfinite(slopes), slopes, 0.0)


def last_finite(values: Array) -> Array:
    """The row of each column's last finite value."""
    return len(values) - 1 - np.argmax(np.isfinite(values[::-1]), axis=0)


def own_growth(law: Distribution, side: int) -> float:
    return float(growth(law.from_normal(side * DEPTHS[: depth_count(law, side), None]))[0])


def degree(formula: Formula, names: Collection[str]) -> float:
    """A power of these variables that the formula cannot outgrow; infinite if none is evident."""

    @functools.cache
    def visit(node: Formula) -> float:
        if node.variables.isdisjoint(names) or node.is_condition:
            return 0.0
        inner = [visit(operand) for operand in node.operands]
        match node.operation:
            case "variable":
                return 1.0
            case "sin" | "cos":
                return 0.0
            case "*":
                return sum(inner)
            case "if":
                return max(inner[1:])
            case "%":
                return inner[1]
            case "sqrt":
                return inner[0] / 2
            case "/" | "//" if node.operands[1].variables.isdisjoint(names):
                return inner[0]
            case "**" if node.operands[1].is_constant and node.operands[1].value > 0:
                return inner[0] * node.operands[1].value
        return max(inner) if node.operation in _GENTLE else math.inf

    return visit(formula)


def is_tame(*formulas: Formula) -> bool:
    """Whether none outgrows a polynomial, so that light tails cannot come out as powers."""
    return all(math.isfinite(degree(formula, formula.variables)) for formula in formulas)


def is_exponentiating(*formulas: Formula) -> bool:
    """Whether they hold an exponential, which can turn a light tail into a power."""
    return any(
        node.operation == "exp" or (node.operation == "**" and node.operands[1].variables)
        for node in nodes_of(*formulas)
    )


class Scenarios:
    """Each is a column. A third are ordinary, a third switched, and a third switched and wide."""

    def __init__(self, count: int) -> None:
        self.count, self.rng = count, np.random.default_rng(0)
        self._columns = np.arange(count)
        self.ordinary = self._columns % 3 == 0
        self._widths = np.where(self._columns % 3 == 2, np.resize(_WIDE_SCORES, count), 0.0)
        # No scenario's inputs are likelier than this.
        self.chances = np.array([math.erfc(width / math.sqrt(2)) for width in self._widths])
        self._numbers: dict[tuple[object, ...], int] = {}
        self._switches: dict[str, Array] = {}
        self._opened = functools.cache(self._open)
        self._number = functools.cache(self._spelled)

    def scores(self, law: Distribution, rows: int = 1) -> Array:
        """Fresh normal scores for an input, with a row for each of its elements."""
        is_switch = isinstance(law, Discrete) and len(law.values) <= _FEW_VALUES
        far = self._pushes(rows) * (DEPTHS[-1] if is_switch else self._widths)
        return np.where(far != 0, far, self.rng.standard_normal((rows, self.count)))

    def evaluate(
        self, formulas: Sequence[Formula], values: Mapping[str, Array], moving: Collection[str]
    ) -> list[Array]:
        """The formulas' values. Conditions that read nothing of `moving` may be forced."""
        opened = [
            self._opened(formula, formula.variables.intersection(moving)) for formula in formulas
        ]
        with np.errstate(all="ignore"):
            return evaluate_together(opened, {**values, **self._switches})

    def _pushes(self, rows: int) -> Array:
        """Up (1), down (−1) or left alone (0). In the first few scenarios all go the same way."""
        pushes = self.rng.integers(-1, 2, (rows, self.count))
        pushes[:, :3], pushes[:, 3:6], pushes[:, 9:12] = 1, -1, 1
        return np.where(self.ordinary, 0, pushes)

    def _open(self, node: Formula, moving: frozenset[str]) -> Formula:
        if not node.operands:
            return node
        if moving or not node.is_condition:
            operands = tuple(self._opened(one, one.variables & moving) for one in node.operands)
            return replace(node, operands=operands)
        forced, value = (f"·{role}{self._number(node)}" for role in ("forced", "value"))
        if forced not in self._switches:
            [pushes] = self._pushes(1)
            self._switches |= {forced: pushes != 0, value: pushes > 0}
        return replace(node, operation="if", operands=(variable(forced), variable(value), node))

    def _spelled(self, node: Formula) -> int:
        """The same number for formulas that are written alike, so that they switch together."""
        operands = map(self._number, node.operands)
        spelling = (node.operation, node.value, node.name, node.function, *operands)
        return self._numbers.setdefault(spelling, len(self._numbers))

"""Models without time: random inputs, perhaps correlated, and functions of them.

Every method works in standard normal space. A point there has one coordinate for each random
number, and the model maps it to the inputs' own units through a Gaussian copula.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from autores._errors import InputError, located, nearest, shortened
from autores._models.distributions import (
    FARTHEST_SCORE,
    STANDARD_NORMAL,
    Array,
    Discrete,
    Distribution,
    Normal,
)
from autores._models.notation import DRAW, Input, Sources, read_named
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, evaluate, parameter, substitute, variable
from autores._spec.schema import StaticTable
from autores._spec.syntax import plain_name

MAX_DIMENSION = 20_000
MAX_CORRELATED = 2_000
_ELEMENT = re.compile(r"(.*?)\s*\[\s*(\d+)\s*\]\s*")


@dataclass(frozen=True)
class Block:
    """The coordinates of one random input."""

    distribution: Distribution
    first: int
    size: int  # the length of a vector; 0 for a scalar
    reach = FARTHEST_SCORE

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + max(self.size, 1))

    @property
    def unreached(self) -> float:
        """The probability of the values that are too far out to be drawn."""
        return max(self.size, 1) * self.distribution.unreached

    def from_normal(self, points: Array) -> Array:
        scores = points[self.rows] if self.size else points[self.first]
        if self.distribution == STANDARD_NORMAL:
            return scores
        if not isinstance(self.distribution, Normal):
            scores = np.clip(scores, -self.reach, self.reach)
        return self.distribution.from_normal(scores)


class StaticModel:
    def __init__(
        self,
        inputs: Mapping[str, Input],
        correlation: Iterable[tuple[str, str, float]] = (),
        scope: Scope | None = None,
    ) -> None:
        self.scope = scope or Scope()  # the names that a measure may use
        self.blocks: dict[str, Block] = {}
        self.dimension = 0
        for name, given in inputs.items():
            self.blocks[name] = Block(given.distribution, self.dimension, given.size)
            self.dimension += max(given.size, 1)
        if not 1 <= self.dimension <= MAX_DIMENSION:
            raise InputError(
                f"model.inputs: they hold {self.dimension:,} random numbers. "
                f"Give from 1 to {MAX_DIMENSION:,}, such as x = 'normal(mean=0, sd=1)'."
            )
        self.correlated, self._root = self._copula(correlation)

    def inputs(self, points: Array) -> dict[str, Array]:
        """The inputs at points of shape (dimension, …). A vector's elements are rows."""
        if len(self.correlated) == self.dimension:
            points = np.tensordot(self._root, points, 1)
        elif len(self.correlated):
            points = points.copy()
            points[self.correlated] = np.tensordot(self._root, points[self.correlated], 1)
        with np.errstate(all="ignore"):
            return {name: block.from_normal(points) for name, block in self.blocks.items()}

    def pinned(self, points: Array, row: int, score: float) -> Array:
        """The points, with one random number at this normal score. Correlated ones follow."""
        direction = np.zeros(self.dimension)
        direction[row] = 1.0
        if row in self.correlated:
            direction[self.correlated] = self._root[np.searchsorted(self.correlated, row)]
        return points + np.outer(direction, score - direction @ points)

    def describe(self, point: Array) -> dict[str, Any]:
        """One point in the inputs' own units, as plain data."""
        drawn = self.inputs(point[:, None])
        named = {
            f"{k}[{i}]": one
            for k, array in self.scope.arrays.items()
            for i, one in enumerate(array)
        }
        named |= self.scope.names
        return {
            name: evaluate(named.get(name, variable(name)), drawn)[..., 0].tolist()
            for name in self.blocks
        }

    @cached_property
    def kin(self) -> list[Array]:
        """Sets of coordinates that tend to behave alike: each long vector, and all the rest."""
        rows = np.arange(self.dimension)
        vectors = [rows[block.rows] for block in self.blocks.values() if block.size >= 8]
        rest = np.setdiff1d(rows, np.concatenate([rows[:0], *vectors]))
        return [*vectors, rest] if len(rest) else vectors

    def _copula(self, correlation: Iterable[tuple[str, str, float]]) -> tuple[Array, Array]:
        """The correlated coordinates, and the square root of their correlation matrix."""
        pairs: dict[tuple[int, int], float] = {}
        for index, (first, second, value) in enumerate(correlation):
            with located(f"model.correlation[{index + 1}]"):
                low, high = sorted((self._coordinate(first), self._coordinate(second)))
                if low == high:
                    raise InputError(f"it pairs '{first}' with itself. Name two different inputs.")
                if (low, high) in pairs:
                    raise InputError(f"'{first}' and '{second}' are paired twice. Keep one entry.")
                if not -1 < value < 1:
                    raise InputError(
                        f"it is {value:g}. Give a number strictly between -1 and 1; "
                        "for inputs that move as one, write one in terms of the other."
                    )
                pairs[low, high] = value
        rows = np.unique(np.array(list(pairs), dtype=int))
        if len(rows) > MAX_CORRELATED:
            raise InputError(
                f"model.correlation: it names more than {MAX_CORRELATED:,} inputs. "
                "Give them a common factor instead."
            )
        matrix = np.eye(len(rows))
        for pair, value in pairs.items():
            one, other = np.searchsorted(rows, pair)
            matrix[one, other] = matrix[other, one] = value
        variances, axes = np.linalg.eigh(matrix)
        if variances.min(initial=1.0) < 1e-12:
            raise InputError(
                "model.correlation: no inputs can have all these correlations (the matrix is not "
                "positive definite). Weaken some, or add the pairs left out, which count as 0."
            )
        # The symmetric root keeps each coordinate closest to its own input, whatever their order.
        return rows, (axes * np.sqrt(variances)) @ axes.T

    def _coordinate(self, label: str) -> int:
        if "[" in label and label in self.blocks:  # an element with a distribution of its own
            return self.blocks[label].first
        element = _ELEMENT.fullmatch(label)
        name = plain_name(element[1] if element else label)
        if name not in self.blocks:
            raise InputError(f"'{name}' is not a random input. {nearest(name, self.blocks)}")
        block = self.blocks[name]
        if element and not block.size:
            raise InputError(f"'{name}' is not a vector. Write '{name}' alone.")
        if block.size and not (element and int(element[2]) < block.size):
            raise InputError(
                f"'{shortened(label)}' is not one element. "
                f"Name one from '{name}[0]' to '{name}[{block.size - 1}]'."
            )
        return block.first + (int(element[2]) if element else 0)


def build_static(table: StaticTable, scope: Scope, sources: Sources) -> StaticModel:
    correlation = []
    for index, (first, second, value) in enumerate(table.correlation):
        with located(f"model.correlation[{index + 1}]"):
            correlation.append((first, second, scope.constant(value).value))
    random: dict[str, Input] = {}
    for label, source in table.inputs.items():
        with located(f"model.inputs.{shortened(label)}"):
            name, known = plain_name(label), scope.plus_known_helpers(table.let)
            own = read_named(name, source, known, sources, vectors=True)
            formulas = {key: _as_formula(key, given) for key, given in own.items()}
            scope = scope.plus(name, formulas[name] if name in own else tuple(formulas.values()))
            random |= {key: own[key] for key in own if key in formulas[key].variables}
    return StaticModel(random, correlation, scope.plus_helpers(table.let))


def _as_formula(name: str, given: Input) -> Formula:
    """The input in terms of its own draw, which bears its name, and of earlier inputs."""
    draw, law = variable(name, given.size), given.distribution
    if given.transform is not None:
        return substitute(given.transform, {DRAW: draw})
    if isinstance(law, Discrete) and len(law.values) == 1 and not given.size:
        return parameter(law.values[0])
    return draw

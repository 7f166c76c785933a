"""The shape of the fitted guide, in NumPy for learning and as an inline function for kernels.

    h(x) = exp(a broken line in the score) × (a sum of terms) / (a short sum of terms)

A term is the exponential of a linear function of the features. Each one above the bar stands for a
way to the target; those below let log h level off. The features are 1, two logarithms of the
score's gap to the goal, the variables, and for some variables "is zero" and log(1 + |x|).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._codegen.hooks import VARIABLES
from autores._engine.inlining import Pointer, inline, scratch, shifted, where, whole
from autores._guides.kinds import score
from autores._kernels.successors import Successors

Array = np.ndarray
MOST_ABOVE, MOST_BELOW = 12, 4
FIRST_VARIABLE = 3  # among the features
_TERMS = MOST_ABOVE + MOST_BELOW
_FAR = 4.0  # added to the gap in its second logarithm
_LOGS = np.log1p(np.arange(1024.0))
# The data: these figures, the flagged and the logged variables, the knots, their importances, and a
# row of _TERMS coefficients for each feature.
_ABOVE, _SIZE, _FLAGGED, _LOGGED, _KNOTS, _GOAL, _UNIT, _LISTS = range(8)


@dataclass(frozen=True)
class Form:
    terms: Array  # [feature, term]
    above: int  # so many terms are above the bar
    flagged: Array
    logged: Array
    knots: Array
    importances: Array
    goal: float
    unit: float  # a typical jump of the score

    @classmethod
    def first(cls, scores: Array, ahead: Successors, levels: Array, logs: Array) -> Form:
        """Features and knots to suit some states, with log h as given at each level."""
        live = ahead.onward > 0
        jumps, met = np.abs(ahead.scores - scores[:, None])[live], ahead.states[live]
        unit = float(np.median(jumps[jumps > 0])) if jumps.any() else 1.0
        kinds = np.array([len(np.unique(column)) for column in met.T])
        flagged = np.flatnonzero((kinds > 2) & (met == 0).any(axis=0))
        logged = np.flatnonzero(kinds > 3)
        # It bends most next to the stop and next to the target.
        low, goal = ahead.scores.min(initial=scores.min(), where=live), float(levels[-1])
        span, edge = max((goal - low) / unit - 1, 1), np.array([0, 1, 2, 3, 5, 8, 12])
        edge = edge[edge <= span / 2]
        knots = low + unit * np.unique(np.r_[edge, span - edge, np.linspace(0, span, 8)].round())
        terms = np.zeros((FIRST_VARIABLE + len(kinds) + len(flagged) + len(logged), 2))
        return cls(terms, 1, flagged, logged, knots, np.interp(knots, levels, logs), goal, unit)

    def features(self, states: Array, scores: Array) -> Array:
        """[feature, state]. Single precision is ample for logarithms, and much faster."""
        x = np.ascontiguousarray(states.T, np.float32)
        gap = (np.maximum(self.goal - scores, 0) / self.unit).astype(np.float32)[None]
        fixed = np.ones_like(gap), np.log(1 + gap), np.log(1 + _FAR + gap)
        return np.concatenate([*fixed, x, x[self.flagged] == 0, np.log(1 + abs(x[self.logged]))])

    def evaluate(self, features: Array, scores: Array) -> tuple[Array, Array]:
        """log h, and its derivative by each term's logarithm."""
        shares = self.terms.T.astype(np.float32) @ features
        logs = np.interp(scores, self.knots, self.importances)
        for parts, sign in (shares[: self.above], 1), (shares[self.above :], -1):
            top = parts.max(axis=0)
            np.exp(np.maximum(parts - top, -30), out=parts)
            total = parts.sum(axis=0)
            parts *= sign / total
            logs += sign * (top + np.log(total))
        return logs, shares

    def logs(self, states: Array, scores: Array) -> Array:
        return self.evaluate(self.features(states, scores), scores)[0]

    def to_array(self) -> Array:
        size = self.terms.shape[1]
        counts = [self.above, size, len(self.flagged), len(self.logged), len(self.knots)]
        lists = self.flagged, self.logged, self.knots, self.importances
        rows = np.pad(self.terms, ((0, 0), (0, _TERMS - size)))
        return np.concatenate([counts, [self.goal, self.unit], *lists, rows.ravel()])


@inline
def _log1p(value: float) -> float:
    index = whole(where(value < len(_LOGS), value, 0.0))
    return _LOGS[index] if index == value else math.log(1.0 + value)


@inline
def _add(sums: Pointer, rows: Pointer, feature: int, value: float) -> None:
    for term in range(_TERMS):
        sums[term] += value * rows[feature * _TERMS + term]


@inline
def _log_sum(sums: Pointer, first: int, last: int) -> float:
    top, total = sums[first], 0.0
    if last == first + 1:
        return top
    for term in range(first + 1, last):
        top = where(sums[term] > top, sums[term], top)
    for term in range(first, last):
        if sums[term] > top - 12.0:
            total += math.exp(sums[term] - top)
    return top + math.log(total)


@inline
def importance_of(x: Pointer, c: Pointer, data: Pointer) -> float:
    flagged, logged, count = whole(data[_FLAGGED]), whole(data[_LOGGED]), whole(data[_KNOTS])
    knots = shifted(data, _LISTS + flagged + logged)
    importances, rows, sums = shifted(knots, count), shifted(knots, 2 * count), scratch(_TERMS)
    level = score(x, c)
    gap = where(level < data[_GOAL], data[_GOAL] - level, 0.0) / data[_UNIT]
    near, far = _log1p(gap), _log1p(_FAR + gap)
    for term in range(_TERMS):
        sums[term] = rows[term] + near * rows[_TERMS + term] + far * rows[2 * _TERMS + term]
    for slot in range(VARIABLES):
        if VARIABLES <= 8 or x[slot] != 0.0:
            _add(sums, rows, FIRST_VARIABLE + slot, x[slot])
    for index in range(flagged + logged):
        value = abs(x[whole(data[_LISTS + index])])
        value = where(value == 0.0, 1.0, 0.0) if index < flagged else _log1p(value)
        _add(sums, rows, FIRST_VARIABLE + VARIABLES + index, value)

    knot = 0
    for index in range(1, count - 1):
        knot += level > knots[index]
    part = min(max((level - knots[knot]) / (knots[knot + 1] - knots[knot]), 0.0), 1.0)
    line, above = (
        importances[knot] + part * (importances[knot + 1] - importances[knot]),
        whole(data[_ABOVE]),
    )
    return line + _log_sum(sums, 0, above) - _log_sum(sums, above, whole(data[_SIZE]))

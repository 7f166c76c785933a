"""A regression tree with a plane in each leaf: log h as a function of a state's readings.

Splits follow the curves of h and part the ways to the target. The planes let every reading count,
even where there are too many to split on.
"""

from __future__ import annotations

import functools

import numpy as np

from autores._codegen.hooks import WIDTH
from autores._engine.inlining import Pointer, inline, pointer, scratch, shifted, where, whole
from autores._engine.linker import Kernel
from autores._guides.cells.moves import IMPORTANCE, MOST_READINGS, SCORE, SLOTS
from autores._guides.kinds import score

Array = np.ndarray
HUGE = 1e100  # readings are held within this, so that a slope of 0 silences any of them
_LEAST_ROWS = 15  # in a leaf, for each coefficient
_EVIDENCE = 2.5  # a split must explain this many times what it would of pure noise
_PRIOR_ROWS = 10.0  # how strongly a plane is drawn towards its parent's
_MARGIN = 0.7  # how far a plane may go beyond the importances that it was fitted to

# The data: a header, then the nodes. A branch's lower child follows it.
_LOWEST_SCORE, _FALL, _ROOT = range(3)
_READING, _THRESHOLD, _UPPER_CHILD, _BRANCH = range(4)
_LOW, _HIGH, _CONSTANT, _SLOPES = range(1, 5)
_LEAF = -1.0  # in place of a branch's reading


@inline
def _finite(value: float) -> float:
    return where(value > -HUGE, where(value < HUGE, value, HUGE), -HUGE)


@inline
def read_state(x: Pointer, c: Pointer, readings: Pointer) -> None:
    readings[SCORE], readings[IMPORTANCE] = _finite(score(x, c)), 0.0
    for slot in range(WIDTH):
        readings[SLOTS + slot] = _finite(x[slot])


@inline
def tree_importance(readings: Pointer, data: Pointer) -> float:
    place = _ROOT
    while data[place + _READING] != _LEAF:
        lower = readings[whole(data[place + _READING])] <= data[place + _THRESHOLD]
        place = where(lower, place + _BRANCH, whole(data[place + _UPPER_CHILD]))
    leaf = shifted(data, place)
    plane = leaf[_CONSTANT]
    for index in range(SLOTS + WIDTH):
        plane += leaf[_SLOPES + index] * readings[index]
    # A path that drifts away for good must go on falling, or roulette would never end it.
    beyond = max(data[_LOWEST_SCORE] - readings[SCORE], 0.0)
    return min(max(plane, leaf[_LOW]), leaf[_HIGH]) - data[_FALL] * beyond


@inline
def importance_of(x: Pointer, c: Pointer, data: Pointer) -> float:
    readings = scratch(MOST_READINGS)
    read_state(x, c, readings)
    return tree_importance(readings, data)


def importances_at(readings: Array, data: Array) -> Array:
    importances = np.empty(len(readings))
    _linked(readings.shape[1] - SLOTS)(np.ascontiguousarray(readings).ravel(), data, importances)
    return importances


@functools.cache
def _linked(width: int) -> Kernel:
    return Kernel(_importances, {"WIDTH": width})


def _importances(readings: Array, data: Array, importances: Array) -> int:
    for row in range(len(importances)):
        state = shifted(pointer(readings), row * (SLOTS + WIDTH))
        importances[row] = tree_importance(state, pointer(data))
    return len(importances)


def level_tree(readings: int) -> Array:
    """The one whose importance is 0 everywhere."""
    return np.r_[0.0, 0.0, _LEAF, np.zeros(_SLOPES - 1 + readings)]


def fit_tree(
    readings: Array, used: list[int], targets: Array, bounds: Array, edge: float | None
) -> Array:
    """Least squares for `targets`, on the readings that are `used`.

    `bounds` are importances with less noise than the targets; a leaf keeps within their range.
    Above the score `edge`, a state gains at once, so h has a cliff there that no plane can span.
    """
    grower, scores = _Grower(readings, used, targets, bounds), readings[:, SCORE]
    rows, slopes, prior = np.arange(len(targets)), np.zeros(len(used)), 1e-6
    if edge is not None and scores.min() <= edge < scores.max():
        grower.split(SCORE, edge, rows, scores <= edge, slopes, prior)
    else:
        grower.grow(rows, slopes, prior)
    fall = np.ptp(bounds) / (np.ptp(scores) or 1.0)
    grower.data[:_ROOT] = scores.min(), fall
    return np.array(grower.data)


class _Grower:
    def __init__(self, readings: Array, used: list[int], targets: Array, bounds: Array) -> None:
        self.columns, self.used = np.ascontiguousarray(readings[:, used].T), used
        self.targets, self.bounds, self.width = targets, bounds, readings.shape[1]
        self.data: list[float] = [0.0] * _ROOT
        self.least = _LEAST_ROWS * (1 + len(used))
        self.identity = np.eye(len(used))

    def grow(self, rows: Array, slopes: Array, prior: float) -> None:
        """Add the subtree for these rows, given its parent's slopes and their weight in rows."""
        columns, targets = self.columns.take(rows, axis=1), self.targets[rows]
        centre, middle = columns.mean(axis=1), targets.mean()
        offsets = columns - centre[:, None]
        products = offsets @ offsets.T
        # A reading that is constant here, but for rounding, keeps its parent's slope.
        spreads = np.sqrt(np.diag(products) / len(rows))
        scales = np.where(spreads > 1e-9 * np.abs(centre), 1 / (spreads + 1e-300), 0.0)
        normal = products * scales * scales[:, None] + (prior + 1e-6 * len(rows)) * self.identity
        whiten = np.linalg.inv(np.linalg.cholesky(normal)) * scales
        slopes = slopes + whiten.T @ (whiten @ (offsets @ (targets - middle) - products @ slopes))
        fitted = middle + slopes @ offsets

        split = None
        if self.used and len(rows) >= 2 * self.least:
            split = self._best_split(offsets, targets - fitted, whiten)
        if split is None:
            self._add_leaf(rows, middle - slopes @ centre, slopes)
            return
        self.split(self.used[split], centre[split], rows, offsets[split] <= 0, slopes, _PRIOR_ROWS)

    def split(
        self, reading: int, threshold: float, rows: Array, lower: Array, slopes: Array, prior: float
    ) -> None:
        place = len(self.data)
        self.data += [reading, threshold, 0.0]
        self.grow(rows[lower], slopes, prior)
        self.data[place + _UPPER_CHILD] = len(self.data)
        self.grow(rows[~lower], slopes, prior)

    def _best_split(self, offsets: Array, errors: Array, whiten: Array) -> int | None:
        """The reading on whose two sides the errors call for the most unlike planes."""
        count, upper = len(errors), offsets > 0
        sizes = np.count_nonzero(upper, axis=1)
        shares = sizes / count
        signed = (upper - shares[:, None]) * errors
        explained = np.square(whiten @ (offsets @ signed.T)).sum(axis=0)
        explained += np.square(signed.sum(axis=1)) / count
        explained /= shares * (1 - shares) + 1e-9
        explained[np.minimum(sizes, count - sizes) < _LEAST_ROWS] = 0.0
        best, noise = int(explained.argmax()), (1 + len(offsets)) * (errors @ errors) / count
        return best if explained[best] > _EVIDENCE * noise else None

    def _add_leaf(self, rows: Array, constant: float, slopes: Array) -> None:
        bounds = self.bounds[rows]
        low, high = bounds.min() - _MARGIN, bounds.max() + _MARGIN
        every = np.zeros(self.width)
        every[self.used] = slopes
        self.data += [_LEAF, low, high, constant, *every]

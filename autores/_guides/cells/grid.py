"""Cells of the state space, in several views that each look at one or two readings and the time.

One grid over all readings would have too many cells. The views grow only as the number of readings,
and a path is favoured if it is unusual in any of them.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from autores._engine.inlining import Pointer, inline, scratch, shifted, where, whole
from autores._guides.cells.moves import IMPORTANCE, MOST_READINGS, SCORE, Moves

Array = np.ndarray
_FINE = 0.7  # the change in the log odds of a reading, from one edge to the next
_EVEN_BINS = 12  # further bins, evenly spread, for where the odds hardly change
_MOST_BINS = 200
_OUTER_BINS, _OUTER_GROWTH = 16, 1.1  # beyond what has been seen, each a little wider than the last
_PAIR_BINS = 20  # along each side of a view of two readings
_TIME_BINS, _PAIR_TIME_BINS = 12, 3
_ALL_PAIRS, _SCORE_PAIRS = 5, 10  # the most readings for which such views are affordable
_BELOW_START = 3.0  # lower importances share a cell: there is nothing to seek down there
# Of the effort: for the guide's importance, the score, the other readings, and pairs of readings.
_IMPORTANCE_SHARE, _SCORE_SHARE, _SINGLES_SHARE, _PAIRS_SHARE = 0.4, 0.1, 0.2, 0.3
_PLAIN_SHARE = 0.15  # for paths as they come, without which all could die out on a long horizon

# As a kernel reads it: a header, a row for each axis and each view, and then the edges.
_AXES, _VIEWS, _FLOOR, _HEADER = range(4)
_READING, _FIRST_EDGE, _EDGES, _AXIS_ROW = range(4)
_TERMS = 3  # in a view; each is an axis, the factor that coarsens its bins, and a stride
_QUOTA, _FIRST_CELL, _FIRST_TERM = range(3)
_VIEW_ROW = _FIRST_TERM + 3 * _TERMS


@inline
def visit(readings: Pointer, grid: Pointer, visits: Pointer, weight: float) -> float:
    """Count a visit to the state's cells, and say how many paths of this weight it deserves."""
    bins, row = scratch(MOST_READINGS), shifted(grid, _HEADER)
    for axis in range(whole(grid[_AXES])):
        value, edges = readings[whole(row[_READING])], shifted(grid, whole(row[_FIRST_EDGE]))
        low, count = 0, whole(row[_EDGES])
        while count > 1:
            half = count >> 1
            low = where(edges[low + half] <= value, low + half, low)
            count -= half
        bins[axis], row = low, shifted(row, _AXIS_ROW)
    deserved = 0.0
    for _ in range(whole(grid[_VIEWS])):
        cell = whole(row[_FIRST_CELL])
        for index in range(_TERMS):
            term = shifted(row, _FIRST_TERM + 3 * index)
            cell += whole(bins[whole(term[0])] * term[1]) * whole(term[2])
        visits[cell] += weight
        deserved += row[_QUOTA] * (weight / (visits[cell] + grid[_FLOOR]))
        row = shifted(row, _VIEW_ROW)
    return deserved


@dataclass(frozen=True, eq=False)
class Axis:
    reading: int
    edges: Array  # where each bin starts; the first is −inf
    seen: int  # how many of the bins have been reached
    bins: Array  # of each sampled state

    @classmethod
    def cut(cls, moves: Moves, reading: int, edges: Array, seen: int) -> Axis:
        bins = np.searchsorted(edges, moves.readings[:, reading], side="right")
        return cls(reading, np.append(-math.inf, edges), seen, bins)


class View:
    """A grid over some axes, each coarsened to about a given number of bins."""

    def __init__(self, share: float, *terms: tuple[Axis, int]) -> None:
        self.share, self.axes = share, [axis for axis, _ in terms]
        self.factors = [min(1.0, bins / axis.seen) for axis, bins in terms]
        self.shape = [
            int((len(axis.edges) - 1) * factor) + 1
            for axis, factor in zip(self.axes, self.factors, strict=True)
        ]
        self.strides = [math.prod(self.shape[index + 1 :]) for index in range(len(terms))]

    def visits(self, moves: Moves) -> Array:
        cells = np.zeros(len(moves), int)
        for axis, factor, stride in zip(self.axes, self.factors, self.strides, strict=True):
            cells += (axis.bins * factor).astype(int) * stride
        return np.bincount(cells, moves.visits, math.prod(self.shape))


class Grid:
    """Views fitted round the sampled states, and the visits that plain paths pay to each cell.

    Cells with fewer visits than `floor` cannot matter to the answer, and get ever fewer paths.
    """

    def __init__(
        self,
        moves: Moves,
        readings: list[int],
        floor: float,
        time: int | None,  # the reading that holds the time left
        start: float | None,  # the importance at which paths begin, once there is a guide
        steps: int,  # to be spread evenly over the cells
    ) -> None:
        self.floor, self.steps = floor, steps
        found = [_by_odds(moves, reading, floor) for reading in readings if reading != time]
        plain = [axis for axis in found if axis]
        clock = [] if time is None else [_by_time(moves, time)]
        guided = [] if start is None else [_by_importance(moves, start)]
        self.axes = plain + clock + guided

        def timed(bins: int) -> list[tuple[Axis, int]]:
            return [(axis, bins) for axis in clock]

        self.views = [View(_PLAIN_SHARE, *timed(_TIME_BINS))]
        self.views += [View(_IMPORTANCE_SHARE, (axis, _MOST_BINS)) for axis in guided]
        for axis in plain:
            share = _SINGLES_SHARE / len(plain) + _SCORE_SHARE * (axis.reading == SCORE)
            self.views.append(View(share, (axis, _MOST_BINS), *timed(_TIME_BINS)))
        pairs = list(itertools.combinations(plain, 2)) if len(plain) <= _SCORE_PAIRS else []
        pairs = pairs if len(plain) <= _ALL_PAIRS else pairs[: len(plain) - 1]
        for pair in pairs:
            terms = [(axis, _PAIR_BINS) for axis in pair]
            self.views.append(View(_PAIRS_SHARE / len(pairs), *terms, *timed(_PAIR_TIME_BINS)))
        self._visits = [view.visits(moves) for view in self.views]

    def visits(self) -> Array:
        return np.concatenate(self._visits)

    def packed(self) -> Array:
        """As `visit` reads it."""
        place = _HEADER + _AXIS_ROW * len(self.axes) + _VIEW_ROW * len(self.views)
        rows = [len(self.axes), len(self.views), self.floor]
        for axis in self.axes:
            rows += [axis.reading, place, len(axis.edges)]
            place += len(axis.edges)
        first, shares = 0, sum(view.share for view in self.views)
        for view, visits in zip(self.views, self._visits, strict=True):
            # The steps in a cell are its quota times the growth in the logarithm of its visits.
            growth = np.log1p(visits / (visits + self.floor)).sum()
            rows += [self.steps * view.share / shares / max(growth, 1.0), first]
            for axis, factor, stride in zip(view.axes, view.factors, view.strides, strict=True):
                rows += [self.axes.index(axis), factor, stride]
            rows += [0, 0, 0] * (_TERMS - len(view.axes))
            first += len(visits)
        return np.concatenate([rows, *(axis.edges for axis in self.axes)])


def _by_odds(moves: Moves, reading: int, floor: float) -> Axis | None:
    """Bins that are about equally hard to cross, whatever the reading's scale."""
    counted = np.flatnonzero(moves.visits)
    order = counted[np.argsort(moves.readings[counted, reading])]
    values, weights = moves.readings[order, reading], moves.visits[order]
    below, above = np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[::-1][1:]
    gaps = np.flatnonzero((np.diff(values) > 0) & (np.minimum(below, above) > floor))
    if not len(gaps):
        return None
    middles = (values[gaps] + values[gaps + 1]) / 2
    span = values[gaps[-1] + 1] - values[gaps[0]]
    scale = (np.log(below[gaps]) - np.log(above[gaps])) / _FINE
    scale += _EVEN_BINS * (middles - middles[0]) / span
    scale /= max(1.0, (scale[-1] - scale[0]) / _MOST_BINS)
    edges = middles[np.unique(np.floor(scale), return_index=True)[1]]
    widths = np.diff(edges) if len(edges) > 1 else np.array([span])
    outer = np.cumsum(_OUTER_GROWTH ** np.arange(_OUTER_BINS))
    lower, upper = edges[0] - widths[:3].mean() * outer, edges[-1] + widths[-3:].mean() * outer
    return Axis.cut(moves, reading, np.concatenate([lower[::-1], edges, upper]), len(edges) + 1)


def _by_time(moves: Moves, reading: int) -> Axis:
    edges = np.linspace(0, moves.readings[:, reading].max(), _TIME_BINS + 1)[1:-1]
    return Axis.cut(moves, reading, edges, _TIME_BINS)


def _by_importance(moves: Moves, start: float) -> Axis:
    low, high = start - _BELOW_START, moves.readings[:, IMPORTANCE].max(initial=start)
    edges = np.linspace(low, high, int(np.clip((high - low) / _FINE, 2, _MOST_BINS - 1)))
    return Axis.cut(moves, IMPORTANCE, edges, len(edges) + 1)

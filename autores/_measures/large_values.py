"""Find the rare large values of a reward from the values alone, where no formula marks them.

A run of 1/q samples may well see none of the largest values, whose chance is q. They are *hidden*
if what they add to the mean is more than the error that such a run would report.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from autores._measures.terms import COMMON, is_rare

Array = np.ndarray
_ERRORS = 2.0  # by which hidden values would put such a run off
_NEARLY = 0.8
_UNNOTICED = 1e-4  # a share of the mean, below the error that any but the longest runs reach
_FEW_HITS = 1e-3  # a share of an event, of which a run that stops early has seen nothing
_HALVINGS = 8  # of the share that is common, in the search for what a plain run often shows


class Bounds(NamedTuple):
    """The values below the first or above the second. A side without any has None."""

    low: float | None
    high: float | None


class _Tail(NamedTuple):
    """Distinct sizes, falling, with their weights."""

    sizes: Array
    weights: Array

    @classmethod
    def of(cls, sizes: Array, weights: Array) -> _Tail:
        distinct, which = np.unique(-sizes, return_inverse=True)
        return cls(-distinct, np.bincount(which, weights, len(distinct)))

    def between(self, first: int, last: int | None = None) -> _Tail:
        return _Tail(self.sizes[first:last], self.weights[first:last])

    def hidden(self, rarest: float, floor: float = 0.0, offset: float = 0.0) -> int:
        """How many of the sizes are hidden: above `floor`, and with a chance below `rarest`."""
        if len(self.sizes) < 2:
            return 0
        sizes, weights = self.sizes / self.sizes[0], self.weights / self.weights.sum()
        chances, masses = np.cumsum(weights)[:-1], np.cumsum(weights * sizes)
        excess = masses[:-1] - chances * sizes[1:]
        squares = np.cumsum((weights * sizes**2)[::-1])[::-1][1:]
        errors = np.maximum(np.sqrt(squares * chances), 1e-150)
        counts = (chances < rarest) & (self.sizes[:-1] > floor)
        counts &= excess > _UNNOTICED * (masses[-1] + offset / self.sizes[0])
        ratios = np.where(counts, excess / errors, 0.0)
        # The fewest that do nearly as well, which leaves out usual values that are merely far out.
        return int(np.argmax(ratios >= _NEARLY * ratios.max())) + 1 if ratios.max() > _ERRORS else 0

    def even_bands(self, first: int, last: int) -> list[int]:
        """Where to cut these sizes, the end included, so that no band has hidden ones."""
        if not (count := self.between(first, last).hidden(_FEW_HITS)):
            return [last]
        return self.even_bands(first, first + count) + self.even_bands(first + count, last)


def is_uneven(values: Array, weights: Array) -> bool:
    """Whether the mean of those that are not 0 rests on a few, which steering there would miss."""
    return bool(_Tail.of(np.abs(values[values != 0]), weights[values != 0]).hidden(_FEW_HITS))


def hidden_values(plain: Array, values: Array, weights: Array) -> list[Bounds]:
    """Bands of hidden values, the largest first, none of them uneven.

    `plain` holds the values of a plain run, in order.
    """
    centre = float(np.median(plain))
    offsets, floor = values - centre, _often_seen(np.abs(plain - centre))
    tail, count = _Tail.of(np.abs(offsets), weights), 0
    while more := tail.between(count).hidden(COMMON, floor, abs(centre)):
        count += more
    bands = []
    for cut in tail.even_bands(0, count) if count else ():
        least, below = tail.sizes[cut - 1], tail.sizes[cut]
        # Well inside a gap, since the states that were found need not be all there are.
        size = math.sqrt(least) * math.sqrt(max(below, floor))
        low, high = (offsets <= -least).any(), (offsets >= least).any()
        bands.append(Bounds(centre - size if low else None, centre + size if high else None))
    return bands


def _often_seen(sizes: Array) -> float:
    """About the largest size that any run will see."""
    levels = np.quantile(sizes, 1 - COMMON * 0.5 ** np.arange(_HALVINGS), method="lower")
    return float(max((level for level in levels if not is_rare(sizes >= level)), default=0.0))

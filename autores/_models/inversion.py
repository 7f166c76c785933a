"""Quantiles of a distribution that has only tail probabilities, such as a mixture."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from autores._models.distributions import Array

# The chances whose quantiles are tabulated, as −log: finely in the body, and on to 1e-307.
_HAZARDS = np.geomspace(np.log(2), 707, 4000)
_SECANT_STEPS = 3
_TOLERANCE = 1e-9  # relative, in the probability
_FEW = 64  # chances, which do not repay a table


class Inverse:
    """The values with given chances beyond them, in the upper (1) or the lower (−1) tail."""

    def __init__(
        self, tail: Callable[[Array], Array], bounds: Callable[[Array], Array], side: int
    ) -> None:
        """The quantile of each chance lies between the least and the greatest of its `bounds`."""
        self._tail, self._bounds, self._side = tail, bounds, side

    def __call__(self, chances: Array) -> Array:
        if chances.size <= _FEW:
            return self._bisected(chances)
        with np.errstate(all="ignore"):
            values, is_found = self._refined(-np.log(chances))
        if not is_found.all():
            values[~is_found] = self._bisected(chances[~is_found])
        return values

    @cached_property
    def _table(self) -> Array:
        return self._bisected(np.exp(-_HAZARDS))

    def _refined(self, hazards: Array) -> tuple[Array, Array]:
        """By secants from the table, and whether that was enough."""
        after = np.clip(np.searchsorted(_HAZARDS, hazards), 1, len(_HAZARDS) - 1)
        old, new = self._table[after - 1], self._table[after]
        old_miss, miss = _HAZARDS[after - 1] - hazards, _HAZARDS[after] - hazards
        is_found = (old == new) & (old_miss * miss <= 0)  # within an atom
        for _ in range(_SECANT_STEPS):
            step = np.where(is_found, 0.0, miss * ((new - old) / (miss - old_miss)))
            old, old_miss, new = new, miss, new - step
            miss = -np.log(self._tail(new)) - hazards
            is_found |= np.abs(miss) < _TOLERANCE
        return new, is_found

    def _bisected(self, chances: Array) -> Array:
        """To the last bit, so that atoms are hit."""
        bounds = self._bounds(chances)
        below = _ranked(bounds.min(0).view(np.int64)) - 1
        above = _ranked(bounds.max(0).view(np.int64))
        while np.any(open_ := below + 1 < above):
            middle = np.where(open_, (below >> 1) + (above >> 1) + (below & above & 1), above)
            tails = self._tail(_ranked(middle).view(float))
            reached = (tails <= chances if self._side > 0 else tails >= chances) | ~open_
            below, above = np.where(reached, below, middle), np.where(reached, middle, above)
        return _ranked(above).view(float)


def _ranked(bits: Array) -> Array:
    """Maps the bits of floats to integers in the same order, and back."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

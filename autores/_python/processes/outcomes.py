"""Every outcome of a user's step that only compares uniform numbers, with its exact chance.

The step is run on stand-ins for those numbers, which note each comparison and take one side of it.
Run again for each side not taken, it shows even an outcome that no simulation would ever draw.
"""

from __future__ import annotations

import heapq
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from autores._models.distributions import Discrete, Distribution

Outcome = TypeVar("Outcome")
_MOST_COMPARISONS = 2000  # in one step, which might otherwise go on drawing for ever


class NotListable(Exception):
    """The step does more with its random numbers than compare them."""


@dataclass
class _Run:
    """Stands in for the generator. It takes the `given` sides first, and then the likelier ones."""

    given: tuple[bool, ...]
    taken: list[bool] = field(default_factory=list)
    chance: float = 1.0
    others: list[tuple[float, tuple[bool, ...]]] = field(default_factory=list)  # not taken

    def random(self) -> _Uniform:
        return _Uniform(self, [0.0, 1.0], 1.0, 0.0)

    def uniform(self, low: float = 0.0, high: float = 1.0) -> _Uniform:
        return self.random() * (high - low) + low

    def is_below(self, bounds: list[float], point: float) -> bool:
        """For a number that is known to lie within the bounds, which this narrows."""
        low, high = bounds
        if not low < point < high:
            return point >= high
        if len(self.taken) > _MOST_COMPARISONS:
            raise NotListable
        shares = {True: (point - low) / (high - low), False: (high - point) / (high - low)}
        if len(self.taken) < len(self.given):
            side = self.given[len(self.taken)]
        else:
            side = shares[True] >= shares[False]
            self.others.append((self.chance * shares[not side], (*self.taken, not side)))
        self.taken.append(side)
        self.chance *= shares[side]
        bounds[side] = point
        return side


class _Uniform:
    """slope × u + offset, for a uniform number u."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def __init__(self, run: _Run, bounds: list[float], slope: float, offset: float) -> None:
        self._run, self._bounds, self._slope, self._offset = run, bounds, slope, offset

    def _times_plus(self, factor: float, term: float) -> _Uniform:
        if not (isinstance(factor, numbers.Real) and isinstance(term, numbers.Real)):
            raise NotListable
        slope, offset = self._slope * float(factor), self._offset * float(factor) + float(term)
        return _Uniform(self._run, self._bounds, slope, offset)

    def __add__(self, term: float) -> _Uniform:
        return self._times_plus(1, term)

    def __sub__(self, term: float) -> _Uniform:
        return self._times_plus(1, -1 * term)

    def __rsub__(self, term: float) -> _Uniform:
        return self._times_plus(-1, term)

    def __mul__(self, factor: float) -> _Uniform:
        return self._times_plus(factor, 0)

    def __truediv__(self, divisor: float) -> _Uniform:
        return self._times_plus(1 / divisor, 0)

    def __lt__(self, other: float) -> bool:
        gap = self - other
        if not gap._slope:
            raise NotListable
        return self._run.is_below(self._bounds, -gap._offset / gap._slope) == (gap._slope > 0)

    def __gt__(self, other: float) -> bool:
        return not self < other

    def __bool__(self) -> bool:
        raise NotListable

    __radd__, __rmul__, __le__, __ge__ = __add__, __mul__, __lt__, __gt__


def atom(law: Distribution, rng: _Run) -> float:
    """A value of a declared input. Each is weighed against all that follow it."""
    if not isinstance(law, Discrete):
        raise NotListable
    left = law.probabilities[::-1].cumsum()[::-1]
    for value, own, rest in zip(law.values, law.probabilities, left[1:], strict=False):
        # The smaller share is the one compared, since 1 - 1e-20 is 1.
        if (rng.random() < min(own, rest) / (own + rest)) == (own <= rest):
            return float(value)
    return float(law.values[-1])


def outcomes(step: Callable[[_Run], Outcome]) -> Iterator[tuple[float, Outcome]]:
    """What the step gives for each way in which its comparisons can fall, the likelier first."""
    waiting: list[tuple[float, tuple[bool, ...]]] = [(-1.0, ())]
    while waiting:
        run = _Run(heapq.heappop(waiting)[1])
        outcome = step(run)
        yield run.chance, outcome
        for chance, sides in run.others:
            heapq.heappush(waiting, (-chance, sides))

"""Mergeable moments of independent samples, in constant memory.

The square of 1e-200 is 0 in floating point, so the moments are kept in units of 2**exponent.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

LARGEST_KEPT = 100
_GLANCED = 5000


@dataclass(frozen=True)
class Tally:
    count: int = 0  # samples
    hits: int = 0  # samples that are not zero
    exponent: int = 0
    scaled_mean: float = 0.0
    scaled_spread: float = 0.0  # the sum of squared deviations from the mean
    scaled_largest: tuple[float, ...] = ()  # the largest magnitudes, falling
    steps: int = 0
    seconds: float = 0.0  # CPU time
    peak: float | None = None  # the highest score seen
    cut_off: int = 0  # batches that ran out of steps or room, and so miss part of a sample
    sums: dict[str, list[float]] = field(default_factory=dict)  # by-products, added on merging

    @classmethod
    def of(
        cls, values: np.ndarray, count: int | None = None, exponent: int = 0, **rest: Any
    ) -> Tally:
        """The tally of `count` samples: `values` × 2**exponent, and zeros for those left out."""
        count = len(values) if count is None else count
        top = _largest_sizes(values)
        if not len(top):
            return cls(count, **rest)
        if not math.isfinite(top[0]):
            return cls(count, **{**rest, "cut_off": 1})
        shift = max(math.frexp(top[0])[1], -1000)
        unit = 2.0**-shift
        scaled = values * unit
        mean = float(scaled.sum()) / count
        scaled -= mean
        spread = float(np.square(scaled, out=scaled).sum()) + (count - len(values)) * mean**2
        hits = int(np.count_nonzero(values != 0))
        return cls(
            count, hits, exponent + shift, mean, spread, tuple((top * unit).tolist()), **rest
        )

    def __add__(self, other: Tally) -> Tally:
        exponent = max((tally.exponent for tally in (self, other) if tally.hits), default=0)
        first, second = self._in_units(exponent), other._in_units(exponent)
        count = self.count + other.count
        share = other.count / count if count else 0.0
        gap = second.scaled_mean - first.scaled_mean
        largest = sorted(first.scaled_largest + second.scaled_largest, reverse=True)
        return Tally(
            count,
            self.hits + other.hits,
            exponent,
            first.scaled_mean + gap * share,
            first.scaled_spread + second.scaled_spread + gap**2 * self.count * share,
            tuple(largest[:LARGEST_KEPT]),
            self.steps + other.steps,
            self.seconds + other.seconds,
            max((tally.peak for tally in (self, other) if tally.peak is not None), default=None),
            self.cut_off + other.cut_off,
            {
                name: np.add(self.sums.get(name, 0.0), other.sums.get(name, 0.0)).tolist()
                for name in {**self.sums, **other.sums}
            },
        )

    def _in_units(self, exponent: int) -> Tally:
        if not self.hits or exponent == self.exponent:
            return self
        unit = math.ldexp(1.0, self.exponent - exponent)
        return replace(
            self,
            scaled_mean=self.scaled_mean * unit,
            scaled_spread=self.scaled_spread * unit**2,
            scaled_largest=tuple(value * unit for value in self.scaled_largest),
        )

    def as_one_sample(self) -> Tally:
        """The mean as a single sample, for when the samples depend on each other."""
        one = Tally.of(np.array([self.scaled_mean]), exponent=self.exponent)
        return replace(one, steps=self.steps, peak=self.peak, cut_off=self.cut_off)

    def without_outlier(self) -> Tally:
        """With the spread that it would have if the largest sample were like the next."""
        if len(self.scaled_largest) < 2:
            return self
        first, second = (size - abs(self.scaled_mean) for size in self.scaled_largest[:2])
        spread = self.scaled_spread - max(first**2 - second**2, 0.0)
        largest = self.scaled_largest[1], *self.scaled_largest[1:]
        return replace(self, scaled_spread=max(spread, 0.0), scaled_largest=largest)

    @property
    def mean(self) -> float:
        return math.ldexp(self.scaled_mean, min(self.exponent, 1023))

    @property
    def log_mean(self) -> float:
        """The logarithm of the mean's magnitude, which does not underflow."""
        if not self.scaled_mean:
            return -math.inf
        return math.log(abs(self.scaled_mean)) + self.exponent * math.log(2)

    @property
    def std_error(self) -> float:
        if self.count < 2:
            return math.inf
        scaled = math.sqrt(self.scaled_spread / (self.count - 1) / self.count)
        return math.ldexp(scaled, min(self.exponent, 1000))

    @property
    def relative_variance(self) -> float:
        """The variance of one sample over the squared mean."""
        if self.count < 2 or not self.scaled_mean:
            return math.inf
        return self.scaled_spread / (self.count - 1) / self.scaled_mean**2

    @property
    def relative_error(self) -> float:
        return math.sqrt(self.relative_variance / max(self.count, 1))

    @property
    def effective_hits(self) -> float:
        """How many equal samples would carry the mean as evenly as these do."""
        squares = self.scaled_spread + self.count * self.scaled_mean**2
        return (self.count * self.scaled_mean) ** 2 / squares if squares else 0.0

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Tally:
        return cls(**{**fields, "scaled_largest": tuple(fields["scaled_largest"])})


def _largest_sizes(values: np.ndarray) -> np.ndarray:
    """The largest magnitudes that are not 0, falling, with any NaN first."""
    if len(values) > 4 * _GLANCED:  # the first few show which of the rest need no sorting
        least = np.sort(np.abs(values[:_GLANCED]))[-LARGEST_KEPT]
        is_signed = not values.min() >= 0
        beyond = values[~(np.abs(values) <= least) if is_signed else values > least]
        values = np.append(beyond, np.full(LARGEST_KEPT, least))
    # Sorting beats partitioning here: NumPy's sort is vectorised, and is not slowed by ties.
    top = np.sort(np.abs(values))[::-1][:LARGEST_KEPT]
    return top[top != 0]

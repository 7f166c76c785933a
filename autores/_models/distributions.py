"""Probability distributions, described by quantiles that stay accurate far into both tails."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from autores._engine.libraries import scipy

Array = np.ndarray
FARTHEST_SCORE = 37.5  # standard deviations; the probability beyond does not fit in a float


class Distribution(ABC):
    """Each tail has functions of its own, since 1 − p loses any p below 1e-16."""

    @abstractmethod
    def quantile(self, below: Array) -> Array:
        """The value with this probability at or below it."""

    @abstractmethod
    def upper_quantile(self, above: Array) -> Array:
        """The value with this probability above it."""

    @abstractmethod
    def cumulative(self, value: Array) -> Array:
        """The probability at or below the value."""

    @abstractmethod
    def survival(self, value: Array) -> Array:
        """The probability above the value."""

    @abstractmethod
    def expectation(self) -> float:
        """The mean; infinite or NaN where there is none."""

    @property
    def is_continuous(self) -> bool:
        return True

    @property
    def lowest(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.quantile(np.zeros(1))[0])

    @property
    def unreached(self) -> float:
        """The probability of the values that are too far out to be computed."""
        return 0.0

    def spread(self) -> float:
        """About a standard deviation, also where there is none."""
        return float(np.ptp(self.quantile(np.array([1e-3, 1 - 1e-3])))) / 6

    @property
    def quantile_seconds(self) -> float:
        """Roughly what one quantile takes, by which a static model's pilots are sized."""
        return 3e-8

    def standardised(self) -> tuple[Distribution, float]:
        """One that all of its shape have in common, and its scale against that one."""
        return self, 1.0

    def from_normal(self, score: Array) -> Array:
        """The value as far into this distribution as `score` is into the standard normal."""
        tail, upper = scipy("special").ndtr(-np.abs(score)), score > 0
        values = np.empty(np.shape(score))
        with np.errstate(all="ignore"):
            values[upper] = self.upper_quantile(tail[upper])
            values[~upper] = self.quantile(tail[~upper])
        return values

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Array:
        return self.from_normal(rng.standard_normal(size))

    def is_heavy(self, side: int = 1) -> bool:
        """Whether the upper (1) or lower (−1) tail is too heavy for an exponential tilt."""
        # Along an exponential tail, each factor in probability adds the same distance.
        for scale in (30.0, 4.0):
            tails = 10.0 ** (-scale * np.arange(1, 4))
            with np.errstate(all="ignore"):
                near, far = np.diff((self.upper_quantile if side > 0 else self.quantile)(tails))
            if math.isfinite(far):
                return bool(abs(far) > (1 + 0.6 / scale) * abs(near) > 0)
        return True


@dataclass(frozen=True)
class Gamma(Distribution):
    """The exponential distribution too, as shape 1."""

    shape: float
    rate: float

    @property
    def quantile_seconds(self) -> float:
        return super().quantile_seconds if self.shape == 1 else 3e-6 if self.shape < 1 else 1e-6

    def quantile(self, below: Array) -> Array:
        if self.shape == 1:
            return -np.log1p(-below) / self.rate
        return scipy("special").gammaincinv(self.shape, below) / self.rate

    def upper_quantile(self, above: Array) -> Array:
        if self.shape == 1:
            return -np.log(above) / self.rate
        return scipy("special").gammainccinv(self.shape, above) / self.rate

    def cumulative(self, value: Array) -> Array:
        return scipy("special").gammainc(self.shape, self.rate * np.maximum(value, 0))

    def survival(self, value: Array) -> Array:
        return scipy("special").gammaincc(self.shape, self.rate * np.maximum(value, 0))

    def expectation(self) -> float:
        return self.shape / self.rate

    def spread(self) -> float:
        return math.sqrt(self.shape) / self.rate  # which spares importing SciPy

    def standardised(self) -> tuple[Distribution, float]:
        return Gamma(self.shape, 1.0), 1 / self.rate

    @property
    def lowest(self) -> float:
        return 0.0

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Array:
        return rng.gamma(self.shape, 1 / self.rate, size)

    def is_heavy(self, side: int = 1) -> bool:
        return False


def is_exponential(distribution: Distribution) -> bool:
    return isinstance(distribution, Gamma) and distribution.shape == 1


@dataclass(frozen=True)
class Normal(Distribution):
    mean: float
    sd: float

    def quantile(self, below: Array) -> Array:
        return self.from_normal(scipy("special").ndtri(below))

    def upper_quantile(self, above: Array) -> Array:
        return self.from_normal(-scipy("special").ndtri(above))

    def cumulative(self, value: Array) -> Array:
        return scipy("special").ndtr((value - self.mean) / self.sd)

    def survival(self, value: Array) -> Array:
        return scipy("special").ndtr((self.mean - value) / self.sd)

    def expectation(self) -> float:
        return self.mean

    def from_normal(self, score: Array) -> Array:
        return self.mean + self.sd * score

    def is_heavy(self, side: int = 1) -> bool:
        return False


STANDARD_NORMAL = Normal(0.0, 1.0)


@dataclass(frozen=True)
class Lognormal(Distribution):
    logarithm: Normal

    def quantile(self, below: Array) -> Array:
        return np.exp(self.logarithm.quantile(below))

    def upper_quantile(self, above: Array) -> Array:
        return np.exp(self.logarithm.upper_quantile(above))

    def cumulative(self, value: Array) -> Array:
        return self.logarithm.cumulative(np.log(np.maximum(value, 5e-324)))

    def survival(self, value: Array) -> Array:
        return self.logarithm.survival(np.log(np.maximum(value, 5e-324)))

    def expectation(self) -> float:
        return float(np.exp(self.logarithm.mean + self.logarithm.sd**2 / 2))

    def standardised(self) -> tuple[Distribution, float]:
        return Lognormal(Normal(0.0, self.logarithm.sd)), float(np.exp(self.logarithm.mean))

    def from_normal(self, score: Array) -> Array:
        return np.exp(self.logarithm.from_normal(score))

    def is_heavy(self, side: int = 1) -> bool:
        return side > 0


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    def quantile(self, below: Array) -> Array:
        return self.low + (self.high - self.low) * below

    def upper_quantile(self, above: Array) -> Array:
        return self.high - (self.high - self.low) * above

    def cumulative(self, value: Array) -> Array:
        return np.clip((value - self.low) / (self.high - self.low), 0, 1)

    def survival(self, value: Array) -> Array:
        return np.clip((self.high - value) / (self.high - self.low), 0, 1)

    def expectation(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Gumbel(Distribution):
    loc: float
    scale: float

    def quantile(self, below: Array) -> Array:
        return self.loc - self.scale * np.log(-np.log(below))

    def upper_quantile(self, above: Array) -> Array:
        return self.loc - self.scale * np.log(-np.log1p(-above))

    def cumulative(self, value: Array) -> Array:
        return np.exp(-np.exp(np.minimum((self.loc - value) / self.scale, 700)))

    def survival(self, value: Array) -> Array:
        return -np.expm1(-np.exp(np.minimum((self.loc - value) / self.scale, 700)))

    def expectation(self) -> float:
        return self.loc + np.euler_gamma * self.scale


@dataclass(frozen=True)
class Weibull(Distribution):
    shape: float
    scale: float

    def quantile(self, below: Array) -> Array:
        return self.scale * (-np.log1p(-below)) ** (1 / self.shape)

    def upper_quantile(self, above: Array) -> Array:
        return self.scale * (-np.log(above)) ** (1 / self.shape)

    def cumulative(self, value: Array) -> Array:
        return -np.expm1(-((np.maximum(value, 0) / self.scale) ** self.shape))

    def survival(self, value: Array) -> Array:
        return np.exp(-((np.maximum(value, 0) / self.scale) ** self.shape))

    def expectation(self) -> float:
        return self.scale * float(scipy("special").gamma(1 + 1 / self.shape))

    def standardised(self) -> tuple[Distribution, float]:
        return Weibull(self.shape, 1.0), self.scale

    def is_heavy(self, side: int = 1) -> bool:
        return side > 0 and self.shape < 1


@dataclass(frozen=True)
class Lomax(Distribution):
    """The Pareto distribution too, when it starts at its scale."""

    shape: float
    scale: float
    start: float = 0.0

    def quantile(self, below: Array) -> Array:
        return self.start + self.scale * np.expm1(-np.log1p(-below) / self.shape)

    def upper_quantile(self, above: Array) -> Array:
        return self.start + self.scale * np.expm1(-np.log(above) / self.shape)

    def cumulative(self, value: Array) -> Array:
        return -np.expm1(-self.shape * np.log1p(np.maximum(value - self.start, 0) / self.scale))

    def survival(self, value: Array) -> Array:
        return (1 + np.maximum(value - self.start, 0) / self.scale) ** -self.shape

    def expectation(self) -> float:
        return self.start + self.scale / (self.shape - 1) if self.shape > 1 else math.inf

    def is_heavy(self, side: int = 1) -> bool:
        return side > 0


@dataclass(frozen=True, eq=False)
class Discrete(Distribution):
    """Finitely many values, in rising order. Build one with `of`."""

    values: Array
    probabilities: Array
    heavy: bool = False  # cut from a distribution whose upper tail is heavy
    unreached: float = 0.0

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        heavy: bool = False,
        unreached: float = 0.0,
    ) -> Discrete:
        distinct, which = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        totals = np.bincount(which, weights).astype(float)
        return cls(distinct[totals > 0], totals[totals > 0] / totals.sum(), heavy, unreached)

    @cached_property
    def _below(self) -> Array:
        """The probability of none of the values, the first, the first two, and so on."""
        return np.append(0.0, np.cumsum(self.probabilities))

    @cached_property
    def _above(self) -> Array:
        """The probability above none of the values, the first, the first two, and so on."""
        return np.append(np.cumsum(self.probabilities[::-1])[::-1], 0.0)

    def quantile(self, below: Array) -> Array:
        return self.values[np.searchsorted(self._below[1:-1], below)]

    def upper_quantile(self, above: Array) -> Array:
        return self.values[np.searchsorted(-self._above[1:-1], -above)]

    def cumulative(self, value: Array) -> Array:
        return self._below[np.searchsorted(self.values, value, side="right")]

    def survival(self, value: Array) -> Array:
        return self._above[np.searchsorted(self.values, value, side="right")]

    def expectation(self) -> float:
        return float(self.values @ self.probabilities)

    @property
    def is_continuous(self) -> bool:
        return False

    def is_heavy(self, side: int = 1) -> bool:
        return self.heavy and side > 0

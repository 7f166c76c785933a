"""Distributions made from others: mixtures, and those of `scipy.stats`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._models.distributions import Array, Discrete, Distribution, Gamma, Lognormal, Normal

MAX_VALUES = 2_000_000


@dataclass(frozen=True)
class Mixture(Distribution):
    components: tuple[Distribution, ...]
    weights: tuple[float, ...]

    def survival(self, value: Array) -> Array:
        return np.tensordot(self.weights, [part.survival(value) for part in self.components], 1)

    def upper_quantile(self, above: Array) -> Array:
        # The answer lies between the components' own quantiles.
        bounds = np.array([part.upper_quantile(above) for part in self.components])
        return _bisect(lambda value: self.survival(value) <= above, bounds.min(0), bounds.max(0))

    def quantile(self, below: Array) -> Array:
        bounds = np.array([part.quantile(below) for part in self.components])
        return _bisect(
            lambda value: 1 - self.survival(value) >= below, bounds.min(0), bounds.max(0)
        )

    def expectation(self) -> float:
        return float(np.dot(self.weights, [part.expectation() for part in self.components]))

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Array:
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        values = np.empty(size)
        for index, part in enumerate(self.components):
            values[chosen == index] = part.sample(rng, int(np.count_nonzero(chosen == index)))
        return values

    @property
    def is_continuous(self) -> bool:
        return all(part.is_continuous for part in self.components)

    @property
    def lowest(self) -> float:
        return min(part.lowest for part in self.components)

    def is_heavy(self, side: int = 1) -> bool:
        return any(part.is_heavy(side) for part in self.components)


def _bisect(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The least value at which `holds` turns true, to the last bit so that atoms are hit."""

    def ranked(bits: Array) -> Array:  # maps floats' bits to integers in the same order, and back
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    below, above = ranked(low.view(np.int64)) - 1, ranked(high.view(np.int64))
    while np.any(open_ := below + 1 < above):
        middle = np.where(open_, (below >> 1) + (above >> 1) + (below & above & 1), above)
        reached = holds(ranked(middle).view(float)) | ~open_
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return ranked(above).view(float)


@dataclass(frozen=True, eq=False)
class SciPyDistribution(Distribution):
    frozen: Any

    def quantile(self, below: Array) -> Array:
        return _quietly(self.frozen.ppf, below)

    def upper_quantile(self, above: Array) -> Array:
        return _quietly(self.frozen.isf, above)

    def survival(self, value: Array) -> Array:
        return _quietly(self.frozen.sf, value)

    def expectation(self) -> float:
        return float(self.frozen.mean())


def _quietly(function: Callable[[Array], Array], at: Array) -> Array:
    """SciPy's value; NaN where it gives up, as some distributions do in their far tails."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            return function(at)
        except (ArithmeticError, RuntimeError, ValueError):
            if np.size(at) == 1:
                return np.full(np.shape(at), np.nan)
            halves = np.array_split(np.ravel(at), 2)
            return np.concatenate([_quietly(function, half) for half in halves]).reshape(at.shape)


def from_scipy(frozen: Any) -> Distribution:
    """A frozen `scipy.stats` distribution, as one of ours where there is a faster one."""
    low, high = frozen.support()
    if np.ndim(low) or math.isnan(low):
        raise InputError(f"scipy.stats.{frozen.dist.name} rejects these arguments. See its manual.")
    if hasattr(frozen.dist, "pmf"):
        return _tabulated(frozen, float(low), float(high))
    name, mean = frozen.dist.name, frozen.mean
    if name == "norm":
        return Normal(float(mean()), float(frozen.std()))
    if name == "expon" and low == 0:
        return Gamma(1.0, float(1 / mean()))
    if name in ("gamma", "erlang") and low == 0:
        return Gamma(float(mean() ** 2 / frozen.var()), float(mean() / frozen.var()))
    if name == "lognorm" and low == 0:
        mu = math.log(frozen.median())
        return Lognormal(Normal(mu, math.sqrt(2 * (math.log(mean()) - mu))))
    return SciPyDistribution(frozen)


def _tabulated(frozen: Any, low: float, high: float) -> Discrete:
    """Every value whose probability a float can hold, or as many as there is room for."""
    if hasattr(frozen.dist, "xk"):
        return Discrete.of(frozen.dist.xk + (low - frozen.dist.xk[0]), frozen.dist.pk)
    middle, reach = float(frozen.median()), 64
    while True:
        values = np.arange(max(low, middle - reach), min(high, middle + reach) + 1)
        masses = _quietly(frozen.pmf, values)
        cut_above = values[-1] < high and masses[-1] > 0
        if not cut_above and not (values[0] > low and masses[0] > 0):
            return Discrete.of(values, masses)
        if len(values) >= MAX_VALUES:
            if not masses.sum() > 1 - 1e-12:
                raise InputError(
                    f"it spreads over more than {MAX_VALUES:,} values. Use a continuous one."
                )
            return Discrete.of(values, masses, heavy=bool(cut_above))
        reach *= 2

"""Distributions made from others: mixtures, and those of `scipy.stats`.

Many of SciPy's quantiles and tail probabilities are worked out from 1 − p, by a search, or by a
quadrature with an absolute tolerance, and silently go wrong far out. Its densities hold up much
better, so both tails are built from the density wherever that can be done.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from autores._engine.libraries import scipy
from autores._errors import InputError
from autores._models.density_tails import FromDensity, Ray, Tail, integrate_tail
from autores._models.distributions import Array, Discrete, Distribution, Gamma, Lognormal, Normal
from autores._models.inversion import Inverse

MAX_VALUES = 2_000_000
_MASS_ERROR = 1e-5  # by which a density's integral may miss 1
_ROUND_TRIP = 0.005  # the relative error borne from a probability to its quantile and back
_TRIED = 10.0 ** -np.array([2, 4, 6, 8, 10, 12, 14, 16, 20, 30, 50, 100, 200, 307])


@dataclass(frozen=True)
class Mixture(Distribution):
    components: tuple[Distribution, ...]
    weights: tuple[float, ...]

    def cumulative(self, value: Array) -> Array:
        return np.tensordot(self.weights, [part.cumulative(value) for part in self.components], 1)

    def survival(self, value: Array) -> Array:
        return np.tensordot(self.weights, [part.survival(value) for part in self.components], 1)

    def quantile(self, below: Array) -> Array:
        return self._inverses[0](below)

    def upper_quantile(self, above: Array) -> Array:
        return self._inverses[1](above)

    @cached_property
    def _inverses(self) -> tuple[Inverse, Inverse]:
        return Inverse(self.cumulative, self._lows, -1), Inverse(self.survival, self._highs, 1)

    # A mixture's quantile lies between those of its components.
    def _lows(self, below: Array) -> Array:
        return np.array([part.quantile(below) for part in self.components])

    def _highs(self, above: Array) -> Array:
        return np.array([part.upper_quantile(above) for part in self.components])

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

    @property
    def unreached(self) -> float:
        return float(np.dot(self.weights, [part.unreached for part in self.components]))

    def is_heavy(self, side: int = 1) -> bool:
        return any(part.is_heavy(side) for part in self.components)


def from_scipy(frozen: Any) -> Distribution:
    """A frozen `scipy.stats` distribution, as one of ours where there is a faster one."""
    low, high = frozen.support()
    if np.ndim(low) or math.isnan(low):
        raise InputError(f"scipy.stats.{frozen.dist.name} rejects these arguments. See its manual.")
    if hasattr(frozen.dist, "pmf"):
        return _listed(frozen, float(low), float(high))
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
    *shapes, loc, scale = (float(given[name]) for name in names)
    match frozen.dist.name, shapes:
        case "norm", []:
            return Normal(loc, scale)
        case "expon", [] if not loc:
            return Gamma(1.0, 1 / scale)
        case "gamma" | "erlang", [shape] if not loc:
            return Gamma(shape, 1 / scale)
        case "lognorm", [sigma] if not loc:
            return Lognormal(Normal(math.log(scale), sigma))
    tails = _tails(frozen.dist, shapes)
    return FromDensity(frozen.mean, loc, scale, *tails) if tails else SciPyDistribution(frozen)


def _tails(family: Any, shapes: list[float]) -> tuple[Tail, Tail] | None:
    """The lower and the upper, before any shift or scaling; None if the density will not serve."""
    if isinstance(family, scipy("stats").rv_histogram):  # SciPy has its steps exactly
        return None
    low, middle, high = _quietly(lambda p: family.ppf(p, *shapes), np.array([0.25, 0.5, 0.75]))
    bounds = _support(family, shapes)
    if not bounds[0] < low < middle < high < bounds[1]:
        return None
    log_density = partial(_quietly, lambda value: family.logpdf(value, *shapes))
    with np.errstate(all="ignore"):
        lower = integrate_tail(log_density, Ray(middle, low, bounds[0]))
        upper = lower and integrate_tail(log_density, Ray(middle, high, bounds[1]))
    whole = lower and upper and abs(lower.mass + upper.mass - 1) < _MASS_ERROR
    return (lower, upper) if lower and upper and whole else None


def _support(family: Any, shapes: list[float]) -> tuple[float, float]:
    """Where the density lives. For some families SciPy names the whole line instead."""
    match family.name, shapes:
        case "pearson3", [skew] if skew:
            return (-2 / skew, math.inf) if skew > 0 else (-math.inf, -2 / skew)
        case "vonmises", _:
            return -math.pi, math.pi
    return family.support(*shapes)


@dataclass(frozen=True, eq=False)
class SciPyDistribution(Distribution):
    """SciPy's own functions, as far out as they agree with each other."""

    frozen: Any

    def quantile(self, below: Array) -> Array:
        return self._value(self.frozen.ppf, below, 0)

    def upper_quantile(self, above: Array) -> Array:
        return self._value(self.frozen.isf, above, 1)

    def cumulative(self, value: Array) -> Array:
        return _quietly(self.frozen.cdf, value)

    def survival(self, value: Array) -> Array:
        return _quietly(self.frozen.sf, value)

    def expectation(self) -> float:
        return float(self.frozen.mean())

    @property
    def unreached(self) -> float:
        return sum(self._least)

    def _value(self, quantile: Callable[[Array], Array], chance: Array, side: int) -> Array:
        return _quietly(quantile, np.where(chance > 0, np.maximum(chance, self._least[side]), 0.0))

    @cached_property
    def _least(self) -> tuple[float, float]:
        """The least probability whose quantile is right, in the lower tail and in the upper."""
        law, (low, high) = self.frozen, self.frozen.support()
        return _least_chance(law.ppf, law.cdf, low), _least_chance(law.isf, law.sf, high)


def _least_chance(
    quantile: Callable[[Array], Array], tail: Callable[[Array], Array], bound: float
) -> float:
    least = _TRIED[0]
    for chance in _TRIED:
        value = _quietly(quantile, np.array([chance]))
        if abs(value[0] - bound) < 1e-12 * abs(bound):  # rounding leaves nothing further out
            return 0.0
        if not abs(_quietly(tail, value)[0] / chance - 1) < _ROUND_TRIP:
            break
        least = chance
    return float(least)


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


def _listed(frozen: Any, low: float, high: float) -> Discrete:
    """Every value whose probability a float can hold, or as many as there is room for."""
    if hasattr(frozen.dist, "xk"):
        return Discrete.of(frozen.dist.xk + (low - frozen.dist.xk[0]), frozen.dist.pk)
    middle, reach = float(frozen.median()), 64
    while True:
        values = np.arange(max(low, middle - reach), min(high, middle + reach) + 1)
        masses = np.nan_to_num(_quietly(frozen.pmf, values))
        goes_on = masses[[0, -1]] * [values[0] > low, values[-1] < high]
        if len(values) >= MAX_VALUES or not goes_on.any():
            break
        reach *= 2
    if not masses.sum() > 1 - (1e-12 if goes_on.any() else _MASS_ERROR):
        raise InputError(
            f"it spreads over more than {MAX_VALUES:,} values. Use a continuous one."
            if goes_on.any()
            else f"SciPy's probabilities for it sum to {masses.sum():g}. Use another distribution."
        )
    # What lies beyond the last value, be it for want of room or because SciPy gave up, is at most
    # this much in any tail that has a mean.
    first, last = np.flatnonzero(masses)[[0, -1]]
    edges = masses[first] * (values[first] > low) + masses[last] * (values[last] < high)
    unreached = float(edges * (last - first)) if last > first else 0.0
    return Discrete.of(values, masses, heavy=bool(goes_on[1]), unreached=unreached)

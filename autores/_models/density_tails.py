"""The tails of a distribution, found by integrating its density from each far end inwards.

Nothing is then 1 − p, so a probability of 1e-300 is as accurate as one of 0.1. The work is done in
a coordinate t that grows as the logarithm of the distance from the middle, or of the nearness to a
bound. In t a power law is a straight line, and the log density is smooth enough for a few
Chebyshev polynomials to stand in for it, which matters where a density is slow to compute.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from autores._engine.libraries import scipy
from autores._models.distributions import Array, Distribution

_DEGREE = 16
# Just short of a panel's ends, where the density may be 0 or infinite.
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - 1e-9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TOLERANCE = 1e-8  # of the log density
_NOISE = 1e-4  # borne in a density that is itself computed numerically, on panels up to...
_NOISY_WIDTH = 1 / 8
_NARROWEST = 2.0**-24  # a panel that holds too little for a jump within it to matter
_MOST_TRIES = 300  # of panels
_LOG_FLOOR = -700.0  # a little further down, floats begin to lose digits
_NEAREST = 1e-7  # to a bound, relatively: nearer still, rounding blurs the distance to it
_CELLS = 64  # of the table in a panel, at the least
_STRAY = 0.01  # the error in a log probability up to which extrapolation is trusted


@dataclass(frozen=True)
class Ray:
    """The values on one side of the middle, by t from 0 up."""

    middle: float
    quartile: float  # the one on this side
    bound: float

    @property
    def unit(self) -> float:
        """About the t of the quartile, but no more than 1."""
        return min(float(self.position(np.array(self.quartile))), 1.0)

    @property
    def last(self) -> float:
        """The t beyond which floats cannot tell values apart, or hold them."""
        if math.isinf(self.bound):
            return -_LOG_FLOOR - max(math.log(abs(self.quartile - self.middle)), 0.0)
        nearest = max(_NEAREST * abs(self.bound), math.exp(_LOG_FLOOR))
        return math.log(abs(self.middle - self.bound)) - math.log(nearest)

    def value(self, t: Array) -> Array:
        if math.isinf(self.bound):
            return self.middle + (self.quartile - self.middle) * np.expm1(t)
        return self.bound + (self.middle - self.bound) * np.exp(-t)

    def position(self, value: Array) -> Array:
        """The inverse of `value`; 0 on the other side of the middle."""
        if math.isinf(self.bound):
            return np.log1p(np.maximum((value - self.middle) / (self.quartile - self.middle), 0))
        return -np.log(np.clip((value - self.bound) / (self.middle - self.bound), 0, 1))

    def log_speed(self, t: Array) -> Array:
        """The logarithm of how fast the value moves with t."""
        if math.isinf(self.bound):
            return math.log(abs(self.quartile - self.middle)) + t
        return math.log(abs(self.middle - self.bound)) - t


@dataclass(frozen=True)
class Tail:
    ray: Ray
    hazard_at: Callable[[Array], Array]  # −log P(beyond), from t
    position_at: Callable[[Array], Array]  # its inverse
    mass: float  # of the whole side
    unreached: float  # the probability beyond the last value that can be trusted

    def chance_beyond(self, value: Array) -> Array:
        return np.exp(-self.hazard_at(self.ray.position(value)))

    def value_at(self, chance: Array) -> Array:
        return self.ray.value(self.position_at(-np.log(chance)))


@dataclass(frozen=True, eq=False)
class FromDensity(Distribution):
    """`loc` + `scale` × a variable with these tails."""

    mean: Callable[[], float]
    loc: float
    scale: float
    lower: Tail
    upper: Tail

    def quantile(self, below: Array) -> Array:
        return self._value(np.asarray(below), self.lower, self.upper)

    def upper_quantile(self, above: Array) -> Array:
        return self._value(np.asarray(above), self.upper, self.lower)

    def cumulative(self, value: Array) -> Array:
        return self._chance(value, self.lower, self.upper)

    def survival(self, value: Array) -> Array:
        return self._chance(value, self.upper, self.lower)

    def expectation(self) -> float:
        return float(self.mean())

    @property
    def unreached(self) -> float:
        return self.lower.unreached + self.upper.unreached

    def _value(self, chance: Array, near: Tail, far: Tail) -> Array:
        values, is_near = np.empty(chance.shape), chance <= near.mass
        with np.errstate(all="ignore"):
            values[is_near] = near.value_at(chance[is_near])
            values[~is_near] = far.value_at(1 - chance[~is_near])
            return self.loc + self.scale * values

    def _chance(self, value: Array, near: Tail, far: Tail) -> Array:
        with np.errstate(all="ignore"):
            value = (value - self.loc) / self.scale
            is_near = near.ray.position(value) > 0
            return np.where(is_near, near.chance_beyond(value), 1 - far.chance_beyond(value))


def integrate_tail(log_density: Callable[[Array], Array], ray: Ray) -> Tail | None:
    """None if the density is not seen to die away."""
    panels, complete = _fit_panels(log_density, ray)
    if not panels:
        return None
    cells = [_cells(panel) for panel in panels]
    starts, logs, log_masses = map(np.concatenate, zip(*cells, strict=True))
    end, log_end = panels[-1].domain[1], panels[-1](panels[-1].domain[1])
    knots, logs = np.append(starts, end), np.append(logs, log_end)

    # Beyond the end the tail goes on as a power law, trusted as far as it had become one.
    stretch = min(1.0, end / 4)
    earlier, decay = (
        -np.diff(np.interp(end - stretch * np.arange(2, -1, -1), knots, logs)) / stretch
    )
    if not decay > 0:
        return None
    log_rest = log_end - math.log(decay)
    bend = max(abs(earlier / decay - 1), 1e-15)
    trusted = _STRAY / bend if complete else 0.0
    if end == ray.last and 0 < abs(ray.bound) < math.inf and bend < _STRAY:
        trusted = math.inf  # rounding leaves few values between here and the bound

    hazards = -np.logaddexp.accumulate(np.append(log_masses, log_rest)[::-1])[::-1]
    rising = np.append(True, np.diff(hazards) > 0)
    knots, hazards, rates = knots[rising], hazards[rising], np.exp(logs + hazards)[rising]
    return Tail(
        ray,
        _Rising(knots, hazards, rates),
        _Rising(hazards, knots, 1 / rates),
        math.exp(-hazards[0]),
        math.exp(log_rest - trusted),
    )


def _fit_panels(
    log_density: Callable[[Array], Array], ray: Ray
) -> tuple[list[chebyshev.Chebyshev], bool]:
    """The log density of t, panel by panel outwards, and whether it held as far as floats go."""
    panels: list[chebyshev.Chebyshev] = []
    start, unit, last, was_rough = 0.0, ray.unit, ray.last, False
    width = unit
    for _ in range(_MOST_TRIES if unit > 0 and last > 0 else 0):
        end = min(start + width, last)
        t = start + (end - start) * (_NODES + 1) / 2
        densities = log_density(ray.value(t))
        logs = densities + ray.log_speed(t)
        series = _TO_SERIES @ logs
        error, lowest = np.abs(series[-3:]).max(), min(densities.min(), logs.min())
        allowed = _NOISE if width <= _NOISY_WIDTH * unit else _TOLERANCE
        is_rough = not (error <= allowed and lowest > 1.05 * _LOG_FLOOR)
        if is_rough and width > _NARROWEST * unit:
            width /= 2
            continue
        if is_rough and (was_rough or not math.isfinite(error)):  # a lone one is only a jump
            break
        panels.append(chebyshev.Chebyshev(series, (start, end)))
        if end == last or min(densities[-1], logs[-1]) < _LOG_FLOOR:
            return panels, True
        start, width, was_rough = end, 2 * width, is_rough
    return panels, False


def _cells(panel: chebyshev.Chebyshev) -> tuple[Array, Array, Array]:
    """Each cell's start, the log density there, and the logarithm of the cell's probability."""
    count = _CELLS + int(4 * np.abs(panel.coef[1:]).sum())  # so that none spans a large factor
    start, end = panel.domain
    starts, width = np.linspace(start, end, count, endpoint=False), (end - start) / count
    nodes, weights = legendre.leggauss(6)
    logs = panel(starts)
    inside = panel(starts[:, None] + width * (nodes + 1) / 2) - logs[:, None]
    return starts, logs, logs + np.log(np.exp(inside) @ weights * width / 2)


class _Rising:
    """A rising curve through points with known slopes. It is flat before them, straight after."""

    def __init__(self, x: Array, y: Array, slopes: Array) -> None:
        # No slope is above three times a neighbouring chord's, which keeps each cubic rising.
        chords = np.pad(np.diff(y) / np.diff(x), 1, "edge")
        slopes = np.minimum(slopes, 3 * np.minimum(chords[:-1], chords[1:]))
        self._spline = scipy("interpolate").CubicHermiteSpline(x, y, slopes)
        self._first, self._last, self._slope = x[0], x[-1], slopes[-1]

    def __call__(self, x: Array) -> Array:
        beyond = np.maximum(x - self._last, 0)
        return self._spline(np.clip(x, self._first, self._last)) + self._slope * beyond

"""Tails and means by quadrature of the density, which SciPy gives well where its tails fail."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from validation.laws import Law

Function = Callable[[np.ndarray], np.ndarray]

# The trapezoidal rule in the logarithm of the distance from an end converges geometrically for a
# smooth integrand, whatever its scale. This range holds tails as heavy as 1/x.
_STEP = 0.025
_LOGS = np.arange(-45, 70, _STEP)
_NEGLIGIBLE = 1e-300


def integral(function: Function, low: float, high: float) -> float:
    """Of a function that is smooth between the ends, of which one may be infinite."""
    if low >= high:
        return 0.0
    if math.isfinite(high - low):
        above, below = special.expit(_LOGS) * (high - low), special.expit(-_LOGS) * (high - low)
        points = np.where(_LOGS < 0, low + above, high - below)
        widths = above * below / (high - low)
    else:
        widths = np.exp(_LOGS)
        points = low + widths if math.isfinite(low) else high - widths
    with np.errstate(all="ignore"):
        # A density's formula may overflow far beyond all of its mass.
        return float(np.nan_to_num(function(points), posinf=0) @ widths * _STEP)


def expectation(
    law: Law, function: Function, low: float = -math.inf, high: float = math.inf
) -> float:
    """The mean of function(X) on low < X < high, and 0 elsewhere."""
    if law.components:
        parts = [expectation(part, function, low, high) for part in law.components]
        return float(np.dot(law.weights, parts))
    if law.is_constant:
        return float(function(np.array(law.mean))) * (low < law.mean < high)
    least, most = law.scipy.support()
    low, high = max(low, least), min(high, most)
    # The rule is finest at its ends, so put one in the bulk, where a density may have a corner.
    middle = min(max(law.scipy.median(), low), high)
    pieces = [(low, middle), (middle, high)] if low < high else []
    return sum(integral(lambda x: function(x) * law.scipy.pdf(x), *ends) for ends in pieces)


def tail(law: Law, level: float, upper: bool = True) -> float:
    return expectation(law, np.ones_like, *((level, math.inf) if upper else (-math.inf, level)))


def level_of(law: Law, chance: float, upper: bool = True) -> float:
    """A level, of four digits, whose tail is near the given chance."""
    positive = all(part.scipy.support()[0] >= 0 for part in law.components or [law])
    stretched = math.exp if positive else math.sinh

    def excess(position: float) -> float:
        return math.log(max(tail(law, stretched(position), upper), _NEGLIGIBLE) / chance)

    limit = 40  # levels stay within e^±40, where the rule is accurate
    if excess(-limit) * excess(limit) > 0:
        return level_of(law, math.sqrt(chance), upper)
    return float(f"{stretched(optimize.brentq(excess, -limit, limit, xtol=1e-3)):.4g}")


def normal_tail(level: float) -> float:
    return float(special.ndtr(-level))


def normal_excess(level: float) -> float:
    """The mean of max(Z - level, 0)."""
    return integral(lambda z: special.ndtr(-z), level, math.inf)


def normal_corner(first: float, second: float, correlation: float) -> float:
    """The probability that two standard normal variables both exceed their levels."""
    spread = math.sqrt(1 - correlation**2)

    def density(z: np.ndarray) -> np.ndarray:
        return np.exp(-z * z / 2) * special.ndtr((correlation * z - second) / spread)

    return integral(density, first, math.inf) / math.sqrt(2 * math.pi)


def any_of(chances: list[float]) -> float:
    """The probability of at least one of some independent events."""
    return float(-np.expm1(np.log1p(-np.array(chances)).sum()))

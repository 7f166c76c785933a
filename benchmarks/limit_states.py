"""Limit states with known answers, for `costly.py`. Each fails at a margin of 0 or less."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

TAIL = stats.norm.sf


class LimitState(NamedTuple):
    inputs: list  # SciPy's distributions
    margin: Callable  # of an array with one value for each
    truth: float


def normal(count):
    return [stats.norm()] * count


def mean_of(function, law):
    return integrate.quad(lambda x: function(x) * law.pdf(x), *law.interval(1 - 1e-14), epsabs=0)[0]


def four_branch(x):
    a, b = x[0] + x[1], x[0] - x[1]
    return min(3 + 0.1 * b * b - abs(a) / math.sqrt(2), 7 / math.sqrt(2) - abs(b))


def three_planes(x):
    return min(4 - x[:3].sum() / 3**0.5, 4.1 + x[3:7].sum() / 2, 4.2 - x[7:].sum() / 3**0.5)


def steep_branch(x):
    """The second branch shows in the margin only just before it fails."""
    return min(4 - x[:4].sum() / 2, 50 * (4.1 - x[4:8].sum() / 2))


def island(x):
    """A disc of radius 0.6, on the other side from a half-plane. It holds a third of the answer."""
    return min(3.5 - x[0], 3 * (math.hypot(x[0] + 2.4, x[1] - 2.7) - 0.6))


def speck(x):
    """A disc of radius 0.25 that holds 62% of the answer, and hardly shows from outside."""
    return min(4 - x[0], 100 * (math.hypot(x[0] + 2, x[1] - 3) - 0.25))


def paraboloid(bend, count, distance):
    def margin(x):
        return distance - x[0] + bend * (x[1:] @ x[1:])

    truth = mean_of(lambda squares: TAIL(distance + bend * squares), stats.chi2(count - 1))
    return LimitState(normal(count), margin, truth)


LOAD, STRENGTH = stats.gumbel_r(10, 2), stats.lognorm(0.1, scale=35)
LIMIT_STATES = {
    "four-branch": LimitState(normal(2), four_branch, 2.2227951e-3),
    "rp107": LimitState(normal(10), lambda x: 5 * math.sqrt(10) - x.sum(), TAIL(5)),
    "rp25": LimitState(
        normal(2), lambda x: max(x[0] ** 2 - 8 * x[1] + 16, -16 * x[0] + x[1] + 32), 4.1485663e-5
    ),
    "rp111": LimitState(normal(2), lambda x: 12.5 - abs(x[0] * x[1]), 8.035086e-07),
    "three-planes": LimitState(normal(10), three_planes, 1 - np.prod(1 - TAIL([4, 4.1, 4.2]))),
    "steep-branch": LimitState(normal(8), steep_branch, 1 - np.prod(1 - TAIL([4, 4.1]))),
    "parallel": LimitState(
        normal(6),
        lambda x: max(2.5 - x[:3].sum() / 3**0.5, 3 - x[3:].sum() / 3**0.5),
        TAIL(2.5) * TAIL(3),
    ),
    "convex": paraboloid(0.1, 6, 3.0),
    "concave": paraboloid(-0.07, 10, 4.5),
    "gamma-sum": LimitState([stats.gamma(4)] * 10, lambda x: 72 - x.sum(), stats.gamma(40).sf(72)),
    "gumbel-load": LimitState([STRENGTH, LOAD], lambda x: x[0] - x[1], mean_of(LOAD.sf, STRENGTH)),
    "island": LimitState(normal(2), island, TAIL(3.5) + stats.ncx2(2, 2.4**2 + 2.7**2).cdf(0.6**2)),
    "speck": LimitState(normal(2), speck, TAIL(4) + stats.ncx2(2, 13).cdf(0.25**2)),
}

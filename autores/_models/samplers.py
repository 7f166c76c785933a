"""Draw an input inside a kernel, from its own distribution or an exponential tilt of it.

Gamma and normal inputs stay in their family when tilted. Any other distribution is cut into thin
segments of probability, on each of which the quantile function is a cubic; a tilt reweighs whole
segments, so its likelihood ratio is exact.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from autores._engine.inlining import Pointer, Stream, inline, lane_by_lane, shifted, whole
from autores._engine.libraries import scipy
from autores._engine.random import exponential, gamma, normal, uniform
from autores._models.composite import Mixture
from autores._models.distributions import Discrete, Distribution, Gamma, Normal

# An input's place in a law: the tilt θ, the cumulant κ(θ), and two numbers for its sampler.
THETA, CUMULANT, _FIRST, _SECOND, HEADER = range(5)
_SEGMENT = 6  # cumulative probability, mean, four coefficients


# Each of these returns the value and the statistic that the tilt acts on.
@inline
def _draw_exponential(header: Pointer, rng: Stream) -> tuple[float, float]:
    value = exponential(rng) * header[_FIRST]
    return value, value


@inline
def _draw_gamma(header: Pointer, rng: Stream) -> tuple[float, float]:
    value = gamma(rng, header[_SECOND]) * header[_FIRST]
    return value, value


@inline
def _draw_normal(header: Pointer, rng: Stream) -> tuple[float, float]:
    value = header[_FIRST] + header[_SECOND] * normal(rng)
    return value, value


@inline
def _pick_segment(header: Pointer, rng: Stream) -> Pointer:
    """Inversion, from a table of where to start looking."""
    table, u = shifted(header, whole(header[_FIRST])), uniform(rng)
    at = whole(table[whole(u * header[_SECOND])])
    while table[at] <= u:
        at += _SEGMENT
    return shifted(table, at)


@lane_by_lane
@inline
def _draw_atom(header: Pointer, rng: Stream) -> tuple[float, float]:
    value = _pick_segment(header, rng)[1]
    return value, value


@lane_by_lane
@inline
def draw_segment(header: Pointer, rng: Stream) -> tuple[float, float]:
    segment, u = _pick_segment(header, rng), uniform(rng)
    return segment[2] + u * (segment[3] + u * (segment[4] + u * segment[5])), segment[1]


class Sampler(ABC):
    draw: Any
    bounds: tuple[float, float] = (-math.inf, math.inf)  # of θ

    @abstractmethod
    def cumulant(self, theta: float) -> float: ...

    @abstractmethod
    def mean(self, theta: float) -> float: ...

    @abstractmethod
    def tilt_for(self, mean: float) -> float: ...

    @abstractmethod
    def arguments(self, theta: float) -> tuple[float | np.ndarray, float]:
        """The two numbers in the header; a table in place of the first leaves its offset there."""

    def describe(self, theta: float) -> dict[str, float]:
        return {"theta": theta, "mean": self.mean(theta)}


class _GammaSampler(Sampler):
    def __init__(self, distribution: Gamma) -> None:
        self.shape, self.rate = distribution.shape, distribution.rate
        self.draw = _draw_exponential if self.shape == 1 else _draw_gamma
        self.bounds = (-math.inf, self.rate * (1 - 1e-9))

    def cumulant(self, theta: float) -> float:
        return -self.shape * math.log1p(-theta / self.rate)

    def mean(self, theta: float) -> float:
        return self.shape / (self.rate - theta)

    def tilt_for(self, mean: float) -> float:
        return self.rate - self.shape / max(mean, 1e-9 * self.mean(0))

    def arguments(self, theta: float) -> tuple[float, float]:
        return 1 / (self.rate - theta), self.shape

    def describe(self, theta: float) -> dict[str, float]:
        return {"theta": theta, "rate": self.rate - theta}


class _NormalSampler(Sampler):
    def __init__(self, distribution: Normal) -> None:
        self.centre, self.sd = distribution.mean, distribution.sd
        self.draw = _draw_normal

    def cumulant(self, theta: float) -> float:
        return theta * self.centre + (theta * self.sd) ** 2 / 2

    def mean(self, theta: float) -> float:
        return self.centre + theta * self.sd**2

    def tilt_for(self, mean: float) -> float:
        return (mean - self.centre) / self.sd**2

    def arguments(self, theta: float) -> tuple[float, float]:
        return self.mean(theta), self.sd


class _TableSampler(Sampler):
    def __init__(self, distribution: Distribution, gentle: bool) -> None:
        masses, self.cubics = cubic_segments(distribution)
        self.log_masses = np.log(masses / masses.sum())
        self.values = self.means = self.cubics @ [1, 1 / 2, 1 / 3, 1 / 4]
        self.draw = _draw_atom if isinstance(distribution, Discrete) else draw_segment
        self.bounds = (
            0.0 if distribution.is_heavy(-1) else -math.inf,
            0.0 if distribution.is_heavy(1) else math.inf,
        )
        if gentle and 0.0 in self.bounds and not isinstance(distribution, Discrete):
            low, middle, high = distribution.quantile(np.array([0.05, 0.5, 0.95]))
            self.means = np.arcsinh((self.values - middle) / (high - low or 1))
            self.bounds = (-math.inf, math.inf)

    def cumulant(self, theta: float) -> float:
        terms = self.log_masses + theta * self.means
        return float(terms.max() + np.log(np.exp(terms - terms.max()).sum())) if theta else 0.0

    def _masses(self, theta: float) -> np.ndarray:
        return np.exp(self.log_masses + theta * self.means - self.cumulant(theta))

    def mean(self, theta: float) -> float:
        return float(self._masses(theta) @ self.means)

    def tilt_for(self, mean: float) -> float:
        usual = self.mean(0)
        edge = self.means.max() if mean > usual else self.means.min()
        if abs(mean - usual) <= 1e-9 * abs(edge - usual) + 1e-15 * abs(usual):
            return 0.0
        if not self.bounds[int(mean > usual)]:
            return 0.0
        # Short of the very edge, where every other value would have no chance at all.
        mean = usual + min((mean - usual) / (edge - usual), 0.99) * (edge - usual)
        far = 1 / (edge - usual)
        while (self.mean(far) - mean) * far < 0:
            far *= 2
        return float(
            scipy("optimize").brentq(
                lambda theta: self.mean(theta) - mean, 0, far, xtol=1e-9 * abs(far)
            )
        )

    def describe(self, theta: float) -> dict[str, float]:
        return {"theta": theta, "mean": float(self._masses(theta) @ self.values)}

    def arguments(self, theta: float) -> tuple[np.ndarray, float]:
        cumulative = np.cumsum(self._masses(theta))
        cumulative /= cumulative[-1]
        size = max(256, 2 ** len(cumulative).bit_length())
        starts = size + _SEGMENT * np.searchsorted(cumulative, np.arange(size) / size, side="right")
        return np.concatenate([starts, np.c_[cumulative, self.means, self.cubics].ravel()]), size


def sampler_for(distribution: Distribution, gentle: bool = False) -> Sampler:
    """If `gentle`, a heavy tail is tilted by its logarithm, which any tail can bear."""
    if isinstance(distribution, Gamma):
        return _GammaSampler(distribution)
    if isinstance(distribution, Normal):
        return _NormalSampler(distribution)
    return _TableSampler(distribution, gentle)


def build_law(
    samplers: Sequence[Sampler], thetas: np.ndarray, weigh_only: bool = False
) -> np.ndarray:
    """The headers of all inputs, followed by their tables."""
    blocks = [np.zeros(HEADER * len(samplers) + 1)]
    for index, (sampler, theta) in enumerate(zip(samplers, thetas, strict=True)):
        first, second = sampler.arguments(0.0 if weigh_only else theta)
        if isinstance(first, np.ndarray):
            blocks.append(first)
            first = sum(map(len, blocks[:-1])) - HEADER * index
        blocks[0][HEADER * index :][:HEADER] = theta, sampler.cumulant(theta), first, second
    return np.concatenate(blocks)


def cubic_segments(distribution: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's probability, and its quantile function's coefficients on [0, 1]."""
    if isinstance(distribution, Discrete):
        return distribution.probabilities, np.pad(distribution.values[:, None], ((0, 0), (0, 3)))
    if isinstance(distribution, Mixture):
        masses, cubics = zip(*map(cubic_segments, distribution.components), strict=True)
        shares = [weight * mass for weight, mass in zip(distribution.weights, masses, strict=True)]
        return np.concatenate(shares), np.concatenate(cubics)
    # The segments thin out into the tails: by equal steps of the normal score, until each holds
    # half as much as the last, and then by halves for as long as a float can hold them.
    tails = np.array([math.erfc(z / math.sqrt(2)) / 2 for z in np.linspace(0, 24, 24 * 32 + 1)])
    tails = np.append(tails, tails[-1] / 2.0 ** np.arange(1, math.log2(tails[-1] / 1e-306)))
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    points = tails[:-1, None] + np.diff(tails)[:, None] * nodes
    with np.errstate(all="ignore"):
        values = np.concatenate(
            [distribution.quantile(points), distribution.upper_quantile(points)]
        )
    usable = (np.abs(values) < 1e290).all(axis=1)
    fitted = np.linalg.solve(np.vander(nodes, increasing=True), values[usable].T).T
    return np.tile(-np.diff(tails), 2)[usable], fitted

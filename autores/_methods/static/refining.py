"""Cross-entropy rounds: move a mixture towards the law of the hits, and drop idle parts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from autores._engine.bench import Bench
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator
from autores._methods.static.fitting import Gaussian, fit_gaussian
from autores._methods.static.mixture import Mixture
from autores._models.distributions import Array

_MOST_ROUNDS = 12
_NEGLIGIBLE = 1e-5  # a region's share of the whole
_MOST_CELLS = 8_000_000  # regions × points in one round


@dataclass(frozen=True)
class Fit:
    """Regions, and a weighted sample of the hits in them."""

    regions: list[Gaussian]
    shares: Array  # of the points to draw from each
    points: Array
    weights: Array  # |value| × weight; they sum to 1
    densities: Array  # of each region's laws, over that of the law that drew the points
    size: int  # the points drawn, hits or not
    log_mass: float  # the mean of |value|

    @property
    def relative_error(self) -> float:
        return math.sqrt(max(self.weights @ self.weights - 1 / self.size, 0))

    @property
    def memberships(self) -> Array:
        joint = self.densities * self.shares[:, None]
        return joint / joint.sum(axis=0)

    @property
    def masses(self) -> Array:
        """Each region's share of the mean."""
        return self.memberships @ self.weights


def refined(
    task: StaticTask,
    bench: Bench,
    regions: list[Gaussian],
    allowed: int,
    only: Callable[[Array], Array] | None = None,
) -> Fit | None:
    """The regions once they have settled, fitted to all hits or to those that `only` picks."""
    rng, fit = generator(bench.seed()), None
    wanted = max(6000, 50 * task.dimension, 400 * len(regions))
    size = affordable(task, allowed // 4, min(wanted, _MOST_CELLS // len(regions)), numbers=1e7)
    shares, best = np.ones(len(regions)), np.full(len(regions), -np.inf)
    for done in range(max(2, min(_MOST_ROUNDS, allowed // size))):
        bench.spend(size)
        if (found := _sampled(task, rng, regions, shares, size, only)) is None:
            break
        fit, masses = found, found.masses
        logs = np.log(masses + 1e-300) + fit.log_mass
        # A region that is still sliding towards its most likely point gains mass in each round.
        if done >= 2 and not np.any(logs > best + 1) and fit.relative_error < 0.2:
            break
        best, shares = np.maximum(best, logs), masses + 1 / len(regions)
        regions = refitted(task, fit)
    return fit


def refitted(task: StaticTask, fit: Fit) -> list[Gaussian]:
    regions = []
    for old, membership in zip(fit.regions, fit.memberships, strict=True):
        weights = membership * fit.weights
        own = np.flatnonzero((membership > 0.01 * membership.max()) & (weights > 0))
        enough = len(own) >= 4
        regions.append(
            fit_gaussian(fit.points[:, own], weights[own], task.model.kin) if enough else old
        )
    return regions


def _sampled(
    task: StaticTask,
    rng: np.random.Generator,
    regions: list[Gaussian],
    shares: Array,
    size: int,
    only: Callable[[Array], Array] | None,
) -> Fit | None:
    shares, count = shares / shares.sum(), len(regions)
    mixture = Mixture.guarded(regions, shares)
    points, logs, densities = [], [], []
    for chunk in task.chunks(size):
        draw = mixture.draw(task, rng, chunk)
        kept = only(draw.points) if only else slice(None)
        points.append(draw.points[:, kept])
        logs.append((draw.log_weights + np.log(np.abs(draw.values)))[kept])
        parts = mixture.densities(points[-1])[0]
        densities.append((parts[:count] + parts[count:-1]) / shares[:, None])
    if not len(log_weights := np.concatenate(logs)):
        return None
    weights = np.exp(log_weights - (top := log_weights.max()))
    total = weights.sum()
    log_mass = top + math.log(total / size)
    return Fit(
        regions, shares, np.hstack(points), weights / total, np.hstack(densities), size, log_mass
    )


def pruned(task: StaticTask, fit: Fit) -> Fit:
    """With the shares of least variance, and without regions that cost more than they save."""
    masses = fit.masses
    alive = masses >= _NEGLIGIBLE
    matters = fit.memberships[alive].sum(axis=0) > 0.5
    densities = fit.densities[:, matters]
    squares = fit.size * fit.weights[matters] ** 2
    # What the defensive law gives, and a floor under any density.
    floor = np.maximum(1 - fit.shares @ densities, 1e-200)
    region_seconds = 3e-8 + 5e-10 * task.dimension

    def work(density: Array, count: int) -> float:
        variance = max(squares @ (1 / (np.maximum(density, 0) + floor)) - 1, 0) + 0.1
        return variance * (task.step_seconds + count * region_seconds)

    shares = masses * alive
    overlaps = (densities * np.sqrt(squares)) @ (densities / (fit.shares @ densities)).T
    for _ in range(2):
        shares = _balanced(shares, densities, squares, floor)
        density = shares @ densities
        for index in np.argsort(shares):
            if not alive[index] or (count := np.count_nonzero(alive)) == 1:
                continue
            others = np.flatnonzero(alive & (np.arange(len(alive)) != index))
            heir = others[np.argmax(overlaps[index, others])]
            merged = density + shares[index] * (densities[heir] - densities[index])
            if work(merged, count - 1) <= work(density, count):
                shares[heir] += shares[index]
                shares[index], alive[index], density = 0, False, merged
    shares = _balanced(shares, densities, squares, floor)[alive]
    shares = np.maximum(shares, 0.03 / len(shares))
    regions = [region for region, kept in zip(fit.regions, alive, strict=True) if kept]
    return Fit(
        regions,
        shares / shares.sum(),
        fit.points,
        fit.weights,
        fit.densities[alive],
        fit.size,
        fit.log_mass,
    )


def _balanced(shares: Array, densities: Array, squares: Array, floor: Array) -> Array:
    """A few steps towards the shares that give the least second moment."""
    for _ in range(6):
        density = shares @ densities + floor
        shares = shares * np.sqrt(densities @ (squares / np.maximum(density, 1e-100) ** 2))
        shares /= shares.sum()
    return shares

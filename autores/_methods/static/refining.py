"""Cross-entropy rounds: move a mixture towards the law of the hits, and drop idle parts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autores._engine.pilots import PilotContext
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator
from autores._methods.static.fitting import Gaussian, fit_gaussian
from autores._methods.static.mixture import Draw, Mixture
from autores._models.distributions import Array

_MOST_ROUNDS = 15
_NEGLIGIBLE = 1e-5  # a region's share of the whole
_JUMP = math.log(100)  # between two values
_MOST_CELLS = 4_000_000  # regions × points in one round

Filter = Callable[[Draw], Array]


@dataclass(frozen=True)
class Fit:
    """Regions, and a weighted sample of the hits in them."""

    regions: list[Gaussian]
    shares: Array  # of the points to draw from each
    points: Array
    log_values: Array
    weights: Array  # |value| × weight; they sum to 1
    densities: Array  # of each region's laws, over that of the law that drew the points
    size: int  # the points drawn, hits or not
    log_mass: float  # the mean of |value|
    is_partial: bool = False  # its search was still finding new regions when it had to stop

    @property
    def relative_error(self) -> float:
        return math.sqrt(max(self.weights @ self.weights - 1 / self.size, 0))

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture.guarded(self.regions, self.shares)

    @cached_property
    def memberships(self) -> Array:
        joint = self.densities * self.shares[:, None]
        return joint / joint.sum(axis=0)

    @property
    def masses(self) -> Array:
        """Each region's share of the mean."""
        return self.memberships @ self.weights

    def variance_of(self, sample: Fit, log_mean: float | None = None) -> float:
        """The relative variance of this fit's mixture, as a sample of hits shows it."""
        log_mean = sample.log_mass if log_mean is None else log_mean
        logs = self.mixture.log_weights(sample.points)
        logs += sample.log_values + sample.log_mass - 2 * log_mean
        return max(float(sample.weights @ np.exp(np.minimum(logs, 600))) - 1, 0.0)

    def refitted(self, task: StaticTask) -> list[Gaussian]:
        regions = []
        for region, membership in zip(self.regions, self.memberships, strict=True):
            weights = membership * self.weights
            own = np.flatnonzero((membership > 0.01 * membership.max()) & (weights > 0))
            if len(own) >= 4 and not region.settled:
                own = own[_alike(self.log_values[own], weights[own])]
                points = self.points.take(own, axis=1)
                region = fit_gaussian(points, weights[own], task.model.kin, region)
            regions.append(region)
        return regions


def _alike(log_values: Array, weights: Array) -> Array:
    """Which values are not far below the bulk, as are those just outside a jump in a reward."""
    order = np.argsort(log_values)
    shares = np.cumsum(weights[order]) / weights.sum()
    low, high = log_values[order[np.searchsorted(shares, [0.25, 0.75])]]
    return log_values >= low - 3 * (high - low) - _JUMP


def point_seconds(task: StaticTask, regions: int) -> float:
    """Roughly what one point of a mixture costs."""
    return task.step_seconds + regions * (2e-8 + 5e-10 * task.dimension)


def refined(
    task: StaticTask,
    context: PilotContext,
    regions: list[Gaussian],
    allowed: int,
    only: Filter | None = None,
) -> Fit | None:
    """The regions once they have settled, fitted to all hits or to those that `only` picks."""
    rng, fit = generator(context.seed()), None
    shares, best = np.ones(len(regions)), np.full(len(regions), -np.inf)
    stop_at, calm = context.steps_left - allowed, 0
    for done in range(_MOST_ROUNDS):
        # A settled region needs points only to be weighed, and the others to be fitted.
        fitted = sum(not region.settled for region in regions)
        wanted = max(6000, 40 * task.dimension, 300 * fitted) if fitted else 2000
        wanted = min(max(wanted, 20 * len(regions)), _MOST_CELLS // len(regions))
        size = affordable(task, allowed // 4, wanted, numbers=6e6)
        context.spend(size)
        if (found := _sampled(task, rng, regions, shares, size, only)) is None:
            break
        # A region that is still sliding towards its most likely point gains mass in each round.
        logs = np.log(found.masses + 1e-300) + found.log_mass
        sliding = logs > best + 1.5
        fit, kept = _pruned(task, found, spared=sliding)
        settled = not sliding.any() and kept.mean() > 0.9
        calm = calm + 1 if settled else 0
        if not fitted:
            break
        if calm >= (1 if only else 2 if fit.relative_error < 0.05 else 4):
            break
        if done and context.steps_left - size < stop_at:
            break
        best, regions = np.maximum(best, logs)[kept], fit.refitted(task)
        shares = fit.shares + 0.5 / len(regions)
    return fit


def _sampled(
    task: StaticTask,
    rng: np.random.Generator,
    regions: list[Gaussian],
    shares: Array,
    size: int,
    only: Filter | None,
) -> Fit | None:
    shares, count = shares / shares.sum(), len(regions)
    mixture = Mixture.guarded(regions, shares)
    pieces = []
    for draw in mixture.draws(task, rng, size):
        kept = only(draw) if only else slice(None)
        parts = mixture.memberships(draw.points[:, kept])
        densities = (parts[:count] + parts[count:-1]) / shares[:, None]
        pieces.append((draw.points[:, kept], draw.values[kept], draw.log_weights[kept], densities))
    points, values, logs, densities = map(np.hstack, zip(*pieces, strict=True))
    if not len(values):
        return None
    logs += (log_values := np.log(np.abs(values)))
    weights = np.exp(logs - logs.max())
    log_mass = logs.max() + math.log(weights.sum() / size)
    weights /= weights.sum()
    return Fit(regions, shares, points, log_values, weights, densities, size, log_mass)


def _pruned(task: StaticTask, fit: Fit, spared: Array) -> tuple[Fit, Array]:
    """With the shares of least variance, and without regions that cost more than they save."""
    counted = fit.masses >= _NEGLIGIBLE
    matters = fit.memberships[counted].sum(axis=0) > 0.5
    densities, squares = fit.densities[:, matters], fit.size * fit.weights[matters] ** 2
    defensive = np.maximum(1 - fit.shares @ densities, 1e-100)
    alive = counted | spared

    def balanced(shares: Array) -> Array:
        for _ in range(4):  # each step lowers the second moment
            shares = shares * np.sqrt(densities @ (squares / (shares @ densities + defensive) ** 2))
            shares /= shares.sum()
        return shares

    def work(density: Array) -> float:
        variance = max(squares @ (1 / (np.maximum(density, 0) + defensive)) - 1, 0) + 0.1
        return variance * point_seconds(task, int(alive.sum()))

    shares = balanced(fit.masses * counted)
    density = shares @ densities
    overlaps = (densities * fit.weights[matters]) @ fit.memberships[:, matters].T
    for index in np.argsort(shares):
        if not alive[index] or spared[index] or np.count_nonzero(alive) == 1:
            continue
        before, alive[index] = work(density), False
        heir = np.argmax(np.where(alive, overlaps[index], -1))
        merged = density + shares[index] * (densities[heir] - densities[index])
        if work(merged) <= before:
            shares[heir] += shares[index]
            shares[index], density = 0, merged
        else:
            alive[index] = True
    shares = np.maximum(balanced(shares)[alive], 0.03 / np.count_nonzero(alive))
    regions = [region for region, kept in zip(fit.regions, alive, strict=True) if kept]
    kept = replace(
        fit, regions=regions, shares=shares / shares.sum(), densities=fit.densities[alive]
    )
    return kept, alive

"""Teach the surrogate where it is unsure, for as long as that saves more calls than it takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from autores._methods.static.fitting import Gaussian
from autores._methods.static.mixture import Mixture
from autores._methods.static.surrogate.form import Region
from autores._methods.static.surrogate.kriging import Kriging
from autores._methods.static.surrogate.law import Law, draw, owners
from autores._methods.static.surrogate.limit_state import LimitState
from autores._models.distributions import Array

_POOL = 2500  # points at which the surrogate is asked in one round
_NEIGHBOURHOOD = 4.0  # standard deviations beyond a typical sample's distance from a design point
_LEAST_CAUTION, _MOST_CAUTION = 1.5, 5.0
_OTHER_BRANCH = 5.0  # times better that another region's faces foretell a margin of its own
_GROWTH = 1.5  # of a region's points, after which its kernel is fitted anew
_LEAST_SHARE = 0.03  # of the mixture, for each region
_PARTS = np.array([0.5, 0.4, 0.1])  # of a region's share: its fitted law, its guard, a wide guard
_WIDE = 2.25  # the factor on the wide guard's variances
_NARROWEST = 0.02  # a variance


def about_design_points(regions: Sequence[Region]) -> Mixture:
    """The classic law of importance sampling after FORM."""
    log_shares = np.array([-(region.distance**2) / 2 for region in regions])
    shares = np.maximum(np.exp(log_shares - logsumexp(log_shares)), _LEAST_SHARE)
    return Mixture([Gaussian.upright(region.centre) for region in regions], shares)


@dataclass(frozen=True)
class Pool:
    """Points from a law's mixture, and what its surrogates expect there."""

    points: Array
    log_weights: Array
    log_chances: Array

    @property
    def log_mass(self) -> float:
        return float(logsumexp(self.log_weights + self.log_chances) - math.log(len(self.points)))

    @property
    def shares(self) -> Array:
        """Each point's part of that probability."""
        return np.exp(self.log_weights + self.log_chances - self.log_mass) / len(self.points)

    @property
    def excess(self) -> float:
        """The relative variance of a sample that is due to the surrogates' uncertainty."""
        roots = logsumexp(self.log_weights + self.log_chances / 2) - math.log(len(self.points))
        return math.expm1(min(2 * (roots - self.log_mass), 50))

    def doubtful(self, rng: np.random.Generator, count: int) -> Array:
        """Points picked by their probability and by the uncertainty of their outcome."""
        log_misses = np.log(np.maximum(-np.expm1(self.log_chances), 1e-300))
        appeal = self.log_weights + (self.log_chances + log_misses) / 2
        return self.points[np.argsort(-appeal - rng.gumbel(size=len(appeal)))[:count]]


class Learner:
    def __init__(self, state: LimitState, regions: Sequence[Region], rng: np.random.Generator):
        self._state, self.regions, self._rng = state, list(regions), rng
        surrogates = [Kriging.untrained(state.task.model, region) for region in regions]
        self.law = Law(about_design_points(regions), surrogates, _LEAST_CAUTION)
        self._fitted_at = [0] * len(regions)
        self.update()
        self.update()  # the first pool, from about the design points, may be a poor one

    def teach(self, count: int) -> None:
        """One round. The surrogate's errors at the new points show how far to trust it."""
        points = self.pool.doubtful(self._rng, count)
        means, spreads = self.law.predict(points)
        margins = self._state.margins(points)
        depths = margins / self._slopes[owners(self.law.surrogates, points)]
        errors = (abs(depths - means) / spreads)[np.isfinite(margins)]
        caution = float(np.quantile(errors, 0.8)) if len(errors) else _MOST_CAUTION
        self.law = replace(self.law, caution=min(max(caution, _LEAST_CAUTION), _MOST_CAUTION))
        self.update()

    def update(self) -> None:
        """Train on all that is known, and move the mixture to where hits are now expected."""
        self.law = replace(self.law, surrogates=self._trained())
        points, log_weights = draw(self.law.mixture, self._rng, _POOL)
        self.pool = Pool(points, log_weights, self.law.log_chances(points))
        self.law = replace(self.law, mixture=self._fitted_mixture())

    @property
    def region_shares(self) -> Array:
        owner = owners(self.law.surrogates, self.pool.points)
        return np.bincount(owner, self.pool.shares, len(self.regions))

    @property
    def _slopes(self) -> Array:
        return np.array([min(face.slope for face in region.faces) for region in self.regions])

    def _trained(self) -> list[Kriging]:
        points, margins = self._state.known()
        owner = owners(self.law.surrogates, points)
        misfits = np.array([abs(region.margins(points) - margins) for region in self.regions])
        radius = math.sqrt(self._state.dimension) + _NEIGHBOURHOOD
        trained = []
        for index, (old, slope) in enumerate(zip(self.law.surrogates, self._slopes, strict=True)):
            distances = np.linalg.norm(points - old.centre, axis=1)
            own = (owner == index) & (distances < radius)
            own[distances.argmin()] = True
            # Where the score is that of another branch, it says only that this one is no higher.
            depths, trend = margins / slope, old.trend(points)
            guesses = np.minimum(depths, np.where(margins < 0, trend, np.maximum(trend, 0.1)))
            depths = np.where(misfits[index] > _OTHER_BRANCH * misfits.min(axis=0), guesses, depths)
            if anew := own.sum() >= _GROWTH * self._fitted_at[index]:
                self._fitted_at[index] = int(own.sum())
            trained.append(old.trained(points[own], depths[own], anew))
        return trained

    def _fitted_mixture(self) -> Mixture:
        owner, shares = owners(self.law.surrogates, self.pool.points), self.pool.shares
        parts = [
            part
            for index, region in enumerate(self.regions)
            for part in _parts(region, self.pool.points[owner == index], shares[owner == index])
        ]
        return Mixture(
            parts, np.outer(np.maximum(self.region_shares, _LEAST_SHARE), _PARTS).ravel()
        )


def _parts(region: Region, points: Array, masses: Array) -> list[Gaussian]:
    """The moments of the expected hits, shrunk towards a standard law at the design point."""
    dimension = len(region.centre)
    weights = masses / max(masses.sum(), 1e-300)
    effective = weights.sum() / max(weights @ weights, 1e-300)
    trust = effective / (effective + 2 * dimension)
    mean = region.centre + trust * weights @ (points - region.centre)
    moves = points - mean
    covariance = trust * (moves.T * weights) @ moves + (1 - trust) * np.eye(dimension)
    variances, axes = np.linalg.eigh(covariance)
    guard = np.maximum(variances, 1.0)
    fitted = np.maximum(np.minimum(1.5 * variances, guard), _NARROWEST)
    return [
        Gaussian(mean, np.ones(dimension), axes.T, one) for one in (fitted, guard, _WIDE * guard)
    ]

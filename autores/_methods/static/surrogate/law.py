"""The sampling law that a surrogate shapes, and the weights that undo it.

For each sample, many candidates are drawn from a mixture of normal laws. One is picked, mostly by
how likely the surrogate finds a hit there, and only that one is given to the true function. Its
weight is its density ratio over its chance of being picked, so the sample is unbiased whatever the
surrogate believes.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import log_ndtr, logsumexp

from autores._methods.static.mixture import Mixture
from autores._methods.static.surrogate.kriging import Kriging
from autores._models.distributions import Array
from autores._models.static import StaticModel

CANDIDATES = 64
BLIND_SHARE = 0.2  # of the picks, which ignore the surrogate and so bound every weight
_DESIGN_ERROR = 0.1  # standard deviations, in the distance of a design point
_AT_ONCE = 64  # samples, which bounds memory
_STORED = [entry.name for entry in fields(Kriging) if entry.name != "model"]


def draw(mixture: Mixture, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Independent points in no order, and the logarithms of their weights."""
    parts = rng.choice(len(mixture.parts), count, p=mixture.shares)
    points = rng.standard_normal((len(mixture.parts[0].mean), count))
    for index, part in enumerate(mixture.parts):
        part.transform(own := points[:, parts == index])
        points[:, parts == index] = own
    return points.T, mixture.log_weights(points)


def owners(surrogates: Sequence[Kriging], points: Array) -> Array:
    """For each point, the region that it is deepest in, or nearest to."""
    return np.argmax([surrogate.trend(points) for surrogate in surrogates], axis=0)


@dataclass(frozen=True)
class Law:
    mixture: Mixture
    surrogates: Sequence[Kriging]
    caution: float  # the factor on the surrogates' standard deviations

    def predict(self, points: Array) -> tuple[Array, Array]:
        means, spreads = np.empty((2, len(points)))
        owner = owners(self.surrogates, points)
        for index in np.unique(owner):
            own = owner == index
            means[own], spreads[own] = self.surrogates[index].predict(points[own])
        return means, spreads

    def log_chances(self, points: Array) -> Array:
        """Of a hit at each point."""
        means, spreads = self.predict(points)
        # The process does not know that no hit is much nearer than its region's design point.
        distances = np.concatenate([one.inner for one in self.surrogates])
        beyond = np.linalg.norm(points, axis=1) - distances[owners(self.surrogates, points)]
        prior = np.where(means < 0, log_ndtr(2 + beyond / _DESIGN_ERROR), 0.0)
        return log_ndtr(means / (self.caution * spreads)) + prior

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Points for the true function, and the logarithms of their weights."""
        pieces = [self._picked(rng, min(_AT_ONCE, size - at)) for at in range(0, size, _AT_ONCE)]
        points, log_weights = map(np.concatenate, zip(*pieces, strict=True))
        return points, log_weights

    def _picked(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        points, log_weights = draw(self.mixture, rng, size * CANDIDATES)
        # Where a hit has the chance c, the variance is least with picks in proportion to its root.
        appeal = (log_weights + self.log_chances(points) / 2).reshape(size, CANDIDATES)
        chances = np.exp(appeal - logsumexp(appeal, axis=1, keepdims=True))
        chances = (1 - BLIND_SHARE) * chances + BLIND_SHARE / CANDIDATES
        picks = (chances.cumsum(axis=1)[:, :-1] < rng.random((size, 1))).sum(axis=1)
        places = np.arange(size) * CANDIDATES + picks
        return points[places], log_weights[places] - np.log(CANDIDATES * chances.ravel()[places])

    def to_arrays(self) -> dict[str, Array]:
        arrays = self.mixture.to_arrays() | {"caution": np.array([self.caution])}
        for index, surrogate in enumerate(self.surrogates):
            arrays |= {f"{name}{index}": getattr(surrogate, name) for name in _STORED}
        return arrays

    @classmethod
    def from_arrays(cls, model: StaticModel, arrays: Mapping[str, Array]) -> Law:
        count = sum(name.startswith("theta") for name in arrays)
        surrogates = [
            Kriging(model, **{name: arrays[f"{name}{index}"] for name in _STORED})
            for index in range(count)
        ]
        return cls(Mixture.from_arrays(arrays), surrogates, float(arrays["caution"][0]))

    @property
    def salt(self) -> int:
        """For its random streams. It may have been trained on an earlier run with the same seed,
        and must not meet that run's random numbers again."""
        taught = b"".join(surrogate.points.tobytes() for surrogate in self.surrogates)
        return int.from_bytes(hashlib.sha256(taught).digest()[:4])

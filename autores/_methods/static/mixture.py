"""A mixture of normal laws to sample from, and the weights that undo it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.static.base import weighted_tally
from autores._methods.static.fitting import Gaussian
from autores._models.distributions import Array

_DEFENSIVE = 0.03
_MOST_FEATURES = 2**20  # numbers worked on at once, which bounds memory


@dataclass(frozen=True)
class Draw:
    """The hits among some points."""

    points: Array
    values: Array
    log_weights: Array


class Mixture:
    def __init__(self, parts: Sequence[Gaussian], shares: Array) -> None:
        self.parts, self.shares = parts, shares / shares.sum()
        # Each part's log density over the true one is linear in z, z² and the squares along its
        # axes, so one product of matrices gives them all.
        means = np.array([part.mean for part in parts])
        precisions = np.array([part.scale for part in parts]) ** -2
        self._axes = np.vstack([part.axes / part.scale for part in parts])
        variances = np.concatenate([part.variances for part in parts])
        self._owners = np.arange(len(parts)).repeat([len(part.axes) for part in parts])
        self._offsets = (self._axes * means[self._owners]).sum(axis=1)[:, None]
        along = (self._owners == np.arange(len(parts))[:, None]) * (1 - 1 / variances) / 2
        constants = (np.log(precisions) - precisions * means**2).sum(axis=1) / 2
        constants -= np.bincount(self._owners, np.log(variances), len(parts)) / 2
        constants += np.log(self.shares)
        # Where each part has one scale for all coordinates, the sum of the squares is enough.
        self._is_round = bool((precisions == precisions[:, :1]).all())
        squares = (1 - (precisions[:, :1] if self._is_round else precisions)) / 2
        self._terms = np.hstack([means * precisions, along, squares, constants[:, None]])

    @classmethod
    def guarded(
        cls, regions: Sequence[Gaussian], shares: Array, widen: float = 1.5, guard: float = 0.2
    ) -> Mixture:
        """The regions' fitted laws, then a guard for each, then one defensive law for all.

        A guard is nowhere narrower than the true law, so it bounds the weights where the fit
        is. The defensive law is the true one made wide enough to reach any direction.
        """
        shares, origin = shares / shares.sum(), np.zeros_like(regions[0].mean)
        reach = shares @ [part.mean @ part.mean for part in regions] / len(origin)
        parts = [part.widened(widen) for part in regions]
        parts += [Gaussian.upright(part.mean, np.maximum(part.scale, 1)) for part in regions]
        parts.append(Gaussian.upright(origin, math.sqrt(1 + reach)))
        return cls(parts, np.concatenate([(1 - guard) * shares, guard * shares, [_DEFENSIVE]]))

    def to_arrays(self) -> dict[str, Array]:
        return {
            "shares": self.shares,
            "means": np.array([part.mean for part in self.parts]),
            "scales": np.array([part.scale for part in self.parts]),
            "axes": np.vstack([part.axes for part in self.parts]),
            "variances": np.concatenate([part.variances for part in self.parts]),
            "owners": self._owners,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Mixture:
        parts = []
        for index, (mean, scale) in enumerate(zip(arrays["means"], arrays["scales"], strict=True)):
            own = arrays["owners"] == index
            parts.append(Gaussian(mean, scale, arrays["axes"][own], arrays["variances"][own]))
        return cls(parts, arrays["shares"])

    def draws(self, task: StaticTask, rng: np.random.Generator, size: int) -> Iterator[Draw]:
        """`size` independent points, in chunks. They come part by part, which is faster."""
        ends, done = np.cumsum(rng.multinomial(size, self.shares)), 0
        for chunk in task.chunks(size):
            points, start = rng.standard_normal((task.dimension, chunk)), 0
            while start < chunk:
                index = int(np.searchsorted(ends, done + start, side="right"))
                self.parts[index].transform(points[:, start : ends[index] - done])
                start = ends[index] - done
            done += chunk
            yield self._hits(task, points)

    def tally(self, task: StaticTask, rng: np.random.Generator, size: int) -> Tally:
        draws = self.draws(task, rng, size)
        return weighted_tally(((draw.values, draw.log_weights) for draw in draws), size)

    def memberships(self, points: Array) -> Array:
        """Each part's share of the density at each point."""
        scaled, _ = self._scaled_densities(points)
        return scaled / scaled.sum(axis=0)

    def log_weights(self, points: Array) -> Array:
        if points.shape[1] > (most := 1 + _MOST_FEATURES // sum(self._terms.shape)):
            pieces = np.array_split(points, math.ceil(points.shape[1] / most), axis=1)
            return np.concatenate([self.log_weights(piece) for piece in pieces])
        scaled, top = self._scaled_densities(points)
        return -top - np.log(scaled.sum(axis=0))

    def _scaled_densities(self, points: Array) -> tuple[Array, Array]:
        dimension, count = points.shape
        features = np.empty((self._terms.shape[1], count))
        features[:dimension], features[-1] = points, 1
        along, squares = np.split(features[dimension:-1], [len(self._axes)])
        if self._is_round:
            np.einsum("ij,ij->j", points, points, out=squares[0])
        else:
            np.square(points, out=squares)
        np.matmul(self._axes, points, out=along)
        along -= self._offsets
        along *= along
        logs = self._terms @ features
        logs -= (top := logs.max(axis=0))
        return np.exp(np.maximum(logs, -500, out=logs), out=logs), top  # underflow is slow

    def _hits(self, task: StaticTask, points: Array) -> Draw:
        values = task.values(points, strict=False)
        hits = np.flatnonzero(values != 0)
        points, values = points.take(hits, axis=1), values[hits]
        log_weights = self.log_weights(points)
        if (undefined := np.isnan(values)).any():
            # The wide parts stray where the true law all but never goes. A NaN there is no matter.
            worst = np.argmax(np.where(undefined, log_weights, -np.inf))
            sound = ~undefined
            if sound.any() and log_weights[worst] > log_weights[sound].max() + math.log(1e-3):
                raise task.undefined_at(points[:, worst])
            points, values, log_weights = points[:, sound], values[sound], log_weights[sound]
        return Draw(points, values, log_weights)

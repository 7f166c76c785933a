"""A task as a function of a random point, which is all that these methods need to know of it.

Points are rows. Each input has a stream of its own, by name, so two integrands that are sampled
with one seed have common random numbers.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

from autores._kernels.given_uniforms import Outcomes, name_word, uniform_driven_paths
from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import StaticTask
from autores._models.distributions import Array, Distribution
from autores._spec.formulas import evaluate

Seed = np.random.SeedSequence
_MOST_CONTROLS = 64  # past this, inputs are pooled
_PERIODS = 8  # of a path, in each of which an input's sum is a control
_MOST_DIMENSIONS = 1024  # of a path; its later numbers are plainly random


class Integrand(ABC):
    dimension: int
    declared: int  # how many of the controls are the user's

    @abstractmethod
    def sample(
        self, seed: Seed, count: int, max_steps: int, mirrored: bool = False, controls: bool = False
    ) -> Outcomes:
        """At independent points, or at the mirror images of the points that this seed gives."""

    @abstractmethod
    def in_cube(self, points: Array, rng: np.random.Generator, max_steps: int) -> Outcomes:
        """At points of the unit cube."""

    @abstractmethod
    def in_normal_space(self, points: Array, rng: np.random.Generator, max_steps: int) -> Outcomes:
        """At points whose coordinates are normal scores."""


def integrand_of(task: Task, dimension: int = 0) -> Integrand:
    """`dimension` is how many of a path's numbers make up its point."""
    if isinstance(task, StaticTask):
        return _Static(task)
    assert isinstance(task, PathTask)
    return _Paths(task, dimension)


def fitting_dimension(task: Task, steps: float) -> int:
    """The numbers that a sample of about so many steps takes, within reason."""
    if not isinstance(task, PathTask):
        return integrand_of(task).dimension
    sources = max(len(uniform_driven_paths(task).sources), 1)
    return sources * max(min(math.ceil(steps), _MOST_DIMENSIONS // sources), 1)


def generator(seed: Seed, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(Seed(seed.entropy, spawn_key=seed.spawn_key + key)))


@functools.lru_cache(maxsize=1024)
def _steady_mean(distribution: Distribution) -> float | None:
    """The mean, unless a tail is so heavy that as a control it would spoil the interval."""
    tails = np.array([0.5, 1e-6, 1e-12])
    with np.errstate(all="ignore"):
        for quantile in (distribution.quantile, distribution.upper_quantile):
            middle, near, far = quantile(tails)
            if not abs(far - middle) <= 1e6**0.4 * abs(near - middle):
                return None
    return mean if math.isfinite(mean := distribution.expectation()) else None


class _Static(Integrand):
    def __init__(self, task: StaticTask) -> None:
        self.task, self.dimension, self.declared = task, task.dimension, len(task.controls)

    def sample(
        self, seed: Seed, count: int, max_steps: int, mirrored: bool = False, controls: bool = False
    ) -> Outcomes:
        points = np.empty((self.dimension, count))
        for name, block in self.task.model.blocks.items():
            generator(seed, name_word(name)).standard_normal(out=points[block.rows])
        points = (-points if mirrored else points)[:, :max_steps]
        return self._with_controls(points) if controls else self._at(points)

    def in_cube(self, points: Array, rng: np.random.Generator, max_steps: int) -> Outcomes:
        from scipy.special import ndtri

        return self.in_normal_space(ndtri(points.clip(2.0**-53, 1 - 2.0**-53)), rng, max_steps)

    def in_normal_space(self, points: Array, rng: np.random.Generator, max_steps: int) -> Outcomes:
        return self._at(np.ascontiguousarray(points[:max_steps].T))

    def _at(self, columns: Array) -> Outcomes:
        values = self.task.values(columns)
        return Outcomes(values, len(values), np.empty((len(values), 0)))

    def _with_controls(self, columns: Array) -> Outcomes:
        task, count = self.task, columns.shape[1]
        inputs = task.model.inputs(columns)
        values = np.broadcast_to(task.respond(inputs, scored=False)[0], count)
        if not (finite := np.isfinite(values)).all():
            raise task.undefined_at(columns[:, np.argmin(finite)])
        rows = [np.empty((0, count))]
        rows += [np.broadcast_to(evaluate(f, inputs) - mean, count) for f, mean in task.controls]
        for name, block in task.model.blocks.items():
            if (mean := _steady_mean(block.distribution)) is not None:
                pooled = block.size and self.dimension > _MOST_CONTROLS
                rows.append((inputs[name].mean(axis=0) if pooled else inputs[name]) - mean)
        return Outcomes(values, count, np.vstack(rows).T)


class _Paths(Integrand):
    def __init__(self, task: PathTask, dimension: int) -> None:
        self.paths, self.dimension, self.declared = (
            uniform_driven_paths(task),
            dimension,
            len(task.controls),
        )

    def sample(
        self, seed: Seed, count: int, max_steps: int, mirrored: bool = False, controls: bool = False
    ) -> Outcomes:
        rng, no_points, laws = generator(seed), np.empty((count, 0)), self.paths.sources.values()
        if not controls:
            return self.paths.run(rng, no_points, max_steps, mirrored)
        depth = self.dimension // len(laws)
        periods = max(min(_PERIODS, depth, _MOST_CONTROLS // len(laws)), 1)
        found = self.paths.run(rng, no_points, max_steps, mirrored, periods, depth / periods)
        erratic = np.repeat([_steady_mean(law) is None for law in laws], periods)
        found.controls[:, self.declared + np.flatnonzero(erratic)] = 0.0
        return found

    def in_cube(self, points: Array, rng: np.random.Generator, max_steps: int) -> Outcomes:
        return self.paths.run(rng, points, max_steps)

    def in_normal_space(self, points: Array, rng: np.random.Generator, max_steps: int) -> Outcomes:
        from scipy.special import ndtr

        return self.in_cube(ndtr(points), rng, max_steps)

"""Failure regions as half-spaces, found from the score's gradient as in FORM.

A region's mean, fitted to hits, has noise in every coordinate, so in hundreds of dimensions each
region needs thousands of hits. One gradient costs as many evaluations as there are dimensions, and
where the boundary is flat it gives the region exactly. The result only shapes a sampling law.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._engine.pilots import PilotContext
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator, hit_among
from autores._methods.static.fitting import Gaussian
from autores._methods.static.levels import OutOfBudget
from autores._models.distributions import Array

_MOST_PLANES = 512
_NUDGE = 1e-4  # standard deviations, for a finite difference
_FARTHEST = 40.0
_ITERATIONS = 3  # gradients spent on one hit
_SAME = 0.99  # the cosine between two directions that count as one
_SLACK = 0.3  # how far short of a plane a hit may lie, and still belong to it
_TESTED = 16  # points that show whether a boundary is flat
_PATIENCE = 4  # hits in a row that give no new plane, after which the regions are not flat
_HIT_RATE = 0.1  # that the wide law is widened to
_COVERED = 20  # hits in a row within known planes, for each plane, after which none is missing


@dataclass(frozen=True)
class Plane:
    direction: Array
    distance: float

    def holds(self, points: Array) -> Array:
        return self.direction @ points >= self.distance - _SLACK

    @property
    def region(self) -> Gaussian:
        """With about the mean and the variance of a normal law beyond the plane."""
        excess = 1 / (self.distance + 2 / (self.distance + 1.5))
        mean, variance = (self.distance + excess) * self.direction, np.array([excess**2])
        return Gaussian(mean, np.ones_like(mean), self.direction[None], variance, settled=True)


class Planes:
    """The planes found so far, within an allowance of evaluations."""

    def __init__(self, task: StaticTask, context: PilotContext, allowed: int) -> None:
        self._task, self._context = task, context
        self._stop_at: float = context.steps_left - allowed
        self._found: list[Plane] = []
        self._in_vain = 0

    @property
    def regions(self) -> list[Gaussian]:
        return [plane.region for plane in self._found]

    @property
    def shares(self) -> Array:
        """Roughly in proportion to the chance beyond each."""
        squares = np.array([plane.distance for plane in self._found]) ** 2
        return np.exp((squares.min() - squares) / 2) + 1e-300

    @property
    def are_flat(self) -> bool:
        return bool(self._found) and self._in_vain < _PATIENCE

    @property
    def _goes_on(self) -> bool:
        has_room = len(self._found) < _MOST_PLANES and self._context.steps_left > self._stop_at
        return has_room and self._in_vain < _PATIENCE

    def explore(self) -> bool:
        """Cover the hits of a wide law until it gives none that is new. False if cut short."""
        task, context = self._task, self._context
        rng, size = generator(context.seed()), affordable(task, context.steps_left // 50, 1000)
        sd, covered = 1.5, 0
        while covered < _COVERED * (1 + len(self._found)) and sd < _FARTHEST:
            if not self._goes_on:
                return not self.are_flat or covered >= _COVERED // 4 * len(self._found)
            points = sd * rng.standard_normal((task.dimension, size))
            hits = points[:, hit_among(task, context, points)]
            covered = 0 if self.cover(hits) else covered + hits.shape[1]
            sd *= 1.3 if hits.shape[1] < _HIT_RATE * size else 1.0
        return True

    def cover(self, hits: Array) -> bool:
        """Seek a plane for each hit that no known plane holds, and say if there was any such."""
        if self._found:
            margins = np.array([plane.direction for plane in self._found]) @ hits
            margins -= np.array([plane.distance for plane in self._found])[:, None]
            hits = hits[:, margins.max(axis=0) < -_SLACK]
        any_new = bool(hits.size)
        while hits.size and self._goes_on:
            try:
                plane = _plane_from(self._task, self._context, hits[:, 0], self._stop_at)
            except OutOfBudget:
                self._stop_at = math.inf
                break
            hits = hits[:, 1:]
            if plane is None or any(plane.direction @ old.direction > _SAME for old in self._found):
                self._in_vain += 1
            else:
                self._found.append(plane)
                hits, self._in_vain = hits[:, ~plane.holds(hits)], 0
        return any_new


def _plane_from(
    task: StaticTask, context: PilotContext, point: Array, stop_at: float
) -> Plane | None:
    """The tangent at the design point that the hit leads to (Hasofer and Lind), if it settles."""
    for _ in range(_ITERATIONS):
        score = float(_scores(task, context, point[:, None])[0])
        if (gradient := _even_gradient(task, context, point, score)) is None:
            if context.steps_left - task.dimension < stop_at:
                raise OutOfBudget("no evaluations are left for a gradient")
            gradient = _gradient(task, context, point, score)
        if not 0 < (slope := float(np.linalg.norm(gradient))) < np.inf:
            return None
        direction = gradient / slope
        if (distance := _boundary(task, context, direction)) is None:
            return None
        nearest = distance * direction
        expected = score + gradient @ (nearest - point)
        if abs(_scores(task, context, nearest[:, None])[0] - expected) < _SLACK / 10 * slope:
            plane = Plane(direction, distance)
            return plane if _is_flat(task, context, plane) else None
        point = nearest
    return None


def _is_flat(task: StaticTask, context: PilotContext, plane: Plane) -> bool:
    """Whether typical points just beyond the plane are hits, and those just short of it not."""
    points = generator(context.seed()).standard_normal((task.dimension, _TESTED))
    beyond = np.arange(_TESTED) % 2 == 0
    wanted = plane.distance + np.where(beyond, _SLACK, -_SLACK)
    points += np.outer(plane.direction, wanted - plane.direction @ points)
    return int(np.sum(hit_among(task, context, points) != beyond)) < _TESTED // 4


def _scores(task: StaticTask, context: PilotContext, points: Array) -> Array:
    context.spend(points.shape[1])
    return task.responses(points, strict=False)[1]


def _slopes(
    task: StaticTask, context: PilotContext, point: Array, score: float, along: Array
) -> Array:
    """The score's slope along each column."""
    with np.errstate(all="ignore"):
        return (_scores(task, context, point[:, None] + _NUDGE * along) - score) / _NUDGE


def _gradient(task: StaticTask, context: PilotContext, point: Array, score: float) -> Array:
    starts = range(0, task.dimension, task.chunk)
    axes = (
        np.eye(task.dimension, count, -start)
        for start, count in zip(starts, task.chunks(task.dimension), strict=True)
    )
    return np.concatenate([_slopes(task, context, point, score, along) for along in axes])


def _even_gradient(
    task: StaticTask, context: PilotContext, point: Array, score: float
) -> Array | None:
    """The gradient from a few evaluations, if each vector's elements all count alike."""
    if len(blocks := task.model.blocks.values()) > task.chunk:
        return None
    along = np.zeros((task.dimension, len(blocks)))
    for column, block in enumerate(blocks):
        along[block.rows, column] = max(block.size, 1) ** -0.5
    tests = generator(context.seed()).standard_normal((task.dimension, 3))
    with np.errstate(all="ignore"):
        gradient = along @ _slopes(task, context, point, score, along)
        misfit = np.abs(_slopes(task, context, point, score, tests) - gradient @ tests).max()
    return gradient if misfit <= (1 - _SAME) * np.linalg.norm(gradient) else None


def _boundary(task: StaticTask, context: PilotContext, direction: Array) -> float | None:
    """How far along the direction the first hit lies, to about 0.01."""
    low, high = 0.0, _FARTHEST
    for _ in range(3):
        distances = np.linspace(low, high, 17)
        hits = hit_among(task, context, np.outer(direction, distances[1:]))
        if not hits.any():
            return None
        low, high = distances[hits.argmax() :][:2]
    return float(high)

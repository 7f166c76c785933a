"""The first-order reliability method: from one start, find the nearest hit, or design point.

Each step linearises the margin and goes to the nearest point of that half-space (Hasofer and Lind;
Rackwitz and Fiessler). That would oscillate at a corner, or where the boundary bends away from the
origin. There the earlier tangents also bound the region, so they are kept as cutting planes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from autores._engine.libraries import scipy
from autores._methods.static.surrogate.limit_state import LimitState, own_units
from autores._models.distributions import Array

# Lengths are in standard deviations.
_STEP = 0.04  # of a finite difference: long enough for a solver that prints few digits
_DISCRETE_STEP = 1.0  # the same for an input that so short a step does not change
_CONVERGED = 0.3  # the surrogate learns the rest
_LONGEST_MOVE = 6.0
_SAME_REGION = 1.5  # a law about one design point covers another so near
_SLACK = 0.05  # by which a tangent may cut into the region and still count as bounding it
_AT_CORNER = 0.1  # nearer than this, a finite difference would mix the faces of a corner
_MOST_TANGENTS = 8
_MOST_RAY_CALLS, _MOST_HALVINGS = 4, 6
EXPLAINED = 0.1  # of the margin at the origin: the most by which a known region's forecast errs
_ARC = (0.15, 0.35, 0.6)  # shares of the way to a known region
_BEYOND = 1.02  # aim just inside the region: outside, another branch of the score may hide it


@dataclass(frozen=True)
class Tangent:
    point: Array
    margin: float
    gradient: Array
    own_gradient: Array  # by the inputs in their own units, in which many limit states are linear
    own_point: Array

    @property
    def slope(self) -> float:
        return float(np.linalg.norm(self.gradient))

    @property
    def normal(self) -> Array:
        return self.gradient / self.slope

    @property
    def distance(self) -> float:
        """From the origin to where it is 0."""
        return float(self.normal @ self.point - self.margin / self.slope)

    def margins(self, points: Array) -> Array:
        return self.margin + (points - self.point) @ self.gradient

    def own_margins(self, inputs: Array) -> Array:
        return self.margin + (inputs - self.own_point) @ self.own_gradient

    def bounds(self, other: Tangent) -> bool:
        """Whether it lies above the margin at the other's point."""
        return bool(self.margins(other.point) >= other.margin - _SLACK * self.slope)


@dataclass(frozen=True)
class Region:
    """A failure region to first order: where all its faces have a margin of 0 or more."""

    centre: Array  # its design point
    faces: Sequence[Tangent]
    tangents: Sequence[Tangent]  # all that were taken on the way there
    is_converged: bool = True  # if not, the centre is merely the nearest hit that FORM met

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.centre))

    def margins(self, points: Array) -> Array:
        return np.min([face.margins(points) for face in self.faces], axis=0)

    def depths(self, points: Array) -> Array:
        """How far beyond each face the points lie, with a row for each face."""
        return np.array([points @ face.normal - face.distance for face in self.faces])

    def is_near(self, point: Array) -> bool:
        return bool(np.linalg.norm(point - self.centre) < _SAME_REGION)


class Ending(Enum):
    NEW = auto()  # at a design point
    KNOWN = auto()  # on the way to one that was known
    REMOTE = auto()  # too far out to matter
    LOST = auto()  # at no boundary


class Descent(NamedTuple):
    ending: Ending
    region: Region | None  # None if it was lost


def descend(state: LimitState, start: Array, known: Sequence[Region], reach: float) -> Descent:
    """Regions whose design points lie beyond `reach` do not matter."""
    point = _to_boundary(state, start)
    tangents: list[Tangent] = []
    faces: list[Tangent] = []
    while len(tangents) < _MOST_TANGENTS and (tangent := tangent_at(state, point)):
        tangents.append(tangent)
        faces = [face for face in faces if face.bounds(tangent) and tangent.bounds(face)]
        target, faces = _nearest([*faces, tangent])
        region, move = Region(target, faces, tuple(tangents)), np.linalg.norm(target - point)
        arrival = Descent(Ending.NEW if region.distance < reach else Ending.REMOTE, region)
        if any(other.is_near(target) for other in known):
            return Descent(Ending.KNOWN, region)
        if move < _CONVERGED:
            return arrival
        if region.distance > (longest := np.linalg.norm(point) + _LONGEST_MOVE):
            target = target * longest / region.distance
        elif len(faces) > 1 and abs(state.margin(target)) < _AT_CORNER * tangent.slope:
            return arrival
        point = _next_point(state, tangent, target if len(faces) > 1 else _BEYOND * target, known)
        if _is_flank(state, point, known):
            return Descent(Ending.KNOWN, region)
        # A boundary that bends towards the origin comes nearer at each step, but ever more slowly.
        radius = float(np.linalg.norm(point))
        gain = max(float(np.linalg.norm(tangent.point)) - radius, 0.0)
        if min(region.distance, radius) - gain / 4 > reach:
            return Descent(Ending.REMOTE, region)
    near = [one for one in tangents if one.margin > -_CONVERGED * one.slope]
    if not near:
        return Descent(Ending.LOST, None)
    best = min(near, key=lambda one: float(np.linalg.norm(one.point)))
    return Descent(Ending.NEW, Region(best.point, [best], tangents, is_converged=False))


def _is_flank(state: LimitState, hit: Array, known: Sequence[Region]) -> bool:
    """Whether the margin rises all along the arc from a hit towards the nearest known region.

    Between two regions there is a valley. To look for one takes fewer calls than a gradient.
    """
    if not known or state.dimension <= len(_ARC) or not state.margin(hit) >= 0:
        return False
    radius = np.linalg.norm(hit)
    ends = [radius * one.centre / max(one.distance, 1e-9) for one in known]
    end = max(ends, key=lambda one: float(one @ hit))
    if end @ hit < radius**2 / 2:  # so wide an arc could step over a valley
        return False
    arc = hit + np.outer(_ARC, end - hit)
    margins = state.margins(radius * arc / np.linalg.norm(arc, axis=1, keepdims=True))
    return bool(np.isfinite(margins).all() and (np.diff([state.margin(hit), *margins]) > 0).all())


def tangent_at(state: LimitState, point: Array) -> Tangent | None:
    """By forward differences, or backward ones where a call fails. None if there is no slope."""
    if not np.isfinite(margin := state.margin(point)):
        return None
    steps = _STEP * np.eye(state.dimension)
    inputs = own_units(state.task.model, np.vstack([point, point + steps]))
    steps[(inputs[1:] == inputs[0]).all(axis=1)] *= _DISCRETE_STEP / _STEP
    rises = state.margins(point + steps) - margin
    for factor in (-1.0, 2.0):
        if (failed := ~np.isfinite(rises)).any():
            steps[failed] *= factor
            rises[failed] = state.margins(point + steps[failed]) - margin
    if not np.isfinite(rises).all() or not rises.any():
        return None
    inputs = own_units(state.task.model, np.vstack([point, point + steps]))
    changes = inputs[1:] - inputs[0]
    sizes = np.abs(changes).max(axis=0) + 1e-300
    own_gradient = np.linalg.lstsq(changes / sizes, rises)[0] * (sizes > 1e-300) / sizes
    return Tangent(point, margin, rises / steps.diagonal(), own_gradient, inputs[0])


def _nearest(faces: list[Tangent]) -> tuple[Array, list[Tangent]]:
    """The nearest point beyond all the faces, and those that hold it there.

    It is a problem of least distance, which Lawson and Hanson solve as non-negative least squares.
    """
    matrix = np.array([[*face.normal, face.distance] for face in faces]).T
    unit = np.eye(len(matrix))[-1]
    multipliers, _ = scipy("optimize").nnls(matrix, unit)
    residual = matrix @ multipliers - unit
    if abs(residual[-1]) < 1e-4 or not multipliers.any():  # they contradict each other
        return max(faces[-1].distance, 0.0) * faces[-1].normal, faces[-1:]
    holding = [face for face, multiplier in zip(faces, multipliers, strict=True) if multiplier]
    return -residual[:-1] / residual[-1], holding


def _next_point(state: LimitState, last: Tangent, target: Array, known: Sequence[Region]) -> Array:
    for _ in range(_MOST_RAY_CALLS):  # away from a failed call
        if (margin := state.margin(target)) > -np.inf:
            break
        target = target + _AT_CORNER * (last.point - target)
    if margin >= 0:
        return target if margin < _CONVERGED * last.slope else _to_boundary(state, target)

    def is_hidden(point: Array) -> bool:
        """Whether a known region's branch gives the score there, and would lead back to it."""
        margin = state.margin(point)
        return margin < 0 and any(
            other.margins(point) > margin + EXPLAINED * state.at_origin for other in known
        )

    if not is_hidden(target):
        return target
    # Between there and the boundary beside the last point, this branch shows another face.
    inside = last.point + (_AT_CORNER - min(last.margin / last.slope, 0)) * last.normal
    for _ in range(_MOST_HALVINGS):
        if is_hidden(middle := (inside + target) / 2):
            target = middle
        elif state.margin(inside := middle) < last.margins(middle) - _SLACK * last.slope:
            break
    return inside


def _to_boundary(state: LimitState, point: Array) -> Array:
    """From a hit, go towards the origin to about the last hit, by safeguarded false position."""
    (low, below), (high, above) = (0.0, state.at_origin), (1.0, state.margin(point))
    if not above >= 0 > below:
        return point
    for _ in range(_MOST_RAY_CALLS):
        share = below / (below - above) if np.isfinite(above - below) else 0.5
        if (1 - share) * (high - low) * np.linalg.norm(point) < _CONVERGED and np.isfinite(above):
            break
        middle = low + (high - low) * float(np.clip(share * _BEYOND, 0.3, 0.9))
        if (margin := state.margin(middle * point)) >= 0:
            high, above = middle, margin
        else:
            low, below = middle, margin
    return (high if np.isfinite(above) else low) * point

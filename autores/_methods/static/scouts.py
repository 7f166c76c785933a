"""Find failure points in every direction, whatever the score says, and sort them into regions."""

from __future__ import annotations

import numpy as np

from autores._engine.bench import Bench, PilotFailed
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator
from autores._methods.static.fitting import shrunk
from autores._methods.static.levels import climb, nudged
from autores._models.distributions import Array

_WIDEST = 40.0  # standard deviations
_SCALES_USED = 3
_FEW = 300  # points at each scale


def scout(task: StaticTask, bench: Bench, allowed: int) -> Array:
    """Hits that are typical of their own regions, though not in the regions' proportions.

    Some come from following the score. The others come from ever wider normal laws, which reach
    regions that the score leads away from.
    """
    found = [_blind_hits(task, bench, allowed // 3)]
    try:
        if task.has_target:
            none = np.empty((0, task.dimension))
            _, hits = climb(task, bench, "", none, np.empty(0), 3 * allowed // 5)
            # These have few ancestors, and their likeness would pass for the shape of a region.
            hits = hits[:, :: 1 + hits.shape[1] // affordable(task, allowed, 500)]
            found.append(_cooled(task, bench, hits, 1, allowed // 15))
    except PilotFailed:
        if not found[0].size:
            raise
    if not any(part.size for part in found):
        raise PilotFailed("every value that its pilot saw was 0")
    return np.hstack(found)


def _hits(task: StaticTask, bench: Bench, points: Array) -> Array:
    bench.spend(points.shape[1])
    return np.abs(task.values(points, strict=False)) > 0


def _blind_hits(task: StaticTask, bench: Bench, allowed: int) -> Array:
    rng = generator(bench.seed())
    size = affordable(task, allowed // 12, 8000)
    quota = affordable(task, allowed // 100, 300, fewest=4)
    growth = 1.3 if size > _FEW else 1.6
    found, sd, full = [np.empty((task.dimension, 0))], 1.0, 0.0
    reached = sd
    while sd < _WIDEST and full < _SCALES_USED:
        points = sd * rng.standard_normal((task.dimension, size))
        found.append(points[:, _hits(task, bench, points)][:, :quota])
        full += found[-1].shape[1] / quota
        reached = sd if found[-1].size else reached
        sd *= growth
    points = np.hstack(found)
    if not points.size:
        return points
    if size > _FEW:
        return _cooled(task, bench, points, reached, allowed // 3)
    # Too few evaluations for a long walk: go straight in, by bisection. And so few points may
    # skip a region, which is often the mirror image of another.
    points = np.hstack([points, -points[:, _hits(task, bench, -points)]])
    for power in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        nearer = points / reached**power
        points = np.where(_hits(task, bench, nearer), nearer, points)
    return _cooled(task, bench, points, 1, allowed // 5)


def _cooled(task: StaticTask, bench: Bench, points: Array, sd: float, allowed: int) -> Array:
    """Walk each hit, inside its region, while the law narrows to the true one."""
    rng, steps = generator(bench.seed()), np.full(points.shape[1], 0.5)
    for progress in np.linspace(0, 1.5, min(allowed // len(steps), 120 if sd > 1 else 60)):
        proposed = nudged(points, steps, rng, sd ** max(1 - progress, 0))
        inside = _hits(task, bench, proposed)
        points = np.where(inside, proposed, points)
        steps = np.minimum(steps * np.where(inside, 1.3, 0.88), 0.95)
    return points


def clusters(task: StaticTask, points: Array, most: int) -> list[Array]:
    """The points in groups that one shift of the normal law would serve, the largest first."""
    groups: list[Array] = []
    left = np.arange(points.shape[1])
    while len(left) and len(groups) < 2 * most:
        others, members = points[:, left], np.arange(len(left)) == 0
        for _ in range(5):
            noise = 1 / np.count_nonzero(members)
            centre = shrunk(others[:, members].mean(axis=1), noise, task.model.kin)
            # A shift to the centre gives like weights to all points about as far along it.
            slack = 3 + np.sqrt(min(task.dimension, 4) * noise)
            if not (near := centre @ others >= centre @ centre - slack).any():
                break
            members = near
        groups.append(others[:, members])
        members[0] = True
        left = left[~members]
    return sorted(groups, key=lambda group: -group.shape[1])[:most]

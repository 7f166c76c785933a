"""The most likely failure points, and how much each input has to do with failure."""

from __future__ import annotations

import numpy as np

from autores._engine.pilots import PilotContext
from autores._measures.static import StaticTask
from autores._methods.static.base import generator
from autores._methods.static.refining import Fit
from autores._models.distributions import Array

_MOST_POINTS = 10
_SAME = 1.0  # standard deviations between two points that count as one


def design_points(task: StaticTask, context: PilotContext, fit: Fit) -> tuple[Array, Array]:
    """The hit nearest the origin in each of the main regions, one a row, and their shares."""
    masses, memberships = fit.masses, fit.memberships
    main = [index for index in np.argsort(-masses)[: 2 * _MOST_POINTS] if masses[index] > 1e-3]
    lengths = np.linalg.norm(fit.points, axis=0)
    nearest = [np.argmin(lengths + 1e3 * (row < row.max() / 2)) for row in memberships[main]]
    means = np.array([fit.regions[index].mean for index in main]).T
    # In many dimensions a region's mean is far nearer than any of its sampled points.
    fails = np.abs(task.values(means, strict=False)) > 0
    context.spend(len(main))
    points = _descended(task, context, np.where(fails, means, fit.points[:, nearest])).T
    shares = masses[main]
    kept: list[int] = []
    for index in np.argsort(np.linalg.norm(points, axis=1)):
        twins = [other for other in kept if np.linalg.norm(points[other] - points[index]) < _SAME]
        if twins:
            shares[twins[0]] += shares[index]
        else:
            kept.append(index)
    kept = sorted(kept, key=lambda index: -shares[index])[:_MOST_POINTS]
    return points[kept], np.minimum(shares[kept], 1)


def _descended(task: StaticTask, context: PilotContext, points: Array) -> Array:
    """A random search for nearer hits. It needs no gradient, so corners and steps are no bar."""
    rng, (dimension, count) = generator(context.seed()), points.shape
    allowed = min(context.steps_left // 10, 2_000_000 // dimension) // count
    tries = int(np.clip(allowed // 40, 2, 64))
    for done in range(min(allowed // tries, 200)):
        lengths = np.linalg.norm(points, axis=0)[:, None]
        spreads = 10 ** rng.uniform(-3.5, -0.6, (count, tries)) * (
            done >= 8
        )  # at first, straight in
        turned = points[..., None] + spreads * rng.standard_normal((dimension, count, tries))
        gains = np.minimum(10 ** rng.uniform(-7 if done >= 8 else -3, 0.3, (count, tries)), 1)
        turned *= lengths * (1 - gains) / (np.linalg.norm(turned, axis=0) + 1e-300)
        values = task.values(turned.reshape(dimension, -1), strict=False).reshape(count, tries)
        context.spend(values.size)
        gains *= np.abs(values) > 0
        best = turned[:, np.arange(count), gains.argmax(axis=1)]
        points = np.where(gains.any(axis=1), best, points)
    return points


def importance(task: StaticTask, fit: Fit) -> Array:
    """How far failure moves each input's mean square in normal space, as shares of the whole.

    Where the limit state is a plane these are the squared direction cosines of FORM. Unlike
    those, they also serve several regions and curved boundaries.
    """
    changes = fit.points**2 @ fit.weights - 1
    sizes = np.abs([changes[block.rows].sum() for block in task.model.blocks.values()])
    return sizes / sizes.sum()

"""Find failure points in every direction, whatever the score says, and sort them into regions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._measures.static import StaticTask
from autores._methods.static.base import MANY_DIMENSIONS, affordable, generator, hit_among, sizes_at
from autores._methods.static.cooling import Cooling, Rows, blocks_of
from autores._methods.static.fitting import shrunk
from autores._methods.static.levels import RAREST, Climber, OutOfBudget
from autores._models.distributions import Array

_WIDEST = 40.0  # standard deviations
_SCALES_USED = 3  # for a probability: regions that only wider laws reach hold next to none of it
_REWARD_SCALES = 10  # about how many give hits, since any may show a larger reward than the last
_FEW = 300  # points at each scale
_NEGLIGIBLE = math.log(1e-6)  # a way's share of the mean, at which it is followed no further
_FAINT = 25.0  # the log of value × density, below its best, at which a point is of no account


class AllZero(PilotFailed):
    """The search was made in full, and found nothing."""


@dataclass(frozen=True)
class Search:
    hits: Array  # typical of their own regions, though not in the regions' proportions
    likeliest: Array  # those that the score led to, which keep to the true law; else all of them
    unfinished: str | None  # why some regions may not have been looked for, as a clause


def scout(task: StaticTask, context: PilotContext, allowed: int) -> Search:
    """Look for hits in three ways, of which none relies on another.

    Ever wider normal laws reach regions that the score leads away from. Following the score reaches
    regions too narrow for those. And each way that the formula spells out is followed by itself.
    """
    # Widened all at once, a long vector can give so many hits that no other input's are seen.
    widened = [slice(None), *(blocks if len(blocks := blocks_of(task)) > 1 else [])]
    blind = [_blind_hits(task, context, rows, allowed // 3 // len(widened)) for rows in widened]
    found, is_settled = [hits for hits, _ in blind], all(settled for _, settled in blind)
    failures = []
    log_mean = _plain_log_mean(task, context, allowed // 50)
    ways, led, is_led = task.ways, None, False
    each = 3 * allowed // 5 // (len(ways) + task.has_target or 1)
    for way, size in [(task, 1.0)] * task.has_target + [*ways]:
        is_whole = way is task
        rarest = RAREST if is_whole else max(log_mean + _NEGLIGIBLE - math.log(size), RAREST)
        climber = Climber(way, context, each, 2000 if is_whole else 500)
        try:
            hits = climber.climb(rarest=rarest)
        except PilotFailed as failure:
            failures.append(failure)
            continue
        is_led |= any(math.isfinite(stage.level.score) for stage in climber.stages)
        if not is_whole or task.is_probability:
            log_mean = max(log_mean, climber.log_chance + math.log(min(size, 1e300)))
        # These have few ancestors, and their likeness would pass for the shape of a region.
        hits = hits[:, :: 1 + hits.shape[1] // affordable(task, allowed, 500 if is_whole else 100)]
        (walks := Cooling(way, context, hits)).walk(1.0, each // 9)
        hits = walks.points
        led = hits if is_whole and task.is_probability else led
        found.append(hits if is_whole else hits[:, hit_among(task, context, hits)])
    unfinished = [failure for failure in failures if isinstance(failure, OutOfBudget)]
    if not (hits := np.hstack(found)).size:
        if unfinished or (failures and task.is_probability):
            raise (unfinished or failures)[0]
        raise AllZero("every value that its pilot saw was 0")
    hits = hits if task.is_probability else _weighty(task, context, hits)
    cause = str(unfinished[0]) if unfinished else None
    # In many dimensions a hit that is still too far out says little about its region.
    if not (is_settled or is_led) and task.is_probability and task.dimension >= MANY_DIMENSIONS:
        cause = "its walks from a wide law had not settled, and there is no score to follow"
    return Search(hits, hits if led is None else led, cause)


def _plain_log_mean(task: StaticTask, context: PilotContext, allowed: int) -> float:
    """What a rare term of a reward is to be measured against."""
    if task.is_probability or not task.ways:
        return -math.inf
    shape = task.dimension, affordable(task, allowed, 500)
    size = np.median(sizes_at(task, context, generator(context.seed()).standard_normal(shape)))
    return math.log(size) if size else -math.inf


def _blind_hits(
    task: StaticTask, context: PilotContext, rows: Rows, allowed: int
) -> tuple[Array, bool]:
    """Hits from ever wider laws, and whether they were walked all the way back to the true one."""
    rng = generator(context.seed())
    size = affordable(task, allowed // 12, 8000)
    effort = 100 if task.dimension < MANY_DIMENSIONS else 600  # there the walks take longer
    quota = affordable(task, allowed // effort, 300, fewest=4)
    scales = _SCALES_USED if task.is_probability else _REWARD_SCALES
    quota = max(quota * _SCALES_USED // scales, 4)
    growth = 1.3 if size > _FEW else 1.6
    found, sds, sd, full = [np.empty((task.dimension, 0))], [np.empty(0)], 1.0, 0.0
    while sd < _WIDEST and full < scales:
        points = rng.standard_normal((task.dimension, size))
        points[rows] *= sd
        found.append(points[:, _largest_and_typical(sizes_at(task, context, points), quota)])
        sds.append(np.full(found[-1].shape[1], sd))
        full += found[-1].shape[1] / quota
        sd *= growth
    points, spreads = np.hstack(found), np.concatenate(sds)
    if not points.size:
        return points, True
    if size > _FEW or task.dimension >= MANY_DIMENSIONS:
        walks = Cooling(task, context, points, rows)
        walks.walk(spreads, allowed // 2)
        return walks.points, walks.is_settled
    # So few points may skip a region, which is often the mirror image of another.
    mirrored = hit_among(task, context, -points)
    walks = Cooling(task, context, np.hstack([points, -points[:, mirrored]]))
    walks.bisect(np.r_[spreads, spreads[mirrored]])
    walks.walk(1.0, allowed // 4)
    return walks.points, walks.is_settled


def _largest_and_typical(sizes: Array, quota: int) -> Array:
    """The indices of so many hits: half of them the largest, and the others as they come."""
    hits = np.flatnonzero(sizes)
    ranked = hits[np.argsort(-sizes[hits], kind="stable")]
    return np.r_[ranked[: quota // 2], np.sort(ranked[quota // 2 :])][:quota]


def _weighty(task: StaticTask, context: PilotContext, hits: Array) -> Array:
    """The hits of a reward that may matter to its mean, the largest first."""
    logs = np.log(sizes_at(task, context, hits) + 5e-324)
    order = np.argsort(-logs)
    densities = (logs - np.square(hits).sum(axis=0) / 2)[order]
    # Coordinates that play no part blur the density, by the root of their number.
    return hits[:, order[densities > densities.max() - _FAINT - 5 * math.sqrt(task.dimension)]]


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

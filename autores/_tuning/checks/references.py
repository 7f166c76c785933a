"""Values of a task that are had without any of the methods, where its structure allows.

They only check an estimate, and never stand in for one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._guides import GUIDES
from autores._guides.tabulation import tabulated
from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import StaticTask
from autores._methods.paths.ladder_heights import GeometricSum, as_geometric_sum
from autores._methods.paths.largest_jump import FiniteWalk, as_finite_walk, draw_times
from autores._methods.static.sums import sum_of
from autores._methods.static.tilting import StaticTilting, tilt_of
from autores._tuning.checks.blind_spots import has_unread_reward
from autores._tuning.checks.convolution import tail_of
from autores._tuning.checks.listing import listed_mean

Array = np.ndarray
_LISTING_ERROR = 2e-4  # relative
_PANJER_CELLS = 4000
_TWISTED_JUMPS = 1.5  # in a walk, on average
_TWISTED_HITS = 2000  # effective
_DEPTH, _EXCESS_DEPTH = 5, 25  # in hazard, to which jumps are drawn beyond one of the level's size
_CHUNK = 2**17  # jumps drawn at once


@dataclass(frozen=True)
class Reading:
    """What one check makes of the tuned task's mean."""

    method: str
    mean: float
    relative_error: float
    is_bound: bool = False  # a lower one, which can refute and not confirm

    @classmethod
    def of(cls, method: str, tally: Tally) -> Reading:
        return cls(method, tally.mean, math.inf if tally.cut_off else tally.relative_error)


def references(task: Task, context: PilotContext) -> Iterator[Reading]:
    if isinstance(task, StaticTask) and StaticTilting().obstacle(task) is None:
        with suppress(PilotFailed):
            yield _by_convolution(task)
    if not isinstance(task, PathTask) or not (task.has_target or has_unread_reward(task)):
        return
    with suppress(PilotFailed):
        if not task.model.derives_scores:
            listed = listed_mean(task, context)
            yield Reading("exact", listed.mean, _LISTING_ERROR, is_bound=not listed.is_exact)
        elif _is_solved_exactly(task):
            table = tabulated(task, context)
            is_event = task.sought.is_condition or task.has_curve
            # A reward may be of any size beyond the table.
            if is_event or (table.graph.is_closed and not table.graph.has_loss):
                yield Reading("exact", table.mean, table.error)
        elif task.rules.has_horizon:
            if isinstance(walk := as_finite_walk(task), FiniteWalk):
                yield _by_twisting(walk, context)
        elif isinstance(total := as_geometric_sum(task), GeometricSum):
            yield _by_panjer(total)


def _is_solved_exactly(task: PathTask) -> bool:
    """A table is only a guide where origins vary, or there are two horizons."""
    rules = task.rules
    has_one_horizon = rules.time is None or rules.steps is None
    return GUIDES["table"].applies(task) and has_one_horizon and not task.entrances


def _by_convolution(task: StaticTask) -> Reading:
    total = sum_of(task, signed=True)
    assert total is not None
    return Reading("convolution", *tail_of(total, tilt_of(task, total)))


def _by_panjer(total: GeometricSum) -> Reading:
    """Panjer's recursion bounds the chance, with every ladder height rounded down and then up."""
    grid = np.linspace(0, total.level, _PANJER_CELLS + 1)
    heights, hazards = total.hazard_table()
    above = np.exp(-np.interp(grid, heights, hazards))
    masses, load = -np.diff(above), total.load
    if total.is_excess:  # a first height beyond the level gains its own excess, and all the others
        rises = np.maximum(np.diff(hazards), 1e-300)
        areas = np.diff(heights) * np.exp(-hazards[:-1]) * -np.expm1(-rises) / rises
        excesses = np.append(np.cumsum(areas[::-1])[::-1], 0.0)
        above = np.interp(grid, heights, excesses) + above * excesses[0] * load / (1 - load)
    low, high = np.zeros(len(masses)), np.zeros(len(grid))
    for cell in range(len(grid)):
        high[cell] = load * (above[cell] + masses[:cell] @ high[:cell][::-1])
        if cell < len(low):
            rest = above[cell + 1] + masses[1 : cell + 1] @ low[:cell][::-1]
            low[cell] = load * rest / (1 - load * masses[0])
    middle = math.sqrt(low[-1]) * math.sqrt(high[-1])
    if not middle:
        raise PilotFailed("its bounds are below the range of floats")
    return Reading("panjer", total.factor * middle, math.log(high[-1] / middle) / 2)


def _by_twisting(walk: FiniteWalk, context: PilotContext) -> Reading:
    """Draw a few of each walk's jumps from far out in their tail, every order of size alike."""
    rng, total = np.random.default_rng(context.seed()), Tally()
    beyond = _EXCESS_DEPTH if walk.is_excess else _DEPTH
    farthest = beyond - math.log(max(float(walk.jump_above(np.array([walk.level]))[0]), 1e-290))
    share = min(_TWISTED_JUMPS / walk.length, 0.5)
    heavy, count = walk.inputs[walk.heavy], math.ceil(_CHUNK / walk.length)
    while total.effective_hits < _TWISTED_HITS and context.steps_left:
        drawn, within = draw_times(walk, rng, count)
        twisted = rng.random(within.shape) < share
        hazards = np.where(
            twisted, rng.uniform(0, farthest, within.shape), rng.standard_exponential(within.shape)
        )
        drawn[walk.heavy] = heavy.upper_quantile(np.exp(-hazards))
        densities = 1 - share + share * (hazards < farthest) * np.exp(hazards) / farthest
        terms = (
            slope * (drawn[index] if index in drawn else law.sample(rng, within.shape))
            for index, (law, slope) in enumerate(zip(walk.inputs, walk.slopes, strict=True))
        )
        gains = walk.gains(np.where(within, sum(terms) + walk.offset, 0.0).cumsum(axis=1))
        weights = np.exp(-np.log(np.where(within, densities, 1.0)).sum(axis=1))
        total += replace(Tally.of(weights * gains), steps=within.size)
        context.spend(within.size)
        context.charge(3 * within.size * context.step_seconds)  # NumPy is slower than a kernel
    return Reading.of("hazard-twisting", total)

"""Look for a way to the target by one very unlikely draw, of which no score gives a sign.

Each path has one of its draws, at any step, taken from far out in either tail. That is unbiased
importance sampling which sees little else, so it can refute an estimate but not confirm one.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from autores._engine.libraries import scipy
from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.rare_steps import unlikely_steps
from autores._measures.tracing import trace
from autores._methods import obstacle_to
from autores._methods.paths.excitations import Points
from autores._methods.static.base import weighted_tally
from autores._models.recursion import Recursion
from autores._tuning.checks.blind_spots import score_hides_nothing

_DRAWS = 2_000_000  # in all the paths together
_FURTHER = 3.0  # in hazard, beyond a draw that is as unlikely as the event itself


def by_lone_draws(task: Task, estimate: float, context: PilotContext) -> Tally:
    """No samples, unless the task is a recursion in steps."""
    if not isinstance(task, PathTask) or score_hides_nothing(task) or not 0 < estimate < 1:
        return Tally()
    if obstacle_to(task, "design-points") is None:
        return _within_paths(task, estimate, context)
    is_endless = not (task.rules.has_horizon or task.model.continuous or task.rules.opens)
    if is_endless and isinstance(task.model, Recursion) and task.sought.is_condition:
        return _straight_in(task, context)
    return Tally()


def _straight_in(task: PathTask, context: PilotContext) -> Tally:
    """Paths have no set length, so this counts only the draws that land in the target at once."""
    model, rules, rng = task.model, task.rules, np.random.default_rng(context.seed())
    run = trace(task, rng, min(context.steps_left + 1, _DRAWS // len(task.start) // 10))
    context.spend(2 * run.steps)
    restarts = run.ended & (task.entrances is None)
    before = np.where(restarts[:, None], task.start, run.states)
    with np.errstate(all="ignore"):
        _, after, chances = unlikely_steps(task, before, rng)
    gains = model.values(task.sought, after)
    if rules.entry:
        gains = gains * (model.values(rules.entry, before) == 0)
    elif rules.payoff and rules.ends:
        gains = gains * model.values(rules.ends, after)
    return Tally.of(gains * chances * len(before) / (run.ended.sum() + 1))


def _within_paths(task: PathTask, estimate: float, context: PilotContext) -> Tally:
    points, rng, total = Points(task), np.random.default_rng(context.seed()), Tally()
    draws, deepest = math.prod(points.shape), _FURTHER - math.log(estimate)
    special = scipy("special")
    while total.count * draws < _DRAWS and context.steps_left:
        count = min(points.chunk, math.ceil(context.steps_left / points.steps))
        scores = rng.standard_normal((count, draws))
        # The hazard of a draw's size, -log P(|Z| > |z|), is made uniform in place of exponential.
        far = special.ndtri_exp(-rng.uniform(0, deepest, count) - math.log(2))
        scores[np.arange(count), rng.integers(draws, size=count)] = far * rng.choice([-1, 1], count)
        gains = np.nan_to_num(points.gains(scores.reshape(count, *points.shape))[0])
        hazards = -special.log_ndtr(-np.abs(scores[gains != 0])) - math.log(2)
        densities = np.where(hazards < deepest, np.exp(hazards), 0.0).mean(axis=1) / deepest
        hits = gains[gains != 0], -np.log(densities)
        total += replace(weighted_tally([hits], count, cut_off=False), steps=count * points.steps)
        context.spend(count * points.steps)
    return total

"""Cross-entropy on the time to the target, for an event that is rare only because time is short.

Plain paths are given as long as they need. Each round then fits a tilt to those that arrived, and
brings the deadline forward to where only the earliest did, until it is the real one. No score is
read, so this serves where a score misleads, and checks the methods that follow one.
"""

from __future__ import annotations

import math

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._kernels.climb import Stage, climb
from autores._kernels.sampling import Guide
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace
from autores._methods.base import Proposal
from autores._methods.paths.cross_entropy import MOST_NOTES, CrossEntropy, flattened, law_of
from autores._methods.paths.timed_rates import TimedRates
from autores._models.chain import Chain

Array = np.ndarray
_SCOUTS, _FEWEST_ARRIVALS = 200, 10
_TRACED = 1000  # plain steps, which show the usual rates
_STRETCH = 4.0  # of the deadline, each time that too few scouts arrive
_LONGEST_PATH = 3000  # steps; a target that takes more is rare for other reasons than time
_FURTHEST = 1e12  # times the real deadline; paths that end by themselves get no longer
_EARLIEST = 0.05  # the share of the arrivals that would have met the next deadline
_REFINEMENTS = 3
_ROUND_SECONDS = 0.025  # nominal


class Hastening(CrossEntropy):
    name = "hastening"

    def obstacle(self, task: PathTask) -> str | None:
        rules = task.rules
        if not (isinstance(task.model, Chain) and task.model.continuous):
            return "it needs the rates of a ctmc or network"
        is_first_passage = task.is_probability and rules.ends and not rules.accumulates
        if not (is_first_passage and rules.time and rules.steps is None and rules.opens is None):
            return "it needs a target to reach within a time"
        return super().obstacle(task)

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        assert isinstance(task.model, Chain) and task.rules.time
        plain, real = trace(task, context.seed(), _TRACED), task.rules.time
        context.spend(plain.steps)
        tilts = TimedRates(task.model, real, np.vstack([task.start, plain.states]))
        tilt, finals = tilts.neutral, 0
        deadline, stage = _first_arrivals(task, tilts, context)
        while True:
            logs = stage.log_weights[stage.arrived]
            estimate = float(np.exp(logs).sum()) / len(stage.arrived)
            context.stage(self.name, deadline=deadline, estimate=estimate, paths=len(stage.arrived))
            weights, statistics = flattened(logs), stage.statistics.mean(axis=0)
            tilt = tilts.fit(stage.statistics[stage.arrived], weights, tilt)
            finals += deadline == real
            if finals >= _REFINEMENTS or (finals and context.steps_left < 3 * stage.steps):
                return self.proposal(task, context, tilts, tilt, statistics)

            times = deadline - stage.states[stage.arrived, task.slots["time"]]
            deadline = max(_earliest(times, weights), real)
            if not finals:  # a short deadline may favour a way that a long one did not
                tilt = tilts.encouraged(tilt, statistics)
            steps = min(context.steps_left / 12, _ROUND_SECONDS / task.step_seconds)
            count = np.clip(
                steps * len(stage.arrived) / stage.steps, _SCOUTS, MOST_NOTES // tilts.statistics
            )
            stage = _run(task, tilts, tilt, deadline, int(count), context)
            if not stage.arrived.any():
                raise PilotFailed("its tilt lost the target as the deadline came forward")


def _first_arrivals(
    task: PathTask, tilts: TimedRates, context: PilotContext
) -> tuple[float, Stage]:
    """A deadline that some plain paths meet, and a stage of them."""
    deadline = real = task.rules.time or 0.0
    while True:
        stage = _run(task, tilts, tilts.neutral, deadline, _SCOUTS, context)
        if stage.arrived.sum() >= _FEWEST_ARRIVALS:
            return deadline, stage
        deadline *= _STRETCH
        if stage.steps * _STRETCH > _LONGEST_PATH * _SCOUTS or deadline > _FURTHEST * real:
            raise PilotFailed("plain paths seldom get to the target even with far more time")


def _run(
    task: PathTask,
    tilts: TimedRates,
    tilt: Array,
    deadline: float,
    count: int,
    context: PilotContext,
) -> Stage:
    starts, steps = np.tile(task.start, (count, 1)), max(context.steps_left, 1)
    starts[:, task.slots["time"]] = deadline
    law = law_of(tilts.stretched(deadline).law(tilt), phased=True)
    stage = climb(
        task,
        context.seed(),
        starts,
        math.inf,
        Guide(),
        steps,
        patience=steps,
        law=law,
        statistics=tilts.statistics,
    )
    context.spend(stage.steps)
    if stage.cut_off:
        raise PilotFailed("the budget ran out before it got to the real deadline")
    return stage


def _earliest(times: Array, weights: Array) -> float:
    order = np.argsort(times)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(times[order][np.searchsorted(shares, _EARLIEST)])

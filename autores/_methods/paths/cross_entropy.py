"""The cross-entropy method (Rubinstein): learn a tilt from the paths that got furthest.

Each round draws paths under the tilt so far, picks the level that a tenth of them reach, and fits
the tilt under which those paths, weighted by their likelihood ratios, are most likely. Once the
level is the target, a few more rounds refine the fit.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._guides import guide_named
from autores._guides.survey import next_level
from autores._kernels.climb import Stage, climb
from autores._kernels.sampling import Law
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import surveyed
from autores._methods.paths.importance import ImportanceSampling
from autores._methods.paths.phases import PhasedTilts, steer_by_phase
from autores._methods.paths.timed_rates import TimedRates
from autores._models.base import Tilts
from autores._models.chain import Chain
from autores._models.changes import ChangeModel

_ELITE, _FEWEST_ELITE = 0.1, 10  # a share of the paths, and a number
_REFINEMENTS = 5
_FEW_SCOUTS = 400  # enough to show which transitions a tilt neglects
_IDLE_ROUNDS = 10  # without progress, after which it gives up
_UNHEARD_OF = 1e-30  # a big jump this unlikely leaves a heavy tail light for the purpose
MOST_NOTES = 8_000_000
# With more, contexts can tell only a few of them apart, and the time left says more.
_MANY_VARIABLES = 24


def visited_states(task: PathTask, context: PilotContext) -> np.ndarray:
    """States both usual and on the way to the target."""
    run = trace(task, context.seed(), int(np.clip(context.steps_left / 100, 100, 2000)))
    context.spend(run.steps)
    states = [task.start[None], run.states]
    with suppress(PilotFailed), context.portion(0.5):
        states.append(surveyed(task, context).visited)
    return np.concatenate(states)


class CrossEntropy(ImportanceSampling):
    name = "cross-entropy"
    gives_way_to = "guided"
    options = {
        "strength": Option("the tilt over the fitted one", low=0, high=3),
        "defence": Option("how far neglected transitions are brought back", low=0, high=1),
    }

    def obstacle(self, task: PathTask) -> str | None:
        if task.model.tilts(task.start[None]) is None:
            return "the model declares no random inputs to tilt"
        if isinstance(task.model, ChangeModel) and task.model.is_large:
            return "the model has too many transitions to learn a factor for each"
        if task.jump_chance > _UNHEARD_OF:
            return f"'{task.heavy_inputs[0]}' is heavy-tailed, so it has no exponential tilt"
        return super().obstacle(task)

    def law(self, config: Configuration, name: str) -> Law:
        return law_of(config.arrays[name], "phases" in config.settings)

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        visited = task.start[None] if task.model.always_tilted else visited_states(task, context)
        tilts = task.model.tilts(visited)
        assert tilts is not None
        if _ends_on_time(task) and task.model.always_tilted and not task.model.flows:
            tilts = PhasedTilts(tilts, task.rules.time or 1)
        elif _has_many_timed_variables(task):
            assert isinstance(task.model, Chain) and task.rules.time
            tilts = TimedRates(task.model, task.rules.time, visited)
        learner = _Learner(task, tilts, context)
        return self.proposal(task, context, tilts, learner.run(), learner.statistics)

    def proposal(
        self,
        task: PathTask,
        context: PilotContext,
        tilts: Tilts,
        fitted: np.ndarray,
        statistics: np.ndarray,
    ) -> Proposal:
        """`statistics` are those of an average path under about that tilt."""
        neglected = tilts.encouraged(fitted, statistics) - fitted

        def build(chosen: Parameters) -> Configuration:
            tilt = tilts.scaled(fitted, chosen["strength"]) + chosen.get("defence", 0) * neglected
            settings = {**{key: chosen[key] for key in space}, **tilts.describe(tilt)}
            return self.config(
                task, context, settings, tilts.law(tilt), tilts.law(tilt, weigh_only=True)
            )

        space = {"strength": Range(0.85, 1.1)}
        starts: list[dict[str, Any]] = [{"strength": 1.0}]
        if neglected.any():  # if the defensive law finds more, the tuner will drop the other
            space["defence"] = Range(0.7, 1)
            starts = [{"strength": 1.0, "defence": defence} for defence in (1.0, 0.0)]
        return Proposal(build, space, starts)


def law_of(array: np.ndarray, phased: bool) -> Law:
    return Law(array, {"steer": steer_by_phase} if phased else {})


def _ends_on_time(task: PathTask) -> bool:
    """Whether only the state at the horizon counts."""
    rules = task.rules
    return rules.time is not None and rules.payoff is not None and rules.ends is None


def _has_many_timed_variables(task: PathTask) -> bool:
    model = task.model
    is_timed = isinstance(model, Chain) and model.continuous and bool(task.rules.time)
    return is_timed and len(model.variables) > _MANY_VARIABLES


def flattened(log_weights: np.ndarray) -> np.ndarray:
    """Where a few weights dominate, flatten them: a biased fit beats one to a single path."""
    weights = np.exp(log_weights - log_weights.max())
    while weights.sum() ** 2 < min(20, len(weights) / 2) * (weights @ weights):
        log_weights = 0.7 * log_weights
        weights = np.exp(log_weights - log_weights.max())
    return weights


class _Learner:
    def __init__(self, task: PathTask, tilts: Tilts, context: PilotContext) -> None:
        self.task, self.tilts, self.context = task, tilts, context
        self.rng = np.random.default_rng(context.seed())
        self.tilt = tilts.neutral
        self.count = int(np.clip(context.steps_left / 50_000, 100, max(1000 * context.scale, 100)))
        self.patience = 2000
        self.statistics = np.zeros(tilts.statistics)  # of an average path under the latest tilt

    def run(self) -> np.ndarray:
        level = float(self._climb(-math.inf).importances.max())
        finals: list[np.ndarray] = []
        best, idle = level, 0
        while idle < _IDLE_ROUNDS:
            idle += 1
            scouts = self._scout(widen=len(finals) < _REFINEMENTS - 2)
            goal, stage = self._elite(scouts, level)
            # A last step that the score cannot see stays rare, so in the end a few paths must do.
            if goal is None or stage.arrived.sum() < _FEWEST_ELITE / idle**2:
                self.tilt = self.tilts.encouraged(self.tilt, self.statistics, stalled=True)
                self.count = min(2 * self.count, 20_000, MOST_NOTES // self.tilts.statistics)
                continue
            level = goal
            # Progress is a new record by a fair share of the way that is left.
            if level == math.inf or level - best > 0.01 * max(
                (self.task.score.goal or 0) - best, 0
            ):
                best, idle = level, 0
            self._fit(stage, level)
            finals += [self.tilt] if level == math.inf else []
            if len(finals) >= _REFINEMENTS or (
                finals and self.context.steps_left < 5 * stage.steps
            ):
                return self.tilt
        raise PilotFailed("its tilt never led to the target")

    def _elite(self, scouts: Stage, level: float) -> tuple[float | None, Stage]:
        """The next level, if any path got further, and a stage whose arrivals reached it."""
        if level == math.inf:
            return level, scouts
        if isinstance(self.tilts, PhasedTilts) and _ends_on_time(
            self.task
        ):  # paths are ranked by where they end
            ends = self.task.model.values(self.task.score.formula, scouts.states).astype(float)
            ends = np.where(scouts.arrived, math.inf, ends)
            goal = next_level(ends, -math.inf, _ELITE)
            return goal, replace(scouts, importances=ends, level=math.inf if goal is None else goal)
        goal = next_level(scouts.peaks, level, _ELITE)
        return goal, scouts if goal is None or goal == math.inf else self._climb(goal)

    def _scout(self, widen: bool) -> Stage:
        """A fit forgets the ways that its paths did not take, so first `widen` the tilt to them."""
        few = self.count if self.count <= 2 * _FEW_SCOUTS else _FEW_SCOUTS
        for _ in range(3 * widen):
            scouts = self._climb(math.inf, few)
            self.statistics = scouts.statistics.mean(axis=0)
            wider = self.tilts.encouraged(self.tilt, self.statistics)
            if np.array_equal(wider, self.tilt):
                if few == self.count:
                    return scouts
                break
            self.tilt = wider
        scouts = self._climb(math.inf)
        self.statistics = scouts.statistics.mean(axis=0)
        return scouts

    def _climb(self, level: float, count: int | None = None) -> Stage:
        starts, steps = origins(self.task, self.rng, count or self.count)
        left = self.context.steps_left
        stage = climb(
            self.task,
            self.rng,
            starts,
            level,
            guide_named("score"),
            max(left, 1),
            patience=max(left if self.task.rules.has_horizon else self.patience, 1),
            law=law_of(self.tilts.law(self.tilt), isinstance(self.tilts, PhasedTilts)),
            statistics=self.tilts.statistics,
        )
        self.context.spend(steps + stage.steps)
        if stage.cut_off:
            raise PilotFailed("the budget ran out before its tilt led to the target")
        return stage

    def _fit(self, stage: Stage, level: float) -> None:
        logs = stage.log_weights[stage.arrived]
        estimate = float(np.exp(np.minimum(logs, 700)).sum()) / self.count
        self.tilt = self.tilts.fit(stage.statistics[stage.arrived], flattened(logs), self.tilt)
        self.context.stage("cross-entropy", level=level, estimate=estimate, paths=self.count)

        length = stage.steps / self.count + 1
        affordable = min(self.context.steps_left / 12, 0.04 / self.task.step_seconds) / length
        most = max(self.context.scale * 20_000 if level == math.inf else 0, 2_000)
        self.count = int(np.clip(affordable, 100, min(most, MOST_NOTES // self.tilts.statistics)))
        self.patience = int(
            min(2000 + 5 * length, self.context.steps_left / (4 * self.count) + 100)
        )

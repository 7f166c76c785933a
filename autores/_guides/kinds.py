"""A guide gives each state an importance. These are the ones that need little or no learning."""

from __future__ import annotations

from abc import ABC
from typing import Any, ClassVar

import numpy as np

from autores._engine.inlining import Pointer, hook, inline, where
from autores._engine.pilots import PilotContext, PilotFailed
from autores._guides.survey import Survey, survey
from autores._kernels.sampling import Guide
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace

score = hook("score")
other_score = hook("other_score")
HORIZON_SLOT = hook("HORIZON_SLOT")


class GuideKind(ABC):
    name: ClassVar[str]
    importance_of: ClassVar[Any]  # an inline function: (x, c, data) -> float
    prospects: ClassVar[Any] = (
        None  # an inline function, if the method `guided` can sample by this guide
    )
    # Whether the importance estimates the logarithm of the chance of the target.
    is_log_chance: ClassVar[bool] = True
    is_exact: ClassVar[bool] = False  # whether that chance is solved for, not fitted
    is_formula: ClassVar[bool] = False  # whether it looks nothing up, and reads no clock
    yields_to: ClassVar[tuple[GuideKind, ...]] = ()  # better ones, wherever they can be learned

    def applies(self, task: PathTask) -> bool:
        """Whether it is worth a place in the race between guides."""
        return task.has_target

    def serves(self, task: PathTask) -> bool:
        """Whether it can be learned, when it is asked for by name."""
        return self.applies(task)

    def learn(self, task: PathTask, context: PilotContext) -> np.ndarray:
        """The data that `importance_of` reads. Raises `PilotFailed` if it cannot be had."""
        return np.zeros(1)

    def guide(self, data: np.ndarray) -> Guide:
        return Guide(self.name, self.importance_of, data, self.prospects, self.is_formula)

    def learned(self, task: PathTask, context: PilotContext) -> Guide:
        """Learned once for all the pilots of a tuning."""
        named = context.options.get("guide") == self.name
        if not (self.serves(task) if named else self.applies(task)):
            raise PilotFailed(f"the guide '{self.name}' does not fit this study")
        for better in () if named else self.yields_to:
            try:
                better.learned(task, context)
            except PilotFailed:
                continue
            raise PilotFailed(f"the guide '{better.name}' does better than '{self.name}'")
        return self.guide(context.shared(f"guide {self.name}", lambda: self.learn(task, context)))

    def surveyed(self, task: PathTask, context: PilotContext) -> Survey:
        guide = self.learned(task, context)
        return context.shared(f"survey {self.name}", lambda: self.survey(task, guide, context))

    def survey(self, task: PathTask, guide: Guide, context: PilotContext) -> Survey:
        return survey(task, guide, self.is_log_chance or not task.rules.has_horizon, context)


@inline
def _by_score(x: Pointer, c: Pointer, data: Pointer) -> float:
    return score(x, c)


@inline
def _by_other_score(x: Pointer, c: Pointer, data: Pointer) -> float:
    return other_score(x, c)


class ScoreGuide(GuideKind):
    """The user's score, or else the one derived from the target."""

    name = "score"
    importance_of = staticmethod(_by_score)
    is_log_chance = False
    is_formula = True


class DerivedGuide(ScoreGuide):
    """The derived score, as a rival to the user's."""

    name = "derived"
    importance_of = staticmethod(_by_other_score)

    def applies(self, task: PathTask) -> bool:
        return len(task.scores) > 1


# The data of a paced guide. `_AGAINST` is the drift away from a target that counts at any time.
_GOAL, _DRIFT, _VARIANCE, _AGAINST, _HALF_STEP = range(5)


@inline
def _by_pace(x: Pointer, c: Pointer, data: Pointer) -> float:
    gap, drift, left = data[_GOAL] - score(x, c), data[_DRIFT], x[HORIZON_SLOT]
    # Against the drift there is a likeliest time to cover the gap, and more does not help.
    left = where(
        data[_AGAINST] * left > gap, where(gap > 0.0, gap, 0.0) / (data[_AGAINST] + 1e-300), left
    )
    left = where(data[_AGAINST] > 0.0, left, x[HORIZON_SLOT])
    excess = gap - drift * left
    return where(
        excess > 0.0, -excess * excess / (2.0 * data[_VARIANCE] * (left + data[_HALF_STEP])), 0.0
    )


class PacedGuide(GuideKind):
    """The score against the time left, as if it were a Brownian motion with drift."""

    name = "paced"
    importance_of = staticmethod(_by_pace)
    is_formula = True

    def applies(self, task: PathTask) -> bool:
        return task.has_target and task.rules.has_horizon and task.score.goal is not None

    def learn(self, task: PathTask, context: PilotContext) -> np.ndarray:
        affordable = context.steps_left * (task.step_seconds / task.lone_step_seconds)
        run = trace(task, context.seed(), int(np.clip(affordable / 50, 500, 100_000)))
        context.spend(run.steps)
        scores = task.model.values(task.score.formula, run.states)
        before = np.roll(scores, 1)
        before[np.roll(run.ended, 1)] = before[0] = task.model.values(
            task.score.formula, task.start
        )
        moves = scores - before
        horizon = task.rules.time
        times = np.ones(len(moves)) if horizon is None else np.minimum(run.times, horizon)
        drift = moves.sum() / times.sum()
        variance = np.square(moves - drift * times).sum() / times.sum()
        if not 0 < variance < np.inf:
            raise PilotFailed("the score did not vary on plain paths")
        ends_early = task.rules.accumulates or task.has_curve
        against = max(-drift, 0.0) if ends_early else 0.0
        return np.array([task.score.goal, drift, variance, against, times.mean() / 2])

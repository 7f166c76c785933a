"""Trajectory branching (Silantyev): splitting and roulette by β(z) = exp(λz).

A path that moves from z to z′ becomes β(z′)/β(z) paths on average. The best λ is the rate at which
the chance of the target decays, which the multistage procedure finds: it estimates the chance θ̃ of
a level xᵢ with the λ so far, and sets λᵢ = −ln θ̃ / xᵢ.
"""

from __future__ import annotations

import numpy as np

from autores._engine.pilots import PilotContext
from autores._guides.profile import Profile
from autores._guides.survey import Survey
from autores._kernels.levels import LevelTable
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import GUIDE_OPTION, DepthFirstSplitting, best_survey, explore

_STAGE_HITS = 150  # effective; θ̃ to 8% gives λ to a percent or better
_FEWEST_HITS = 20  # with fewer, the survey knows θ̃ better
_STRAIGHT = 0.2  # how far −ln θ̃ may be from a line by chance


class Branching(DepthFirstSplitting):
    name = "branching"
    options = {
        "lambda": Option("the λ of β(z) = exp(λz)", low=1e-12),
        "slope": Option("λ over the pilot's", low=0.1, high=3),
        "bend": Option("0 for a pure exponential, 1 for the measured shape", low=0, high=1),
        "step": Option("the growth of log β between branchings", low=0.05, high=10),
        "depth": Option("the fall of log β that is let pass without roulette", low=0, high=50),
        "guide": GUIDE_OPTION,
    }

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        found = best_survey(task, context)
        profile = found.profile
        rate, stages = context.options.get("lambda"), np.zeros((0, 2))
        if not rate:
            rate, stages = self._multistage(task, context, found)

        def build(chosen: Parameters) -> Configuration:
            pinned = "lambda" in chosen
            slope = chosen["lambda"] if pinned else rate * chosen["slope"]
            bend = context.options.get("bend", 0.0) if pinned else chosen["bend"]
            level_table = _level_table(profile, slope, bend, chosen["step"], chosen["depth"])
            settings = {
                "lambda": slope,
                "bend": bend,
                "step": chosen["step"],
                "depth": chosen["depth"],
            }
            return self.config(found, level_table, settings)

        # An error in λ is felt over the whole climb: the rarer the event, the narrower the range.
        leeway = min(2.5 / profile.rarities[-1], 0.4)
        # Most small falls are soon undone, above all on a lattice: letting them pass saves time.
        depth, deepest = (1.5, 1.7) if profile.whole else (0.7, 1.0)
        space = {
            "slope": Range(1 - leeway, 1 + leeway),
            "bend": Range(0, 1),
            "step": Range(0.1, 1.5 if profile.whole else 0.6, log=True),
            "depth": Range(0, deepest),
        }
        shaped = {"slope": 1.0, "bend": 1.0, "step": 0.12, "depth": depth}
        starts = [shaped, {**shaped, "bend": 0.0, "depth": 0.0}]
        if decay := _steady_decay(stages):
            slope = float(np.clip(decay / rate, 1 - leeway, 1 + leeway))
            # A change of level is slow, and levels this coarse add little variance.
            coarse = {} if profile.whole else {"step": 0.3, "depth": 0.3}
            starts = [shaped | coarse | {"slope": slope, "bend": 0.0}, shaped]
        return Proposal(build, space, starts)

    def _multistage(
        self, task: PathTask, context: PilotContext, found: Survey
    ) -> tuple[float, np.ndarray]:
        """λ, and each stage's distance and −ln θ̃.

        Each stage is twice as rare as the last, so the λ so far is good enough for it.
        """
        profile, stages = found.profile, []
        rarities = profile.rarities[-1] / 2.0 ** np.arange(10)[::-1]
        levels = profile.importance_at(rarities[rarities > 2][:-1])
        levels = np.unique(np.ceil(levels) if profile.whole else levels)
        levels = np.append(levels[levels < profile.importances[-1]], profile.importances[-1])
        rate = float(profile.rarity_at(levels[0]) / (levels[0] - profile.start))
        hits = max(_STAGE_HITS * context.scale, _FEWEST_HITS)
        for level in levels:
            last = level == levels[-1]
            if last and not task.is_probability:
                rate = profile.slope  # the gain is no chance, but the survey measured that too
                break
            # The slope near the start overstates that further up; the survey's shape tempers it.
            rate = min(rate, 1.1 * profile.rarity_at(level) / (level - profile.start))
            level_table = _level_table(profile, rate, 0.0, 0.5, 0.0, None if last else level)
            steps = int(min(context.steps_left / 6, 0.1 / task.step_seconds))
            run = explore(task, context, found.guide, level_table, steps, hits)
            rarity = -run.log_mean
            if run.effective_hits < _FEWEST_HITS or run.cut_off or rarity <= 0:
                rarity = float(profile.rarity_at(level))
            distance = float(level - profile.start)
            rate = rarity / distance
            figures = {"level": distance, "estimate": np.exp(-rarity), "lambda": rate}
            context.stage(self.name, **figures, steps=run.steps)
            stages.append((distance, rarity))
        return rate, np.reshape(stages, (-1, 2))


def _steady_decay(stages: np.ndarray) -> float | None:
    """The slope of −ln θ̃ against the distance, if the stages lie on a line.

    Where θ = C exp(−λx), the multistage λ takes in C as well. That makes it a little too steep,
    which costs much where paths jump: one jump then makes too many copies.
    """
    if len(stages) < 3:
        return None
    distances, rarities = stages.T
    line = np.polyfit(distances, rarities, 1)
    straight = np.abs(np.polyval(line, distances) - rarities).max() < _STRAIGHT
    return float(line[0]) if straight and line[0] > 0 else None


def _level_table(
    profile: Profile,
    rate: float,
    bend: float,
    step: float,
    depth: float,
    summit: float | None = None,
) -> LevelTable:
    top = profile.importances[-1] if summit is None else summit
    width = max(step / rate, (top - profile.start) / 5000)
    width = max(1, round(width)) if profile.whole else width
    levels = np.arange(profile.start + (width if profile.whole else width / 2), top, width)
    middles = levels + (width - profile.whole) / 2
    shape = profile.rarity_at(middles) / profile.slope
    logs = rate * (bend * shape + (1 - bend) * (middles - profile.start))
    if summit is not None:
        levels, logs = np.append(levels, summit), np.append(logs, logs[-1:] if len(logs) else 0)
    below = min(rate, profile.slope_below * rate / profile.slope)
    return profile.level_table(levels, logs, below, step, depth=depth, summit=summit is not None)

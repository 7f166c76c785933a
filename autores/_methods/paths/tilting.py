"""The large-deviations change of measure (Siegmund, Ridder), computed from the model.

Where the score is a random walk, perhaps modulated by a few phases, the likeliest way to a far
level is to drift there under an exponential tilt θ. Without a horizon θ is the Lundberg root; with
one, it is raised until the drift covers the distance in time.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from autores._engine.bench import Bench, PilotFailed
from autores._measures.path_task import PathTask
from autores._methods.base import Option, Parameters, Proposal, Range, Recipe
from autores._methods.paths.cross_entropy import visited_states
from autores._methods.paths.importance import ImportanceSampling
from autores._methods.paths.walks import InputWalk, ModulatedWalk, Walk
from autores._models.chain import Chain
from autores._models.inputs import DrivenModel
from autores._spec.formulas import linear_form


class Tilting(ImportanceSampling):
    name = "tilting"
    options = {
        "theta": Option("the tilt θ of the score's increments", low=0),
        "strength": Option("θ over the computed one", low=0, high=3),
    }

    def obstacle(self, task: PathTask) -> str | None:
        model = task.model
        if obstacle := super().obstacle(task):
            return obstacle
        if task.heavy_inputs:
            return f"'{task.heavy_inputs[0]}' is heavy-tailed, so it has no exponential tilt"
        if isinstance(model, DrivenModel) and model.random_walk(task.score.formula):
            return None
        if isinstance(model, Chain) and linear_form(task.score.formula):
            return None
        return "the score is not a random walk, plain or Markov-modulated"

    def pilot(self, task: PathTask, bench: Bench) -> Proposal:
        walk: Walk
        if isinstance(task.model, Chain):
            walk = ModulatedWalk(task.model, task.score.formula, visited_states(task, bench))
        else:
            assert isinstance(task.model, DrivenModel)
            walk = InputWalk(task.model, task.score.formula)
        best = bench.options.get("theta") or _best_theta(task, walk)
        bench.stage(self.name, theta=best, drift=walk.drift(min(best, walk.limit)))

        def build(chosen: Parameters) -> Recipe:
            theta = min(chosen.get("theta", best * chosen.get("strength", 1.0)), walk.limit)
            tilt = walk.tilt(theta)
            settings = {"theta": theta, **walk.describe(theta)}
            return self.recipe(
                task, bench, settings, walk.tilts.law(tilt), walk.tilts.law(tilt, True)
            )

        # The Lundberg root alone makes the weight depend on nothing but where a path ends.
        space = {"strength": Range(0.95, 1.1)} if task.rules.has_horizon else {}
        return Proposal(build, space, [{"strength": 1.0}])


def _best_theta(task: PathTask, walk: Walk) -> float:
    rules, goal = task.rules, task.score.goal
    theta = 0.0
    if (task.has_curve or rules.accumulates or not rules.has_horizon) and walk.drift(0) < 0:
        turn = _root(walk.drift, 0.0, walk)
        theta = _root(walk.growth, turn, walk)
    if rules.time is not None and goal is not None:
        gap = goal - float(task.model.values(task.score.formula, task.start))
        if walk.drift(theta) < gap / rules.time:
            theta = _root(lambda value: walk.drift(value) - gap / rules.time, theta, walk)
    if not theta:
        raise PilotFailed("the score drifts towards the target by itself")
    return theta


def _root(rising: Callable[[float], float], low: float, walk: Walk) -> float:
    from scipy.optimize import brentq

    high = low + 1e-3 * walk.scale
    while rising(high) < 0:
        if high >= walk.limit * (1 - 1e-9) or high > 500 * walk.scale:
            raise PilotFailed("no exponential tilt makes the score drift to the target")
        high = min(2 * high, (high + walk.limit) / 2)
    if not math.isfinite(rising(high)):
        raise PilotFailed("the tilt that it needs is too large to compute")
    return float(brentq(rising, low, high, xtol=1e-14 * walk.scale))

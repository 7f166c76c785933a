"""The large-deviations change of measure (Siegmund, Ridder), computed from the model.

Where the score is a random walk, perhaps modulated by phases, the likeliest way to a far
level is to drift there under an exponential tilt θ. Without a horizon θ is the Lundberg root; with
one, it is raised until the drift covers the distance in time. A *steered* tilt asks that question
again at every step, of the distance and the time then left.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from autores._codegen.settle import TIME_SLOT
from autores._engine.inlining import Pointer, inline, shifted, where, whole
from autores._engine.pilots import PilotContext, PilotFailed
from autores._guides.kinds import score
from autores._kernels.sampling import Law
from autores._measures.path_task import PathTask
from autores._methods.base import Choice, Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.cross_entropy import visited_states
from autores._methods.paths.importance import ImportanceSampling
from autores._methods.paths.walks import InputWalk, ModulatedWalk, Walk, check_modulated
from autores._models.chain import Chain
from autores._models.inputs import DrivenModel
from autores._spec.formulas import linear_form

_PACES, _FEW_PACES = 96, 12
_MOST_ROUNDS = 200  # of a search for a root, which as a rule takes ten
_STEEP = 100  # the ratio of the values at the ends of a bracket
_MOST_NUMBERS = 2_000_000  # in all the laws of a steered tilt


# A steered law holds the goal, the slowest pace, paces per unit, the last pace and a law's size.
_GOAL, _SLOWEST, _PER_PACE, _LAST, _SIZE, _LAWS = range(6)


@inline
def _steer(x: Pointer, c: Pointer, laws: Pointer) -> tuple[Pointer, int]:
    place = (laws[_GOAL] - score(x, c)) * (laws[_PER_PACE] / x[TIME_SLOT]) - laws[_SLOWEST] * laws[
        _PER_PACE
    ]
    place = where(place > 0.0, place, 0.0)
    return shifted(
        laws, _LAWS + whole(where(place < laws[_LAST], place, laws[_LAST])) * whole(laws[_SIZE])
    ), 0


class Tilting(ImportanceSampling):
    name = "tilting"
    options = {
        "theta": Option("the tilt θ of the score's increments", low=0),
        "strength": Option("θ over the computed one", low=0, high=3),
        "tilt": Option("whether θ follows the distance and time left", ("fixed", "steered")),
    }

    def obstacle(self, task: PathTask) -> str | None:
        if obstacle := super().obstacle(task):
            return obstacle
        if task.heavy_inputs:
            return f"'{task.heavy_inputs[0]}' is heavy-tailed, so it has no exponential tilt"
        model, level = task.model, task.score.straight or task.score.formula
        if isinstance(model, DrivenModel) and model.random_walk(level):
            return None
        if isinstance(model, Chain) and linear_form(level):
            return None
        return "the score is not a random walk, plain or Markov-modulated"

    def law(self, config: Configuration, name: str) -> Law:
        steered = config.settings["tilt"] == "steered"
        return Law(config.arrays[name], {"steer": _steer} if steered else {})

    def has_bounded_weights(self, task: PathTask, config: Configuration) -> bool:
        """Under the Lundberg root, a walk's weight depends only on how far it has come."""
        is_endless = not (task.rules.has_horizon or task.entrances)
        return is_endless and config.settings.get("lundberg", False) and task.is_plain_walk

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        walk, least = _walk(task, context), 0.0
        rules, goal = task.rules, task.score.goal
        if (task.has_curve or rules.accumulates or not rules.has_horizon) and walk.drift(0) < 0:
            least = _root(walk.growth, _root(walk.drift, 0.0, walk), walk)
        pace = -math.inf  # that would cover the distance in the time given
        if rules.time is not None and goal is not None:
            pace = (goal - float(task.model.values(task.score.formula, task.start))) / rules.time
        timed = pace > -math.inf
        best = context.options.get("theta") or _theta_for(pace, least, walk)
        if not best:
            raise PilotFailed("the score drifts towards the target by itself")
        context.stage(self.name, theta=best, drift=walk.drift(min(best, walk.limit)))
        paces, thetas = _steering(pace, least, walk) if timed else (np.zeros(0), [])

        def build(chosen: Parameters) -> Configuration:
            strength = chosen["strength"]
            theta = min(chosen.get("theta", best * strength), walk.limit)
            steered = len(thetas) > 1 and chosen["tilt"] == "steered" and "theta" not in chosen
            used = [min(t * strength, walk.limit) for t in thetas] if steered else [theta]
            tilts = [walk.tilt(value) for value in used]

            def law(weigh_only: bool) -> np.ndarray:
                laws = [walk.tilts.law(tilt, weigh_only) for tilt in tilts]
                if not steered:
                    return laws[0]
                scale = 1 / (paces[1] - paces[0])
                header = [goal, paces[0] - 0.5 / scale, scale, len(laws) - 1, len(laws[0])]
                return np.concatenate([header, *laws])

            settings = {"tilt": "steered" if steered else "fixed", "theta": theta}
            settings |= {"lundberg": True} if theta == least and not steered else {}
            return self.config(
                task, context, settings | walk.describe(theta), law(False), law(True)
            )

        # Left to itself, the Lundberg root makes a weight depend only on where the path ends.
        starts = [{"strength": 1.0, "tilt": tilt} for tilt in ("fixed", "steered")[: 1 + timed]]
        space: dict[str, Range | Choice] = {"tilt": Choice(("fixed", "steered"))} if timed else {}
        return Proposal(build, space, starts)


def _walk(task: PathTask, context: PilotContext) -> Walk:
    level = task.score.straight or task.score.formula
    if isinstance(task.model, Chain):
        check_modulated(task.model, level, task.score.goal)
        return ModulatedWalk(task.model, level, visited_states(task, context))
    assert isinstance(task.model, DrivenModel)
    return InputWalk(task.model, level)


def _theta_for(pace: float, least: float, walk: Walk) -> float:
    if walk.drift(least) >= pace:
        return least
    return _root(lambda theta: walk.drift(theta) - pace, least, walk)


def _steering(pace: float, least: float, walk: Walk) -> tuple[np.ndarray, list[float]]:
    """Evenly spaced paces from that of the least tilt up, and θ for as many as can be had."""
    slowest = walk.drift(least)
    most = _FEW_PACES if walk.is_large else _PACES
    count = min(most, _MOST_NUMBERS // len(walk.tilts.law(walk.tilts.neutral)))
    paces = slowest + np.arange(count) * 4 * max(pace - slowest, abs(slowest) / 2) / max(count, 1)
    thetas = [least]
    with suppress(PilotFailed):
        for wanted in paces[1:]:
            thetas.append(_theta_for(wanted, thetas[-1], walk))
    return paces, thetas


def _root(rising: Callable[[float], float], low: float, walk: Walk) -> float:
    high = min(low + 0.05 * walk.scale, (low + walk.limit) / 2)
    while rising(high) < 0:
        if high >= walk.limit * (1 - 1e-9) or high > 200 * walk.scale:
            raise PilotFailed("no exponential tilt makes the score drift to the target")
        high = min(2 * high, (high + walk.limit) / 2)
    at_low, at_high, gap = rising(low), rising(high), 1e-10 * walk.scale
    # Next to a pole the function is so steep that a chord would not move, so halve the bracket.
    while not at_high <= -_STEEP * at_low and high - low > gap:
        if (at_middle := rising(middle := (low + high) / 2)) < 0:
            low, at_low = middle, at_middle
        else:
            high, at_high = middle, at_middle
    if not math.isfinite(at_high):
        raise PilotFailed("the tilt that it needs is too large to compute")
    return _false_position(rising, low, high, gap)


def _false_position(rising: Callable[[float], float], old: float, new: float, gap: float) -> float:
    """The Illinois method. Importing SciPy's solvers would take longer than a whole easy run."""
    at_old, at_new = rising(old), rising(new)
    for _ in range(_MOST_ROUNDS):
        if abs(new - old) <= gap or at_new in (0, at_old):
            break
        at_next = rising(following := new - at_new * (new - old) / (at_new - at_old))
        old, at_old = (new, at_new) if at_next * at_new < 0 else (old, at_old / 2)
        new, at_new = following, at_next
    return new

"""Search again for what a sampler may be missing. A search that cannot be made is a doubt too."""

from __future__ import annotations

import math

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator
from autores._methods.static.mixture import Mixture
from autores._methods.static.refining import Fit
from autores._methods.static.scouts import AllZero, scout
from autores._methods.static.survey import neglected, scouted, survey
from autores._models.distributions import Array

TOLERATED = 0.003  # the share of the estimate that may lie where a run draws no point
_UNSEEN = 1000  # a weight over a typical one, at which an ordinary run may draw no such point
_FEWEST_POINTS = 300  # with fewer, a search of all directions is none
_SHORTEST_SECONDS, _SHORTEST_POINTS = 0.004, 1000  # of the shortest run
_UNNOTICED = 1e-4  # a share of the mean, below the error that any but the longest runs reach


def _half_left(context: PilotContext) -> int:
    if (left := context.steps_left) < 2 * _FEWEST_POINTS:
        raise PilotFailed(f"the budget left it only {left:,} evaluations")
    return left // 2


def searched_twice(task: StaticTask, context: PilotContext) -> Array:
    """The survey's hits, and those of a search on fresh streams."""

    def search() -> Array:
        first = scouted(task, context)
        second = scout(task, context, _half_left(context))
        if first.unfinished and second.unfinished:
            raise PilotFailed(second.unfinished)
        return np.hstack([first.hits, second.hits])

    context.retry("second search")
    return context.shared("second search", search)


def beyond_reach(
    task: StaticTask, context: PilotContext, mixture: Mixture, log_mean: float, variance: float
) -> Fit | None:
    """The part of the mean that the mixture hardly reaches, given its relative variance."""
    limit = log_mean + math.log(_UNSEEN * (1 + min(variance, 100)))
    return neglected(task, context, mixture, searched_twice(task, context), limit)


def beyond_survey(task: StaticTask, context: PilotContext) -> Fit | None:
    def find() -> Fit | None:
        fit = survey(task, context)
        return beyond_reach(task, context, fit.mixture, fit.log_mass, fit.variance_of(fit))

    context.retry("beyond the survey")
    return context.shared("beyond the survey", find)


def lost_regions(missed: Fit | None, tally: Tally, remedy: str) -> str | None:
    if missed is None or missed.log_mass < tally.log_mean + math.log(TOLERATED):
        return None
    share = 1 / (1 + math.exp(tally.log_mean - missed.log_mass))
    return (
        f"The method hardly reaches regions that hold {share:.1%} of the value or more, so the "
        f"estimate may be wrong by as much. {remedy}"
    )


def shortfall(task: StaticTask, tally: Tally, context: PilotContext) -> str | None:
    """A doubt, if the tally falls short of what sampling the known regions gives."""
    mixture = survey(task, context).mixture
    size = affordable(task, _half_left(context), 50_000, numbers=4e6)
    context.spend(size)
    direct = mixture.tally(task, generator(context.seed()), size)
    error = math.hypot(direct.relative_error, min(tally.relative_error, 0.5))
    if not direct.log_mean - tally.log_mean > 4.5 * error:
        return None
    return (
        f"Sampling the failure regions directly gave {direct.mean:.3g}, so this method probably "
        "misses part of the target. Try cross-entropy."
    )


def overlooked(task: StaticTask, tally: Tally, context: PilotContext) -> str | None:
    """A clause, if points from the inputs' own law miss large values that are rare."""
    if not (share := _rare_share(task, tally, context)):
        return None
    shown = "nearly all" if share > 0.95 else f"about {100 * share:.2g}%"
    return f"values too rare for plain samples make up {shown} of the mean"


def _rare_share(task: StaticTask, tally: Tally, context: PilotContext) -> float:
    """The largest share of the mean that a run may miss without its error showing it.

    A run of 1/q points may well see none of the largest values, whose chance is q. What those add
    to the mean must be within the error that such a run would report.
    """
    if task.is_probability:  # its values are all alike, and a run without hits is flagged
        return 0.0
    try:
        fit = survey(task, context)
        samples = [fit, *filter(None, [beyond_survey(task, context)])]
    except AllZero:
        return 0.0
    unit = float(np.logaddexp.reduce([sample.log_mass for sample in samples]))
    log_values = np.concatenate([sample.log_values for sample in samples]) - unit
    masses = np.concatenate([one.weights * math.exp(one.log_mass - unit) for one in samples])
    order = np.argsort(-log_values)
    values, masses = np.exp(np.clip(log_values[order], -600, 600)), masses[order]
    chances = np.cumsum(masses / values)
    # Where values tie, as after a jump, they are missed together: so measure from the next below.
    excess = np.cumsum(masses) - chances * np.append(values[1:], 0.0)
    errors = _spread(tally, chances, unit) * np.sqrt(chances)
    shortest = max(_SHORTEST_SECONDS / task.step_seconds, _SHORTEST_POINTS)
    excess *= (chances < 3 / shortest) & (excess > 2 * errors + 3 * chances)
    return float(excess.max()) if excess.max() > _UNNOTICED else 0.0


def _spread(tally: Tally, chances: Array, log_unit: float) -> Array:
    """The standard deviation for each point, of a run that lacks the largest values."""
    if not tally.hits:
        return np.zeros_like(chances)
    squares = (np.array(tally.scaled_largest) - abs(tally.scaled_mean)) ** 2
    left = np.maximum(tally.scaled_spread - np.cumsum([0.0, *squares]), 0)
    lacking = np.minimum(2 * chances * tally.steps, len(squares)).astype(int)
    scale = math.exp(min(tally.exponent * math.log(2) - log_unit, 600))
    return scale * np.sqrt(left[lacking] * tally.steps) / tally.count

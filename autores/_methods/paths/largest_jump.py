"""Whether a heavy-tailed random walk passes a level within a horizon, given all but one jump.

The event is split by which jump is the largest. Given the others and the times, jump i is that one,
and the walk passes the level, just when it exceeds a threshold; the chance of that is known.
The same holds for the walk's end, and for the amount by which that is beyond the level.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._analysis.rounding import horizon_slack
from autores._measures.path_task import PathTask
from autores._methods.paths.ladder_heights import event_of, excess_margin, overshoots
from autores._models.distributions import Array, Distribution
from autores._models.recursion import Recursion
from autores._spec.formulas import apply, linear_form, substitute

_LONGEST = 100_000  # steps in a walk
_LEAST_TAIL = 1e-300
_SELDOM = 1e-3  # what is less likely than this in a walk, a short run does not see


@dataclass(frozen=True)
class FiniteWalk:
    """A step adds `slopes` · inputs + `offset`, and the task is to pass `level` from 0."""

    inputs: tuple[Distribution, ...]
    slopes: tuple[float, ...]
    offset: float
    level: float
    heavy: int  # the input that jumps
    clock: int | None  # the input that is a step's duration, if there is a horizon in time
    time: float
    steps: float
    at_end: bool = False  # whether only the last position counts
    is_excess: bool = False  # whether it gains the amount by which that is beyond the level

    @property
    def length(self) -> float:
        """About how many steps a walk takes."""
        if self.clock is None:
            return self.steps
        gap = self.inputs[self.clock]
        typical = np.minimum(gap.quantile((np.arange(200) + 0.5) / 200), self.time).mean()
        return min(self.steps, self.time / typical + 1 if typical > 0 else math.inf)

    def jump_above(self, size: Array) -> Array:
        return self.inputs[self.heavy].survival(size / self.slopes[self.heavy])

    def gains(self, sums: Array) -> Array:
        """Of walks that are given by their positions, a row each."""
        excess = (sums[:, -1] if self.at_end else sums.max(axis=1)) - self.level
        return np.maximum(excess, 0.0) if self.is_excess else excess > 0


def as_finite_walk(task: PathTask) -> FiniteWalk | str:
    """The task as such a walk, or a clause on why it is not one."""
    model, rules, target = task.model, task.rules, task.rules.payoff
    if not target or rules.ends not in (target, None) or rules.opens is not None:
        return "with a horizon it serves only 'reach' and 'final', without a stop or a window"
    at_end = rules.ends is None
    target, is_excess = event_of(target), excess_margin(target) is not None
    if not isinstance(model, Recursion) or target.operation not in ("<", "<=", ">", ">="):
        return "the target is not a level of a random walk"
    margin = apply("-", *target.operands[:: 1 if target.operation.startswith(">") else -1])
    form = linear_form(apply("-", substitute(margin, model.whole_step()), margin))
    # The state's own slopes cancel, but for rounding. An input's may be as small as its unit is.
    terms = form[0].items() if form else ()
    slopes = {k: v.value for k, v in terms if k in model.inputs or abs(v.value) > 1e-12}
    if not form or set(slopes) - set(model.inputs) or slopes.get(model.duration or "", 0) > 0:
        return "the target is not a level of a random walk without barriers"
    heavy, names = model.heavy_inputs(margin), list(model.inputs)
    if len(heavy) != 1 or slopes.get(heavy[0], 0) <= 0 or not model.inputs[heavy[0]].is_continuous:
        return "with a horizon it needs exactly one continuous input with a heavy upper tail"
    time, steps = (math.inf if limit is None else limit for limit in (rules.time, rules.steps))
    time += horizon_slack(model, time)
    walk = FiniteWalk(
        tuple(model.inputs.values()),
        tuple(slopes.get(name, 0.0) for name in names),
        form[1].value,
        -float(model.values(margin, model.start)),
        names.index(heavy[0]),
        names.index(model.duration) if model.duration and math.isfinite(time) else None,
        time,
        steps if model.continuous else time,
        at_end,
        is_excess,
    )
    if at_end and model.continuous and (slopes.get(model.duration or "") or walk.level <= 0):
        return "in continuous time it serves 'final' only for a sum of jumps that starts below"
    return walk if walk.length <= _LONGEST else f"the horizon is over {_LONGEST:,} steps"


def draw_times(
    walk: FiniteWalk, rng: np.random.Generator, count: int
) -> tuple[dict[int, Array], Array]:
    """The durations, under their input's number, and which steps of each walk come in time."""
    if walk.clock is None:
        return {}, np.ones((count, int(walk.steps)), bool)
    gaps, width = np.empty((count, 0)), math.ceil(walk.length / 4) + 4
    while gaps.shape[1] < walk.steps and gaps.sum(axis=1).min() <= walk.time:
        more = walk.inputs[walk.clock].sample(rng, (count, width))
        gaps = np.hstack([gaps, np.maximum(more, 0)])
    gaps = gaps[:, : int(min(walk.steps, gaps.shape[1]))]
    return {walk.clock: gaps}, gaps.cumsum(axis=1) <= walk.time


def sample_walks(walk: FiniteWalk, rng: np.random.Generator, count: int) -> tuple[Array, int]:
    """The value of each of so many walks, and the steps taken."""
    drawn, within = draw_times(walk, rng, count)
    terms = [
        slope * (drawn[index] if index in drawn else law.sample(rng, within.shape))
        for index, (law, slope) in enumerate(zip(walk.inputs, walk.slopes, strict=True))
    ]
    sums = np.where(within, sum(terms) + walk.offset, 0.0).cumsum(axis=1)
    jumps = np.where(within, terms[walk.heavy], -np.inf)

    if walk.at_end:
        needed = walk.level - sums[:, -1:] + terms[walk.heavy]
    else:
        needed = walk.level - _best_from_here(sums) + terms[walk.heavy]
        needed[_best_before(sums) > walk.level] = -np.inf
    rivals = np.maximum(_best_before(jumps), _best_before(jumps[:, ::-1])[:, ::-1])
    chances = np.where(within, walk.jump_above(np.maximum(needed, rivals)), 0.0)
    if walk.is_excess:
        further, weights = overshoots(rng, chances.shape)
        tails = np.maximum(chances * np.exp(-further), _LEAST_TAIL)
        sizes = walk.slopes[walk.heavy] * walk.inputs[walk.heavy].upper_quantile(tails)
        chances *= weights * (sizes - needed)
    return chances.sum(axis=1), int(np.maximum(within.sum(axis=1), 1).sum())


def _best_from_here(rows: Array) -> Array:
    return np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]


def _best_before(rows: Array) -> Array:
    edge = np.full((len(rows), 1), -np.inf)
    return np.maximum.accumulate(np.hstack([edge, rows[:, :-1]]), axis=1)


def unseen_part(walk: FiniteWalk) -> float:
    """Of the mean. An excess that comes by such ways is about as large as one jump's."""
    if not walk.is_excess:
        return unseen_chance(walk)
    tails = walk.jump_above(np.array([walk.level])) * (np.arange(100) + 0.5) / 100
    sizes = walk.slopes[walk.heavy] * walk.inputs[walk.heavy].upper_quantile(tails)
    return unseen_chance(walk) * float(sizes.mean() - walk.level)


def unseen_chance(walk: FiniteWalk) -> float:
    """About the most that a run misses: ordinary jumps seldom add up to much, but then it tells.

    Chernoff's bound says how seldom they reach each height, from which one jump does the rest.
    """
    from scipy.special import logsumexp

    scores = np.linspace(-7, 7, 561)
    log_masses = -(scores**2) / 2 - logsumexp(-(scores**2) / 2)
    values = [law.from_normal(scores) for law in walk.inputs]
    ordinary = walk.inputs[walk.heavy].upper_quantile(np.array([_SELDOM / walk.length]))
    values[walk.heavy] = np.minimum(values[walk.heavy], ordinary)

    def cumulant(index: int, tilts: Array) -> Array:
        return logsumexp(log_masses + np.outer(tilts, values[index]), axis=1)

    thetas = np.geomspace(1, 1e4, 200) / walk.level
    parts = [cumulant(index, slope * thetas) for index, slope in enumerate(walk.slopes)]
    per_step = sum(parts) + walk.offset * thetas
    growth = np.maximum(per_step, 0) * min(walk.steps, 1e100)
    if walk.clock is not None:  # per unit of time: the discount that makes a step's mean 1
        tilts = -np.geomspace(1e3, 1e-9, 1000) * walk.length / walk.time
        wanted = parts[walk.clock] - per_step
        tilt = np.interp(wanted, cumulant(walk.clock, tilts), tilts, left=-np.inf)
        rate = walk.slopes[walk.clock] * thetas - tilt
        growth = np.minimum(growth, np.maximum(rate, 0) * walk.time)
    heights = np.linspace(0, walk.level, 101)
    reached = np.exp(np.minimum((growth - np.outer(heights, thetas)).min(axis=1), 0))
    finished = np.minimum(walk.length * walk.jump_above(walk.level - heights), 1)
    return float((reached * finished)[reached < _SELDOM].max(initial=0.0))

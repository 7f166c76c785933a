"""Whether a task's samples have a mean and a variance.

No sample can show that: the mean of a million Cauchy draws looks like any other number. So the tail
of each input is carried through the formulas. Their form rules out most inputs at once, and the
rest are walked out along their tails, which tells a capped loss from an uncapped one however the
cap is written.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from autores._analysis.waits import wait_degree
from autores._errors import InputError
from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import FormulaTask, StaticTask
from autores._models import extremes
from autores._models.distributions import Array
from autores._models.extremes import (
    CHANCES,
    DEPTHS,
    POWER_LAW,
    SIDES,
    Scenarios,
    degree,
    growth,
    own_growth,
)
from autores._models.gsmp import Gsmp
from autores._models.recursion import Recursion
from autores._models.static import StaticModel
from autores._spec.formulas import Formula, apply, evaluate, nodes_of, number, variable

# Growths, as `extremes.growth` gives them, with room for rounding and for logarithmic factors.
_NO_MEAN, _NO_VARIANCE = 0.999, 0.505
_MOST_WALKS = 64  # tails or poles, so that a huge model is not held up
_NUMBERS = 20_000  # in the scenarios of a static model
_FUNCTION_SECONDS = 1.0  # for calls of a user's function
_POLE_POINTS = 4096  # a pole that none of so many points passes moves a mean by less than 0.1%
_NEARNESS = np.array([1e-4, 1e-7, 1e-10])  # to a pole, along a line between two ordinary points


@dataclass(frozen=True)
class PowerTail:
    """P(|sample| > x) falls as x^(−1 / growth), too slowly for a variance."""

    cause: str  # a noun phrase
    growth: float
    mass: float = math.inf  # about how much of the mean lies in it

    @property
    def has_mean(self) -> bool:
        return self.growth < _NO_MEAN


@functools.lru_cache(maxsize=32)
def power_tails(task: Task) -> list[PowerTail]:
    """Those that can be found, the heaviest first."""
    found: Iterator[PowerTail] = iter(())
    if isinstance(task, StaticTask) and not task.is_probability:
        found = _of_formula(task) if isinstance(task, FormulaTask) else _of_function(task)
    elif isinstance(task, PathTask) and not task.is_probability and task.settled is None:
        if isinstance(task.model, Recursion):
            found = _of_recursion(task, task.model)
        elif isinstance(task.model, Gsmp):
            found = _of_clocks(task, task.model)
    with np.errstate(all="ignore"):
        return sorted((t for t in found if t.growth > _NO_VARIANCE), key=lambda t: -t.growth)


def _tail_of(name: str, side: int) -> str:
    return f"the {'upper' if side > 0 else 'lower'} tail of '{name}'"


def _heaviest(cause: str, sizes: Array, chances: Array = CHANCES) -> PowerTail:
    """Of the scenarios, which are the columns of `sizes`."""
    growths, chances = growth(sizes, chances), chances[: len(sizes), None]
    worst = np.abs(sizes[:, growths >= growths.max() - 0.01])
    steep = np.log(worst[1:] / worst[:-1]) > 0.5 * np.log(chances[:-1] / chances[1:])
    # From each depth on to the next, a tail that steep holds about this much of the mean.
    masses = np.where(steep, np.maximum(worst[1:] * chances[1:], worst[:-1] * chances[:-1]), 0.0)
    mass = np.median(np.where(np.isfinite(masses), masses, 0.0).sum(axis=0))
    return PowerTail(cause, float(growths.max()), float(mass / max(1 - growths.max(), 0.01)))


def _scenarios_of(model: StaticModel, most: int) -> tuple[Scenarios, Array]:
    scenarios = Scenarios(int(np.clip(_NUMBERS // model.dimension, 6, most)))
    blocks = model.blocks.values()
    return scenarios, np.vstack([scenarios.scores(b.distribution, b.size or 1) for b in blocks])


def _walk(model: StaticModel, points: Array, name: str, element: int, side: int) -> Array:
    """The points with one random number at each depth in turn: [coordinate, depth, scenario]."""
    block = model.blocks[name]
    depths = side * DEPTHS[: max(extremes.depth_count(block.distribution, side), 1)]
    return np.stack([model.pinned(points, block.first + element, depth) for depth in depths], 1)


def _of_formula(task: FormulaTask) -> Iterator[PowerTail]:
    model, reward = task.model, task.value
    if extremes.is_tame(reward):
        laws = [model.blocks[name].distribution for name in reward.variables]
        if not any(law.is_heavy(side) for law in laws for side in SIDES):
            return
    scenarios, points = _scenarios_of(model, 96)
    exponentiates = extremes.is_exponentiating(reward)
    for name, element, side in islice(_suspects(model, reward), _MOST_WALKS):
        inputs = model.inputs(_walk(model, points, name, element, side))
        moving = reward.variables if len(model.correlated) else {name}
        [sizes] = scenarios.evaluate([reward], inputs, moving)
        # In exp(rate × time), a rate far out would make any tail of the time heavy.
        if exponentiates and not model.blocks[name].distribution.is_heavy(side):
            sizes = sizes[:, scenarios.ordinary]
        tail = _heaviest(_tail_of(name, side), sizes)
        yield replace(tail, mass=tail.mass * max(model.blocks[name].size, 1))
    yield from _poles(model, reward)


def _suspects(model: StaticModel, reward: Formula) -> Iterator[tuple[str, int, int]]:
    """Each input, element and side that the reward's form does not clear; the heaviest first."""
    picks = [node for node in nodes_of(reward) if node.operation == "element"]
    names = sorted(reward.variables)
    growths = {(n, s): own_growth(model.blocks[n].distribution, s) for n in names for s in SIDES}
    for name, side in sorted(growths, key=lambda pair: -growths[pair]):
        power = degree(reward, names if len(model.correlated) else {name})
        if math.isinf(power) or power * growths[name, side] > _NO_VARIANCE:
            picked = {int(pick.value) for pick in picks if name in pick.variables}
            elements = {0, *picked} if model.blocks[name].size else {0}
            yield from ((name, element, side) for element in sorted(elements))


def _poles(model: StaticModel, reward: Formula) -> Iterator[PowerTail]:
    """Where a divisor changes its sign among ordinary points, close in on its zero."""
    rng = np.random.default_rng(0)
    count = int(np.clip(100 * _NUMBERS // model.dimension, 64, _POLE_POINTS))
    for divisor in islice(_divisors(reward), _MOST_WALKS):
        points = rng.standard_normal((model.dimension, count))
        signs = np.atleast_2d(evaluate(divisor, model.inputs(points)))[0]
        below, above = points[:, signs < 0], points[:, signs > 0]
        if not (rarer := min(below.shape[1], above.shape[1])):
            continue
        start = below[:, : min(rarer, 12)]
        line, along = above[:, : start.shape[1]] - start, np.zeros(start.shape[1])
        for step in 0.5 ** np.arange(1, 50):
            inputs = model.inputs(start + (along + step) * line)
            along += step * (np.atleast_2d(evaluate(divisor, inputs))[0] < 0)
        for side in SIDES:
            near = start[:, None] + (along + side * _NEARNESS[:, None]) * line[:, None]
            inputs = model.inputs(near)
            [sizes] = Scenarios(len(along)).evaluate([reward], inputs, divisor.variables)
            names = ", ".join(f"'{name}'" for name in sorted(divisor.variables)[:3])
            cause = f"a divisor that can be 0 (in {names})"
            yield _heaviest(cause, sizes, _NEARNESS * rarer / count)


def _divisors(reward: Formula) -> Iterator[Formula]:
    """The factors of whatever the reward divides by."""

    def factors(node: Formula) -> Iterator[Formula]:
        if node.operation in ("*", "**", "/", "abs", "sqrt", "negative"):
            for operand in node.operands[: None if node.operation == "*" else 1]:
                yield from factors(operand)
        elif node.variables:
            yield node

    for node in reversed(nodes_of(reward)):
        if node.operation in ("/", "//"):
            yield from factors(node.operands[1])
        elif node.operation == "**" and node.operands[1].value < 0:
            yield from factors(node.operands[0])
        elif node.operation == "tan":
            yield apply("cos", *node.operands)


def _of_function(task: StaticTask) -> Iterator[PowerTail]:
    """A user's function cannot be read, but it can be called along the inputs' power tails."""
    model = task.model
    tails = [(n, s) for n, b in model.blocks.items() for s in SIDES if b.distribution.is_heavy(s)]
    tails = [(n, s) for n, s in tails if own_growth(model.blocks[n].distribution, s) > POWER_LAW]
    _, points = _scenarios_of(model, 12)
    affordable = _FUNCTION_SECONDS / (task.step_seconds * len(DEPTHS) * points.shape[1])
    for name, side in tails[: int(min(affordable, _MOST_WALKS))]:
        walked = _walk(model, points, name, 0, side)
        sizes = np.full(walked.shape[1:], np.nan)
        with suppress(InputError):  # it need not work this far out
            for depth in range(len(sizes)):
                sizes[depth] = task.values(walked[:, depth], strict=False)
        yield _heaviest(_tail_of(name, side), sizes)


def _of_recursion(task: PathTask, model: Recursion) -> Iterator[PowerTail]:
    rules, steps = task.rules, model.whole_step().values()
    gain, lasts = rules.rate or rules.payoff, rules.rate and not rules.has_horizon
    if gain is None or not (lasts or degree(gain, gain.variables)):
        return
    is_tame = extremes.is_tame(gain, *steps)
    exponentiates = extremes.is_exponentiating(gain, *steps)
    for name, law in model.inputs.items():
        if name == model.duration and rules.time is not None:  # the horizon cuts it short
            continue
        for side in SIDES:
            if law.is_heavy(side) or not is_tame:
                values = law.from_normal(side * DEPTHS[: max(extremes.depth_count(law, side), 1)])
                sizes = _gains(task, model, name, values)
                if exponentiates and not law.is_heavy(side):
                    sizes = sizes[:, model.jumps.scenarios.ordinary]
                yield PowerTail(_tail_of(name, side), float(growth(sizes).max()))
            if law.is_heavy(side) and is_tame and model.jumps.is_hidden(name, gain):
                power = degree(gain, gain.variables)
                yield PowerTail(_tail_of(name, side), power * own_growth(law, side))


def _gains(task: PathTask, model: Recursion, name: str, values: Array) -> Array:
    """About what a path gains from one draw of each of the values: [value, scenario]."""
    rules, jumps = task.rules, model.jumps
    watched = set(model.variables) if rules.rate and not rules.has_horizon else set()
    watched &= jumps.sources(rules.ends) if rules.ends else watched
    formulas = [task.sought, rules.ends or number(0), *map(variable, sorted(watched))]
    horizon = rules.steps if model.continuous else rules.time
    gains, ends, *states = jumps.follow(name, values, formulas)[:, : int(horizon or 1e9)]
    endings = np.cumsum(ends != 0, axis=0)
    if rules.rate:
        counts = endings == 0
    else:
        counts = (endings == (ends != 0)) & (rules.has_horizon | (ends != 0))
    gains = np.where(counts, np.abs(gains), 0.0)
    sizes = gains.max(axis=0)
    # A jump that neither fades nor is ever wiped out is worked off step by step, as in a queue.
    for state in states:
        shifts = np.abs(state - state[:, :1])
        row, columns = extremes.last_finite(shifts.max(axis=0)), np.arange(state.shape[2])
        deepest = shifts[:, row, columns][:, growth(shifts.max(axis=0)) > POWER_LAW]
        if (deepest[-1] > (1 - 1e-9) * deepest[-2]).all():
            sizes = np.maximum(sizes, gains[-1] * shifts[-1])
    return sizes


def _of_clocks(task: PathTask, model: Gsmp) -> Iterator[PowerTail]:
    rules = task.rules
    if rules.rate is None or rules.has_horizon:
        return
    for index, delay in enumerate(model.delays):
        law = delay.distribution
        if law.is_heavy() and (own := own_growth(law, 1)) > POWER_LAW:
            cause = f"the upper tail of the delay of {model.changes[index].place}"
            yield PowerTail(cause, own * wait_degree(model, index, rules.rate, rules.ends))

"""A step of a GSMP that looks at every clock, under the true law or a tilt of the hazards.

What is left of a continuous clock is drawn afresh at every step, from a table of its hazard.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from autores._codegen.assignments import change_hooks
from autores._codegen.clock_rules import branch_hooks, redrawing
from autores._codegen.coder import Coder
from autores._codegen.contexts import factors_at, first_factors
from autores._codegen.hooks import GATHERING, TILTED, TRANSITIONS, VARIABLES
from autores._engine.inlining import (
    Generated,
    Hooks,
    Pointer,
    Stream,
    hook,
    inline,
    scratch,
    shifted,
    where,
    whole,
)
from autores._engine.libraries import scipy
from autores._engine.random import exponential
from autores._models.clock_rules import UNDRAWN
from autores._models.distributions import FARTHEST_SCORE, Distribution, is_exponential
from autores._models.gsmp import Gsmp
from autores._models.notation import DRAW
from autores._models.rate_tilts import WEIGH_ONLY
from autores._models.samplers import build_law, sampler_for
from autores._spec.formulas import apply

# Each event has two numbers in the clocks' table: its kind, or else the size of its hazard table;
# and its rate, or else where that table starts. Then comes each event's scale against its table.
FIXED, MEMORYLESS = 0.0, 1.0
CLOCKS = hook("CLOCKS")
RESOLUTIONS = hook("RESOLUTIONS")  # where the clocks' part of `Gsmp.resolution` is kept
fill_enabled = hook("fill_enabled")  # (x, c, flags)
wind_clocks = hook("wind_clocks")  # (x, c, flags, rng) -> whether every delay drawn is valid
change = hook("change")
holder_of, draw_branch = hook("holder_of"), hook("draw_branch")  # see `clock_rules`


@inline
def _interpolate(at: float, known: Pointer, wanted: Pointer, size: int) -> float:
    low, span = 0, size - 1
    while span > 1:
        half = span >> 1
        low = where(known[low + half] <= at, low + half, low)
        span -= half
    share = (at - known[low]) / (known[low + 1] - known[low])
    return wanted[low] + min(max(share, 0.0), 1.0) * (wanted[low + 1] - wanted[low])


@inline
def cumulative_hazard(clocks: Pointer, event: int, age: float) -> float:
    """The cumulative hazard up to an age."""
    size = whole(clocks[2 * event])
    if size == MEMORYLESS:
        return clocks[2 * event + 1] * age
    ages = shifted(clocks, whole(clocks[2 * event + 1]))
    return _interpolate(age / clocks[2 * TRANSITIONS + event], ages, shifted(ages, size), size)


@inline
def age_at(clocks: Pointer, event: int, hazard: float) -> float:
    size = whole(clocks[2 * event])
    if size == MEMORYLESS:
        return hazard / clocks[2 * event + 1]
    ages = shifted(clocks, whole(clocks[2 * event + 1]))
    return _interpolate(hazard, shifted(ages, size), ages, size) * clocks[2 * TRANSITIONS + event]


@inline
def tie_margin(c: Pointer, event: int, other: int) -> float:
    """Within this of each other, two clocks run out together. Only clocks with atoms can."""
    resolutions = shifted(c, whole(c[RESOLUTIONS]))
    one, two = resolutions[event], resolutions[other]
    return where(min(one, two) > 0.0, max(one, two), 0.0)


@inline
def draw(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, statistics: Pointer
) -> tuple[float, tuple[int, float], float, float]:
    clocks = shifted(c, whole(c[CLOCKS]))
    enabled, spent = scratch(TRANSITIONS), scratch(TRANSITIONS)
    fill_enabled(x, c, enabled)
    if not wind_clocks(x, c, enabled, rng):
        return math.nan, (0, 0.0), 1.0, 0.0
    at = factors_at(x, law) if TILTED else 0
    factors = shifted(first_factors(law), at)
    time, first, weigh_only = math.inf, 0, law[WEIGH_ONLY] != 0.0
    for event in range(TRANSITIONS):
        if enabled[event]:
            left = x[VARIABLES + event]
            if clocks[2 * event] != FIXED:
                spent[event] = cumulative_hazard(clocks, event, left)
                more = exponential(rng) / where(weigh_only, 1.0, factors[event])
                left = max(age_at(clocks, event, spent[event] + more) - left, 0.0)
                if left < time:
                    time, first = left, event
            elif left < time - tie_margin(c, event, first):
                time, first = left, event

    ratio, log_ratio = 1.0, 0.0
    for event in range(TRANSITIONS if TILTED else 0):
        if enabled[event] and clocks[2 * event] != FIXED:
            age = x[VARIABLES + event] + min(time, limit)
            exposure = cumulative_hazard(clocks, event, age) - spent[event]
            fires = event == first and time <= limit
            log_ratio += (factors[event] - 1.0) * exposure
            ratio = where(fires, 1.0 / factors[event], ratio)
            if GATHERING:
                statistics[2 * (at + event)] += fires
                statistics[2 * (at + event) + 1] += factors[event] * exposure
    if time <= limit and time < math.inf:
        first, odds = draw_branch(
            x, c, first, factors, weigh_only, rng, shifted(statistics, 2 * at)
        )
        time, ratio = where(odds == odds, time, math.nan), ratio * odds
    return time, (first, time), ratio, log_ratio


@inline
def fire(x: Pointer, c: Pointer, happened: tuple[int, float]) -> bool:
    first, time = happened
    clocks, before, after = shifted(c, whole(c[CLOCKS])), scratch(TRANSITIONS), scratch(TRANSITIONS)
    fill_enabled(x, c, before)
    valid = change(x, c, first)
    fill_enabled(x, c, after)
    for event in range(TRANSITIONS):
        runs_on = (before[event] * after[event] != 0.0) & (event != holder_of(c, first))
        slot = VARIABLES + event
        if clocks[2 * event] == FIXED:
            left = where(time < x[slot] - tie_margin(c, event, first), x[slot] - time, 0.0)
            x[slot] = where(runs_on, left, UNDRAWN)
        elif clocks[2 * event] != MEMORYLESS:
            x[slot] = where(runs_on, x[slot] + time, 0.0)
    return valid


def gsmp_hooks(model: Gsmp, coder: Coder) -> Hooks:
    body = coder.function("fill_enabled(x, c, flags)")
    body.fill("flags", [apply("!=", 0 if e.follows else e.when, 0) for e in model.changes])
    return (
        change_hooks(model, coder)
        | branch_hooks(model.changes, coder)
        | {
            "draw": draw,
            "fire": redrawing(fire, model.changes, model.delays, coder),
            "fill_enabled": body.build(),
            "wind_clocks": _winder(model, coder),
            "CLOCKS": coder.block(clock_table(model)),
            "RESOLUTIONS": coder.block(model.resolution[len(model.variables) :]),
        }
    )


@functools.lru_cache(maxsize=8)
def clock_table(model: Gsmp) -> np.ndarray:
    blocks = [np.zeros(2 * len(model.delays)), scales := np.ones(len(model.delays))]
    tables: dict[Distribution, tuple[float, float]] = {}  # shared, to keep them in the cache
    for index, delay in enumerate(model.delays):
        if model.counts_down[index]:
            continue
        if is_exponential(delay.distribution):
            entry = MEMORYLESS, 1 / delay.distribution.expectation()
        else:
            shape, scales[index] = delay.distribution.standardised()
            if shape not in tables:
                table = _hazard_table(shape)
                tables[shape] = table.shape[1], sum(map(len, blocks))
                blocks.append(table.ravel())
            entry = tables[shape]
        blocks[0][2 * index : 2 * index + 2] = entry
    return np.concatenate(blocks)


def _winder(model: Gsmp, coder: Coder) -> Generated:
    body = coder.function("wind_clocks(x, c, flags, rng)")
    body.add("valid = True")
    samplers = {}
    for index in np.flatnonzero(model.counts_down).tolist():
        delay, slot = model.delays[index], f"x[{len(model.variables) + index}]"
        sampler = sampler_for(delay.distribution)
        samplers[f"sample{index}"] = sampler.draw
        law = f"shifted(c, whole(c[{coder.block(build_law([sampler], np.zeros(1)))}]))"
        body.add(f"u = sample{index}({law}, rng)[0]")
        body.forget()
        body.variables[DRAW] = "u"
        value = body.number(delay.transform) if delay.transform else "max(u, 0.0)"
        body.add(
            f"if flags[{index}] and {slot} == {UNDRAWN}:",
            f"    {slot} = {value}",
            f"    valid &= {slot} >= 0.0",
        )
    body.add("return valid")
    return body.build(**samplers)


def _hazard_table(distribution: Distribution) -> np.ndarray:
    """Ages and their cumulative hazards, close enough for the error to stay near 1e-6."""
    core = np.linspace(-6, 6, 12 * 512 + 1)
    scores = np.r_[
        np.arange(-FARTHEST_SCORE, -6, 1 / 128), core, np.arange(6, FARTHEST_SCORE, 1 / 64)[1:]
    ]
    ages, hazards = distribution.from_normal(scores), -scipy("special").log_ndtr(-scores)
    lowest = max(distribution.lowest, 0.0)
    usable = np.isfinite(ages) & (ages > lowest)
    ages, hazards = np.append(lowest, ages[usable]), np.append(0.0, hazards[usable])
    rising = np.append(True, ages[1:] > np.maximum.accumulate(ages)[:-1])
    return np.array([ages[rising], hazards[rising]])

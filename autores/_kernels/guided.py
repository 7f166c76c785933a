"""Draw each transition of a chain in proportion to its rate times its prospect.

A transition's prospect is what it gains plus h, the mean gain from the state that it leads to. A
path's worth is its weight times h, over the root's. With the true h that stays at 1; where it
strays, the path is split or faces roulette. Rates, states and gains all come from the model, so a
wrong guide costs variance and never bias.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._codegen.chains import fill_rates, pick
from autores._codegen.hooks import CONTINUOUS, TIMED, TRANSITIONS, WIDTH, copy_state
from autores._codegen.settle import FAULT, GOING, settle
from autores._engine.inlining import (
    Pointer,
    Stream,
    hook,
    inline,
    pointer,
    scratch,
    shifted,
    where,
    whole,
)
from autores._engine.random import Seed, exponential, open_stream, stream_words, uniform
from autores._engine.tally import Tally
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Guide
from autores._measures.path_task import PathTask

Array = np.ndarray
HORIZON_SLOT = hook("HORIZON_SLOT")
ACCRUES = hook("ACCRUES")  # whether all gain comes before the jump, and so is free of its ratio
# (x, c, data, time left, rates, out, rng) -> h(x), or 0 if the guide has no opinion; only its sign
# counts unless times are drawn. It fills `out` with the prospect of each transition whose rate is
# positive. All are times UNIT.
prospects = hook("prospects")
_TRUE_TIMES = 0.1  # the share of holding times that are drawn from the true law
_MOST_COPIES = 100.0
_LEAST_SURVIVAL = 1e-3
_STACK_SLOTS = 2_000_000


@dataclass(frozen=True)
class Steering:
    defensive: float  # the share of the true law in each draw
    floor: float  # a path worth less faces roulette
    ceiling: float  # a path worth more is split


def run_guided(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    guide: Guide,
    steering: Steering,
    origins: Array | None = None,
    group: int = 1,
) -> Tally:
    """Each sample is the mean of `group` roots."""
    rules, width = task.rules, len(task.start)
    accrues = rules.payoff is None and rules.entry is None
    kernel = task.kernel(
        _guided, prospects=guide.prospects, importance_of=guide.importance_of, ACCRUES=accrues
    )
    stack, values = np.empty(min(_STACK_SLOTS // width, 10_000) * (width + 2)), np.zeros(size)
    count, steps, status = kernel(
        stream_words(seed),
        task.constants,
        guide.data,
        (task.start if origins is None else origins).ravel(),
        float(steering.defensive),
        float(steering.floor),
        float(steering.ceiling),
        int(group),
        int(min(max_steps, 2**62)),
        stack,
        values,
    )
    if status == FAULT:
        task.fail(stack[:width])
    cut_off = int(status == CUT_OFF)
    return Tally.of(values[:count], exponent=-UNIT_EXPONENT, steps=steps, cut_off=cut_off)


@inline
def _weigh(rates: Pointer, total: float, worths: Pointer) -> float:
    """The mean prospect."""
    mean, scale = 0.0, 1.0 / total
    for event in range(TRANSITIONS):
        mean += where(rates[event] > 0.0, rates[event] * scale * worths[event], 0.0)
    return mean


@inline
def _holding_time(total: float, haste: float, left: float, rng: Stream) -> tuple[float, float]:
    """A time at `haste` times the true rate, or else at the true rate; and its likelihood ratio."""
    time = exponential(rng) / where(uniform(rng) < _TRUE_TIMES, total, total * haste)
    odds = math.exp((1.0 - haste) * total * min(time, left)) * where(time <= left, haste, 1.0)
    return time, 1.0 / (_TRUE_TIMES + (1.0 - _TRUE_TIMES) * odds)


def _guided(
    words: Array,
    constants: Array,
    guide: Array,
    origins: Array,
    defensive: float,
    floor: float,
    ceiling: float,
    group: int,
    max_steps: int,
    stack: Array,
    values: Array,
) -> tuple[int, int, int]:
    rng, x, c, data = open_stream(words), scratch(WIDTH), pointer(constants), pointer(guide)
    rates, worths, chances = scratch(TRANSITIONS), scratch(TRANSITIONS), scratch(TRANSITIONS)
    steps = origin = 0
    for root in range(len(values) * group):
        copy_state(x, shifted(pointer(origins), origin))
        origin = where(origin + WIDTH < len(origins), origin + WIDTH, 0)
        value, weight, scale, top = 0.0, UNIT, 0.0, 0
        while True:
            total, left = fill_rates(x, c, rates), x[HORIZON_SLOT]
            time, event, ratio, prospect = 1.0 / total, 0, 1.0, 0.0
            if total > 0.0:
                if CONTINUOUS and TIMED:
                    here = prospects(x, c, data, left, rates, worths, rng)
                    scale = where((scale == 0.0) & (here > 0.0), 1.0 / (UNIT * here), scale)
                    haste = where(here > 0.0, _weigh(rates, total, worths) / here, 1.0)
                    time, factor = _holding_time(total, min(max(haste, 0.01), 1e100), left, rng)
                    weight, left = weight * factor, max(left - time, 0.0)
                else:
                    time, left = time if CONTINUOUS else 1.0, left - 1.0
                here = prospects(x, c, data, left, rates, worths, rng)
                mean = _weigh(rates, total, worths) if here > 0.0 else 0.0
                steered = (mean > 0.0) & (mean < math.inf)
                if CONTINUOUS and TIMED:
                    steered &= left > 0.0  # or else the horizon comes before the jump
                plain, keen = where(steered, defensive, 1.0), (1.0 - defensive) / mean
                reached = 0.0
                for other in range(TRANSITIONS):
                    lift = where(steered & (rates[other] > 0.0), keen * worths[other], 0.0)
                    chances[other] = rates[other] * (plain + lift)
                    reached += chances[other]
                event = pick(chances, uniform(rng), reached)
                if steered:
                    prospect = worths[event]
                    ratio = reached / (total * (plain + keen * prospect))
                    scale = 1.0 / (UNIT * mean) if scale == 0.0 else scale

            gain, status = settle(x, c, time, event, rng)
            steps += 1
            value += gain * where(ACCRUES, weight, weight * ratio)
            weight *= ratio
            worth = weight * prospect * scale
            if status == GOING and prospect > 0.0 and worth < floor:
                survival = max(worth / min(2.0 * floor, 1.0), _LEAST_SURVIVAL)
                weight = where(uniform(rng) < survival, weight / survival, 0.0)
            elif status == GOING and worth > ceiling:
                copies = whole(min(worth + 0.5, _MOST_COPIES))
                weight /= copies
                saved = shifted(pointer(stack), top)
                copy_state(saved, x)
                saved[WIDTH], saved[WIDTH + 1] = weight, copies - 1
                top += (WIDTH + 2) * (copies > 1)
            if status == FAULT or steps > max_steps or top >= len(stack):
                copy_state(pointer(stack), x)
                return root // group + 1, steps, where(status == FAULT, FAULT, CUT_OFF)
            if status != GOING or weight == 0.0:
                if top == 0:
                    break
                saved = shifted(pointer(stack), top - WIDTH - 2)
                copy_state(x, saved)
                weight = saved[WIDTH]
                saved[WIDTH + 1] -= 1.0
                top -= (WIDTH + 2) * (saved[WIDTH + 1] == 0.0)
        values[root // group] += value / group
    return len(values), steps, GOING

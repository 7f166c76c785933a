"""Multiply each event's rate or hazard by the factor by which that event would change h.

The factors are held for a stretch of time, which ends early rather than let a weight grow far.
A path's *worth* is its weight times h, over the mean gain. With the true h it stays at 1; where
it strays, the path is split or faces roulette. Times, events and gains all come from the model's
own `draw` and `settle`, so a wrong guide costs variance and never bias.

Where h is not to be taken at its word, a path has *credit*: a factor that is allowed for before
splitting or roulette, until the worth comes back to 1. A root has some if h is too high at the
start, and a path gets some when it is sent down a way that the guide thinks nothing of.
"""

from __future__ import annotations

import functools
import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from autores._codegen.coder import Coder
from autores._codegen.hooks import CONTINUOUS, TIMED, TRANSITIONS, WIDTH, copy_state
from autores._codegen.settle import FAULT, GOING, TIME_SLOT, settle
from autores._engine.inlining import Pointer, hook, inline, pointer, scratch, shifted, where, whole
from autores._engine.random import Seed, open_stream, stream_words, uniform
from autores._engine.tally import Tally
from autores._kernels.appraisal import (
    CELL_COUNT,
    COLUMN_COUNT,
    COLUMNS,
    LOOK_AHEAD,
    appraise,
    cell_at,
    foresee,
    workspace,
)
from autores._kernels.factors import AGEING, factor_hooks, mean_rates, pass_time, tilted_draw
from autores._kernels.sampling import CUT_OFF
from autores._measures.path_task import PathTask
from autores._spec.formulas import number

Array = np.ndarray
Tools = tuple[Pointer, Pointer, Pointer, Pointer]  # the guide, the steering, and room to appraise
Rows = tuple[Pointer, Pointer, Pointer]  # each event's rate, the guide's factor, and the one used
WAIT_SLOT = hook("WAIT_SLOT")  # the time until the measure's window opens; 0 without one
in_target = hook("in_target")  # (x, own constants) -> not 0 there, if a path may stay in it
_FLOOR, _CEILING = 0.25, 3.0  # the worth below which a path faces roulette; above which it splits
_MOST_COPIES = 100.0
_LEAST_SURVIVAL = 1e-3
_HOPELESS = 1e-9  # added to h, in units of the mean gain, so that no state is given up
_STRETCH = 0.3  # of the time left, at most
_MOST_EXTRA = 1.0  # events that the raised rates may be expected to add within one stretch
_MOST_HASTE = 5.0  # events that they may add in all the time left, on a path that has credit
_LEEWAY = 1.5  # on that, since hazards change as the stretch is cut
_STACK_SLOTS = 2_000_000
_MEAN, _OPTIMISM, _HIGHEST, _DEFENSIVE, _BALANCE = range(5)


@dataclass(frozen=True)
class Steering:
    mean: float  # gain of a root, roughly
    optimism: float  # h where paths start, over that
    highest: float  # the most that h can be
    defensive: float = 0.05  # the least factor
    # How many events, in the time that the guide looks ahead, are tried whatever it says of them.
    # All that are enabled get an equal chance, as in balanced failure biasing.
    balance: float = 0.05


def run_hazards(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    guide: Array,
    steering: Steering,
    origins: Array | None = None,
    visited: Array | None = None,
) -> Tally:
    """One sample for each root. `visited` gets the first steps' states, each with its worth."""
    width, (hooks, own_constants) = len(task.start), _own_program(task)
    kernel = task.kernel(_hazards, True, COLUMNS=int(guide[COLUMN_COUNT]), **hooks)
    stack, values = np.empty(min(_STACK_SLOTS // width, 5_000) * (width + 3)), np.zeros(size)
    count, steps, status = kernel(
        stream_words(seed),
        task.constants,
        own_constants,
        guide,
        np.array(astuple(steering), dtype=float),
        (task.start if origins is None else origins).ravel(),
        int(min(max_steps, 2**62)),
        np.zeros(len(task.true_law)),
        workspace(guide),
        stack,
        values,
        np.zeros(0) if visited is None else visited.ravel(),
    )
    if status == FAULT:
        task.fail(stack[:width])
    return Tally.of(values[:count], steps=steps, cut_off=int(status == CUT_OFF))


@functools.lru_cache(maxsize=8)
def _own_program(task: PathTask) -> tuple[dict[str, Any], Array]:
    """The hooks that this kernel adds to the task's, and their constants."""
    coder, rules = Coder(task.model.variables), task.rules
    stays = rules.accumulates or rules.opens is not None
    hooks = {
        **factor_hooks(task.model, coder),
        "in_target": coder.formula("in_target", task.sought if stays else number(0)),
        "CONTINUOUS": task.model.continuous,
        "WAIT_SLOT": task.slots.get("opens", 0),
    }
    return hooks, coder.constants()


@inline
def _worth(h: float, steering: Pointer) -> float:
    return min(max(h, 0.0), steering[_HIGHEST]) / steering[_MEAN] + _HOPELESS


@inline
def _tilt(rates: Pointer, guided: Pointer, least: float, most: float, factors: Pointer) -> float:
    """The guide's factors, or enough for an equal share of the rate `least`.

    Returns the rate that they add, which is cut to `most` more than they take away.
    """
    enabled = extra = 0.0
    for event in range(TRANSITIONS):
        enabled += where(rates[event] > 0.0, 1.0, 0.0)
    for event in range(TRANSITIONS):
        balanced = where(rates[event] > 0.0, min(least / (enabled * rates[event]), 1e200), 0.0)
        factors[event] = where(rates[event] != 0.0, max(guided[event], balanced), 1.0)
        change = (factors[event] - 1.0) * max(rates[event], 0.0)
        extra, most = extra + max(change, 0.0), most - min(change, 0.0)
    for event in range(TRANSITIONS if extra > most else 0):
        factors[event] = min(factors[event], 1.0 + (factors[event] - 1.0) * most / extra)
    return min(extra, most)


@inline
def _steer(
    x: Pointer, c: Pointer, own: Pointer, tools: Tools, here: float, credit: float, rows: Rows
) -> float:
    """Fill in the factors. Returns the time for which they hold."""
    guide, steering, work, terms = tools
    rates, guided, factors = rows
    left = x[TIME_SLOT] if TIME_SLOT else math.inf
    cell, ahead = cell_at(guide, left) if TIME_SLOT else 0, min(left, guide[LOOK_AHEAD])
    stretch, is_first = ahead * where(cell + 1 < guide[CELL_COUNT], _STRETCH, 1.0), True
    # On a way that the guide does not know, rates may be far higher than it allows for.
    least, most = steering[_BALANCE] / ahead, where(credit > 1.0, _MOST_HASTE / ahead, math.inf)
    while True:
        mean_rates(x, c, own, stretch, rates)
        if is_first:
            foresee(guide, cell, work, terms, rates, guided)
            for event in range(TRANSITIONS):
                guided[event] = max(_worth(guided[event], steering) / here, steering[_DEFENSIVE])
        if not (CONTINUOUS and (TIMED or AGEING)):  # the factors only share out the next step
            _tilt(rates, guided, least, math.inf, factors)
            return left
        extra = _tilt(rates, guided, least, most, factors)
        if not extra * stretch > _LEEWAY * _MOST_EXTRA:
            return stretch
        stretch, is_first = _MOST_EXTRA / extra, False
        if not AGEING:
            return stretch


def _hazards(
    words: Array,
    constants: Array,
    own_constants: Array,
    guide_array: Array,
    steering_array: Array,
    origins: Array,
    max_steps: int,
    law_array: Array,
    work_array: Array,
    stack: Array,
    values: Array,
    visited: Array,
) -> tuple[int, int, int]:
    rng, x, c, law = open_stream(words), scratch(WIDTH), pointer(constants), pointer(law_array)
    guide, steering, work = pointer(guide_array), pointer(steering_array), pointer(work_array)
    rates, guided, factors = scratch(TRANSITIONS), scratch(TRANSITIONS), scratch(TRANSITIONS)
    own, terms = pointer(own_constants), scratch(COLUMNS)
    tools = guide, steering, work, terms
    steps = origin = gathered = 0
    for root in range(len(values)):
        copy_state(x, shifted(pointer(origins), origin))
        origin = where(origin + WIDTH < len(origins), origin + WIDTH, 0)
        weight, credit, top = 1.0, 1.0 / steering[_OPTIMISM], 0
        while True:
            left = x[TIME_SLOT] if TIME_SLOT else math.inf
            cell = cell_at(guide, left) if TIME_SLOT else 0
            here = _worth(appraise(x, guide, cell, work, terms), steering)
            worth, status = weight * here, GOING
            credit = min(max(1.0 / worth, min(credit, 1.0)), max(credit, 1.0))
            high, low = worth * max(credit, 1.0), worth * min(credit, 1.0)
            if high < _FLOOR:
                survival = max(high / (2.0 * _FLOOR), _LEAST_SURVIVAL)
                weight = where(uniform(rng) < survival, weight / survival, 0.0)
            elif low > _CEILING:
                copies = whole(min(low, _MOST_COPIES))
                weight /= copies
                saved = shifted(pointer(stack), top)
                copy_state(saved, x)
                saved[WIDTH], saved[WIDTH + 1], saved[WIDTH + 2] = weight, credit, copies - 1
                top += WIDTH + 3
            steps += 1

            if weight != 0.0:
                if gathered < len(visited):
                    copy_state(shifted(pointer(visited), gathered), x)
                    visited[gathered + WIDTH] = weight * here
                    gathered += WIDTH + 1
                span = left
                if in_target(x, own) != 0.0:  # a tilt would only add variance
                    for event in range(TRANSITIONS):
                        rates[event] = factors[event] = guided[event] = 1.0
                else:
                    span = _steer(x, c, own, tools, here, credit, (rates, guided, factors))

                time, happened, fired, ratio = tilted_draw(
                    x, c, own, law, rng, span, rates, factors
                )
                weight *= ratio
                if span < left and time > span and (TIMED or time < math.inf):
                    pass_time(x, c, span)
                    if TIME_SLOT:
                        x[TIME_SLOT] = left - span
                    if WAIT_SLOT:
                        x[WAIT_SLOT] = max(x[WAIT_SLOT] - span, 0.0)
                else:
                    credit *= max(factors[fired] / guided[fired], 1.0)
                    gain, status = settle(x, c, time, happened, rng)
                    values[root] += gain * weight

            if status == FAULT or steps > max_steps or top >= len(stack):
                copy_state(pointer(stack), x)
                return root + 1, steps, where(status == FAULT, FAULT, CUT_OFF)
            if status != GOING or weight == 0.0:
                if top == 0:
                    break
                saved = shifted(pointer(stack), top - WIDTH - 3)
                copy_state(x, saved)
                weight, credit = saved[WIDTH], saved[WIDTH + 1]
                saved[WIDTH + 2] -= 1.0
                top -= where(saved[WIDTH + 2] == 0.0, WIDTH + 3, 0)
    return len(values), steps, GOING

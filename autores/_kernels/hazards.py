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
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from autores._engine.coder import Coder
from autores._engine.devices import Pointer, device, hook, pointer, scratch, shifted, where, whole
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
from autores._kernels.sampling import CUT_OFF
from autores._measures.path_task import PathTask
from autores._measures.rules import FAULT, GOING, TIME_SLOT, draw, settle
from autores._models.base import TIMED, WIDTH, copy_state
from autores._models.chain import CONTINUOUS, fill_rates
from autores._models.gsmp import _FIXED, _MEMORYLESS, CLOCKS, Gsmp, _hazard, fill_enabled
from autores._models.rate_tilts import TRANSITIONS, VARIABLES
from autores._spec.formulas import number

Array = np.ndarray
AGEING = hook("AGEING")  # whether the state holds clocks
gaining = hook("gaining")  # (x, its constants) -> not 0 in a target that gains and does not end
_FLOOR, _CEILING = 0.25, 3.0  # the worth below which a path faces roulette; above which it splits
_MOST_COPIES = 100.0
_LEAST_SURVIVAL = 1e-3
_HOPELESS = 1e-9  # added to h, in units of the mean gain, so that no state is given up
_STRETCH = 0.3  # of the time left, at most
_MOST_EXTRA = 1.0  # events that the raised rates may be expected to add within one stretch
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
    width, is_gsmp = len(task.start), isinstance(task.model, Gsmp)
    gaining, own_constants = _gaining(task)
    hooks = {"gaining": gaining, "AGEING": is_gsmp, "COLUMNS": int(guide[COLUMN_COUNT])}
    hooks["mean_rates"] = _mean_hazards if is_gsmp else _chain_rates
    hooks["pass_time"] = _age_clocks if is_gsmp else _no_clocks
    hooks["event_of"] = _gsmp_event if is_gsmp else _chain_event
    kernel = task.kernel(_hazards, True, CONTINUOUS=task.model.continuous, **hooks)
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
def _gaining(task: PathTask) -> tuple[Callable[..., Any], Array]:
    coder = Coder(task.model.variables)
    formula = task.sought if task.rules.accumulates else number(0)
    return coder.formula("gaining", formula), coder.constants()


mean_rates = hook("mean_rates")  # (x, c, span, rates): of the events that can be tilted
pass_time = hook("pass_time")  # (x, c, span), in which nothing fires


@device
def _chain_rates(x: Pointer, c: Pointer, span: float, rates: Pointer) -> None:
    fill_rates(x, c, rates)


@device
def _mean_hazards(x: Pointer, c: Pointer, span: float, rates: Pointer) -> None:
    clocks = shifted(c, whole(c[CLOCKS]))
    fill_enabled(x, c, rates)
    for event in range(TRANSITIONS):
        if rates[event] != 0.0 and clocks[2 * event] != _FIXED:
            age = x[VARIABLES + event]
            rates[event] = (_hazard(clocks, event, age + span) - _hazard(clocks, event, age)) / span
        else:
            rates[event] = 0.0


@device
def _no_clocks(x: Pointer, c: Pointer, span: float) -> None:
    return


@device
def _age_clocks(x: Pointer, c: Pointer, span: float) -> None:
    clocks, enabled = shifted(c, whole(c[CLOCKS])), scratch(TRANSITIONS)
    fill_enabled(x, c, enabled)
    for event in range(TRANSITIONS):
        if enabled[event] != 0.0 and clocks[2 * event] != _MEMORYLESS:
            x[VARIABLES + event] += where(clocks[2 * event] == _FIXED, -span, span)


@device
def _worth(h: float, steering: Pointer) -> float:
    return min(max(h, 0.0), steering[_HIGHEST]) / steering[_MEAN] + _HOPELESS


@device
def _tilt(rates: Pointer, guided: Pointer, least: float, factors: Pointer) -> float:
    """The guide's factors, or enough for an equal share of `least`. Returns the rate added."""
    enabled = extra = 0.0
    for event in range(TRANSITIONS):
        enabled += where(rates[event] > 0.0, 1.0, 0.0)
    for event in range(TRANSITIONS):
        balanced = min(least / (enabled * rates[event]), 1e200)
        factors[event] = where(rates[event] > 0.0, max(guided[event], balanced), 1.0)
        extra += max(factors[event] - 1.0, 0.0) * rates[event]
    return extra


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
    rates, guided, terms = scratch(TRANSITIONS), scratch(TRANSITIONS), scratch(COLUMNS)
    factors, stretches = shifted(law, 1 + 3 * VARIABLES), CONTINUOUS and (TIMED or AGEING)
    steps = origin = noted = 0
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
                if noted < len(visited):
                    copy_state(shifted(pointer(visited), noted), x)
                    visited[noted + WIDTH] = weight * here
                    noted += WIDTH + 1
                span, ahead = left, min(left, guide[LOOK_AHEAD])
                if gaining(x, pointer(own_constants)) != 0.0:  # a tilt would only add variance
                    for event in range(TRANSITIONS):
                        factors[event] = guided[event] = 1.0
                else:
                    stretch = ahead * where(cell + 1 < guide[CELL_COUNT], _STRETCH, 1.0)
                    mean_rates(x, c, stretch, rates)
                    foresee(guide, cell, work, terms, rates, guided)
                    for event in range(TRANSITIONS):
                        guided[event] = max(
                            _worth(guided[event], steering) / here, steering[_DEFENSIVE]
                        )
                    extra = _tilt(rates, guided, steering[_BALANCE] / ahead, factors)
                    while stretches and extra * stretch > 1.5 * _MOST_EXTRA:
                        stretch = _MOST_EXTRA / extra
                        if AGEING:
                            mean_rates(x, c, stretch, rates)
                            extra = _tilt(rates, guided, steering[_BALANCE] / ahead, factors)
                    span = stretch if stretches else left

                time, happened, ratio, log_ratio = draw(x, c, law, rng, span, law)
                weight *= ratio * math.exp(log_ratio)
                if stretches and span < left and time > span and (TIMED or time < math.inf):
                    pass_time(x, c, span)
                    if TIME_SLOT:
                        x[TIME_SLOT] = left - span
                else:
                    fired = event_of(happened)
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


event_of = hook("event_of")  # what `draw` says happened -> the event's number


@device
def _chain_event(happened: int) -> int:
    return happened


@device
def _gsmp_event(happened: tuple[int, float]) -> int:
    return happened[0]

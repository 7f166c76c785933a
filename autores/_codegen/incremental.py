"""Steps of a large chain or GSMP that cost what they touch, under the true law.

A kernel then follows one path at a time in a *working state*: the state, and behind it the rates
(`dependencies`) and the clocks (`calendar`). States go in and out through hooks. A *packed* state
lists only how it differs from home, so splitting a path costs little where few parts are down.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from autores._analysis.types import whole_numbers
from autores._codegen.calendar import (
    RUNNING,
    calendar_hooks,
    clock_reading,
    is_fresh,
    next_clock,
    run_out,
    running_event,
    stop_all_clocks,
)
from autores._codegen.chains import holding_time
from autores._codegen.dependencies import (
    FAN,
    STALE,
    STALE_FLAGS,
    SWITCHED,
    SWITCHED_FLAGS,
    Kind,
    TooEntangled,
    TrackingCoder,
    catch_up,
    enlist,
    pick_leaf,
    table_of,
    tabulated,
)
from autores._codegen.hooks import CONTINUOUS, TRANSITIONS, VARIABLES, WIDTH
from autores._engine.inlining import Pointer, Stream, hook, inline, scratch, shifted, where, whole
from autores._engine.random import exponential, uniform
from autores._models.base import PathModel
from autores._models.chain import ROUNDING, Chain
from autores._models.gsmp import Gsmp
from autores._spec.formulas import Formula, apply, number, parameter

HAS_CLOCKS = hook("HAS_CLOCKS")
MODEL_WIDTH = hook("MODEL_WIDTH")  # where the measure's slots start
# Places in the working state.
TOTAL_RATE, RATES, FIRST_RATE = hook("TOTAL_RATE"), hook("RATES"), hook("FIRST_RATE")
HOME = hook("HOME")
AWAY = hook("AWAY")  # the number of variables that differ from home
MOVED, MOVED_FLAGS = hook("MOVED"), hook("MOVED_FLAGS")  # a list that holds at least those
WANTED = hook("WANTED")  # a flag for each variable, while a state is unpacked
# In the constants: a `table_of` each event's assignments.
EFFECTS, MOST_EFFECTS = hook("EFFECTS"), hook("MOST_EFFECTS")
assigned_value = hook("assigned_value")  # (x, c, row); see `tabulated`; the row's place is the slot

# Nanoseconds, roughly, which decide whether such steps are the quicker.
_STEP, _RENEWAL = 60.0, 15.0
_PLAIN_RATE, _PLAIN_CLOCK = 1.5, 15.0  # for each event, in a step that works everything out


class Stepping(NamedTuple):
    hooks: dict[str, Any]
    constants: np.ndarray
    first: np.ndarray  # the working state at first; empty if that is the state alone, in registers
    packed_width: int

    def working_state(self) -> np.ndarray:
        """A new one, which starts where a line of the cache does."""
        room = np.empty(len(self.first) + FAN)
        working = room[-room.ctypes.data // room.itemsize % FAN :][: len(self.first)]
        working[:] = self.first
        return working


@inline
def _set(x: Pointer, slot: int, value: float) -> None:
    if x[slot] != value:
        x[AWAY] += (value != x[HOME + slot]) - (x[slot] != x[HOME + slot])
        x[slot] = value
        enlist(x, STALE, STALE_FLAGS, slot)
        enlist(x, MOVED, MOVED_FLAGS, slot)


@inline
def _draw(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, statistics: Pointer
) -> tuple[float, tuple[int, float], float, float]:
    total, time, event = x[TOTAL_RATE], math.inf, 0
    if HAS_CLOCKS:
        time, event = next_clock(x, c, rng)
    if not total <= (1e300 if CONTINUOUS else 1.0 + 1e-9):
        return math.nan, (0, 0.0), 1.0, 0.0
    if total > 0.0:
        wait = exponential(rng) / total if HAS_CLOCKS else holding_time(total, rng)
        if wait < time:
            is_whole = CONTINUOUS or total >= 1.0 - ROUNDING
            point, time, event = uniform(rng) * where(is_whole, total, 1.0), wait, TRANSITIONS - 1
            if is_whole or point < total:  # or else a discrete chain stays put
                event = pick_leaf(shifted(x, RATES), FIRST_RATE, point)
    return time, (event, time), 1.0, 0.0


@inline
def _fire(x: Pointer, c: Pointer, happened: tuple[int, float]) -> bool:
    event, time = happened
    effects = shifted(c, whole(c[EFFECTS]))
    slots, values = scratch(MOST_EFFECTS), scratch(MOST_EFFECTS)
    at, count, valid = whole(effects[event]), 0, True
    while at < effects[event + 1]:  # all of them first, since they see the old state
        value, length = assigned_value(x, c, shifted(effects, at))
        slots[count], values[count] = effects[at + 1], value
        at, count, valid = at + length, count + 1, valid & (value == value)
    for index in range(count):
        _set(x, whole(slots[index]), values[index])
    if HAS_CLOCKS:
        run_out(x, event, time)
    catch_up(x, c)
    return valid


@inline
def _is_home(x: Pointer) -> bool:
    if x[AWAY]:
        return False
    for index in range(whole(x[RUNNING]) if HAS_CLOCKS else 0):
        if not is_fresh(x, running_event(x, index)):
            return False
    return True


@inline
def _load(x: Pointer, state: Pointer) -> None:
    for slot in range(VARIABLES):
        _set(x, slot, state[slot])
    if HAS_CLOCKS:
        stop_all_clocks(x)
        for event in range(TRANSITIONS):
            if x[VARIABLES + event] != state[VARIABLES + event]:
                enlist(x, SWITCHED, SWITCHED_FLAGS, event)
    for slot in range(VARIABLES, WIDTH):
        x[slot] = state[slot]


@inline
def _store(state: Pointer, x: Pointer) -> None:
    for slot in range(WIDTH):
        state[slot] = x[slot]
    for index in range(whole(x[RUNNING]) if HAS_CLOCKS else 0):
        state[VARIABLES + running_event(x, index)] = clock_reading(x, running_event(x, index))


@inline
def _forget_those_at_home(x: Pointer) -> int:
    """Gives the length of the list of variables that have moved."""
    kept = 0
    for index in range(whole(x[MOVED])):
        slot = whole(x[MOVED + 1 + index])
        is_away = x[slot] != x[HOME + slot]
        x[MOVED + 1 + kept], x[MOVED_FLAGS + slot], kept = slot, is_away, kept + is_away
    x[MOVED] = kept
    return kept


@inline
def _pack(row: Pointer, x: Pointer) -> None:
    """The measure's slots, a count, and so many pairs of a slot and its value."""
    for slot in range(MODEL_WIDTH, WIDTH):
        row[slot - MODEL_WIDTH] = x[slot]
    pairs, count = shifted(row, WIDTH - MODEL_WIDTH + 1), _forget_those_at_home(x)
    for index in range(count):
        slot = whole(x[MOVED + 1 + index])
        pairs[2 * index], pairs[2 * index + 1] = slot, x[slot]
    running = whole(x[RUNNING]) if HAS_CLOCKS else 0
    for index in range(running + whole(x[SWITCHED]) if HAS_CLOCKS else 0):
        at = SWITCHED + 1 + index - running
        event = running_event(x, index) if index < running else whole(x[at])
        pairs[2 * count], pairs[2 * count + 1] = VARIABLES + event, clock_reading(x, event)
        count += not is_fresh(x, event)
    row[WIDTH - MODEL_WIDTH] = count


@inline
def _unpack(x: Pointer, row: Pointer) -> None:
    for slot in range(MODEL_WIDTH, WIDTH):
        x[slot] = row[slot - MODEL_WIDTH]
    if HAS_CLOCKS:
        stop_all_clocks(x)
    pairs = shifted(row, WIDTH - MODEL_WIDTH + 1)
    for index in range(whole(row[WIDTH - MODEL_WIDTH])):
        slot = whole(pairs[2 * index])
        if slot < VARIABLES:
            _set(x, slot, pairs[2 * index + 1])
            x[WANTED + slot] = 1.0
            enlist(x, MOVED, MOVED_FLAGS, slot)
        else:
            x[slot] = pairs[2 * index + 1]
            enlist(x, SWITCHED, SWITCHED_FLAGS, slot - VARIABLES)
    for index in range(whole(x[MOVED])):
        slot = whole(x[MOVED + 1 + index])
        _set(x, slot, where(x[WANTED + slot], x[slot], x[HOME + slot]))
        x[WANTED + slot] = 0.0
    _forget_those_at_home(x)


def incremental_stepping(
    model: PathModel,
    start: np.ndarray,
    home: np.ndarray | None,
    measure_hooks: Callable[[TrackingCoder], dict[str, Any]],
) -> Stepping | None:
    """None where the usual steps are quicker, or the only ones that can serve the model."""
    if not isinstance(model, Chain | Gsmp) or model.index_checks or _plain_cost(model) < 2 * _STEP:
        return None
    count = len(model.variables)
    if isinstance(model, Gsmp) and not _has_plain_clocks(model, home):
        return None
    coder = TrackingCoder(model.variables, len(start), whole_numbers(model))
    try:
        hooks, contents = _model_hooks(model, coder)
        hooks |= measure_hooks(coder)
        renewed = coder.terms_renewed(change.assignments for change in model.changes)
        if _STEP + _RENEWAL * renewed > _plain_cost(model):
            return None
        closing, more = coder.closing_hooks()
    except TooEntangled:
        return None
    working, home = np.zeros(coder.size), (start if home is None else home)[:count]
    for place, values in {0: model.start, hooks["HOME"]: home, **contents, **more}.items():
        working[place : place + np.size(values)] = values
    working[:count] = home
    packed_width = len(start) + 3 + 2 * count + 4 * (len(model.start) - count)
    return Stepping(hooks | closing, coder.constants(), working, packed_width)


def _plain_cost(model: Chain | Gsmp) -> float:
    return len(model.changes) * (_PLAIN_CLOCK if isinstance(model, Gsmp) else _PLAIN_RATE)


def _has_plain_clocks(model: Gsmp, home: np.ndarray | None) -> bool:
    """No delay reads the state or is shared by branches, and cycles start with fresh clocks."""
    first = len(model.variables)
    is_fresh_at_home = home is None or np.array_equal(home[first:], model.start[first:])
    pairs = zip(model.changes, model.delays, strict=True)
    return is_fresh_at_home and not any(change.share or delay.transform for change, delay in pairs)


def _rates(model: Chain | Gsmp) -> Sequence[Formula]:
    """Of the events without memory. An invalid one is NaN."""
    if isinstance(model, Gsmp):
        return [
            number(0)
            if model.has_memory(index)
            else apply("if", change.when, parameter(1 / delay.distribution.expectation()), 0)
            for index, (change, delay) in enumerate(zip(model.changes, model.delays, strict=True))
        ]
    lowest = model.bounds[0]
    valid = (
        rate
        if rate.is_constant
        else apply("if", apply(">=", rate, lowest), apply("max", rate, 0), math.nan)
        for rate in model.rates
    )
    return [apply("if", one.when, rate, 0) for one, rate in zip(model.changes, valid, strict=False)]


def _model_hooks(
    model: Chain | Gsmp, coder: TrackingCoder
) -> tuple[dict[str, Any], dict[int, Any]]:
    count, events = len(model.variables), len(model.changes)
    hooks, contents = calendar_hooks(model, coder) if isinstance(model, Gsmp) else ({}, {})
    rates = coder.aggregate(Kind.SUM, _rates(model))
    assigned = [pair for change in model.changes for pair in change.assignments.items()]
    values = [coder.rewritten(value) for _, value in assigned]
    heads = [(0, coder.slots[name]) for name, _ in assigned]
    value, rows = tabulated(coder, "assigned_value", values, heads)
    sizes, left = [len(change.assignments) for change in model.changes], iter(rows)
    effects = [[number for row in islice(left, size) for number in row] for size in sizes]
    sizes_of_room = {"HOME": count, "AWAY": 1, "MOVED": count + 2, "MOVED_FLAGS": count}
    sizes_of_room |= {"WANTED": count, "SWITCHED": events + 1, "SWITCHED_FLAGS": events}
    return {
        **dict.fromkeys(("NOW", "RUNNING", "ENABLED", "RECORDS", "HAS_ATOMS", "LAWS", "CLOCKS"), 0),
        **hooks,
        **{name: coder.room(size) for name, size in sizes_of_room.items()},
        "INCREMENTAL": True,
        "HAS_CLOCKS": isinstance(model, Gsmp),
        "CONTINUOUS": model.continuous,
        "VARIABLES": count,
        "TRANSITIONS": events,
        "MODEL_WIDTH": len(model.start),
        "TOTAL_RATE": coder.slots[rates.name],
        "RATES": rates.tree,
        "FIRST_RATE": rates.first_leaf,
        "EFFECTS": coder.block(table_of(effects)),
        "MOST_EFFECTS": max(sizes),
        "assigned_value": value,
        "draw": _draw,
        "fire": _fire,
        "is_home": _is_home,
        "load_state": _load,
        "store_state": _store,
        "pack_state": _pack,
        "unpack_state": _unpack,
    }, contents

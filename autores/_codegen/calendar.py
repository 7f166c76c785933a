"""The clocks of a large GSMP that have memory, in a heap by the time at which each runs out.

A clock is drawn once, when it starts, and a step touches only those that start or stop. Whenever a
state is loaded, all its running clocks are drawn afresh given their ages, so copies of it diverge.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from autores._codegen.clocks import CLOCKS, age_at, clock_table, cumulative_hazard
from autores._codegen.dependencies import (
    SWITCHED,
    SWITCHED_FLAGS,
    Kind,
    TrackingCoder,
    enlist,
    take_last,
)
from autores._codegen.hooks import VARIABLES
from autores._engine.inlining import Pointer, Stream, hook, inline, seldom, shifted, where, whole
from autores._engine.random import exponential
from autores._models.distributions import Discrete, Distribution
from autores._models.gsmp import Gsmp
from autores._models.samplers import build_law, draw_segment, sampler_for
from autores._spec.formulas import as_condition, number

# Places in the working state. A clock's own slot holds what it is to start with, if not `_FRESH`.
NOW = hook("NOW")
RUNNING = hook("RUNNING")  # their number, and then the heap: pairs of a due time and an event
ENABLED = hook("ENABLED")
RECORDS = hook("RECORDS")  # a record for each event, with the fields below
HAS_ATOMS = hook("HAS_ATOMS")
LAWS = hook("LAWS")  # in the constants: of the delays with atoms

# `_MARGIN` is the rounding within which a clock with atoms ties; it is negative for any other.
_PLACE, _BORN, _FRESH, _MARGIN, _DELAY, _LAW, _RECORD = range(7)
_FINEST = 1e-5  # a delay, over the time now, below which their sum would round it too much


@inline
def _record(x: Pointer, event: int) -> Pointer:
    return shifted(x, RECORDS + _RECORD * event)


@inline
def _entry(x: Pointer, place: int) -> Pointer:
    """Places count from 1."""
    return shifted(x, RUNNING + 2 * place - 1)


@inline
def _precedes(x: Pointer, due: float, event: float, other: Pointer) -> bool:
    """Of clocks that tie, the one that is listed first."""
    if HAS_ATOMS:
        one, two = _record(x, whole(event))[_MARGIN], _record(x, whole(other[1]))[_MARGIN]
        if min(one, two) >= 0.0 and abs(due - other[0]) <= max(one, two):
            return event < other[1]
    return due < other[0]


@inline
def _put(x: Pointer, place: int, due: float, event: float) -> None:
    _entry(x, place)[0], _entry(x, place)[1] = due, event
    _record(x, whole(event))[_PLACE] = place


@inline
def _settle(x: Pointer, place: int, due: float, event: float) -> None:
    """Put a clock in the heap, at this empty place or above or below it."""
    while place > 1 and _precedes(x, due, event, _entry(x, place >> 1)):
        _put(x, place, _entry(x, place >> 1)[0], _entry(x, place >> 1)[1])
        place >>= 1
    count = whole(x[RUNNING])
    while 2 * place <= count:
        right = _entry(x, min(2 * place + 1, count))
        child = 2 * place + _precedes(x, right[0], right[1], _entry(x, 2 * place))
        if _precedes(x, due, event, _entry(x, child)):
            break
        _put(x, place, _entry(x, child)[0], _entry(x, child)[1])
        place = child
    _put(x, place, due, event)


@inline
def stop_clock(x: Pointer, event: int) -> None:
    place, last = whole(_record(x, event)[_PLACE]), _entry(x, whole(x[RUNNING]))
    x[RUNNING] -= 1.0
    if place <= x[RUNNING]:
        _settle(x, place, last[0], last[1])
    _record(x, event)[_PLACE] = 0.0


@inline
def _time_left(x: Pointer, c: Pointer, event: int, rng: Stream) -> float:
    record, given = _record(x, event), x[VARIABLES + event]
    if HAS_ATOMS and record[_MARGIN] >= 0.0:
        if given != record[_FRESH]:
            return given
        if record[_DELAY] >= 0.0:
            return record[_DELAY]
        return max(draw_segment(shifted(c, whole(c[LAWS] + record[_LAW])), rng)[0], 0.0)
    clocks = shifted(c, whole(c[CLOCKS]))
    spent = cumulative_hazard(clocks, event, given) if given else 0.0
    return max(age_at(clocks, event, spent + exponential(rng)) - given, 0.0)


@inline
def _start_clock(x: Pointer, c: Pointer, event: int, rng: Stream) -> None:
    left, record = _time_left(x, c, event, rng), _record(x, event)
    if seldom((left > 0.0) & (left < _FINEST * x[NOW])):  # count time from now on
        for place in range(1, whole(x[RUNNING]) + 1):
            _entry(x, place)[0] -= x[NOW]
            _record(x, whole(_entry(x, place)[1]))[_BORN] -= x[NOW]
        x[NOW] = 0.0
    record[_BORN], x[VARIABLES + event] = x[NOW] - x[VARIABLES + event], record[_FRESH]
    x[RUNNING] += 1.0
    _settle(x, whole(x[RUNNING]), x[NOW] + left, event)


@inline
def next_clock(x: Pointer, c: Pointer, rng: Stream) -> tuple[float, int]:
    """The time until the first runs out, and its event."""
    while x[SWITCHED]:
        event = take_last(x, SWITCHED, SWITCHED_FLAGS)
        is_running = _record(x, event)[_PLACE] != 0.0
        if x[ENABLED + event] and not is_running:
            _start_clock(x, c, event, rng)
        elif is_running and not x[ENABLED + event]:
            stop_clock(x, event)
    if not x[RUNNING]:
        return math.inf, 0
    left, event = _entry(x, 1)[0] - x[NOW], whole(_entry(x, 1)[1])
    return where(left > max(_record(x, event)[_MARGIN], 0.0), left, 0.0), event


@inline
def run_out(x: Pointer, event: int, time: float) -> None:
    x[NOW] += time
    if _record(x, event)[_PLACE]:
        stop_clock(x, event)
        enlist(x, SWITCHED, SWITCHED_FLAGS, event)


@inline
def clock_reading(x: Pointer, event: int) -> float:
    """What a state holds of it: its age, or the time left if it has atoms."""
    record = _record(x, event)
    if not (record[_PLACE] and x[ENABLED + event]):
        return x[VARIABLES + event]
    left = _entry(x, whole(record[_PLACE]))[0] - x[NOW]
    if record[_MARGIN] >= 0.0:
        return where(left > record[_MARGIN], left, 0.0)
    return x[NOW] - record[_BORN]


@inline
def is_fresh(x: Pointer, event: int) -> bool:
    return clock_reading(x, event) == _record(x, event)[_FRESH]


@inline
def running_event(x: Pointer, index: int) -> int:
    return whole(_entry(x, index + 1)[1])


@inline
def stop_all_clocks(x: Pointer) -> None:
    for index in range(whole(x[SWITCHED])):
        event = whole(x[SWITCHED + 1 + index])
        x[VARIABLES + event] = _record(x, event)[_FRESH]
    for index in range(whole(x[RUNNING])):
        _record(x, running_event(x, index))[_PLACE] = 0.0
        enlist(x, SWITCHED, SWITCHED_FLAGS, running_event(x, index))
    x[RUNNING] = x[NOW] = 0.0


def calendar_hooks(model: Gsmp, coder: TrackingCoder) -> tuple[dict[str, Any], dict[int, Any]]:
    """The hooks, and what the working state holds at first."""
    count, first_clock = len(model.changes), len(model.variables)
    guards = [
        as_condition(change.when) if model.has_memory(index) else number(0)
        for index, change in enumerate(model.changes)
    ]
    records, laws = np.zeros((count, _RECORD)), [np.zeros(0)]
    records[:, _FRESH], records[:, _MARGIN] = model.start[first_clock:], -1.0
    places: dict[Distribution, int] = {}
    for index, delay in enumerate(model.delays):
        if (law := delay.distribution).is_continuous:
            continue
        records[index, _MARGIN] = model.resolution[first_clock + index]
        is_constant = isinstance(law, Discrete) and len(law.values) == 1
        records[index, _DELAY] = max(law.lowest, 0.0) if is_constant else -1.0
        if not is_constant and law not in places:
            places[law] = sum(map(len, laws))
            laws.append(build_law([sampler_for(law)], np.zeros(1)))
        records[index, _LAW] = places.get(law, 0)
    hooks = {
        "NOW": coder.room(1),
        "RUNNING": coder.room(1 + 2 * count),
        "ENABLED": coder.aggregate(Kind.SWITCH, guards).tree,
        "RECORDS": coder.room(records.size),
        "HAS_ATOMS": bool((records[:, _MARGIN] >= 0).any()),
        "LAWS": coder.block(np.concatenate(laws)),
        "CLOCKS": coder.block(clock_table(model)),
    }
    return hooks, {hooks["RECORDS"]: records.ravel()}

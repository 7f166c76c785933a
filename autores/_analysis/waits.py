"""What a process does while one of its events keeps it waiting."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from autores._models.clock_rules import holders
from autores._models.gsmp import Gsmp
from autores._spec.formulas import Formula

_MOST_STATES = 200  # in one search
_MOST_STARTS = 20  # of searches for a wait that nothing else ends
_MOST_WAITS = 3  # such waits, whose gain is then looked at


def wait_degree(model: Gsmp, event: int, rate: Formula, ends: Formula | None) -> float:
    """The power of the event's delay to which a path's gain can grow while that delay runs.

    It is 0 if other events can always cancel the wait or end the path, 1 if the path merely waits,
    and 2 if it gains by the length of a queue that grows meanwhile.
    """
    if model.is_large:  # too large to walk through, and parts of a system merely wait
        return 1.0
    guard, start = model.changes[event].when, model.start[: len(model.variables)]
    reached = np.concatenate(list(_layers(model, start, None, ends)))
    waiting = reached[model.values(guard, reached) != 0]
    if ends:
        waiting = waiting[model.values(ends, waiting) == 0]
    degrees: list[float] = []
    for state in waiting[:_MOST_STARTS]:
        layers = list(_layers(model, state, event, ends))
        states = np.concatenate(layers)
        if not model.values(guard, states).all() or (ends and model.values(ends, states).any()):
            continue
        rates = [float(np.abs(model.values(rate, layer)).max()) for layer in layers]
        early, late = max(rates[: (len(rates) + 1) // 2]), max(rates)
        grows = len(states) >= _MOST_STATES and early > 0
        degrees.append((late > 0) + (round(math.log2(late / early)) if grows else 0))
        if len(degrees) == _MOST_WAITS:
            break
    return max(degrees, default=0.0)


def _layers(
    model: Gsmp, start: np.ndarray, barred: int | None, ends: Formula | None
) -> Iterator[np.ndarray]:
    """The states that are first reached after no event, after one, after two, and so on."""
    layer, seen = start[None], {tuple(start)}
    clocks = holders(model.changes)
    while len(layer):
        yield layer
        if len(seen) >= _MOST_STATES:
            return
        allowed = np.transpose([model.values(one.when, layer) != 0 for one in model.changes])
        allowed &= barred is None or clocks != clocks[barred]
        if ends:
            allowed &= model.values(ends, layer)[:, None] == 0
        fresh = sorted(set(map(tuple, model.successors(layer)[allowed])) - seen)[:_MOST_STATES]
        seen.update(fresh)
        layer = np.array(fresh)

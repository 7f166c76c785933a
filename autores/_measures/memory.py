"""How long a process remembers, counted in its cycles.

The states at the ends of successive cycles are cut into blocks. The memory is the shortest block
whose means are not correlated with their neighbours', nor those of any longer block (Flyvbjerg and
Petersen). The run starts cold, so a slow start shows as well.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Real

import numpy as np

from autores._measures.path_task import PathTask
from autores._measures.tracing import Trace, trace
from autores._models.distributions import Distribution
from autores._models.gsmp import Gsmp

Array = np.ndarray
MEMORIES = 6  # in a warm-up; a block is two or three times the time in which correlation falls by e
_ROWS, _FEWEST_ROWS = 4096, 512
_FEWEST_BLOCKS = 32  # in which a correlation can show
_STANDARD_ERRORS = 4
_FAINT = 0.005  # of a number's variance: what is left in its blocks' means may be left alone
_LONGER = 8  # times the last run, if that was too short
_FIELD_DEPTH, _MOST_FIELDS = 2, 32  # how far into an object, and how many fields at each level
_STRETCHES = 16  # of a run; a number whose means over them only rise or only fall just counts
_FORGOTTEN = 1e-3  # the share of a clock's equilibrium that a warm-up need not reach


@dataclass(frozen=True)
class Memory:
    cycles: float  # infinite if the longest run that could be had was too short to tell
    slots: tuple[int, ...] = ()  # that remember for longest


def measure_memory(
    task: PathTask, slots: Array, rng: np.random.Generator, cycle_steps: float, seconds: float
) -> Memory:
    """That of these slots, from ever longer runs. Each path of the task is a cycle."""
    most_steps = seconds / task.lone_step_seconds
    rows, stride = int(np.clip(most_steps / cycle_steps, _FEWEST_ROWS, _ROWS)), 1
    while True:
        patience = int(_LONGER * max(most_steps, rows * cycle_steps))
        run = trace(task, rng, rows, ends_within=patience, stride=stride)
        if len(run.states) < rows:
            return Memory(math.inf)
        memory = memory_in(run.states, slots)
        if run.states.dtype != float:  # a user's object, in the model's last slot
            fields = _fields_of(run.states[:, len(task.model.start) - 1])
            hidden = memory_in(fields, np.arange(fields.shape[1]))
            memory = Memory(max(memory.cycles, hidden.cycles))
        longer = int(min(_LONGER, most_steps / run.steps))
        if memory.cycles < math.inf or longer < 2:
            return Memory(memory.cycles * stride, memory.slots)
        stride *= longer


def memory_in(states: Array, slots: Array) -> Memory:
    """Counted in these states."""
    # The longest blocks are too few to be sure of, so they only serve to raise the alarm.
    if (longest := len(states) / (2 * _FEWEST_BLOCKS)) < 1:
        return Memory(math.inf)
    blocks = np.array([_block(states[:, slot].astype(float)) for slot in slots], dtype=float)
    blocks[blocks > longest] = math.inf
    memory = float(blocks.max(initial=1.0))
    return Memory(memory, tuple(slots[blocks == memory].tolist()))


def _fields_of(objects: Array) -> Array:
    """A column for each number that all of them hold near the top, but for clocks and counters."""
    rows = [dict(_numbers_in(one, _FIELD_DEPTH)) for one in objects]
    columns = []
    for path in (path for path in rows[0] if all(path in row for row in rows)):
        column = np.array([row[path] for row in rows])
        means = np.array([part.mean() for part in np.array_split(column, _STRETCHES)])
        if np.isfinite(means).all() and np.diff(means).min() < 0 < np.diff(means).max():
            columns.append(column)
    return np.array(columns).reshape(-1, len(rows)).T


def _numbers_in(value: object, depth: int) -> Iterator[tuple[tuple[object, ...], float]]:
    if isinstance(value, Real):
        yield (
            (),
            float(value) if not isinstance(value, int) or value.bit_length() < 64 else math.inf,
        )
    elif depth:
        items: Iterable[tuple[object, object]] = getattr(value, "__dict__", {}).items()
        if isinstance(value, dict):
            items = value.items()
        elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            items = enumerate(value)
        for key, item in islice(items, _MOST_FIELDS):
            yield from (((key, *path), number) for path, number in _numbers_in(item, depth - 1))


def _block(column: Array) -> int:
    ranks = np.searchsorted(np.sort(column), column).astype(float)  # which no outlier can swamp
    means = ranks - ranks.mean()
    variance, size, block = means.var(), 1, 1
    while len(means) >= _FEWEST_BLOCKS:
        if means.var() > _FAINT * variance:
            correlation = (means[1:] @ means[:-1]) / (means @ means)
            if correlation > _STANDARD_ERRORS / math.sqrt(len(means)):
                block = 2 * size
        means = means[: len(means) // 2 * 2].reshape(-1, 2).mean(axis=1)
        size *= 2
    return block


def longest_clock(model: Gsmp, run: Trace, slots: Array) -> tuple[float, int]:
    """The time that the slowest of these clocks needs to reach its equilibrium, and its slot.

    A run seldom shows a long tail, so it is read from the distribution. A clock that another event
    may stop does not count: it remembers no longer than the run shows.
    """
    width, states = len(model.variables), run.states[:: 1 + len(run.states) // _ROWS]
    enabled = np.array([model.values(change.when, states) != 0 for change in model.changes])
    times = [(0.0, 0)]
    for index in (slots[slots >= width] - width).tolist():
        event, delay = model.changes[index], model.delays[index]
        rivals = [
            other is not event and not event.when.variables.isdisjoint(other.assignments)
            for other in model.changes
        ]
        runs_out = enabled[index].any() and not (enabled[rivals] & enabled[index]).any()
        if runs_out and model.has_memory(index) and not delay.transform:
            times.append((_settling_time(delay.distribution), width + index))
    return max(times)


def _settling_time(delay: Distribution) -> float:
    """The length beyond which delays fill only a small share of the time."""
    if not math.isfinite(delay.expectation()):
        return math.inf
    scores = np.linspace(-4, 30, 341)
    lengths = np.nan_to_num(delay.from_normal(scores), posinf=0.0).clip(0)
    filled = np.cumsum(lengths * np.exp(-(scores**2) / 2))
    return float(lengths[np.searchsorted(filled, (1 - _FORGOTTEN) * filled[-1])])

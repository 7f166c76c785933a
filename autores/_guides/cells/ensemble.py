"""A weighted ensemble that spends about as many steps in each cell, however rare the cell is.

A path is split where its weight is large beside the visits that its cells have had, and faces
roulette where it is small, as in flat-histogram sampling. The weights stay unbiased, and nothing
but the cells says where to go.

States are sampled in two ways. Those taken at random steps measure the visits. Those at which a
path is split most show its quick climbs, which would otherwise fall between two samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from autores._codegen.hooks import WIDTH, copy_state
from autores._codegen.settle import FAULT, GOING, advance
from autores._engine.inlining import Pointer, hook, inline, pointer, scratch, shifted, where, whole
from autores._engine.random import Seed, open_stream, stream_words, uniform
from autores._guides.cells.grid import Grid, visit
from autores._guides.cells.moves import IMPORTANCE, MOST_READINGS, NO_PARENT, SLOTS, Moves
from autores._guides.cells.tree import HUGE, read_state, tree_importance
from autores._kernels.sampling import Guide
from autores._kernels.sweeps import Sweeper
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace

Array = np.ndarray
SWEPT = hook("SWEPT")
_AT_ONCE = 1024  # paths in a sweep, at most
_WINDOW = 2.0  # how far a path's weight may be from what its cells call for
_QUEUE_SLOTS = 2_000_000
_LEAST_CLIMB = 4.0  # the copies that a path must have become since its last sample, to be sampled
_NUDGE = 1.01  # of that bar, so that the two kinds of sample stay about equal in number
# The figures that follow a state in the queue, and those that follow its readings in the sample.
_WEIGHT, _PARENT, _COPIES, _QUEUED = range(4)
_GAIN, _VISITS, _SAMPLED = range(3, 6)


@dataclass(frozen=True)
class Round:
    moves: Moves
    planned: int  # steps
    steps: int
    gain: float  # an unbiased estimate of a path's mean absolute gain


class _Progress(NamedTuple):
    """Of the kernel, which can go on from there."""

    head: int = 0  # of the queue
    waiting: int = 0
    steps: int = 0
    samples: int = 1
    due: float = 0.0  # the step of the next one
    bar: float = _LEAST_CLIMB
    listed: int = 0  # paths, for a sweep


def plain_moves(task: PathTask, seed: Seed, origin: Array, steps: int) -> Moves:
    """The states on plain paths, unlinked: a first idea of where cells are needed."""
    run = trace(task, seed, steps, origin)
    states = np.where(run.ended[:, None], origin, run.states)
    scores, nothing = task.model.values(task.score.formula, states), np.zeros(steps)
    readings = np.clip(np.nan_to_num(np.c_[scores, nothing, states], nan=-HUGE), -HUGE, HUGE)
    weights = np.full(steps, 1 / max(run.ended.sum(), 1))
    return Moves(readings, weights, weights, np.full(steps, NO_PARENT), nothing)


def spread(
    task: PathTask, seed: Seed, origins: Array, grid: Grid, tree: Array, max_steps: int, lag: float
) -> Round:
    """One step in `lag` is sampled, and ever fewer once the grid's planned steps are taken."""
    width = len(task.start)
    queue = np.zeros((max(_QUEUE_SLOTS // (width + _QUEUED), 2 * len(origins)), width + _QUEUED))
    queue[: len(origins), :width] = origins
    queue[: len(origins), width + _WEIGHT] = 1 / len(origins)
    samples = grid.steps / lag * (1 + math.log(max(max_steps / grid.steps, 1)))
    rows = np.zeros((int(2.2 * samples) + 2000, SLOTS + width + _SAMPLED))
    figures = rows[:, SLOTS + width :].T
    figures[[_WEIGHT, _COPIES], 0] = 1.0  # row 0 stands for the origins, and is no sample
    # Where paths take their steps together, the kernel only lists those that are due for one.
    sweep = np.zeros((_AT_ONCE * task.model.vectorized, width + _QUEUED))
    hooks: dict[str, Any] = {"SWEPT": True, "NATIVE": True} if len(sweep) else {"SWEPT": False}
    arrays = task.constants, task.true_law, tree, grid.packed(), grid.visits()
    buffers = queue.ravel(), rows.ravel(), sweep.ravel()

    def resume(words: Array, at: _Progress) -> _Progress:
        limits = float(lag), int(grid.steps), int(max_steps)
        kernel = task.kernel(_spread, **hooks)
        *progress, status = kernel(words, *arrays, *buffers, *limits, *at[:-1])
        if status == FAULT:
            task.fail(queue[0, :width])
        return _Progress(*progress)

    at = resume(stream_words(seed), _Progress(waiting=len(origins)))
    if at.listed:
        sweeper = Sweeper(task, seed, Guide())
        with sweeper.running():
            while at.listed:
                at = _swept(sweeper, sweep[: at.listed], queue, figures[_GAIN], at)
                at = resume(stream_words(sweeper.rng), at)
    count, steps = at.samples, at.steps
    weights, visits, parents, gains = figures[[_WEIGHT, _VISITS, _PARENT, _GAIN], 1:count]
    readings = rows[1:count, : SLOTS + width]
    moves = Moves(readings, weights, visits, parents.astype(int) + NO_PARENT, gains)
    return Round(moves, grid.steps, steps, float(figures[_GAIN, :count].sum()))


def _swept(sweeper: Sweeper, paths: Array, queue: Array, gained: Array, at: _Progress) -> _Progress:
    """Take a step of each, credit its gain, and queue it again as one that is arriving."""
    width = sweeper.width
    paths[:, :width], gains, going = sweeper.advanced(paths[:, :width])
    np.add.at(gained, paths[:, width + _PARENT].astype(int), paths[:, width + _WEIGHT] * abs(gains))
    kept = paths[going][: len(queue) - at.waiting]
    queue[(at.head + at.waiting + np.arange(len(kept))) % len(queue)] = kept
    return at._replace(waiting=at.waiting + len(kept))


@inline
def _read(x: Pointer, c: Pointer, tree: Pointer, readings: Pointer) -> None:
    read_state(x, c, readings)
    readings[IMPORTANCE] = tree_importance(readings, tree)


@inline
def _figures(rows: Pointer, row: int) -> Pointer:
    return shifted(rows, row * (SLOTS + WIDTH + _SAMPLED) + SLOTS + WIDTH)


@inline
def _sample(rows: Pointer, row: int, readings: Pointer, weight: float, parent: int) -> Pointer:
    for index in range(SLOTS + WIDTH):
        rows[row * (SLOTS + WIDTH + _SAMPLED) + index] = readings[index]
    figures = _figures(rows, row)
    figures[_WEIGHT], figures[_PARENT], figures[_COPIES] = weight, parent, 1.0
    return figures


def _spread(
    words: Array,
    constants: Array,
    true_law: Array,
    tree: Array,
    grid: Array,
    visits: Array,
    queue: Array,
    samples: Array,
    sweep: Array,
    lag: float,
    planned: int,
    max_steps: int,
    head: int,
    waiting: int,
    steps: int,
    count: int,
    due: float,
    bar: float,
) -> tuple[int, int, int, int, float, float, int, int]:
    """Breadth first, so that a cell's visits are known fairly well before many paths leave it."""
    rng, x, readings = open_stream(words), scratch(WIDTH), scratch(MOST_READINGS)
    c, law, rows = pointer(constants), pointer(true_law), pointer(samples)
    room, most_rows = len(queue) // (WIDTH + _QUEUED), len(samples) // (SLOTS + WIDTH + _SAMPLED)
    listed = 0

    while waiting > 0 and steps < max_steps and listed < _AT_ONCE:
        entry = shifted(pointer(queue), head * (WIDTH + _QUEUED))
        copy_state(x, entry)
        weight, parent = entry[WIDTH + _WEIGHT], whole(entry[WIDTH + _PARENT])
        arriving = entry[WIDTH + _COPIES] == 0.0  # an origin; a copy's visit has been counted
        entry[WIDTH + _COPIES] -= 1.0
        if entry[WIDTH + _COPIES] <= 0.0:
            head, waiting = where(head + 1 < room, head + 1, 0), waiting - 1

        while steps < max_steps:
            if arriving or steps >= due:
                _read(x, c, pointer(tree), readings)
            if arriving:
                deserved = visit(readings, pointer(grid), pointer(visits), weight)
                deserved *= min(2.0 - 2.0 * steps / max_steps, 1.0)  # wind down in good time
                if deserved < 1.0 / _WINDOW:
                    if uniform(rng) >= deserved:
                        break
                    weight /= deserved
                elif deserved > _WINDOW and waiting < room:
                    copies, last = whole(deserved + 0.5), _figures(rows, parent)
                    if last[_WEIGHT] * copies > bar * weight * last[_COPIES] and count < most_rows:
                        figures = _sample(rows, count, readings, weight, parent)
                        figures[_COPIES] = copies
                        parent, count, bar = count, count + 1, bar * _NUDGE
                    entry = shifted(pointer(queue), (head + waiting) % room * (WIDTH + _QUEUED))
                    copy_state(entry, x)
                    entry[WIDTH + _WEIGHT], entry[WIDTH + _PARENT] = weight / copies, parent
                    entry[WIDTH + _COPIES] = copies
                    waiting += 1
                    break
            if steps >= due and count < most_rows:
                gap = lag * max(steps / planned, 1.0)
                figures = _sample(rows, count, readings, weight, parent)
                figures[_VISITS] = weight * gap
                due += 2.0 * gap * uniform(rng)  # at random, lest it keep time with the model
                parent, count, bar = count, count + 1, max(bar / _NUDGE, _LEAST_CLIMB)

            if SWEPT:
                entry = shifted(pointer(sweep), listed * (WIDTH + _QUEUED))
                copy_state(entry, x)
                entry[WIDTH + _WEIGHT], entry[WIDTH + _PARENT] = weight, parent
                steps, listed = steps + 1, listed + 1
                break
            gain, status, _, _, _ = advance(x, c, law, law, rng, c)
            steps, arriving = steps + 1, True
            if status == FAULT:
                copy_state(pointer(queue), x)
                return head, waiting, steps, count, due, bar, listed, FAULT
            if gain != 0.0:
                figures = _figures(rows, parent)
                figures[_GAIN] += weight * abs(gain)
            if status != GOING:
                break
    return head, waiting, steps, count, due, bar, listed, GOING

"""A weighted ensemble that spends about as many steps in each cell, however rare the cell is.

A path is split where its weight is large beside the visits that its cells have had, and faces
roulette where it is small, as in Prellberg and Krawczyk's flat-histogram sampling. The weights stay
unbiased, and nothing but the cells says where to go.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autores._engine.devices import Pointer, device, pointer, scratch, shifted, where, whole
from autores._engine.random import Seed, open_stream, stream_words, uniform
from autores._guides.cells.grid import Grid, visit
from autores._guides.cells.moves import HEIGHT, MOST_READINGS, NO_PARENT, SLOTS, Moves
from autores._guides.cells.tree import HUGE, read_state, tree_height
from autores._measures.path_task import PathTask
from autores._measures.rules import FAULT, GOING, advance
from autores._measures.tracing import trace
from autores._models.base import WIDTH, copy_state

Array = np.ndarray
_WINDOW = 2.0  # how far a path's weight may be from what its cells call for
_QUEUE_SLOTS = 2_000_000
# The figures that follow a state in the queue, and a state's readings in the sample.
_WEIGHT, _PARENT, _COPIES, _QUEUED = range(4)
_GAIN, _SAMPLED = range(2, 4)


@dataclass(frozen=True)
class Round:
    moves: Moves
    steps: int
    gain: float  # an unbiased estimate of a path's mean absolute gain


def spread(
    task: PathTask,
    seed: Seed,
    origins: Array,
    grid: Grid,
    tree: Array,
    steps: int,
    max_steps: int,
    lag: float,
) -> Round:
    """Beyond `steps`, roulette winds the ensemble down. One state in `lag` is sampled."""
    width = len(task.start)
    queue = np.zeros((max(_QUEUE_SLOTS // (width + _QUEUED), 2 * len(origins)), width + _QUEUED))
    queue[: len(origins), :width] = origins
    queue[: len(origins), width:] = 1 / len(origins), 0, 0
    # Row 0 is the parent of paths that have not been sampled yet.
    rows = np.zeros((int(1.1 * max_steps / lag) + 100, SLOTS + width + _SAMPLED))
    count, taken, status = task.kernel(_spread)(
        stream_words(seed),
        task.constants,
        task.true_law,
        tree,
        grid.packed(),
        grid.visits(),
        queue.ravel(),
        len(origins),
        rows.ravel(),
        float(lag),
        int(steps),
        int(max_steps),
    )
    if status == FAULT:
        task.fail(queue[0, :width])
    readings, figures = rows[1:count, : SLOTS + width], rows[1:count, SLOTS + width :].T
    weights, gains = lag * figures[[_WEIGHT, _GAIN]]
    moves = Moves(readings, weights, figures[_PARENT].astype(int) + NO_PARENT, gains)
    return Round(moves, taken, float(rows[:count, SLOTS + width + _GAIN].sum()))


def plain_moves(task: PathTask, seed: Seed, origin: Array, steps: int) -> Moves:
    """The states on plain paths, unlinked: a first idea of where cells are needed."""
    run = trace(task, seed, steps, origin)
    states = np.where(run.ended[:, None], origin, run.states)
    scores, nothing = task.model.values(task.score.formula, states), np.zeros(steps)
    readings = np.clip(np.nan_to_num(np.c_[scores, nothing, states], nan=-HUGE), -HUGE, HUGE)
    weights = np.full(steps, 1 / max(run.ended.sum(), 1))
    return Moves(readings, weights, np.full(steps, NO_PARENT), nothing)


@device
def _read(x: Pointer, c: Pointer, tree: Pointer, readings: Pointer) -> None:
    read_state(x, c, readings)
    readings[HEIGHT] = tree_height(readings, tree)


def _spread(
    words: Array,
    constants: Array,
    true_law: Array,
    tree: Array,
    grid: Array,
    visits: Array,
    queue: Array,
    waiting: int,
    rows: Array,
    lag: float,
    planned: int,
    max_steps: int,
) -> tuple[int, int, int]:
    """Breadth first, so that a cell's visits are known fairly well before many paths leave it."""
    rng, x, readings = open_stream(words), scratch(WIDTH), scratch(MOST_READINGS)
    c, law = pointer(constants), pointer(true_law)
    row_size = SLOTS + WIDTH + _SAMPLED
    room, most_rows = len(queue) // (WIDTH + _QUEUED), len(rows) // row_size
    head, steps, count, due = 0, 0, 1, 0.0

    while waiting > 0 and steps < max_steps:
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
                deserved *= min((max_steps - steps) / (max_steps - planned), 1.0)
                if deserved < 1.0 / _WINDOW:
                    if uniform(rng) >= deserved:
                        break
                    weight /= deserved
                elif deserved > _WINDOW and waiting < room:
                    copies = whole(deserved + 0.5)
                    entry = shifted(pointer(queue), (head + waiting) % room * (WIDTH + _QUEUED))
                    copy_state(entry, x)
                    entry[WIDTH + _WEIGHT], entry[WIDTH + _PARENT] = weight / copies, parent
                    entry[WIDTH + _COPIES] = copies
                    waiting += 1
                    break
            if steps >= due and count < most_rows:
                row = shifted(pointer(rows), count * row_size)
                for index in range(SLOTS + WIDTH):
                    row[index] = readings[index]
                row[SLOTS + WIDTH + _WEIGHT], row[SLOTS + WIDTH + _PARENT] = weight, parent
                # Random gaps, lest they fall in with a period of the model.
                parent, count, due = count, count + 1, due + 2.0 * lag * uniform(rng)

            gain, status, _, _, _ = advance(x, c, law, law, rng, c)
            steps, arriving = steps + 1, True
            figures = shifted(pointer(rows), parent * row_size + SLOTS + WIDTH)
            if status == FAULT:
                copy_state(pointer(queue), x)
                return count, steps, FAULT
            if gain != 0.0:
                figures[_GAIN] += weight * abs(gain)
            if status != GOING:
                break
    return count, steps, GOING

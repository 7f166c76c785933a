"""Record plain paths, to see how a model behaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autores._engine.devices import pointer, scratch, shifted
from autores._engine.random import Seed, open_stream, stream_words
from autores._measures.path_task import PathTask
from autores._measures.rules import ENDED, FAULT, advance
from autores._models.base import WIDTH, copy_state

Array = np.ndarray


@dataclass(frozen=True)
class Trace:
    """Each recorded step: the state after it, how long it took, and whether the path ended."""

    states: Array
    times: Array
    ended: Array
    steps: int


def trace(
    task: PathTask,
    seed: Seed,
    rows: int,
    origin: Array | None = None,
    ends_within: int | None = None,
) -> Trace:
    """`rows` steps of one path after another, each from the origin.

    With `ends_within`, each path starts where the last one ended, and only the ends are recorded,
    for at most that many steps.
    """
    origin = task.start if origin is None else origin
    states, figures = np.zeros((rows, len(origin)), origin.dtype), np.zeros((rows, 2))
    filled, steps, status = task.kernel(_trace)(
        stream_words(seed),
        task.constants,
        task.true_law,
        np.array(origin),
        rows,
        ends_within or rows,
        ends_within is not None,
        states.ravel(),
        figures.ravel(),
    )
    if status == FAULT:
        task.fail(states[filled])
    return Trace(states[:filled], figures[:filled, 0], figures[:filled, 1] == ENDED, steps)


def _trace(
    words: Array,
    constants: Array,
    true_law: Array,
    origin: Array,
    rows: int,
    max_steps: int,
    ends_only: bool,
    states: Array,
    figures: Array,
) -> tuple[int, int, int]:
    rng, x, law = open_stream(words), scratch(WIDTH), pointer(true_law)
    copy_state(x, pointer(origin))
    filled = steps = status = 0
    while filled < rows and steps < max_steps:
        _, status, _, _, time = advance(x, pointer(constants), law, law, rng, law)
        steps += 1
        if status or not ends_only:
            copy_state(shifted(pointer(states), filled * WIDTH), x)
            if status == FAULT:
                break
            figures[2 * filled], figures[2 * filled + 1] = time, status
            filled += 1
        if status and not ends_only:
            copy_state(x, pointer(origin))
    return filled, steps, status

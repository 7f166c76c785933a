"""Paths of a recursion whose inputs are given, for every step up to its horizon.

`inputs` is always an array [path, step, input].
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from autores._codegen.coder import Coder
from autores._codegen.hooks import WIDTH, copy_state
from autores._codegen.settle import FAULT, GOING, settle
from autores._engine.inlining import hook, pointer, scratch, shifted
from autores._engine.random import open_stream
from autores._measures.path_task import PathTask
from autores._models.inputs import DrivenModel

Array = np.ndarray
INPUTS = hook("INPUTS")
fire = hook("fire")
event_at = hook("event_at")  # (one step's inputs) -> the model's event
sought = hook("sought")  # (x, own constants) -> not 0 in the target
closeness = hook("closeness")  # (x, own constants) -> the score
_NO_STREAM = np.ones(4, np.uint64)


def gains_of(task: PathTask, inputs: Array) -> tuple[Array, Array]:
    """Each path's gain, which is NaN after a fault, and the state of the last such fault."""
    gains, faulty = np.zeros(len(inputs)), task.start.copy()
    kernel = task.kernel(_gains, **_own_program(task)[0])
    kernel(_NO_STREAM.copy(), task.constants, task.start, inputs.ravel(), gains, faulty)
    return gains, faulty


def courses_of(task: PathTask, inputs: Array) -> tuple[Array, Array]:
    """After each step, whether the state is in the target, and its score. Nothing ends a path."""
    hooks, own = _own_program(task)
    values, scores = np.zeros(inputs.shape[:2]), np.full(inputs.shape[:2], -np.inf)
    task.kernel(_courses, **hooks)(
        _NO_STREAM.copy(),
        task.constants,
        own,
        task.start,
        inputs.ravel(),
        inputs.shape[1],
        values.ravel(),
        scores.ravel(),
    )
    return np.abs(values) > 0, scores


@functools.lru_cache(maxsize=8)
def _own_program(task: PathTask) -> tuple[dict[str, Any], Array]:
    """The hooks that these kernels add to the task's, and their constants."""
    assert isinstance(task.model, DrivenModel)
    coder, count = Coder(task.model.variables), len(task.model.inputs)
    body = coder.function("event_at(values)")
    body.add(f"return ({''.join(f'values[{index}], ' for index in range(count))})")
    hooks = {
        "INPUTS": count,
        "event_at": body.build(),
        "sought": coder.formula("sought", task.sought),
        "closeness": coder.formula("closeness", task.scores.get("derived", task.score).formula),
    }
    return hooks, coder.constants()


def _gains(
    words: Array, constants: Array, start: Array, inputs: Array, gains: Array, faulty: Array
) -> int:
    rng, x, c = open_stream(words), scratch(WIDTH), pointer(constants)
    length = len(inputs) // len(gains)
    for path in range(len(gains)):
        copy_state(x, pointer(start))
        place, status = path * length, GOING
        while status == GOING:
            gain, status = settle(x, c, 1.0, event_at(shifted(pointer(inputs), place)), rng)
            gains[path] += gain
            place += INPUTS
        if status == FAULT:
            gains[path] = math.nan
            copy_state(pointer(faulty), x)
    return 0


def _courses(
    words: Array,
    constants: Array,
    own_constants: Array,
    start: Array,
    inputs: Array,
    steps: int,
    values: Array,
    scores: Array,
) -> int:
    x, c, own = scratch(WIDTH), pointer(constants), pointer(own_constants)
    for path in range(len(values) // steps):
        copy_state(x, pointer(start))
        for place in range(path * steps, (path + 1) * steps):
            if not fire(x, c, event_at(shifted(pointer(inputs), place * INPUTS))):
                break
            values[place], scores[place] = sought(x, own), closeness(x, own)
    return 0

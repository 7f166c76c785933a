"""Importance sampling with several paths in flight at once.

Within one path each step must wait for the last: the state picks the law, and the law the next
state. Paths that take turns do not wait for each other, so the processor overlaps their steps.
Every path that starts is followed to its end, which keeps short paths from being favoured.
"""

from __future__ import annotations

import math

import numpy as np

from autores._codegen.hooks import WIDTH, copy_state
from autores._codegen.settle import ENDED, FAULT, GOING, advance
from autores._engine.inlining import Pointer, inline, pointer, seldom, shifted, where
from autores._engine.random import Seed, open_stream, stream_words
from autores._engine.tally import Tally
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Law
from autores._measures.path_task import PathTask

Array = np.ndarray
# A lane holds a state, and after it these figures of its path.
_GAIN, _RATIO, _LOG_RATIO, _FIGURES = range(4)


def run_interleaved(
    task: PathTask, seed: Seed, size: int, max_steps: int, law: Law, lanes: int
) -> Tally:
    """One sample for each path."""
    fresh = np.append(task.start, [0.0, UNIT, 0.0])
    pool, values = np.tile(fresh, min(lanes, size)), np.empty(size)
    ended, hits, steps, status = task.kernel(_interleaved, True, **law.hooks)(
        stream_words(seed),
        task.constants,
        law.array,
        task.true_law if law.untilted is None else law.untilted,
        fresh,
        int(min(max_steps, 2**62)),
        pool,
        values,
    )
    if status == FAULT:
        task.fail(pool[: len(task.start)])
    cut_off = int(status == CUT_OFF)
    return Tally.of(values[:hits], ended + cut_off, -UNIT_EXPONENT, steps=steps, cut_off=cut_off)


@inline
def _copy_lane(to: Pointer, source: Pointer) -> None:
    for slot in range(WIDTH + _FIGURES):
        to[slot] = source[slot]


def _interleaved(
    words: Array,
    constants: Array,
    law: Array,
    true_law: Array,
    fresh: Array,
    max_steps: int,
    pool: Array,
    values: Array,
) -> tuple[int, int, int, int]:
    rng, c, lanes, stride = open_stream(words), pointer(constants), pointer(pool), WIDTH + _FIGURES
    live = len(pool) // stride
    ended = hits = steps = lane = 0
    while live:
        x = shifted(lanes, lane * stride)
        gain, status, factor, term, _ = advance(x, c, pointer(law), pointer(true_law), rng, c)
        path, steps = shifted(x, WIDTH), steps + 1
        path[_RATIO] *= factor
        path[_LOG_RATIO] += term
        if seldom(gain != 0.0):
            half = math.exp(0.5 * path[_LOG_RATIO]) if path[_LOG_RATIO] else 1.0
            path[_GAIN] += gain * (path[_RATIO] * half * half)
        if seldom((status != GOING) | (steps > max_steps)):
            if status != ENDED:
                copy_state(lanes, x)
                return ended, hits, steps, where(status == FAULT, FAULT, CUT_OFF)
            values[hits] = path[_GAIN]
            hits, ended = hits + (path[_GAIN] != 0.0), ended + 1
            if ended + live <= len(values):
                _copy_lane(x, pointer(fresh))
            else:
                live -= 1
                _copy_lane(x, shifted(lanes, live * stride))
        lane = where(lane + 1 < live, lane + 1, 0)
    return ended, hits, steps, GOING

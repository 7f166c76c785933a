"""Whole passes of fixed-effort splitting in one kernel, with a stage's paths in lock step.

A path often ends after two or three steps, at a moment that no processor can predict. So each sweep
gives every live path one step, and sorts it into live, arrived or ended without a branch.

Neighbours in a sweep are mostly copies of one state, so their steps are stratified: in a block of
63, each path draws its first uniform number from a 64th of [0, 1) of its own. Any two of these
parts are as if drawn without replacement, so the variance can hardly rise, whatever the model. One
lattice over a whole sweep has no such bound: it resonates with the pattern that the last one left.
"""

from __future__ import annotations

import math

import numpy as np

from autores._codegen.hooks import WIDTH, copy_state
from autores._codegen.settle import FAULT, GOING, advance
from autores._engine.inlining import Pointer, Stream, inline, pointer, seldom, shifted, where, whole
from autores._engine.random import (
    Seed,
    confine,
    confined_uniform,
    open_stream,
    random_bits,
    stream_words,
    uniform,
)
from autores._engine.tally import Tally
from autores._kernels.sampling import CUT_OFF, Guide, importance_of
from autores._measures.path_task import PathTask

Array = np.ndarray
# A path is one whole number: 64 × its row in the pool, plus the floors that it has survived.
_ROW_SHIFT, _FALLS = 6, 63
_WEIGHTS = 2.0 ** np.arange(_FALLS + 1)
# A shift register with these taps visits all the 63 numbers from 1 up.
_STRATUM_BITS, _BLOCK, _TAPS = 6, 63, 0b110000


def run_lockstep(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    guide: Guide,
    efforts: Array,
    levels: Array,
    floors: Array,
) -> Tally:
    """One sample for each pass. A path survives each of its stage's `floors` with chance ½."""
    bounds = np.full((len(efforts), 1 + len(_WEIGHTS)), -math.inf)  # a stage's goal, then floors
    bounds[:, 0], bounds[:, 1 : 1 + floors.shape[1]] = [*levels, math.inf], floors
    pools, values = np.empty((2, efforts.max(), len(task.start))), np.zeros(size)
    kernel = task.kernel(_lockstep, importance_of=guide.importance_of, uniform=confined_uniform)
    passes, steps, status = kernel(
        stream_words(seed),
        task.constants,
        task.true_law,
        guide.data,
        task.start,
        efforts,
        bounds.ravel(),
        int(min(max_steps, 2**62)),
        pools.ravel(),
        np.zeros(3 * (efforts.max() + 1), np.int64),
        values,
    )
    if status == FAULT:
        task.fail(pools[0, 0])
    return Tally.of(values[:passes], steps=steps, cut_off=int(status == CUT_OFF))


@inline
def _deal(arrivals: Pointer, arrived: int, count: int, parents: Pointer, rng: Stream) -> float:
    """Share `count` paths evenly by weight among the arrivals; gives the weight of each path.

    Only the first of an arrival's paths is marked in `parents`, by the arrival plus 1.
    """
    total = 0.0
    for index in range(arrived):
        total += _WEIGHTS[arrivals[index] & _FALLS]
    place, scale = uniform(rng), count / total
    for index in range(arrived):
        parents[min(whole(place), count)] = arrivals[index] + 1
        place += scale * _WEIGHTS[arrivals[index] & _FALLS]
    parents[count] = 0
    return total / count


def _lockstep(
    words: Array,
    constants: Array,
    law: Array,
    guide: Array,
    start: Array,
    efforts: Array,
    bounds: Array,
    max_steps: int,
    pools: Array,
    lists: Array,
    values: Array,
) -> tuple[int, int, int]:
    rng, c, data, steps = open_stream(words), pointer(constants), pointer(guide), 0
    paths, room = pointer(lists), len(lists) // 3
    arrivals, parents = shifted(paths, room), shifted(paths, 2 * room)
    confine(rng, 0, 0)

    for sample in range(len(values)):
        pool, arrivals[0], arrived = pointer(start), 0, 1
        share = 1.0  # the chance that a path of weight 1 stands for
        for stage in range(len(efforts)):
            if not arrived:
                break
            floors = shifted(pointer(bounds), stage * (1 + len(_WEIGHTS)) + 1)
            goal, count = floors[-1], efforts[stage]
            share *= _deal(arrivals, arrived, count, parents, rng)
            source, pool = pool, shifted(pointer(pools), (stage & 1) * (len(pools) // 2))
            parent = live = arrived = 0
            for row in range(count):
                parent, parents[row] = where(parents[row], parents[row] - 1, parent), 0
                x = shifted(pool, row * WIDTH)
                copy_state(x, shifted(source, (parent >> _ROW_SHIFT) * WIDTH))
                up = (
                    importance_of(x, c, data) >= goal
                )  # a parent may have jumped past this level too
                arrivals[arrived] = paths[live] = row << _ROW_SHIFT
                arrived, live = arrived + up, live + 1 - up

            while live:
                swept, live, steps = live, 0, steps + live
                if steps > max_steps:
                    return sample + 1, steps, CUT_OFF
                for first in range(0, swept, _BLOCK):
                    bits = random_bits(rng)
                    turn, shuffle, doomed = 1 + bits % _BLOCK, (bits >> 55) & _BLOCK, bits >> 61
                    for index in range(first, min(first + _BLOCK, swept)):
                        path, turn = paths[index], (turn >> 1) ^ (-(turn & 1) & _TAPS)
                        x = shifted(pool, (path >> _ROW_SHIFT) * WIDTH)
                        confine(rng, turn ^ shuffle, _STRATUM_BITS)
                        gain, status, _, _, _ = advance(x, c, pointer(law), pointer(law), rng, c)
                        confine(rng, 0, 0)
                        if seldom(gain != 0.0):
                            values[sample] += gain * share * _WEIGHTS[path & _FALLS]
                        if seldom(status == FAULT):
                            copy_state(pointer(pools), x)
                            return sample, steps, FAULT
                        if status == GOING:
                            level = importance_of(x, c, data)
                            up, fallen = level >= goal, level < floors[path & _FALLS]
                            doomed ^= fallen  # every second path to fall is dropped
                            arrivals[arrived], paths[live] = path, path + fallen
                            arrived, live = arrived + up, live + 1 - (up | (fallen & doomed))
    return len(values), steps, GOING

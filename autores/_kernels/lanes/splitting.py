"""Splitting in lanes: sweeps over a pool of particles, which is compacted as they end."""

from __future__ import annotations

import math

import numpy as np

from autores._codegen.hooks import WIDTH
from autores._codegen.settle import FAULT, GOING
from autores._engine.inlining import (
    LANES,
    Pointer,
    Stream,
    inline,
    pointer,
    scratch,
    seldom,
    shifted,
    where,
    whole,
)
from autores._engine.lanes import (
    count_lanes,
    in_lanes,
    known,
    lane_number,
    read_row,
    write_row,
    write_some,
)
from autores._engine.random import Seed, lane_words, open_lanes, uniform
from autores._engine.tally import Tally
from autores._kernels.lanes.rows import (
    CONSTANTS,
    GAIN,
    PATH_ROWS,
    START,
    STATUS,
    advance_lanes,
    copy_fault,
    count_faults,
    figure,
    lane_kernel,
    read_state,
)
from autores._kernels.levels import Layout, LevelTable
from autores._kernels.sampling import CUT_OFF, Guide, importance_of
from autores._measures.path_task import PathTask

Array = np.ndarray
_FACTOR, _ROOT, _COPIES, _PARTICLE_ROWS = range(4)
_SWEPT = 256  # particles at least, so that a sweep's first writes are done before the next reads
_POOL_SLOTS = 2_000_000
_PADDING = 3 * LANES + 8  # room for whole rows past the end; it also spreads rows over the cache


def run_splitting(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    level_table: LevelTable,
    guide: Guide,
    fall: float,
) -> Tally:
    """One sample for each root. A particle faces roulette once log β falls by `fall`.

    Each sweep gives every particle one step, and packs those that go on into the other pool.
    """
    (kernel, laws), width = (
        lane_kernel(task, _sweeps, None, importance_of=guide.importance_of),
        len(task.start),
    )
    pools = np.empty((2, width + _PARTICLE_ROWS, _POOL_SLOTS // (width + _PARTICLE_ROWS)))
    values, last = np.zeros(size), np.zeros((width + PATH_ROWS, LANES))
    roots, steps, status = kernel(
        lane_words(seed),
        task.constants,
        laws,
        guide.data,
        level_table.factors_by_cell,
        level_table.layout,
        math.exp(-fall - 1e-9),
        int(min(max_steps, 2**62)),
        pools.ravel(),
        last.ravel(),
        values,
    )
    if status == FAULT:
        task.fail(last[:width, np.argmax(last[width + STATUS] == FAULT)])
    values = values[:roots]
    return Tally.of(values[values != 0], roots, steps=steps, cut_off=int(status == CUT_OFF))


@inline
def _write_particles(
    target: Pointer, stride: int, x: Pointer, figures: tuple[float, float, float], kept: bool
) -> int:
    for slot in range(WIDTH):
        write_some(shifted(target, slot * stride), x[slot], kept)
    for name in range(_PARTICLE_ROWS):
        write_some(shifted(target, (WIDTH + name) * stride), figures[name], kept)
    return count_lanes(kept)


@inline
def _step_particles(
    source: Pointer,
    count: int,
    target: Pointer,
    stride: int,
    last: Pointer,
    constants: Pointer,
    laws: Pointer,
    guide: Pointer,
    factors: Pointer,
    layout: Layout,
    least_share: float,
    rng: Stream,
) -> tuple[int, int]:
    """Step one copy of each. Gives the particles written, and how many lanes gained or failed."""
    x, is_real = read_state(source, stride), lane_number() < count
    old = read_row(shifted(source, (WIDTH + _FACTOR) * stride))
    root = read_row(shifted(source, (WIDTH + _ROOT) * stride))
    copies = read_row(shifted(source, (WIDTH + _COPIES) * stride))
    waiting = _write_particles(
        target, stride, x, (old, root, copies - 1.0), is_real & (copies > 1.0)
    )

    gain, status, _, _, _ = advance_lanes(x, constants, laws, rng)
    cell = (importance_of(x, known(constants, CONSTANTS), guide) - layout.origin) * layout.scale
    top_cell = layout.cells - 1.0
    new = factors[whole(where(cell > 0.0, where(cell < top_cell, cell, top_cell), 0.0))]
    share = new / old
    branches = (share > 1.0) | (share < least_share)
    copies = where(branches, np.floor(min(share, 1e15) + uniform(rng)), 1.0)
    figures, goes_on = (where(branches, new, old), root, copies), (status == GOING) & (copies > 0.0)
    stepped = _write_particles(shifted(target, waiting), stride, x, figures, is_real & goes_on)

    for slot in range(WIDTH):
        write_row(shifted(last, slot * LANES), x[slot])
    write_row(figure(last, GAIN), where(is_real, gain, 0.0))
    write_row(figure(last, STATUS), where(is_real, status, GOING))
    return waiting + stepped, count_lanes(is_real & ((gain != 0.0) | (status == FAULT)))


@inline
def _pack_hits(source: Pointer, stride: int, last: Pointer, roots: Pointer, gains: Pointer) -> int:
    """The root and the weighted gain of each lane that has gained. Gives their number."""
    gain = read_row(figure(last, GAIN))
    write_some(roots, read_row(shifted(source, (WIDTH + _ROOT) * stride)), gain != 0.0)
    write_some(gains, gain / read_row(shifted(source, (WIDTH + _FACTOR) * stride)), gain != 0.0)
    return count_lanes(gain != 0.0)


@inline
def _add_root(pool: Pointer, stride: int, root: int) -> None:
    for slot in range(WIDTH):
        pool[slot * stride] = START[slot]
    figures = shifted(pool, WIDTH * stride)
    figures[_FACTOR * stride], figures[_ROOT * stride], figures[_COPIES * stride] = 1, root, 1


def _sweeps(
    words: Array,
    constants: Array,
    laws: Array,
    guide: Array,
    factors: Array,
    layout: Layout,
    least_share: float,
    max_steps: int,
    pools: Array,
    figures: Array,
    values: Array,
) -> tuple[int, int, int]:
    rng, last, stride = (
        open_lanes(words),
        scratch((WIDTH + PATH_ROWS) * LANES),
        len(pools) // 2 // (WIDTH + _PARTICLE_ROWS),
    )
    pool, other = pointer(pools), shifted(pointer(pools), len(pools) // 2)
    roots_hit, gains = scratch(LANES), scratch(LANES)
    live = roots = steps = 0
    while live or roots < len(values):
        while live < _SWEPT and roots < len(values):
            _add_root(shifted(pool, live), stride, roots)
            live, roots = live + 1, roots + 1
        # The last row's spare lanes step too, and must find a valid state there.
        for spare in range(live, live + (-live & (LANES - 1))):
            _add_root(shifted(pool, spare), stride, 0)
        written, steps = 0, steps + live
        if steps > max_steps or 2 * live + _PADDING > stride:
            return roots, steps, CUT_OFF
        for first in range(0, live, LANES):
            source = shifted(pool, first)
            more, eventful = in_lanes(
                _step_particles,
                source,
                live - first,
                shifted(other, written),
                stride,
                last,
                pointer(constants),
                pointer(laws),
                pointer(guide),
                pointer(factors),
                layout,
                least_share,
                rng,
            )
            written += more
            if seldom(eventful != 0):
                if in_lanes(count_faults, last):
                    in_lanes(copy_fault, pointer(figures), last)
                    return roots, steps, FAULT
                for hit in range(in_lanes(_pack_hits, source, stride, last, roots_hit, gains)):
                    values[whole(roots_hit[hit])] += gains[hit]
        pool, other, live = other, pool, written
    return roots, steps, GOING

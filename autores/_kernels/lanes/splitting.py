"""Splitting in lanes: sweeps over a pool of particles, which is compacted as they end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from autores._codegen.hooks import WIDTH
from autores._codegen.settle import ENDED, FAULT, GOING
from autores._engine.inlining import (
    LANES,
    Pointer,
    Stream,
    hook,
    inline,
    pointer,
    scratch,
    seldom,
    shifted,
    where,
    whole,
)
from autores._engine.lanes import (
    any_lane,
    count_lanes,
    in_lanes,
    known,
    lane_number,
    read_row,
    write_row,
    write_some,
)
from autores._engine.random import Seed, lane_words, uniform
from autores._engine.tally import Tally
from autores._kernels.lanes.long_draws import LongDraws, long_draw_hooks
from autores._kernels.lanes.rows import (
    CONSTANTS,
    GAIN,
    PATH_ROWS,
    START,
    STATUS,
    add_to_row,
    are_going,
    copy_fault,
    figure,
    has_fault,
    lane_kernel,
    read_state,
    step_rows,
)
from autores._kernels.levels import Layout, LevelTable
from autores._kernels.sampling import CUT_OFF, Guide, importance_of
from autores._measures.path_task import PathTask

Array = np.ndarray
ROOM = hook("ROOM")  # for particles in a pool, which has a row that long for each of their figures
_FACTOR, _ROOT, _COPIES, _PARTICLE_ROWS = range(4)
_SWEPT = 256  # particles at least, so that a sweep's first writes are done before the next reads
_POOL_SLOTS = 2_000_000
_PADDING = 3 * LANES  # room for whole rows past the end


class Branching(NamedTuple):
    """Where and when particles are split."""

    levels: LevelTable
    guide: Guide
    depth: float = 0.0  # the fall of log β that is let pass without roulette
    stride: int = 1  # steps from one branching to the next
    long_draws: LongDraws | None = None


def run_splitting(task: PathTask, seed: Seed, size: int, max_steps: int, rule: Branching) -> Tally:
    """One sample for each root.

    Each sweep gives every particle a stride, and packs those that go on into the other pool.
    """
    width, hooks = len(task.start), {"importance_of": rule.guide.importance_of}
    if rule.long_draws:
        width, hooks = width + 1, long_draw_hooks(task, rule.long_draws, rule.guide.importance_of)
    room = _POOL_SLOTS // (width + _PARTICLE_ROWS)
    kernel, laws = lane_kernel(task, _sweeps, None, width, ROOM=room, **hooks)
    values, last = np.zeros(size), np.zeros((width + PATH_ROWS, LANES))
    roots, steps, status = kernel(
        lane_words(seed),
        task.constants,
        laws,
        rule.guide.data,
        rule.levels.factors_by_cell,
        rule.levels.layout,
        math.exp(-rule.depth - 1e-9),
        rule.stride,
        int(min(max_steps, 2**62)),
        np.empty(2 * (width + _PARTICLE_ROWS) * room),
        last.ravel(),
        values,
    )
    if status == FAULT:
        task.fail(last[: len(task.start), np.argmax(last[width + STATUS] == FAULT)])
    values = values[:roots]
    return Tally.of(values[values != 0], roots, steps=steps, cut_off=int(status == CUT_OFF))


@inline
def _write_particles(
    target: Pointer, x: Pointer, figures: tuple[float, float, float], kept: bool
) -> int:
    for slot in range(WIDTH):
        write_some(shifted(target, slot * ROOM), x[slot], kept)
    for name in range(_PARTICLE_ROWS):
        write_some(_row(target, name), figures[name], kept)
    return count_lanes(kept)


@inline
def _row(pool: Pointer, name: int) -> Pointer:
    return shifted(pool, (WIDTH + name) * ROOM)


@inline
def _take_particles(source: Pointer, count: int, target: Pointer, rows: Pointer) -> int:
    """Put one copy of each in the rows. Gives the number whose other copies wait in the target."""
    x, is_real = scratch(WIDTH), lane_number() < count
    for slot in range(WIDTH):
        x[slot] = read_row(shifted(source, slot * ROOM))
        write_row(shifted(rows, slot * LANES), x[slot])
    write_row(figure(rows, GAIN), 0.0)
    write_row(figure(rows, STATUS), where(is_real, GOING, ENDED))
    factor, root = read_row(_row(source, _FACTOR)), read_row(_row(source, _ROOT))
    copies = read_row(_row(source, _COPIES))
    return _write_particles(target, x, (factor, root, copies - 1.0), is_real & (copies > 1.0))


@inline
def _step_particles(rows: Pointer, constants: Pointer, laws: Pointer, rng: Stream) -> int:
    """Gives the number that had not ended, and so took the step."""
    is_going = are_going(rows)
    add_to_row(figure(rows, GAIN), step_rows(rows, constants, laws, rng, is_going)[0])
    return count_lanes(is_going)


@inline
def _branch_particles(
    source: Pointer,
    rows: Pointer,
    target: Pointer,
    constants: Pointer,
    guide: Pointer,
    factors: Pointer,
    layout: Layout,
    least_share: float,
    rng: Stream,
) -> tuple[int, bool]:
    """Gives the particles written, and whether any lane gained or failed."""
    x, status = read_state(rows), read_row(figure(rows, STATUS))
    old = read_row(_row(source, _FACTOR))
    cell = (importance_of(x, known(constants, CONSTANTS), guide) - layout.origin) * layout.scale
    top_cell = layout.cells - 1.0
    new = factors[whole(where(cell > 0.0, where(cell < top_cell, cell, top_cell), 0.0))]
    share = new / old
    branches = (share > 1.0) | (share < least_share)
    copies = where(branches, np.floor(min(share, 1e15) + uniform(rng)), 1.0)
    figures = where(branches, new, old), read_row(_row(source, _ROOT)), copies
    written = _write_particles(target, x, figures, (status == GOING) & (copies > 0.0))
    return written, any_lane((read_row(figure(rows, GAIN)) != 0.0) | (status == FAULT))


@inline
def _pack_hits(source: Pointer, rows: Pointer, roots: Pointer, gains: Pointer) -> int:
    """The root and the weighted gain of each lane that has gained. Gives their number."""
    gain = read_row(figure(rows, GAIN))
    write_some(roots, read_row(_row(source, _ROOT)), gain != 0.0)
    write_some(gains, gain / read_row(_row(source, _FACTOR)), gain != 0.0)
    return count_lanes(gain != 0.0)


@inline
def _add_root(pool: Pointer, root: int) -> None:
    for slot in range(WIDTH):
        pool[slot * ROOM] = START[slot]
    _row(pool, _FACTOR)[0], _row(pool, _ROOT)[0], _row(pool, _COPIES)[0] = 1, root, 1


def _sweeps(
    words: Array,
    constants: Array,
    laws: Array,
    guide: Array,
    factors: Array,
    layout: Layout,
    least_share: float,
    stride: int,
    max_steps: int,
    pools: Array,
    figures: Array,
    values: Array,
) -> tuple[int, int, int]:
    rng, c, rows = pointer(words), pointer(constants), scratch((WIDTH + PATH_ROWS) * LANES)
    pool, other = pointer(pools), shifted(pointer(pools), len(pools) // 2)
    roots_hit, gains = scratch(LANES), scratch(LANES)
    live = roots = steps = 0
    while live or roots < len(values):
        while live < _SWEPT and roots < len(values):
            _add_root(shifted(pool, live), roots)
            live, roots = live + 1, roots + 1
        # The last row's spare lanes are worked out too, which stray bits could slow.
        for spare in range(live, live + (-live & (LANES - 1))):
            _add_root(shifted(pool, spare), 0)
        if steps + live > max_steps or 2 * live + _PADDING > ROOM:
            return roots, steps + live, CUT_OFF
        written = 0
        for first in range(0, live, LANES):
            source, target = shifted(pool, first), shifted(other, written)
            written += in_lanes(_take_particles, source, live - first, target, rows)
            for _ in range(stride):
                steps += in_lanes(_step_particles, rows, c, pointer(laws), rng)
            more, eventful = in_lanes(
                _branch_particles,
                source,
                rows,
                shifted(other, written),
                c,
                pointer(guide),
                pointer(factors),
                layout,
                least_share,
                rng,
            )
            written += more
            if seldom(eventful):
                if in_lanes(has_fault, rows):
                    in_lanes(copy_fault, pointer(figures), rows)
                    return roots, steps, FAULT
                for hit in range(in_lanes(_pack_hits, source, rows, roots_hit, gains)):
                    values[whole(roots_hit[hit])] += gains[hit]
        pool, other, live = other, pool, written
    return roots, steps, GOING

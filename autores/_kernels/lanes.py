"""Paths in vector registers: plain or tilted ones in fixed lanes, and splitting in sweeps.

Every path that starts is followed to its end, which keeps short paths from being favoured. The
model's constants and the law are compiled in, so each new law costs a compilation: these kernels
are for runs that are long enough to repay it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from autores._analysis.values import values_of
from autores._codegen.hooks import WIDTH
from autores._codegen.settle import ENDED, FAULT, GOING, advance
from autores._engine.inlining import (
    LANES,
    Foreign,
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
    compiled_in,
    count_lanes,
    exp,
    in_lanes,
    known,
    lane_number,
    read_row,
    write_row,
    write_some,
)
from autores._engine.random import Seed, lane_words, open_lanes, uniform
from autores._engine.tally import Tally
from autores._kernels.levels import Layout, LevelTable
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Guide, Law, importance_of
from autores._measures.path_task import PathTask
from autores._models.chain import Chain
from autores._models.inputs import DrivenModel

Array = np.ndarray
CONSTANTS, LAWS = hook("CONSTANTS"), hook("LAWS")  # see `known`
TRUE_LAW = hook("TRUE_LAW")  # where it starts among the laws
START = hook("START")
ACCUMULATES = hook("ACCUMULATES")  # whether a path can gain before its last step
ENDS_OFTEN = hook("ENDS_OFTEN")  # so often that asking whether any did costs more than it saves
PHASES = hook("PHASES")  # for each slot, its values if they are very few

_WIDEST, _MOST_EVENTS = 24, 32  # beyond these, the registers run out and compiling takes long
_FEW_PHASES = 3
_PIECE = 50_000  # paths at a time; fresh memory for more would cost a tenth of a short path
_SHORT = 200  # steps in a path
# A path's rows: those of its state, and then these.
_RATIO, _LOG_RATIO, _TOTAL, _QUOTA, _GAIN, _STATUS, _PATH_ROWS = range(7)
_FACTOR, _ROOT, _COPIES, _PARTICLE_ROWS = range(4)
_SWEPT = 256  # particles at least, so that a sweep's first writes are done before the next reads
_POOL_SLOTS = 2_000_000
_PADDING = 3 * LANES + 8  # room for whole rows past the end; it also spreads rows over the cache


def suits_lanes(task: PathTask) -> bool:
    model = task.model
    if not isinstance(model, Chain | DrivenModel) or not model.compiled or model.managed:
        return False
    events = len(model.changes) if isinstance(model, Chain) else len(model.inputs)
    return len(task.start) <= _WIDEST and events <= _MOST_EVENTS and task.entrances is None


@functools.lru_cache(maxsize=8)
def _own_hooks(task: PathTask) -> dict[str, Any]:
    few = values_of(task.model, _FEW_PHASES)
    phases = [few.get(name, ()) for name in task.model.variables]
    return {
        "IN_LANES": True,
        "ACCUMULATES": task.rules.accumulates,
        "START": Foreign(task.start, repr(task.start.tolist())),
        "PHASES": (*phases, *[()] * (len(task.start) - len(phases))),
    }


def _kernel(
    task: PathTask, function: Callable[..., Any], law: Law | None, **hooks: Any
) -> tuple[Any, Array]:
    """The kernel, and its array of laws."""
    true_law = law.untilted if law and law.untilted is not None else task.true_law
    laws = np.append(law.array, true_law) if law else true_law
    hooks |= {**_own_hooks(task), **(law.hooks if law else {})}
    # The constants of a factor change from run to run, as `_running.causes` tries each suspect.
    constants = task.constants if task.rules.factor is None else np.zeros(0)
    hooks |= {"CONSTANTS": compiled_in(constants), "LAWS": compiled_in(laws)}
    return task.kernel(function, law is not None, TRUE_LAW=len(laws) - len(true_law), **hooks), laws


@inline
def _read_state(rows: Pointer, stride: int) -> Pointer:
    """A variable with few values is read as a choice among them, which the compiler can fold."""
    x = scratch(WIDTH)
    for slot in range(WIDTH):
        value = chosen = read_row(shifted(rows, slot * stride))
        for index in range(len(PHASES[slot])):
            phase = PHASES[slot][index]
            chosen = where(value >= phase, phase, chosen) if index else phase
        x[slot] = chosen
    return x


@inline
def _advance(x: Pointer, constants: Pointer, laws: Pointer, rng: Stream) -> Any:
    c, law = known(constants, CONSTANTS), known(laws, LAWS)
    return advance(x, c, law, shifted(law, TRUE_LAW), rng, c)


def run_paths(
    task: PathTask, seed: Seed, size: int, max_steps: int, law: Law | None, length: float
) -> Tally:
    """One sample for each path, which has about `length` steps.

    A lane whose path ends starts the next of its quota.
    """
    (kernel, laws), width = _kernel(task, _paths, law, ENDS_OFTEN=length < _SHORT), len(task.start)
    gains, logs = np.empty((2, min(size, _PIECE) + LANES))
    rng, total = np.random.default_rng(seed), Tally()
    while total.count < size and not total.cut_off:
        count, rows = min(size - total.count, _PIECE), np.zeros((width + _PATH_ROWS, LANES))
        rows[:width], rows[width + _RATIO] = task.start[:, None], UNIT
        rows[width + _QUOTA] = (count + np.arange(LANES)) // LANES
        most = int(min(max_steps - total.steps, 2**62))
        hits, steps, status = kernel(
            lane_words(rng), task.constants, laws, most, rows.ravel(), gains, logs
        )
        if status == FAULT:
            task.fail(rows[:width, np.argmax(rows[width + _STATUS] == FAULT)])
        cut_off, values = int(status == CUT_OFF), _weighed(gains[:hits], logs[:hits])
        count += cut_off - int(rows[width + _QUOTA].sum())
        total += Tally.of(values, count, -UNIT_EXPONENT, steps=steps, cut_off=cut_off)
    return total


def _weighed(gains: Array, logs: Array) -> Array:
    """In place, and in halves, since the whole ratio may underflow by itself."""
    with np.errstate(all="ignore"):
        halves = np.exp(np.multiply(logs, 0.5, out=logs), out=logs)
        return np.multiply(np.multiply(gains, halves, out=gains), halves, out=gains)


@inline
def _figure(rows: Pointer, name: int) -> Pointer:
    return shifted(rows, (WIDTH + name) * LANES)


@inline
def _copy_rows(target: Pointer, source: Pointer) -> int:
    """Gives the number of lanes that have paths to run."""
    for row in range(WIDTH + _PATH_ROWS):
        write_row(shifted(target, row * LANES), read_row(shifted(source, row * LANES)))
    return count_lanes(read_row(_figure(source, _QUOTA)) > 0.0)


@inline
def _step_paths(
    rows: Pointer, constants: Pointer, laws: Pointer, rng: Stream, gains: Pointer, logs: Pointer
) -> tuple[int, int, int]:
    """Gives the lanes still to be seen to, and if paths end often, what `_end_paths` gives."""
    x = _read_state(rows, LANES)
    gain, status, factor, term, _ = _advance(x, constants, laws, rng)
    for slot in range(WIDTH):
        write_row(shifted(rows, slot * LANES), x[slot])
    write_row(_figure(rows, _RATIO), read_row(_figure(rows, _RATIO)) * factor)
    write_row(_figure(rows, _LOG_RATIO), read_row(_figure(rows, _LOG_RATIO)) + term)
    write_row(_figure(rows, _GAIN), gain)
    write_row(_figure(rows, _STATUS), status)
    if ENDS_OFTEN:
        hits, busy = _end_paths(rows, gain, status == ENDED, gains, logs)
        return count_lanes(status == FAULT), hits, busy
    return count_lanes((gain != 0.0) | (status != GOING)), 0, 0


@inline
def _count_faults(rows: Pointer) -> int:
    return count_lanes(read_row(_figure(rows, _STATUS)) == FAULT)


@inline
def _end_paths_later(rows: Pointer, gains: Pointer, logs: Pointer) -> tuple[int, int]:
    ended = read_row(_figure(rows, _STATUS)) == ENDED
    return _end_paths(rows, read_row(_figure(rows, _GAIN)), ended, gains, logs)


@inline
def _end_paths(
    rows: Pointer, gain: float, ended: bool, gains: Pointer, logs: Pointer
) -> tuple[int, int]:
    """Write down the paths that ended, and start anew. Gives the hits and the busy lanes.

    A hit is worth its gain times the exponential of its log.
    """
    ratio, log_ratio = read_row(_figure(rows, _RATIO)), read_row(_figure(rows, _LOG_RATIO))
    quota = read_row(_figure(rows, _QUOTA))
    counts = ended & (quota > 0.0)
    if ACCUMULATES:
        half = exp(0.5 * log_ratio)
        gain = read_row(_figure(rows, _TOTAL)) + where(
            gain != 0.0, gain * (ratio * half * half), 0.0
        )
        write_row(_figure(rows, _TOTAL), where(ended, 0.0, gain))
    hit = counts & (gain != 0.0)
    write_some(gains, gain if ACCUMULATES else gain * ratio, hit)
    write_some(logs, 0.0 if ACCUMULATES else log_ratio, hit)
    for slot in range(WIDTH):
        row = shifted(rows, slot * LANES)
        write_row(row, where(ended, START[slot], read_row(row)))
    write_row(_figure(rows, _RATIO), where(ended, UNIT, ratio))
    write_row(_figure(rows, _LOG_RATIO), where(ended, 0.0, log_ratio))
    quota = where(counts, quota - 1.0, quota)
    write_row(_figure(rows, _QUOTA), quota)
    return count_lanes(hit), count_lanes(quota > 0.0)


def _paths(
    words: Array,
    constants: Array,
    laws: Array,
    max_steps: int,
    figures: Array,
    gains: Array,
    logs: Array,
) -> tuple[int, int, int]:
    rng, rows = open_lanes(words), scratch((WIDTH + _PATH_ROWS) * LANES)
    c, law = pointer(constants), pointer(laws)
    busy, hits, steps, status = in_lanes(_copy_rows, rows, pointer(figures)), 0, 0, GOING
    while busy and status == GOING:
        steps += busy
        out = shifted(pointer(gains), hits), shifted(pointer(logs), hits)
        pending, found, left = in_lanes(_step_paths, rows, c, law, rng, out[0], out[1])
        if seldom(pending != 0):
            if ENDS_OFTEN or in_lanes(_count_faults, rows):
                status = FAULT
                break
            found, busy = in_lanes(_end_paths_later, rows, out[0], out[1])
        hits, busy = hits + found, left if ENDS_OFTEN else busy
        if seldom(steps > max_steps) and busy:
            status = CUT_OFF
    in_lanes(_copy_rows, pointer(figures), rows)
    return hits, steps, status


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
        _kernel(task, _sweeps, None, importance_of=guide.importance_of),
        len(task.start),
    )
    pools = np.empty((2, width + _PARTICLE_ROWS, _POOL_SLOTS // (width + _PARTICLE_ROWS)))
    values, last = np.zeros(size), np.zeros((width + _PATH_ROWS, LANES))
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
        task.fail(last[:width, np.argmax(last[width + _STATUS] == FAULT)])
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
    x, is_real = _read_state(source, stride), lane_number() < count
    old = read_row(shifted(source, (WIDTH + _FACTOR) * stride))
    root = read_row(shifted(source, (WIDTH + _ROOT) * stride))
    copies = read_row(shifted(source, (WIDTH + _COPIES) * stride))
    waiting = _write_particles(
        target, stride, x, (old, root, copies - 1.0), is_real & (copies > 1.0)
    )

    gain, status, _, _, _ = _advance(x, constants, laws, rng)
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
    write_row(_figure(last, _GAIN), where(is_real, gain, 0.0))
    write_row(_figure(last, _STATUS), where(is_real, status, GOING))
    return waiting + stepped, count_lanes(is_real & ((gain != 0.0) | (status == FAULT)))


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
        pointer(figures),
        len(pools) // 2 // (WIDTH + _PARTICLE_ROWS),
    )
    pool, other = pointer(pools), shifted(pointer(pools), len(pools) // 2)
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
                if in_lanes(_count_faults, last):
                    return roots, steps, FAULT
                for lane in range(LANES):
                    root = whole(source[(WIDTH + _ROOT) * stride + lane])
                    factor = source[(WIDTH + _FACTOR) * stride + lane]
                    values[root] += _figure(last, _GAIN)[lane] / factor
        pool, other, live = other, pool, written
    return roots, steps, GOING

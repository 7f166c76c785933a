"""Plain or tilted paths, each in a lane that it keeps until it ends."""

from __future__ import annotations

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
)
from autores._engine.lanes import (
    count_lanes,
    exp,
    in_lanes,
    read_row,
    write_row,
    write_some,
)
from autores._engine.random import Seed, lane_words, open_lanes
from autores._engine.tally import Tally
from autores._kernels.lanes.rows import (
    ACCUMULATES,
    GAIN,
    LOG_RATIO,
    PATH_ROWS,
    QUOTA,
    RATIO,
    START,
    STATUS,
    TOTAL,
    advance_lanes,
    copy_fault,
    count_faults,
    figure,
    lane_kernel,
    read_state,
)
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Law
from autores._measures.path_task import PathTask

Array = np.ndarray
ENDS_OFTEN = hook("ENDS_OFTEN")  # so often that asking whether any did costs more than it saves
_PIECE = 50_000  # paths at a time; fresh memory for more would cost a tenth of a short path
_SHORT = 200  # steps in a path


def run_paths(
    task: PathTask, seed: Seed, size: int, max_steps: int, law: Law | None, length: float
) -> Tally:
    """One sample for each path, which has about `length` steps.

    A lane whose path ends starts the next of its quota.
    """
    (kernel, laws), width = (
        lane_kernel(task, _paths, law, ENDS_OFTEN=length < _SHORT),
        len(task.start),
    )
    gains, logs = np.empty((2, min(size, _PIECE) + LANES))
    rng, total = np.random.default_rng(seed), Tally()
    while total.count < size and not total.cut_off:
        count, rows = min(size - total.count, _PIECE), np.zeros((width + PATH_ROWS, LANES))
        rows[:width], rows[width + RATIO] = task.start[:, None], UNIT
        rows[width + QUOTA] = (count + np.arange(LANES)) // LANES
        most = int(min(max_steps - total.steps, 2**62))
        hits, steps, status = kernel(
            lane_words(rng), task.constants, laws, most, rows.ravel(), gains, logs
        )
        if status == FAULT:
            task.fail(rows[:width, np.argmax(rows[width + STATUS] == FAULT)])
        cut_off, values = int(status == CUT_OFF), _weighed(gains[:hits], logs[:hits])
        count += cut_off - int(rows[width + QUOTA].sum())
        total += Tally.of(values, count, -UNIT_EXPONENT, steps=steps, cut_off=cut_off)
    return total


def _weighed(gains: Array, logs: Array) -> Array:
    """In place, and in halves, since the whole ratio may underflow by itself."""
    with np.errstate(all="ignore"):
        halves = np.exp(np.multiply(logs, 0.5, out=logs), out=logs)
        return np.multiply(np.multiply(gains, halves, out=gains), halves, out=gains)


@inline
def _copy_rows(target: Pointer, source: Pointer) -> int:
    """Gives the number of lanes that have paths to run."""
    for row in range(WIDTH + GAIN):  # the last two rows would cost every step their upkeep
        write_row(shifted(target, row * LANES), read_row(shifted(source, row * LANES)))
    return count_lanes(read_row(figure(source, QUOTA)) > 0.0)


@inline
def _step_paths(
    rows: Pointer, constants: Pointer, laws: Pointer, rng: Stream, gains: Pointer, logs: Pointer
) -> tuple[int, int, int]:
    """Gives the lanes still to be seen to, and if paths end often, what `_end_paths` gives."""
    x = read_state(rows, LANES)
    gain, status, factor, term, _ = advance_lanes(x, constants, laws, rng)
    for slot in range(WIDTH):
        write_row(shifted(rows, slot * LANES), x[slot])
    write_row(figure(rows, RATIO), read_row(figure(rows, RATIO)) * factor)
    write_row(figure(rows, LOG_RATIO), read_row(figure(rows, LOG_RATIO)) + term)
    write_row(figure(rows, GAIN), gain)
    write_row(figure(rows, STATUS), status)
    if ENDS_OFTEN:
        hits, busy = _end_paths(rows, gain, status == ENDED, gains, logs)
        return count_lanes(status == FAULT), hits, busy
    return count_lanes((gain != 0.0) | (status != GOING)), 0, 0


@inline
def _end_paths_later(rows: Pointer, gains: Pointer, logs: Pointer) -> tuple[int, int]:
    ended = read_row(figure(rows, STATUS)) == ENDED
    return _end_paths(rows, read_row(figure(rows, GAIN)), ended, gains, logs)


@inline
def _end_paths(
    rows: Pointer, gain: float, ended: bool, gains: Pointer, logs: Pointer
) -> tuple[int, int]:
    """Write down the paths that ended, and start anew. Gives the hits and the busy lanes.

    A hit is worth its gain times the exponential of its log.
    """
    ratio, log_ratio = read_row(figure(rows, RATIO)), read_row(figure(rows, LOG_RATIO))
    quota = read_row(figure(rows, QUOTA))
    counts = ended & (quota > 0.0)
    if ACCUMULATES:
        half = exp(0.5 * log_ratio)
        gain = read_row(figure(rows, TOTAL)) + where(gain != 0.0, gain * (ratio * half * half), 0.0)
        write_row(figure(rows, TOTAL), where(ended, 0.0, gain))
    hit = counts & (gain != 0.0)
    write_some(gains, gain if ACCUMULATES else gain * ratio, hit)
    write_some(logs, 0.0 if ACCUMULATES else log_ratio, hit)
    for slot in range(WIDTH):
        row = shifted(rows, slot * LANES)
        write_row(row, where(ended, START[slot], read_row(row)))
    write_row(figure(rows, RATIO), where(ended, UNIT, ratio))
    write_row(figure(rows, LOG_RATIO), where(ended, 0.0, log_ratio))
    quota = where(counts, quota - 1.0, quota)
    write_row(figure(rows, QUOTA), quota)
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
    rng, rows = open_lanes(words), scratch((WIDTH + PATH_ROWS) * LANES)
    c, law = pointer(constants), pointer(laws)
    busy, hits, steps, status = in_lanes(_copy_rows, rows, pointer(figures)), 0, 0, GOING
    while busy and status == GOING:
        steps += busy
        out = shifted(pointer(gains), hits), shifted(pointer(logs), hits)
        pending, found, left = in_lanes(_step_paths, rows, c, law, rng, out[0], out[1])
        if seldom(pending != 0):
            if ENDS_OFTEN or in_lanes(count_faults, rows):
                status = FAULT
                in_lanes(copy_fault, pointer(figures), rows)
                break
            found, busy = in_lanes(_end_paths_later, rows, out[0], out[1])
        hits, busy = hits + found, left if ENDS_OFTEN else busy
        if seldom(steps > max_steps) and busy:
            status = CUT_OFF
    in_lanes(_copy_rows, pointer(figures), rows)
    return hits, steps, status

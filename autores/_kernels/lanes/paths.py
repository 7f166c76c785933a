"""Plain or tilted paths, each in a lane that it keeps until it ends."""

from __future__ import annotations

import math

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
    any_lane,
    count_lanes,
    exp,
    in_lanes,
    read_row,
    write_row,
    write_some,
)
from autores._engine.random import Seed, lane_words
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
    add_to_row,
    are_going,
    copy_fault,
    figure,
    has_fault,
    lane_kernel,
    step_rows,
    update_row,
)
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Law
from autores._measures.path_task import PathTask

Array = np.ndarray
ENDS_OFTEN = hook("ENDS_OFTEN")  # so often that paths had better wait for the end of a stride
_PIECE = 50_000  # paths at a time; fresh memory for more would cost a tenth of a short path
_SHORT = 200  # steps in a path


def run_paths(
    task: PathTask, seed: Seed, size: int, max_steps: int, law: Law | None, length: float
) -> Tally:
    """One sample for each path, which has about `length` steps.

    A lane whose path ends starts the next of its quota.
    """
    # A lane idles for half a stride after its path, and ending a stride costs about half a step.
    width, stride = len(task.start), max(round(math.sqrt(length)), 1)
    kernel, laws = lane_kernel(task, _paths, law, width, ENDS_OFTEN=length < _SHORT)
    gains, logs = np.empty((2, min(size, _PIECE) + LANES))
    rng, total = np.random.default_rng(seed), Tally()
    while total.count < size and not total.cut_off:
        count, rows = min(size - total.count, _PIECE), np.zeros((width + PATH_ROWS, LANES))
        rows[:width], rows[width + RATIO] = task.start[:, None], UNIT
        rows[width + QUOTA] = (count + np.arange(LANES)) // LANES
        most = int(min(max_steps - total.steps, 2**62))
        hits, steps, status = kernel(
            lane_words(rng), task.constants, laws, stride, most, rows.ravel(), gains, logs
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
def _step_paths(rows: Pointer, constants: Pointer, laws: Pointer, rng: Stream) -> bool:
    """Whether any has gained or ended."""
    gain = _step(rows, constants, laws, rng, True)
    write_row(figure(rows, GAIN), gain)
    return any_lane((gain != 0.0) | (not are_going(rows)))


@inline
def _start_stride(rows: Pointer) -> None:
    write_row(figure(rows, GAIN), 0.0)
    write_row(figure(rows, STATUS), where(read_row(figure(rows, QUOTA)) > 0.0, GOING, ENDED))


@inline
def _step_in_stride(rows: Pointer, constants: Pointer, laws: Pointer, rng: Stream) -> int:
    """Gives the number of paths that had not ended, and so took the step."""
    is_going = are_going(rows)
    gain = _step(rows, constants, laws, rng, is_going)
    add_to_row(figure(rows, GAIN), _weighed_now(rows, gain) if ACCUMULATES else gain)
    return count_lanes(is_going)


@inline
def _step(rows: Pointer, constants: Pointer, laws: Pointer, rng: Stream, is_going: bool) -> float:
    """Keeps the likelihood ratio up to date, and gives the gain."""
    gain, factor, term = step_rows(rows, constants, laws, rng, is_going)
    write_row(figure(rows, RATIO), read_row(figure(rows, RATIO)) * factor)
    add_to_row(figure(rows, LOG_RATIO), term)
    return gain


@inline
def _weighed_now(rows: Pointer, gain: float) -> float:
    half = exp(0.5 * read_row(figure(rows, LOG_RATIO)))
    return where(gain != 0.0, gain * (read_row(figure(rows, RATIO)) * half * half), 0.0)


@inline
def _end_paths(rows: Pointer, gains: Pointer, logs: Pointer) -> tuple[int, int]:
    """Write down the paths that ended, and start anew. Gives the hits and the busy lanes.

    A hit is worth its gain times the exponential of its log.
    """
    gain, ended = read_row(figure(rows, GAIN)), read_row(figure(rows, STATUS)) == ENDED
    ratio, log_ratio = read_row(figure(rows, RATIO)), read_row(figure(rows, LOG_RATIO))
    quota = read_row(figure(rows, QUOTA))
    counts = ended & (quota > 0.0)
    if ACCUMULATES:
        gain = read_row(figure(rows, TOTAL)) + (gain if ENDS_OFTEN else _weighed_now(rows, gain))
        write_row(figure(rows, TOTAL), where(ended, 0.0, gain))
    hit = counts & (gain != 0.0)
    write_some(gains, gain if ACCUMULATES else gain * ratio, hit)
    write_some(logs, 0.0 if ACCUMULATES else log_ratio, hit)
    for slot in range(WIDTH):
        update_row(shifted(rows, slot * LANES), START[slot], ended)
    update_row(figure(rows, RATIO), UNIT, ended)
    update_row(figure(rows, LOG_RATIO), 0.0, ended)
    quota = where(counts, quota - 1.0, quota)
    write_row(figure(rows, QUOTA), quota)
    return count_lanes(hit), count_lanes(quota > 0.0)


def _paths(
    words: Array,
    constants: Array,
    laws: Array,
    stride: int,
    max_steps: int,
    figures: Array,
    gains: Array,
    logs: Array,
) -> tuple[int, int, int]:
    rng, rows = pointer(words), scratch((WIDTH + PATH_ROWS) * LANES)
    c, law = pointer(constants), pointer(laws)
    busy, hits, steps, status = in_lanes(_copy_rows, rows, pointer(figures)), 0, 0, GOING
    while busy and status == GOING:
        if ENDS_OFTEN:
            in_lanes(_start_stride, rows)
            for _ in range(stride):
                steps += in_lanes(_step_in_stride, rows, c, law, rng)
        else:
            steps += busy
        if ENDS_OFTEN or seldom(in_lanes(_step_paths, rows, c, law, rng)):
            if seldom(in_lanes(has_fault, rows)):
                status = FAULT
                in_lanes(copy_fault, pointer(figures), rows)
                break
            out = shifted(pointer(gains), hits), shifted(pointer(logs), hits)
            found, busy = in_lanes(_end_paths, rows, out[0], out[1])
            hits += found
        if seldom(steps > max_steps) and busy:
            status = CUT_OFF
    in_lanes(_copy_rows, pointer(figures), rows)
    return hits, steps, status

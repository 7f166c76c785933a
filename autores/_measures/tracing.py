"""Record plain paths, to see how a model behaves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autores._codegen.hooks import INCREMENTAL, WIDTH, catch_up, load_state, store_state
from autores._codegen.settle import ENDED, FAULT, advance
from autores._engine.inlining import pointer, scratch, shifted
from autores._engine.ledger import ledger
from autores._engine.random import Seed, open_stream, stream_words, uniform
from autores._measures.path_task import PathTask

Array = np.ndarray
_LOOK_SHARE = 0.1


@dataclass(frozen=True)
class Trace:
    """Each recorded step: the state after it, how long it took, and whether the path ended."""

    states: Array
    times: Array
    ended: Array
    steps: int

    @cached_property
    def clock(self) -> Array:
        """The time after each step. None passes in an absorbing state."""
        return np.cumsum(np.where(np.isfinite(self.times), self.times, 0.0))


def affordable_steps(task: PathTask, wanted: int) -> int:
    """For a first look at the model, which must leave most of a cap on calls to the tuning."""
    return wanted if task.model.compiled else int(min(wanted, 1 + _LOOK_SHARE * ledger().cap))


def trace(
    task: PathTask,
    seed: Seed,
    rows: int,
    origin: Array | None = None,
    ends_within: int | None = None,
    stride: int = 1,
    skipped: int = 0,
) -> Trace:
    """`rows` steps of one path after another, each from the origin.

    With `ends_within`, each path starts where the last one ended, and only the ends are recorded,
    for at most that many steps: after the first `skipped`, one in every `stride`.
    """
    # An origin that is only the model's state gets the measure's slots as they start.
    origin = task.start if origin is None else np.append(origin, task.start[len(origin) :])
    states, figures = np.zeros((rows, len(origin)), origin.dtype), np.zeros((rows, 2))
    stepping = task.stepping(True)
    filled, steps, status = task.kernel(_trace, stepping=stepping)(
        stream_words(seed),
        stepping.constants,
        stepping.working_state(),
        task.true_law,
        np.array(origin),
        rows,
        ends_within or rows,
        ends_within is not None,
        stride,
        skipped,
        states.ravel(),
        figures.ravel(),
    )
    if status == FAULT:
        task.fail(states[filled])
    return Trace(states[:filled], figures[:filled, 0], figures[:filled, 1] == ENDED, steps)


def _trace(
    words: Array,
    constants: Array,
    working: Array,
    true_law: Array,
    origin: Array,
    rows: int,
    max_steps: int,
    ends_only: bool,
    stride: int,
    skipped: int,
    states: Array,
    figures: Array,
) -> tuple[int, int, int]:
    rng, law = open_stream(words), pointer(true_law)
    x = pointer(working) if INCREMENTAL else scratch(WIDTH)
    load_state(x, pointer(origin))
    catch_up(x, pointer(constants))
    filled = steps = status = 0
    while filled < rows and steps < max_steps:
        _, status, _, _, time = advance(x, pointer(constants), law, law, rng, law)
        steps += 1
        if ends_only and status == ENDED and skipped:
            skipped -= 1
        elif status or not ends_only:
            skipped = stride - 1
            store_state(shifted(pointer(states), filled * WIDTH), x)
            if status == FAULT:
                break
            figures[2 * filled], figures[2 * filled + 1] = time, status
            filled += 1
        if status and not ends_only:
            load_state(x, pointer(origin))
            catch_up(x, pointer(constants))
    return filled, steps, status


def ends_in_windows(
    task: PathTask, seed: Seed, starts: Array, delay: float, length: float
) -> tuple[Array, int]:
    """From each start, paths end to end: their ends within `length` of time, and the steps taken.

    That time begins after one to two times `delay`, so that it falls on no one phase.
    """
    words, room, stepping = stream_words(seed), 8 * len(starts), task.stepping(True)
    while True:
        states = np.zeros((room + 1, starts.shape[1]))
        found, steps, status = task.kernel(_windows, stepping=stepping, TIMED=True)(
            words.copy(),
            stepping.constants,
            stepping.working_state(),
            task.true_law,
            starts.ravel(),
            delay,
            length,
            states.ravel(),
        )
        if status == FAULT:
            task.fail(states[0])
        if found <= room:
            return states[:found], steps
        room = found


def _windows(
    words: Array,
    constants: Array,
    working: Array,
    true_law: Array,
    starts: Array,
    delay: float,
    length: float,
    states: Array,
) -> tuple[int, int, int]:
    rng, law = open_stream(words), pointer(true_law)
    x = pointer(working) if INCREMENTAL else scratch(WIDTH)
    found, steps, room = 0, 0, len(states) // WIDTH - 1
    for start in range(len(starts) // WIDTH):
        load_state(x, shifted(pointer(starts), start * WIDTH))
        catch_up(x, pointer(constants))
        now = -delay * (1.0 + uniform(rng))
        while now <= length:
            _, status, _, _, time = advance(x, pointer(constants), law, law, rng, law)
            now, steps = now + time, steps + 1
            if status == FAULT:
                store_state(pointer(states), x)
                return found, steps, FAULT
            if status == ENDED and now > 0.0 and now <= length:
                store_state(shifted(pointer(states), min(found, room) * WIDTH), x)
                found += 1
    return found, steps, ENDED

"""A row of states, one to a lane: how it is laid out, read and advanced."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from autores._analysis.values import values_of
from autores._codegen.hooks import WIDTH
from autores._codegen.settle import FAULT, GOING, advance
from autores._engine.inlining import (
    LANES,
    Foreign,
    Pointer,
    Stream,
    hook,
    inline,
    scratch,
    shifted,
    where,
)
from autores._engine.lanes import (
    any_lane,
    compiled_in,
    known,
    read_row,
    write_row,
)
from autores._kernels.sampling import Law
from autores._measures.path_task import PathTask
from autores._models.chain import Chain
from autores._models.inputs import DrivenModel

Array = np.ndarray
CONSTANTS, LAWS = hook("CONSTANTS"), hook("LAWS")  # see `known`
TRUE_LAW = hook("TRUE_LAW")  # where it starts among the laws
START = hook("START")
ACCUMULATES = hook("ACCUMULATES")  # whether a path can gain before its last step
PHASES = hook("PHASES")  # for each slot, its values if they are very few

_WIDEST, _MOST_EVENTS = 24, 32  # beyond these, the registers run out and compiling takes long
_FEW_PHASES = 3
# A path's rows: those of its state, and then these.
RATIO, LOG_RATIO, TOTAL, QUOTA, GAIN, STATUS, PATH_ROWS = range(7)


def suits_lanes(task: PathTask) -> bool:
    model = task.model
    if not isinstance(model, Chain | DrivenModel) or not model.compiled or model.managed:
        return False
    events = len(model.changes) if isinstance(model, Chain) else len(model.inputs)
    return len(task.start) <= _WIDEST and events <= _MOST_EVENTS and task.entrances is None


@functools.lru_cache(maxsize=8)
def _own_hooks(task: PathTask, width: int) -> dict[str, Any]:
    start = np.pad(task.start, (0, width - len(task.start)))
    few = values_of(task.model, _FEW_PHASES)
    phases = [few.get(name, ()) for name in task.model.variables]
    return {
        "IN_LANES": True,
        "ACCUMULATES": task.rules.accumulates,
        "WIDTH": width,
        "START": Foreign(start, repr(start.tolist())),
        "PHASES": (*phases, *[()] * (width - len(phases))),
    }


def lane_kernel(
    task: PathTask, function: Callable[..., Any], law: Law | None, width: int, **hooks: Any
) -> tuple[Any, Array]:
    """The kernel, and its array of laws. Any slots beyond the task's own start at 0."""
    true_law = law.untilted if law and law.untilted is not None else task.true_law
    laws = np.append(law.array, true_law) if law else true_law
    hooks |= {**_own_hooks(task, width), **(law.hooks if law else {})}
    # The constants of a factor change from run to run, as `_running.causes` tries each suspect.
    constants = task.constants if task.rules.factor is None else np.zeros(0)
    hooks |= {"CONSTANTS": compiled_in(constants), "LAWS": compiled_in(laws)}
    return task.kernel(function, law is not None, TRUE_LAW=len(laws) - len(true_law), **hooks), laws


@inline
def read_state(rows: Pointer) -> Pointer:
    """A variable with few values is read as a choice among them, which the compiler can fold."""
    x = scratch(WIDTH)
    for slot in range(WIDTH):
        value = chosen = read_row(shifted(rows, slot * LANES))
        for index in range(len(PHASES[slot])):
            phase = PHASES[slot][index]
            chosen = where(value >= phase, phase, chosen) if index else phase
        x[slot] = chosen
    return x


@inline
def step_rows(
    rows: Pointer, constants: Pointer, laws: Pointer, rng: Stream, is_going: bool
) -> tuple[float, float, float]:
    """Advance the lanes that are going, and note their status.

    Gives the gain and the likelihood ratio's two parts, which are neutral in the other lanes.
    """
    x, c, law = read_state(rows), known(constants, CONSTANTS), known(laws, LAWS)
    gain, status, factor, term, _ = advance(x, c, law, shifted(law, TRUE_LAW), rng, c)
    for slot in range(WIDTH):
        update_row(shifted(rows, slot * LANES), x[slot], is_going)
    update_row(figure(rows, STATUS), status, is_going)
    return where(is_going, gain, 0.0), where(is_going, factor, 1.0), where(is_going, term, 0.0)


@inline
def update_row(row: Pointer, value: float, condition: bool) -> None:
    write_row(row, where(condition, value, read_row(row)))


@inline
def add_to_row(row: Pointer, value: float) -> None:
    write_row(row, read_row(row) + value)


@inline
def are_going(rows: Pointer) -> bool:
    return read_row(figure(rows, STATUS)) == GOING


@inline
def figure(rows: Pointer, name: int) -> Pointer:
    return shifted(rows, (WIDTH + name) * LANES)


@inline
def has_fault(rows: Pointer) -> bool:
    return any_lane(read_row(figure(rows, STATUS)) == FAULT)


@inline
def copy_fault(target: Pointer, rows: Pointer) -> None:
    """Each lane's state and status, from which the caller names the state at fault."""
    for slot in range(WIDTH):
        write_row(shifted(target, slot * LANES), read_row(shifted(rows, slot * LANES)))
    write_row(figure(target, STATUS), read_row(figure(rows, STATUS)))

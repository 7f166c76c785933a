"""A row of states, one to a lane: how it is laid out, read and advanced."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from autores._analysis.values import values_of
from autores._codegen.hooks import WIDTH
from autores._codegen.settle import FAULT, advance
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
    compiled_in,
    count_lanes,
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
def _own_hooks(task: PathTask) -> dict[str, Any]:
    few = values_of(task.model, _FEW_PHASES)
    phases = [few.get(name, ()) for name in task.model.variables]
    return {
        "IN_LANES": True,
        "ACCUMULATES": task.rules.accumulates,
        "START": Foreign(task.start, repr(task.start.tolist())),
        "PHASES": (*phases, *[()] * (len(task.start) - len(phases))),
    }


def lane_kernel(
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
def read_state(rows: Pointer, stride: int) -> Pointer:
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
def advance_lanes(x: Pointer, constants: Pointer, laws: Pointer, rng: Stream) -> Any:
    c, law = known(constants, CONSTANTS), known(laws, LAWS)
    return advance(x, c, law, shifted(law, TRUE_LAW), rng, c)


@inline
def figure(rows: Pointer, name: int) -> Pointer:
    return shifted(rows, (WIDTH + name) * LANES)


@inline
def count_faults(rows: Pointer) -> int:
    return count_lanes(read_row(figure(rows, STATUS)) == FAULT)


@inline
def copy_fault(target: Pointer, rows: Pointer) -> None:
    """Each lane's state and status, from which the caller names the state at fault."""
    for slot in range(WIDTH):
        write_row(shifted(target, slot * LANES), read_row(shifted(rows, slot * LANES)))
    write_row(figure(target, STATUS), read_row(figure(rows, STATUS)))

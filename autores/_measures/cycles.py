"""Cut an endless process into cycles, chosen by watching it for a while.

A state that recurs exactly makes cycles independent. Where there is none, cycles start on entering
a set (A-cycles), and `entrances` supplies their origins.
"""

from __future__ import annotations

import numpy as np

from autores._analysis.rounding import resolution
from autores._engine.random import Seed
from autores._errors import InputError
from autores._measures.path_task import Origins, PathTask
from autores._measures.tracing import Trace, affordable_steps, trace
from autores._models.base import PathModel
from autores._models.gsmp import Gsmp
from autores._spec.formulas import Formula

FEWEST_CYCLES = 40
_BUSY = 0.1  # a share of the events
_WATCHED_SECONDS = 0.2


def watch(task: PathTask, seed: int) -> Trace:
    steps = min(_WATCHED_SECONDS / task.lone_step_seconds, 1e7 / len(task.start), 200_000)
    return trace(task, np.random.SeedSequence(seed), affordable_steps(task, max(int(steps), 2_000)))


def commonest_state(model: PathModel, states: np.ndarray) -> np.ndarray | None:
    """The key of a state that recurs to the end of the run; the start's if that will do."""
    states = np.vstack([model.keys(model.start), model.keys(states[len(states) // 4 :])]) + 0.0
    within, rounded = resolution(model), states
    if (inexact := within > 0).any():
        rounded = states.copy()
        rounded[:, inexact] = np.round(states[:, inexact] / within[inexact]) + 0.0
    keys = np.ascontiguousarray(rounded).view(f"V{8 * states.shape[1]}").ravel()
    _, first, which, counts = np.unique(keys, True, True, True)
    best = which[0] if counts[which[0]] > 0.3 * counts.max() else counts.argmax()
    visits = np.flatnonzero(which == best)
    if len(visits) < FEWEST_CYCLES or visits[-1] - visits[1] < len(states) / 3:
        return None
    return states[first[best]]


def check_settles(model: PathModel, states: np.ndarray) -> None:
    """Refuse a process in which some variable moves on and on in one direction."""
    fifths = np.array_split(states, 5)
    for slot, name in enumerate(model.variables):
        early, middle, late = (part[:, slot].astype(float) for part in fifths[::2])
        for sign, way in ((1, "growing"), (-1, "falling")):
            pairs = ((early, middle), (middle, late))
            if all((sign * after).min() > (sign * before).max() for before, after in pairs):
                raise InputError(
                    f"measure.kind: the model is unstable, so it has no long run: '{name}' kept "
                    f"{way}, to {late[-1]:g} in {len(states):,} steps. Lower the load, or ask "
                    "for 'interval' or 'reach' within a horizon."
                )


def usual_level(model: PathModel, states: np.ndarray, level_of: Formula) -> float | None:
    """That to which the formula falls most often, if it does so often enough for cycles."""
    values = model.values(level_of, states[len(states) // 4 :])
    levels = np.unique(np.quantile(values, np.linspace(0.1, 0.9, 9), method="lower"))
    entries = [np.count_nonzero((values[1:] <= at) & (values[:-1] > at)) for at in levels]
    return float(levels[np.argmax(entries)]) if max(entries) >= FEWEST_CYCLES else None


def only_ticks(model: PathModel, states: np.ndarray) -> bool:
    """Whether nearly all events change nothing but clocks, as inspections that find no fault."""
    changes = (
        np.diff(states[:, : len(model.variables)], axis=0) if isinstance(model, Gsmp) else None
    )
    return changes is not None and changes.any(axis=1).mean() < _BUSY


def weighted_origins(task: PathTask, seed: Seed, count: int) -> Origins:
    """Where about `count` paths of the task start."""
    if task.entrances is None:
        return Origins(np.repeat(task.start[None], count, axis=0), 1.0, 0)
    drawn, width = task.entrances.draw(seed, count), len(task.model.start)
    states = np.tile(task.start, (len(drawn.states), 1))
    states[:, :width] = drawn.states[:, :width]
    return drawn._replace(states=states)


def origins(task: PathTask, seed: Seed, count: int) -> tuple[np.ndarray, int]:
    """Just so many, and the steps taken. For pilots: an estimate needs `weighted_origins`."""
    states, _, steps = weighted_origins(task, seed, count)
    if len(states) == count:
        return states, steps
    rng = np.random.default_rng(seed)
    while not len(states):
        states = weighted_origins(task, rng, count).states
    return states[np.resize(rng.permutation(len(states)), count)], steps

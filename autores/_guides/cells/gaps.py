"""What the model's own text says that an exploration should have met."""

from __future__ import annotations

import math

import numpy as np

from autores._analysis.events import events_of
from autores._analysis.upstream import slots_of, upstream
from autores._guides.cells.moves import IMPORTANCE, NO_PARENT, SCORE, SLOTS, Moves
from autores._measures.path_task import PathTask
from autores._models.recursion import Recursion
from autores._spec.formulas import Formula

Array = np.ndarray
_LONE_SHARE = 0.1  # of the visits there; if one path has more, heavier ones are yet to come
_FRONTIER = 10  # sampled states
_WITHIN_REACH = 1e-5  # the chance of the target from a way's furthest states, if it was followed


def telling_readings(task: PathTask) -> set[int]:
    """Those that can bear on what a path will gain. Whether it has gained already does not."""
    slots = slots_of(task.model, upstream(task.model, _measured(task))).tolist()
    clocks = [slot for name, slot in task.slots.items() if name != "reached"]
    return {SCORE, *(SLOTS + slot for slot in slots + clocks)}


def gap_in(task: PathTask, moves: Moves, gain: float, top: float) -> str | None:
    """A clause on what is missing. The cause is usually one step too rare for any splitting.

    `gain` is that of a path, and `top` the importance of the target.
    """
    spelled_out = "derived" in task.scores and len(task.ways) > 1  # a reward has no ways
    for way in task.ways if spelled_out else []:
        progress = task.model.values(way, moves.readings[:, SLOTS:])
        if flaw := _flaw_along(progress, moves, gain / math.exp(top), top):
            return f"{flaw} one of the ways into the target"
    for name in _hidden_causes(task):
        slot = task.model.variables.index(name)
        if (moves.readings[:, SLOTS + slot] == task.model.start[slot]).all():
            return f"'{name}' bears on the target, and never changed"
    return None


def _flaw_along(progress: Array, moves: Moves, telling_visits: float, top: float) -> str | None:
    """Judged by the furthest states, down to those that are common enough to matter."""
    order = np.flatnonzero(moves.visits)
    order = order[np.argsort(-progress[order])]
    furthest = order[progress[order] >= progress[order[:_FRONTIER][-1]]]
    visits = moves.visits[furthest]
    chance = np.average(np.exp(moves.readings[furthest, IMPORTANCE] - top), weights=visits)
    if visits.sum() > telling_visits and chance < _WITHIN_REACH:
        return "paths stopped short on"
    last = np.searchsorted(np.cumsum(moves.visits[order])[:-1], telling_visits)
    far = progress >= progress[order[last]]
    if (
        moves.weights[far & (moves.parents != NO_PARENT)].max(initial=0.0)
        > _LONE_SHARE * moves.visits[far].sum()
    ):
        return "too few paths went far on"
    return None


def _measured(task: PathTask) -> set[str]:
    formulas = [rule for rule in vars(task.rules).values() if isinstance(rule, Formula)]
    return {name for formula in formulas for name in formula.variables}


def _hidden_causes(task: PathTask) -> list[str]:
    """Variables that can change and bear on the measure. Its own may change only as paths end."""
    model, measured = task.model, _measured(task)
    if isinstance(model, Recursion):
        changing = {name for name, value in model.update.items() if value.name != name}
    else:
        changing = {name for event in events_of(model) for name in event.writes}
    return [name for name in upstream(model, measured) if name in changing - measured]

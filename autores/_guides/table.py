"""The mean gain from each state of a chain, from a table of its states, looked up by hash."""

from __future__ import annotations

import math

import numpy as np

from autores._codegen.hooks import TRANSITIONS, VARIABLES
from autores._engine.inlining import Pointer, Stream, inline, shifted, where, whole
from autores._engine.pilots import PilotContext
from autores._exact.graph import ENDS, OUTSIDE, Graph
from autores._guides.kinds import HORIZON_SLOT, GuideKind, score
from autores._guides.tabulation import Tabulation, tabulated
from autores._kernels.sampling import LEAST_PROSPECT, UNIT
from autores._measures.path_task import PathTask
from autores._models.chain import Chain

Array = np.ndarray

# The data start with these figures, then a multiplier for each variable. A row holds a state, the
# row that each transition leads to, and what each gains.
_MASK, _MARK_COUNT, _BUCKETS, _ROWS, _MARKS, _GAINS = range(6)
_INTERCEPT, _SLOPE, _LOWEST, _HIGHEST, _MULTIPLIERS = range(6, 11)


@inline
def _part(data: Pointer, place: int, offset: int) -> Pointer:
    return shifted(data, whole(data[place]) + offset)


@inline
def _find(x: Pointer, data: Pointer) -> int:
    """The state's row, or −1."""
    key = 0.0
    for slot in range(VARIABLES):
        key += x[slot] * data[_MULTIPLIERS + slot]
    bucket = _part(data, _BUCKETS, whole(where(abs(key) < 1e18, key, 0.0)) & whole(data[_MASK]))
    for index in range(whole(bucket[0]), whole(bucket[1])):
        row, same = _part(data, _ROWS, index * (VARIABLES + 2 * TRANSITIONS)), True
        for slot in range(VARIABLES):
            same &= row[slot] == x[slot]
        if same:
            return index
    return -1


@inline
def _moment(data: Pointer, left: float) -> tuple[int, float]:
    """The mark below the time left, and how far on that is towards the next."""
    if not HORIZON_SLOT:
        return 0, 0.0
    marks, low, count = _part(data, _MARKS, 0), 0, whole(data[_MARK_COUNT]) - 1
    while count > 1:
        half = count >> 1
        low = where(marks[low + half] <= left, low + half, low)
        count -= half
    return low, (left - marks[low]) / (marks[low + 1] - marks[low])


@inline
def _gain(data: Pointer, index: int, mark: int, part: float) -> float:
    if not HORIZON_SLOT:
        return _part(data, _GAINS, index)[0]
    pair = _part(data, _GAINS, index * whole(data[_MARK_COUNT]) + mark)
    return (1.0 - part) * pair[0] + part * pair[1]


@inline
def _importance(x: Pointer, c: Pointer, data: Pointer) -> float:
    index = _find(x, data)
    if index < 0:
        line = data[_INTERCEPT] + data[_SLOPE] * score(x, c)
        return min(max(line, data[_LOWEST]), data[_HIGHEST])
    mark, part = _moment(data, x[HORIZON_SLOT])
    return math.log(_gain(data, index, mark, part)) - math.log(UNIT)


@inline
def _prospects(
    x: Pointer, c: Pointer, data: Pointer, left: float, rates: Pointer, out: Pointer, rng: Stream
) -> float:
    index = _find(x, data)
    if index < 0:
        return 0.0
    mark, part = _moment(data, left)
    leads = _part(data, _ROWS, index * (VARIABLES + 2 * TRANSITIONS) + VARIABLES)
    for event in range(TRANSITIONS):
        out[event] = leads[TRANSITIONS + event] + _gain(data, whole(leads[event]), mark, part)
    return _gain(data, index, mark, part)


class TableGuide(GuideKind):
    name = "table"
    is_exact = True
    importance_of = staticmethod(_importance)
    prospects = staticmethod(_prospects)

    def applies(self, task: PathTask) -> bool:
        return task.has_target and isinstance(task.model, Chain) and task.rules.opens is None

    def learn(self, task: PathTask, context: PilotContext) -> Array:
        found = tabulated(task, context)
        scores = task.model.values(task.score.formula, found.graph.states)
        return _pack(found, scores, np.random.default_rng(context.seed()))


def _pack(found: Tabulation, scores: Array, rng: np.random.Generator) -> Array:
    graph, solution = found.graph, found.solution
    count = len(graph.states)
    mask = 2 ** (2 * count).bit_length() - 1
    choices = rng.integers(2**20, 2**30, (8, graph.states.shape[1])).astype(float)
    multipliers = max(choices, key=lambda one: len(np.unique(_keys(graph, one, mask))))
    keys = _keys(graph, multipliers, mask)
    order = np.argsort(keys, kind="stable")
    # A move that ends the path leads to an extra row; one off the table, back to its own.
    leads = np.where(graph.leads == OUTSIDE, np.arange(count)[:, None], graph.leads)
    leads = np.where(leads == ENDS, count, np.argsort(order)[leads])
    gains = np.vstack([solution.gains.T[order], np.zeros(len(solution.marks))]) + LEAST_PROSPECT
    parts = [
        np.searchsorted(keys[order], np.arange(mask + 2)),
        np.c_[graph.states, leads, np.abs(graph.gains) * UNIT][order].ravel(),
        solution.marks,
        gains.ravel(),
    ]
    places = np.cumsum([_MULTIPLIERS + len(multipliers), *map(len, parts[:-1])])
    line = _line(scores, solution.gains[-1])
    return np.concatenate([[mask, len(solution.marks)], places, line, multipliers, *parts])


def _keys(graph: Graph, multipliers: Array, mask: int) -> Array:
    keys = np.cumsum(graph.states * multipliers, axis=1)[:, -1]  # in the kernel's order
    return np.where(np.abs(keys) < 1e18, keys, 0.0).astype(np.int64) & mask


def _line(scores: Array, gains: Array) -> list[float]:
    """The importance of states off the table: a line in the score, within the table's own range."""
    known = (gains > 0) & np.isfinite(scores)
    importances = np.log(gains[known]) - math.log(UNIT)
    line = np.linalg.lstsq(np.c_[np.ones(len(importances)), scores[known]], importances)[0]
    return [*line, importances.min(initial=0.0), importances.max(initial=-1e3)]

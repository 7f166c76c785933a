"""The mean gain from each state of a chain, solved on a list of the states and looked up by hash.

An unbounded chain is cut off where going further no longer changes the answer.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from autores._engine.bench import Bench, OutOfReach, PilotFailed
from autores._engine.budget import compiling
from autores._engine.devices import Pointer, Stream, device, shifted, where, whole
from autores._errors import InputError
from autores._exact.effort import Effort, TooLarge
from autores._exact.graph import ENDS, OUTSIDE, Explorer, Graph
from autores._guides.factoring import factoring_seconds, total_gains
from autores._guides.kinds import HORIZON_SLOT, GuideKind, score
from autores._kernels.sampling import LEAST_PROSPECT, UNIT
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask
from autores._models.chain import Chain
from autores._models.rate_tilts import TRANSITIONS, VARIABLES

if TYPE_CHECKING:
    from autores._exact.solving import Solution

Array = np.ndarray
MOST_STATES = 60_000
_MOST_FIGURES = 1_000_000  # in the rows, and again in the gains
# A long, thin chain without a horizon is quick to factor, so it may be several times as large.
_THIN_LAYER, _THIN_FACTOR = 500, 4
_MANY_STATES = 15_000  # beyond this, elimination can take far longer than factoring
_MOST_MARKS = 1024
_MOST_SECONDS = 3.0
_NEGLIGIBLE = 1e-3  # of the answer

# The data start with these figures, then a multiplier for each variable. A row holds a state, the
# row that each transition leads to, and what each gains.
_MASK, _MARK_COUNT, _BUCKETS, _ROWS, _MARKS, _GAINS = range(6)
_INTERCEPT, _SLOPE, _LOWEST, _HIGHEST, _MULTIPLIERS = range(6, 11)


@device
def _part(data: Pointer, place: int, offset: int) -> Pointer:
    return shifted(data, whole(data[place]) + offset)


@device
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


@device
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


@device
def _gain(data: Pointer, index: int, mark: int, part: float) -> float:
    if not HORIZON_SLOT:
        return _part(data, _GAINS, index)[0]
    pair = _part(data, _GAINS, index * whole(data[_MARK_COUNT]) + mark)
    return (1.0 - part) * pair[0] + part * pair[1]


@device
def _height(x: Pointer, c: Pointer, data: Pointer) -> float:
    index = _find(x, data)
    if index < 0:
        line = data[_INTERCEPT] + data[_SLOPE] * score(x, c)
        return min(max(line, data[_LOWEST]), data[_HIGHEST])
    mark, part = _moment(data, x[HORIZON_SLOT])
    return math.log(_gain(data, index, mark, part)) - math.log(UNIT)


@device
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
    height = staticmethod(_height)
    prospects = staticmethod(_prospects)

    def applies(self, task: PathTask) -> bool:
        return task.has_target and isinstance(task.model, Chain) and task.rules.opens is None

    def learn(self, task: PathTask, bench: Bench) -> Array:
        rng = np.random.default_rng(bench.seed())
        roots, steps = origins(task, rng, 200)
        effort = Effort(min(0.7 * bench.steps_left * task.step_seconds, _MOST_SECONDS))
        try:
            graph, solution = _solve_enough(task, roots[:, : len(task.model.variables)], effort)
        except TooLarge as limit:
            raise PilotFailed(f"the chain is too large for a table: {limit}") from None
        except InputError:
            # Paths may never get to the faulty state; if one does, its kernel will say so.
            raise PilotFailed("the model is not defined in all its states") from None
        finally:
            bench.spend(steps + int(effort.spent / task.step_seconds))
        bench.stage("table", states=len(graph.states), complete=graph.is_closed)
        return _pack(graph, solution, task.model.values(task.score.formula, graph.states), rng)


def _solve_enough(task: PathTask, roots: Array, effort: Effort) -> tuple[Graph, Solution]:
    chain = task.model
    assert isinstance(chain, Chain)
    explorer = Explorer(chain, task.rules, roots, effort)
    usual = min(MOST_STATES, _MOST_FIGURES // (len(chain.variables) + 2 * len(chain.changes)))
    states, depth, before, most = 2000, 128, math.inf, usual
    while True:
        explorer.grow(min(states, most), depth)
        is_thin = explorer.count < _THIN_LAYER * explorer.depth and not task.rules.has_horizon
        most = usual * (_THIN_FACTOR if is_thin else 1)
        graph, last = explorer.graph(), explorer.is_done or explorer.count >= most
        if graph.has_gain:
            sizes = {name: np.abs(getattr(graph, name)) for name in ("gains", "accrual", "payoff")}
            graph = replace(graph, **sizes)
            marks = min(_MOST_MARKS, _MOST_FIGURES // (1 + explorer.count))
            marks = min(marks, 256) if chain.continuous and task.rules.time else marks
            solution = _solve(task, graph, marks, effort)
            gain, highest = float(solution.gains[-1, 0]), float(solution.gains.max())
            if not math.isfinite(highest):
                raise PilotFailed("some paths never end")
            # Where paths drift away for good, the leak stays large though nothing is lost by it.
            steady = abs(gain - before) < _NEGLIGIBLE * gain and _leaves_away(task, graph)
            tight = solution.leak / UNIT * highest < _NEGLIGIBLE * gain
            if gain > 1e-305 * UNIT and (tight or steady):
                return graph, solution
            before = gain
        if explorer.is_done:
            raise OutOfReach("the target cannot be reached, or its chance is below 1e-300")
        if last:
            raise TooLarge(f"it has over {most:,} states that matter")
        states, depth = max(states, 3 * explorer.count), max(depth, 2 * explorer.depth)


def _solve(task: PathTask, graph: Graph, marks: int, effort: Effort) -> Solution:
    with compiling:  # loading SciPy is no part of the budget
        from autores._exact.solving import Solution, solve

    if len(graph.states) > _MANY_STATES and not task.rules.has_horizon:
        totals = graph.rates.sum(axis=1, keepdims=True)
        totals[totals == 0] = 1.0
        steps = replace(graph, rates=graph.rates / totals).matrix()
        if (seconds := factoring_seconds(steps)) < effort.allowed - effort.spent:
            effort.spend(seconds)
            incomes = np.c_[graph.income + graph.payoff, graph.rate_to(OUTSIDE)] / totals
            found = total_gains(steps, incomes * UNIT)
            return Solution(np.zeros(1), found[None, :, 0], found[0, 1])
    return solve(graph, task.rules, task.model.continuous, effort, marks, 1e-6)


def _leaves_away(task: PathTask, graph: Graph) -> bool:
    """Whether every way off the table is further from the target than the start is."""
    scores = task.model.values(task.score.formula, graph.states)
    return bool((scores[(graph.leads == OUTSIDE).any(axis=1)] < scores[0]).all())


def _pack(graph: Graph, solution: Solution, scores: Array, rng: np.random.Generator) -> Array:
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
        np.c_[graph.states, leads, graph.gains * UNIT][order].ravel(),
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
    """The height of states off the table: a line in the score, within the table's own range."""
    known = (gains > 0) & np.isfinite(scores)
    heights = np.log(gains[known]) - math.log(UNIT)
    line = np.linalg.lstsq(np.c_[np.ones(len(heights)), scores[known]], heights)[0]
    return [*line, heights.min(initial=0.0), heights.max(initial=-1e3)]

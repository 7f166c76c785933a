"""List a chain's states and solve for the mean gain from each, as far as they matter.

A chain that is too large to list is cut off where going further no longer changes the answer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from autores._engine.budget import compiling
from autores._engine.pilots import OutOfReach, PilotContext, PilotFailed
from autores._errors import InputError
from autores._exact.effort import Effort, TooLarge
from autores._exact.graph import OUTSIDE, Explorer, Graph, Solution
from autores._guides.factoring import in_long_steps, without_horizon
from autores._kernels.sampling import UNIT
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask
from autores._models.chain import Chain

Array = np.ndarray
_MOST_STATES = 60_000
_MOST_FIGURES = 1_000_000  # in the rows, and again in the gains
# A long, thin chain without a horizon is quick to factor, so it may be several times as large.
_THIN_LAYER, _THIN_FACTOR = 500, 4
_MANY_STATES = 15_000  # beyond this, elimination can take far longer than factoring
_MOST_MARKS, _MOST_TIME_MARKS = 1024, 256
_MOST_SECONDS = 3.0
_QUICK_SECONDS = 0.3  # an exact solution that takes no longer is not worth approximating
_MANY_JUMPS = 2000  # within the horizon; with fewer, uniformization is about as quick as long steps
_TOLERANCE = 1e-6  # of uniformization
# Relative errors of the answer: one that is not worth more states, one that is not worth a slower
# solver, and the largest with which a table still guides well.
_NEGLIGIBLE, _SMALL, _BEARABLE = 1e-3, 0.005, 0.1


@dataclass(frozen=True)
class Tabulation:
    graph: Graph
    solution: Solution  # for the sizes of the gains, without their signs
    error: float  # relative, of the gain from the first state

    @property
    def mean(self) -> float:
        return float(self.solution.gains[-1, 0]) / UNIT


def tabulated(task: PathTask, context: PilotContext) -> Tabulation:
    """Found once for all the pilots and checks of a tuning."""
    return context.shared("tabulation", lambda: _tabulate(task, context))


def _tabulate(task: PathTask, context: PilotContext) -> Tabulation:
    roots, steps = origins(task, np.random.default_rng(context.seed()), 200)
    effort = Effort(min(0.7 * context.steps_left * task.step_seconds, _MOST_SECONDS))
    try:
        found = _solve_enough(task, roots[:, : len(task.model.variables)], effort)
    except TooLarge as limit:
        raise PilotFailed(f"the chain is too large for a table: {limit}") from None
    except InputError:
        # Paths may never get to the faulty state; if one does, its kernel will say so.
        raise PilotFailed("the model is not defined in all its states") from None
    finally:
        context.spend(steps)
        context.charge(effort.spent)
    context.stage("table", states=len(found.graph.states), complete=found.graph.is_closed)
    return found


def _solve_enough(task: PathTask, roots: Array, effort: Effort) -> Tabulation:
    """The first table that leaves out nothing of account, or else the last that could be had."""
    last = None
    try:
        for graph in _growing_graphs(task, roots, effort):
            sizes = {name: np.abs(getattr(graph, name)) for name in ("gains", "accrual", "payoff")}
            solution = _solve(task, replace(graph, **sizes), effort)
            gain, highest = float(solution.gains[-1, 0]), float(solution.gains.max())
            if not math.isfinite(highest):
                raise PilotFailed("some paths never end")
            if not gain > 1e-305 * UNIT:
                continue
            lost = solution.leak / UNIT * highest / gain  # at most, by paths that leave the table
            # Where paths drift away for good, the leak stays large though nothing is lost by it.
            is_steady = last and abs(last.mean * UNIT / gain - 1) < _NEGLIGIBLE
            if lost < _NEGLIGIBLE or (is_steady and _leaves_away(task, graph)):
                return Tabulation(graph, solution, _NEGLIGIBLE / 2 + solution.error)
            last = Tabulation(graph, solution, lost + solution.error)
    except TooLarge:
        if last and last.error < _BEARABLE:
            return last
        raise
    raise OutOfReach("the target cannot be reached, or its chance is below 1e-300")


def _growing_graphs(task: PathTask, roots: Array, effort: Effort) -> Iterator[Graph]:
    """Those in which a path can gain. The last has all states."""
    chain = task.model
    assert isinstance(chain, Chain)
    explorer = Explorer(chain, task.rules, roots, effort)
    usual = min(_MOST_STATES, _MOST_FIGURES // (len(chain.variables) + 2 * len(chain.changes)))
    states, depth, most = 2000, 128, usual
    while not explorer.is_done:
        if explorer.count >= most:
            raise TooLarge(f"it has over {most:,} states that matter")
        explorer.grow(min(states, most), depth)
        is_thin = explorer.count < _THIN_LAYER * explorer.depth and not task.rules.has_horizon
        most = usual * (_THIN_FACTOR if is_thin else 1)
        if (graph := explorer.graph()).has_gain:
            yield graph
        states, depth = max(states, 3 * explorer.count), max(depth, 2 * explorer.depth)


def _solve(task: PathTask, graph: Graph, effort: Effort) -> Solution:
    with compiling:  # loading SciPy is no part of the budget
        from autores._exact.solving import solve

    rules, continuous = task.rules, task.model.continuous
    time = rules.time if continuous else None
    marks = min(_MOST_TIME_MARKS if time else _MOST_MARKS, _MOST_FIGURES // (1 + len(graph.states)))
    rough = None
    if not rules.has_horizon and len(graph.states) > _MANY_STATES:
        with suppress(TooLarge):
            return without_horizon(graph, effort)
    elif time and time * graph.rates.sum(axis=1).max() > _MANY_JUMPS:
        with suppress(TooLarge), effort.at_most(_QUICK_SECONDS):
            return solve(graph, rules, continuous, effort, marks, _TOLERANCE)
        with suppress(TooLarge):
            if (rough := in_long_steps(graph, time, marks, effort)).error < _SMALL:
                return rough
    try:
        return solve(graph, rules, continuous, effort, marks, _TOLERANCE)
    except TooLarge:
        if rough and rough.error < _BEARABLE:
            return rough
        raise


def _leaves_away(task: PathTask, graph: Graph) -> bool:
    """Whether every way off the table is further from the target than the start is."""
    scores = task.model.values(task.score.formula, graph.states)
    return bool((scores[(graph.leads == OUTSIDE).any(axis=1)] < scores[0]).all())

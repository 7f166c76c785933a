"""The value of each kind of measure on a finite chain."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from autores._analysis.graphs import can_reach
from autores._errors import InputError
from autores._exact.effort import Effort, TooLarge
from autores._exact.elimination import total_gains
from autores._exact.graph import ENDS, Explorer, Graph
from autores._exact.solving import solve
from autores._kernels.sampling import UNIT
from autores._measures.base import Measure
from autores._measures.cycle_measure import CycleMeasure
from autores._measures.long_run import Mttf
from autores._measures.path_task import PathTask
from autores._measures.quantiles import TailMeasure
from autores._measures.transient import Question, Transient
from autores._models.chain import Chain
from autores._models.rules import Rules
from autores._spec.formulas import number

MOST_STATES = 200_000
MOST_DEPTH = 10_000  # steps from the start
MOST_FIGURES = 20_000_000  # states × (variables + transitions)
_SECONDS = 100.0
_OUT_OF_RANGE = (
    "measure: it rests on a chance below 1e-300, the least that autores reports. "
    "Choose a nearer target."
)


def exact_value(measure: Measure) -> tuple[float, int]:
    """The value, and the number of states that it took."""
    if isinstance(measure, TailMeasure):
        raise InputError(f"measure.kind: 'exact' does not solve a {measure.kind}. Use 'estimate'.")
    chain = measure.question.model if isinstance(measure, Transient | CycleMeasure) else None
    if not isinstance(chain, Chain):
        raise InputError(
            "model.kind: 'exact' solves only ctmc, dtmc and network models. Use 'estimate'."
        )
    solver = _Solver(chain)
    try:
        if isinstance(measure, Mttf):
            value = solver.mttf(measure.question)
        elif isinstance(measure, CycleMeasure):
            value = solver.long_run(measure.question, measure.kind)
        else:
            assert isinstance(measure, Transient)
            value = _ratio(*map(solver.mean_gain, measure.tasks({})))
    except TooLarge as limit:
        raise InputError(
            f"model: too large for 'exact': {limit}. Use 'estimate', or make the model smaller."
        ) from None
    if not math.isfinite(value) or 0 < abs(value) < 1e-300:
        raise InputError(_OUT_OF_RANGE)
    return min(value, 1.0) if measure.is_share else value, solver.states


def _ratio(value: float, condition: float = 1.0) -> float:
    if not condition:
        raise InputError("measure.given: it never holds. Give a condition that can.")
    return value / condition


class _Solver:
    def __init__(self, chain: Chain) -> None:
        self.chain, self.effort, self.states = chain, Effort(_SECONDS), 1

    def mean_gain(self, task: PathTask) -> float:
        if task.settled is not None:
            return task.settled
        graph, rules = self._graph(task.rules), task.rules
        if rules.opens is not None and None not in (rules.time, rules.steps):
            raise InputError("measure.after: 'exact' takes it with one horizon. Use 'estimate'.")
        if not graph.has_gain and rules.opens is None:
            return 0.0
        if rules.time is not None and rules.steps is not None:
            graph = _with_steps_counted(graph, int(rules.steps))
        if rules.opens is not None:
            graph, rules = self._up_to_window(graph, rules, rules.opens)
        gain = float(solve(graph, rules, self.chain.continuous, self.effort).gains[-1, 0])
        if abs(gain) < 1e-300 * UNIT and (gain or self._can_gain(graph, rules)):
            raise InputError(_OUT_OF_RANGE)
        return gain / UNIT

    def _up_to_window(self, graph: Graph, rules: Rules, opens: float) -> tuple[Graph, Rules]:
        """The time before the window, which pays each state's chance of the target within it."""
        unit = "time" if rules.opens_by_time else "steps"
        is_target = self.chain.values(rules.payoff or number(0), graph.states) != 0
        within = replace(graph, rates=graph.rates * ~is_target[:, None], payoff=1.0 * is_target)
        left: dict[str, Any] = {unit: getattr(rules, unit) - opens} if rules.has_horizon else {}
        chances = within.payoff
        if 0 not in left.values():
            solution = solve(within, Rules(**left), self.chain.continuous, self.effort)
            chances = solution.gains[-1] / UNIT
        graph = replace(graph, payoff=chances)
        if graph.gains.any() and not (self.chain.continuous and rules.opens_by_time):
            # A step into `stop` still finds the target, if it is the step that opens the window.
            last = solve(graph, Rules(steps=1), self.chain.continuous, self.effort)
            graph, opens = replace(graph, payoff=last.gains[-1] / UNIT), opens - 1
        before: dict[str, Any] = {unit: opens}
        return replace(graph, gains=np.zeros_like(graph.gains)), Rules(**before)

    def _can_gain(self, graph: Graph, rules: Rules) -> bool:
        """Whether a mean of 0 is only an underflow, and not a matter of signs or of parity."""
        if min(graph.gains.min(), graph.accrual.min(), graph.payoff.min()) < 0:
            return False
        in_steps = rules.has_horizon and (rules.time is None or not self.chain.continuous)
        if not in_steps or not graph.payoff.any():
            return not in_steps or bool(graph.gains.any())
        links, ends_well = graph.matrix(), graph.payoff > 0
        stuck, gaining = ~graph.rates.any(axis=1), graph.gains.any(axis=1)
        for _ in range(int(min(rules.time or rules.steps or 0, MOST_DEPTH))):
            ends_well = (links @ ends_well > 0) | (stuck & ends_well) | gaining
        return bool(ends_well[0])

    def mttf(self, question: Question) -> float:
        if question.at_start(question.value):
            return 0.0
        graph = self._graph(Rules(rate=question.reward or number(1), ends=question.target))
        rates, exits = graph.matrix(), graph.rate_to(ENDS)
        if not (able := can_reach(rates, exits > 0)).all():
            raise InputError(
                f"measure.target: it never comes from the state "
                f"{self.chain.show(graph.states[np.argmin(able)])}, so the mean time is infinite. "
                "Ask for 'reach'."
            )
        return float(total_gains(rates, exits, graph.accrual[:, None], self.effort)[0, 0])

    def long_run(self, question: Question, kind: str) -> float:
        """A ratio of means over the cycles between visits to one state."""
        steady = kind == "steady"
        graph = self._graph(Rules(rate=question.value) if steady else Rules(entry=question.target))
        lasting = self._lasting_states(graph)
        counted = self.chain.values(question.given or number(1), graph.states[lasting])
        rates, incomes = graph.matrix()[lasting][:, lasting], np.c_[graph.income[lasting], counted]
        means = incomes[0]
        # The cycles of a state that is all but never visited are too long for floating point.
        for home in (0, len(lasting) - 1) if len(lasting) > 1 else ():
            away = np.arange(len(lasting)) != home
            onward = (rates * away).tocsr()  # the product is COO, which older SciPy cannot index
            means = total_gains(onward, rates @ ~away, incomes, self.effort)[home]
            if np.isfinite(means).all():
                break
        if ((means == 0) & (incomes.min(axis=0) >= 0) & incomes.any(axis=0)).any():
            raise InputError(_OUT_OF_RANGE)
        gain, time = map(float, means)
        if not steady and not gain:
            raise InputError(
                "measure.target: in the long run it is never entered, so the mean time is "
                "infinite. Ask for 'reach' or 'mttf'."
            )
        return _ratio(gain, time) if steady else time / gain

    def _lasting_states(self, graph: Graph) -> np.ndarray:
        links = graph.matrix().tocoo()
        count, classes = connected_components(links, connection="strong")
        left = classes[links.row][classes[links.row] != classes[links.col]]
        closed = np.setdiff1d(np.arange(count), left)
        if len(closed) > 1:
            one, other = (graph.states[np.argmax(classes == label)] for label in closed[:2])
            raise InputError(
                f"measure.kind: the chain has no single long run: there is no way between the "
                f"states {self.chain.show(one)} and {self.chain.show(other)}. Add one, or ask for "
                "'reach', 'interval' or 'final'."
            )
        return np.flatnonzero(classes == closed[0])

    def _graph(self, rules: Rules) -> Graph:
        chain = self.chain
        most = min(MOST_STATES, MOST_FIGURES // (len(chain.variables) + len(chain.changes)))
        explorer = Explorer(chain, rules, chain.start[None], self.effort)
        explorer.grow(most, MOST_DEPTH)
        if not explorer.is_done:
            far = f"states over {MOST_DEPTH:,} steps from its start"
            raise TooLarge(f"it has {f'over {most:,} states' if explorer.count >= most else far}")
        self.states = explorer.count
        return explorer.graph()


def _with_steps_counted(graph: Graph, steps: int) -> Graph:
    """A copy of the states for each number of steps taken. The last copy has no way out."""
    count = len(graph.states)
    if count * (steps + 1) > 5 * MOST_STATES:
        raise TooLarge(f"its states times its steps are over {5 * MOST_STATES:,}")
    copies = Graph(*(np.concatenate([part] * (steps + 1)) for part in vars(graph).values()))
    taken = np.arange(len(copies.states))[:, None] // count
    going = taken < steps
    leads = np.where(going & (copies.leads >= 0), copies.leads + (taken + 1) * count, ENDS)
    return replace(copies, rates=copies.rates * going, leads=leads)

"""The mean gain of a path from each state of a graph."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from autores._exact.effort import Effort
from autores._exact.elimination import total_gains
from autores._exact.graph import ENDS, OUTSIDE, Graph, Solution
from autores._exact.horizon import after_steps, after_time
from autores._kernels.sampling import UNIT
from autores._models.rules import Rules

Array = np.ndarray


def solve(
    graph: Graph,
    rules: Rules,
    continuous: bool,
    effort: Effort,
    marks: int = 1,
    tolerance: float = 1e-17,
) -> Solution:
    """At up to `marks` points of the horizon. With both a time and steps, the time is taken."""
    totals = graph.rates.sum(axis=1)
    if not rules.has_horizon:
        outward = graph.rate_to(OUTSIDE)
        exits = graph.rate_to(ENDS) + outward + (totals == 0)
        incomes = np.c_[graph.income + graph.payoff, outward] * UNIT
        found = total_gains(graph.matrix(), exits, incomes, effort)
        return Solution(np.zeros(1), found[None, :, 0], found[0, 1])

    horizon = rules.steps if rules.time is None else rules.time
    assert horizon is not None
    # Closer together towards the end, where the chance changes fastest.
    times = horizon * np.linspace(1, 0, marks)[::-1] ** 2
    values = np.zeros((len(totals) + 3, 2))
    values[:-3, 0], values[-2, 1], values[-1, 0] = graph.payoff * UNIT, UNIT, UNIT
    if continuous and rules.time is not None:
        pace = totals.max() or 1.0
        step = _step(replace(graph, rates=graph.rates / pace, accrual=graph.accrual / pace))
        found = after_time(step, values, times * pace, tolerance, effort)
    else:
        times = np.arange(horizon + 1) if horizon < marks else np.unique(np.round(times))
        chances = graph.rates / np.where(totals > 0, totals, 1.0)[:, None]
        found = after_steps(_step(replace(graph, rates=chances)), values, times, effort)
    return Solution(times, found[:, :-3, 0], found[-1, 0, 1])


def _step(graph: Graph) -> sparse.csr_array:
    """One step by rates that sum to 1 or less. The last rows are: ended, outside, the constant."""
    stays = sparse.diags_array(np.maximum(1 - graph.rates.sum(axis=1), 0))
    sides = sparse.csr_array(np.c_[graph.rate_to(ENDS), graph.rate_to(OUTSIDE), graph.income])
    blocks = [[graph.matrix() + stays, sides], [None, sparse.eye_array(3)]]
    return sparse.block_array(blocks, format="csr")

"""Mean gains in a chain by sparse LU: much quicker than elimination, and accurate enough to guide.

With pivots on the diagonal no other entry is a difference, so tiny values keep their accuracy. The
diagonal does not, but only where paths stay for longer than any could be simulated.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from autores._engine.libraries import scipy
from autores._exact.effort import Effort
from autores._exact.graph import ENDS, OUTSIDE, Graph, Solution
from autores._kernels.sampling import UNIT

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import SuperLU

Array = np.ndarray
_LEAK = 1e-11  # at each step, so that a closed set of states has a solution
_STEPPING_SECONDS = 0.25  # nominal, for all the steps of a horizon, unless the fewest take longer
_FEWEST_STEPS, _MOST_STEPS = 32, 4096


def total_gains(steps: csr_array, gains: Array) -> Array:
    """From each state, given the chance of each step and what the next one gains."""
    return _factors(np.full(len(gains), 1 + _LEAK), steps).solve(gains)


def without_horizon(graph: Graph, effort: Effort) -> Solution:
    totals = graph.rates.sum(axis=1, keepdims=True)
    totals[totals == 0] = 1.0
    steps = replace(graph, rates=graph.rates / totals).matrix()
    effort.spend(_factoring_seconds(steps))
    incomes = np.c_[graph.income + graph.payoff, graph.rate_to(OUTSIDE)] / totals
    found = total_gains(steps, incomes * UNIT)
    return Solution(np.zeros(1), found[None, :, 0], found[0, 1])


def in_long_steps(graph: Graph, horizon: float, marks: int, effort: Effort) -> Solution:
    """By the backward Euler method, whose cost does not grow with the rates or the horizon.

    Its result is exact for a random horizon, the sum of an exponential time for each step. So its
    error is half that sum's variance times the curvature of the gain over time.
    """
    rates = graph.matrix()
    each = _substitution_seconds(rates)
    wanted = int(np.clip(_STEPPING_SECONDS / each, _FEWEST_STEPS, _MOST_STEPS))
    stride = math.ceil(wanted / (marks - 1))
    count = wanted - wanted % stride
    effort.spend(_factoring_seconds(rates) + count * each)

    step, outward = horizon / count, graph.rate_to(OUTSIDE)
    factors = _factors(1 + step * graph.rates.sum(axis=1), step * rates)
    incomes = step * UNIT * np.c_[graph.income, outward]
    values = np.c_[graph.payoff * UNIT, np.zeros(len(outward))]
    gains, at_start = [values[:, 0]], np.empty(count)
    for done in range(count):
        values = factors.solve(values + incomes)
        at_start[done] = values[0, 0]
        if (done + 1) % stride == 0:
            gains.append(values[:, 0])

    # Within two standard deviations of the random horizon, in case the curve inflects at its end.
    bend = np.abs(np.diff(at_start[-2 * math.isqrt(count) :], 2)).max()
    # Loops of very fast transitions do lose digits, which shows as a leak of probability.
    kept = factors.solve(1 + step * (outward + graph.rate_to(ENDS)))
    error = count * (bend / 2 / (at_start[-1] or math.inf) + np.abs(kept - 1).max())
    return Solution(np.linspace(0, horizon, len(gains)), np.array(gains), values[0, 1], error)


def _factors(diagonal: Array, links: csr_array) -> SuperLU:
    system = (scipy("sparse").diags_array(diagonal) - links).tocsc()
    return scipy("sparse.linalg").splu(
        system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )


# Nominal times, fitted to chains of two to seven dimensions whose states are listed breadth first.
def _factoring_seconds(links: csr_array) -> float:
    return 2.5e-9 * float((_bandwidths(links) ** 1.5).sum())


def _substitution_seconds(links: csr_array) -> float:
    return 3e-5 + float((1e-7 + 1.2e-9 * _bandwidths(links)).sum())


def _bandwidths(links: csr_array) -> Array:
    """For each state, how far back in the list its furthest neighbour is."""
    pairs, widths = links.tocoo(), np.zeros(links.shape[0])
    np.maximum.at(widths, np.maximum(pairs.row, pairs.col), np.abs(pairs.row - pairs.col))
    return widths

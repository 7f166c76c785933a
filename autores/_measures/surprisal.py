"""How unusual a state is, in a system of many parts: about −ln of its chance over the commonest's.

Such a system is seldom in any one state, so its cycles start where the surprisal falls to a level.
Then no origin has several parts in unlikely states at once. Those come within a cycle, where a
method can bring them about.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from autores._measures.cycles import FEWEST_CYCLES
from autores._measures.regimes import FEW_CHANGES
from autores._measures.tracing import Trace
from autores._models.base import PathModel
from autores._spec.formulas import Formula, apply, parameter, variable

SHORT_CYCLE = 40  # steps; over many more, the weights of a tilted path stray far
_LONG_STAY = 200  # steps
_COMMON = 0.05  # a share of the time
Terms = Mapping[str, Sequence[float]]  # for each variable, its commonest value and its weight


def surprisal(terms: Terms) -> Formula:
    distances = {
        n: apply("abs", apply("-", variable(n), parameter(t[0]))) for n, t in terms.items()
    }
    return apply("sum", 0, *(apply("*", distances[n], parameter(t[1])) for n, t in terms.items()))


def terms_in(model: PathModel, run: Trace) -> dict[str, list[float]]:
    """Each count's distance from its commonest value is taken to be geometric."""
    terms, stays = {}, np.diff(run.clock)
    for slot, name in enumerate(model.variables):
        column = run.states[:-1, slot]
        if not (moves := np.flatnonzero(np.diff(column))).size or (column[moves + 1] % 1).any():
            continue
        edges = np.r_[0, moves + 1]
        values, which = np.unique(column[edges], return_inverse=True)
        times = np.bincount(which, np.add.reduceat(stays, edges))
        usual = float(values[times.argmax()])
        away, share = column != usual, np.delete(times, times.argmax()).sum() / stays.sum()
        # One that is slow to come back would hold up the cycles, if it is often away.
        is_slow = away.sum() > _LONG_STAY * max(np.count_nonzero(np.diff(away)) / 2, 1)
        if share > 0 and not (is_slow and (share > _COMMON or len(moves) < FEW_CHANGES)):
            terms[name] = [usual, -math.log(share)]
    return terms


def lowest_level(values: np.ndarray) -> float | None:
    """The lowest to which these fall within short cycles, or else that with the shortest."""
    distinct = np.unique(values)
    levels = np.unique(np.quantile(values, np.linspace(0, 0.9, 46), method="lower"))
    entries = np.array([np.count_nonzero((values[1:] <= at) & (values[:-1] > at)) for at in levels])
    if entries.max() < FEWEST_CYCLES:
        return None
    level = levels[np.argmax(entries >= min(len(values) / SHORT_CYCLE, entries.max()))]
    return float(level + distinct[distinct > level][0]) / 2  # so that rounding decides no tie

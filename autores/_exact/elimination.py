"""The mean gain of a path that has no horizon, by eliminating states (Grassmann, Taksar, Heyman).

Gaussian elimination finds the chance of leaving a state as 1 minus that of staying, which loses
everything once it is below 1e-16. Here it is the sum of the ways out.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from autores._analysis.graphs import can_reach
from autores._exact.effort import Effort, TooLarge

Array = np.ndarray
_MOST_DENSE = 5000  # states
_MOST_LINKS = 20_000_000


def total_gains(rates: sparse.csr_array, exits: Array, incomes: Array, effort: Effort) -> Array:
    """From each state, for each column of gains per unit of time; not finite if endless."""
    useful = can_reach(rates, np.abs(incomes).sum(axis=1) > 0)
    totals, rates = np.zeros(incomes.shape), rates[useful]
    if useful.any():
        sides = np.c_[exits[useful] + rates @ ~useful, incomes[useful]]
        with np.errstate(all="ignore"):
            totals[useful] = _solve_sparse(rates[:, useful], sides, effort)[:, 1:]
    return totals


def _solve_sparse(rates: sparse.csr_array, sides: Array, effort: Effort) -> Array:
    """The first column of `sides` is the rate of exit. Each round removes unlinked states."""
    rng, rounds, first_links = np.random.default_rng(0), [], rates.nnz
    while True:
        count, links = len(sides), rates.tocoo()
        apart = links.row != links.col
        rows, columns, values = links.row[apart], links.col[apart], links.data[apart]
        leaving = np.bincount(rows, values, count) + sides[:, 0]
        rates = sparse.csr_array((values / leaving[rows], (rows, columns)), shape=(count, count))
        sides = sides / leaving[:, None]
        gone = _unlinked(rows, columns, count, rng)
        cost = 1e-3 + 1e-7 * len(rows)
        dense_cost = _dense_seconds(count) - _dense_seconds(count - int(gone.sum()))
        if gone.all() or (count <= _MOST_DENSE and dense_cost < cost):
            break
        if len(rows) > _MOST_LINKS:
            raise TooLarge("its states are too closely linked")
        if len(rows) > first_links:  # it is filling in, so later rounds cost more and remove less
            effort.foresee(cost * (count - _MOST_DENSE) / gone.sum())
        effort.spend(cost)
        kept, onward = rates[~gone], rates[gone][:, ~gone]
        inward = kept[:, gone]
        rounds.append((gone, onward, sides[gone]))
        rates, sides = kept[:, ~gone] + inward @ onward, sides[~gone] + inward @ sides[gone]

    if rates.nnz:
        effort.spend(_dense_seconds(count))
        sides = _solve_dense(rates.toarray(), sides)
    for gone, onward, own in reversed(rounds):
        known, sides = sides, np.empty((len(gone), sides.shape[1]))
        sides[~gone], sides[gone] = known, own + onward @ known
    return sides


def _dense_seconds(count: int) -> float:
    return 3e-5 * count + 8e-11 * count**3


def _unlinked(rows: Array, columns: Array, count: int, rng: np.random.Generator) -> Array:
    """States with few links, and none to each other: removing them adds the fewest new links."""
    fill = np.bincount(rows, minlength=count) * np.bincount(columns, minlength=count)
    rank = fill + rng.random(count)
    chosen, free = np.zeros(count, bool), fill <= 1.5 * np.median(fill)
    for _ in range(3):
        both = free[rows] & free[columns]
        rows, columns, best = rows[both], columns[both], free.copy()
        best[np.where(rank[rows] > rank[columns], rows, columns)] = False
        chosen |= best
        free &= ~best
        free[rows[best[columns]]] = free[columns[best[rows]]] = False
    return chosen


def _solve_dense(rates: Array, sides: Array) -> Array:
    """By halves, so that the work is in products of matrices. The diagonal is never read."""
    if len(rates) == 1:
        return sides / sides[0, 0]
    half = len(rates) // 2
    rest, across = len(rates) - half, rates[:half, half:]
    exits = across.sum(axis=1, keepdims=True) + sides[:half, :1]
    first = _solve_dense(rates[:half, :half], np.hstack([exits, across, sides[:half]]))[:, 1:]
    through = rates[half:, :half] @ first
    second = _solve_dense(rates[half:, half:] + through[:, :rest], sides[half:] + through[:, rest:])
    return np.vstack([first[:, rest:] + first[:, :rest] @ second, second])

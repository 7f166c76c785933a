"""From sampled moves to h, the mean gain from each state.

States are lumped into cells, and the chain of moves between cells is solved. Lumping blurs h unless
it is nearly level within each cell, so cells are cut from thin bands of the importance so far, and
each solution gives a better importance for the next.
"""

from __future__ import annotations

import numpy as np

from autores._engine.libraries import scipy
from autores._guides.cells.moves import NO_PARENT, Moves
from autores._guides.cells.tree import fit_tree
from autores._guides.factoring import total_gains

Array = np.ndarray
_BAND = 0.6  # of importance
_LEAST_ROWS = 50  # in a cell
_MOST_CELLS = 1500
_DEAD_END = 0.05  # h where no move led to a gain, over that of the cells that lead there
_LARGEST_RATIO = 12.0  # of one move's value to its cell's; a luckier move would sway a whole leaf
_ALL_KEPT = 0.8  # the quantile of visits × h above which a fit takes every state


def improve(
    moves: Moves, used: list[int], importances: Array, edge: float | None, rng: np.random.Generator
) -> Array:
    """A tree for log h, given rough importances of the sampled states. See `fit_tree`."""
    cells = _lump(moves.readings[:, used].T.copy(), importances)
    values = _solve(moves, cells)[cells]
    linked = moves.parents != NO_PARENT
    parents = moves.parents[linked]
    ahead = moves.weights[linked] / moves.weights[parents] * values[linked]
    worths = moves.gains / moves.weights + np.bincount(parents, ahead, len(moves))
    ratios = np.minimum(worths, _LARGEST_RATIO * values) / values
    # What sets a state apart from its cell shows which other readings matter.
    means = np.bincount(cells, ratios) / np.bincount(cells)
    logs = np.log(values)
    # The tree spends its leaves on the states that matter: those with large visits × h. The values
    # of the others are rough, and could bend a leaf so far down that roulette would bar a way.
    stakes = moves.weights * values
    kept = rng.random(len(moves)) < np.sqrt(stakes / np.quantile(stakes, _ALL_KEPT))
    targets = logs + ratios - means[cells]
    return fit_tree(moves.readings[kept], used, targets[kept], logs[kept], edge)


def _lump(columns: Array, importances: Array) -> Array:
    """The cell of each state: a band of importance, halved along each reading in turn."""
    bands = (
        (importances - importances.min()) / max(_BAND, np.ptp(importances) / _MOST_CELLS)
    ).astype(int)
    least = max(_LEAST_ROWS, len(importances) // (2 * _MOST_CELLS))
    # A band with too few states joins the next.
    cells = _renumbered((np.cumsum(np.bincount(bands)) // least)[bands])
    while True:
        before = cells.max()
        for column in columns:
            sizes = np.bincount(cells)
            upper = column > (np.bincount(cells, column) / sizes)[cells]
            above = np.bincount(cells, upper)
            halved = np.minimum(above, sizes - above) >= least
            cells = np.where(
                upper & halved[cells], (len(sizes) - 1 + np.cumsum(halved))[cells], cells
            )
        if cells.max() <= 1.1 * before:
            return cells


def _renumbered(labels: Array) -> Array:
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _solve(moves: Moves, cells: Array) -> Array:
    """The mean gain from each cell."""
    sparse, count = scipy("sparse"), cells.max() + 1
    linked = moves.parents != NO_PARENT
    parents = moves.parents[linked]
    flows = sparse.csr_array(
        (moves.weights[linked], (cells[parents], cells[linked])), (count, count)
    )
    totals = np.bincount(cells, moves.weights)
    steps = sparse.diags_array(1 / totals) @ flows
    values = total_gains(steps, np.bincount(cells, moves.gains) / totals)
    if (dead := ~(values > 0)).any():
        inflows = flows.T.tocsr()[dead]
        backward = sparse.diags_array(_DEAD_END / (inflows.sum(axis=1) + 1e-300)) @ inflows
        values[dead] = total_gains(backward[:, dead], backward[:, ~dead] @ values[~dead])
    return np.where(values > 0, values, values[values > 0].min())

"""Ways through a chain's graph, given as a sparse matrix of rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from autores._engine.libraries import scipy


def can_reach(rates: Any, goals: np.ndarray) -> np.ndarray:
    """Whether each state has a way to one of those marked."""
    count, links, marked = len(goals), rates.tocoo(), np.flatnonzero(goals)
    # One search, backward from an extra state that leads to all the marked ones.
    places = np.r_[links.col, np.full(len(marked), count)], np.r_[links.row, marked]
    backward = scipy("sparse").csr_array((np.ones(len(places[0])), places), shape=(count + 1,) * 2)
    search, reached = scipy("sparse.csgraph").breadth_first_order, np.zeros(count + 1, bool)
    reached[search(backward, count, return_predecessors=False)] = True
    return reached[:count]

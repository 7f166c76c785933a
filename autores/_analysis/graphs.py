"""Ways through a chain's graph, given as a sparse matrix of rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from autores._engine.libraries import scipy


def can_reach(rates: Any, goals: np.ndarray) -> np.ndarray:
    """Whether each state has a way to one of those marked."""
    if not goals.any():
        return goals.copy()
    search = scipy("sparse.csgraph").dijkstra
    steps = search(rates.T, indices=np.flatnonzero(goals), unweighted=True, min_only=True)
    return np.isfinite(steps)

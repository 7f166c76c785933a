"""Mean gains in a chain by sparse LU: much quicker than elimination, and accurate enough to guide.

With pivots on the diagonal no other entry is a difference, so tiny values keep their accuracy. The
diagonal does not, but only where paths stay for longer than any could be simulated.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from autores._engine.libraries import scipy

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Array = np.ndarray
_LEAK = 1e-11  # at each step, so that a closed set of states has a solution
_BAND_SECONDS = 2.5e-10  # for each operation of a banded solver, which a sparse one seldom exceeds


def total_gains(steps: csr_array, gains: Array) -> Array:
    """From each state, given the chance of each step and what the next one gains."""
    system = (1 + _LEAK) * scipy("sparse").eye_array(len(gains)) - steps
    factors = scipy("sparse.linalg").splu(
        system.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )
    return factors.solve(gains)


def factoring_seconds(steps: csr_array) -> float:
    """Nominal, for states that are listed breadth first."""
    links, reach = steps.tocoo(), np.zeros(steps.shape[0])
    np.maximum.at(reach, np.maximum(links.row, links.col), np.abs(links.row - links.col))
    return _BAND_SECONDS * float(reach @ reach)

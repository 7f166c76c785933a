"""The mean gain of a path within a horizon, working backwards from its end.

Continuous time is uniformized. A small chain with a long horizon is advanced by repeated squaring.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from autores._exact.effort import Effort

Array = np.ndarray
_MOST_DENSE = 2000  # states
_LONGEST_SERIES = 200.0  # mean jumps; exp(−this) must leave room for tiny values
_FINEST = 2.0**-20  # of a continuous horizon


def after_steps(step: sparse.csr_array, values: Array, marks: Array, effort: Effort) -> Array:
    """`step` applied to `values` as often as each of the rising marks says.

    Its last column is what a step gains; the others are probabilities that sum to 1.
    """
    plain, squaring = marks[-1] * _product_seconds(step), _squaring_seconds(step, marks[-1], marks)
    effort.spend(min(plain, squaring))
    if squaring < plain:
        return _by_squaring(step.toarray(), values, marks)
    found = []
    for gap in np.diff(marks, prepend=0):
        for _ in range(int(gap)):
            values = step @ values
        found.append(values)
    return np.array(found)


def after_time(
    step: sparse.csr_array, values: Array, marks: Array, tolerance: float, effort: Effort
) -> Array:
    """The same for a Poisson number of steps, with the marks as its means."""
    ticks = 2.0 ** math.ceil(math.log2(max(marks[-1], 1 / _FINEST if len(marks) > 1 else 1)))
    plain = (1.7 * marks[-1] + 20 * len(marks)) * 2 * _product_seconds(step)
    squaring = _squaring_seconds(step, ticks, marks) + 2e-7 * step.shape[0] * step.nnz
    effort.spend(min(plain, squaring))
    if squaring < plain:
        tick = _series(step, np.eye(step.shape[0]), marks[-1] / ticks, tolerance)
        return _by_squaring(tick, values, np.round(marks / marks[-1] * ticks))
    found = []
    for gap in np.diff(marks, prepend=0):
        pieces = math.ceil(gap / _LONGEST_SERIES)
        for _ in range(pieces):
            values = _series(step, values, gap / pieces, tolerance)
        found.append(values)
    return np.array(found)


def _product_seconds(step: sparse.csr_array) -> float:
    return 6e-6 + 4e-9 * step.nnz


def _squaring_seconds(step: sparse.csr_array, ticks: float, marks: Array) -> float:
    count = step.shape[0]
    each = 1e-4 + 1e-10 * count**2 * (count + 2 * len(marks))
    return each * math.log2(2 * ticks) if count <= _MOST_DENSE else math.inf


def _series(step: sparse.csr_array, values: Array, mean: float, tolerance: float) -> Array:
    """Summed until every entry has settled, however small it is."""
    term = values * math.exp(-mean)
    total, jumps = term.copy(), 0
    while jumps < mean or jumps % 4 or (np.abs(term) > tolerance * np.abs(total)).any():
        jumps += 1
        term = step @ term
        term *= mean / jumps
        total += term
    return total


def _by_squaring(power: Array, values: Array, marks: Array) -> Array:
    found, left = np.repeat(values[None], len(marks), axis=0), marks.astype(float)
    while left.any():
        # Rounding would otherwise grow into a leak of probability.
        power[:-1, :-1] /= power[:-1, :-1].sum(axis=1, keepdims=True)
        power[-1, -1] = 1.0
        odd = left % 2 == 1
        found[odd] = np.tensordot(found[odd], power, (1, 1)).transpose(0, 2, 1)
        power, left = power @ power, left // 2
    return found

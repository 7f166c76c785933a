"""Tilts that multiply the rate, probability or hazard of each transition by a factor.

One factor for all states is often too few: a queue must be pushed differently when its neighbour is
empty, and a bursty channel in each of its phases. So the factors depend on a *context*: the state's
variables, each clipped to a few whole values.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autores._models.base import Tilts

_MAX_FACTORS = 512
_FEW_VALUES = 6
# How many paths' worth of evidence the previous factor keeps, so that none drops to zero.
_LARGEST_TILT = 700.0  # whose exponential is still a float
_INERTIA = 0.5


# A law says whether paths keep the true law and are only weighed by the tilt. Then come each
# variable's range among the contexts, and the factors.
WEIGH_ONLY, RANGES = range(2)
LOW, HIGH, STRIDE, RANGE = range(4)


class RateTilts(Tilts):
    """The logarithm of a factor for each context and transition.

    For each of them a path notes how often it fired, and how often that was to be expected.
    """

    def __init__(
        self, variables: Sequence[str], transitions: Sequence[str], ranges: np.ndarray | None = None
    ) -> None:
        self.variables, self.transitions = variables, transitions
        self.ranges = np.zeros((len(variables), 2)) if ranges is None else ranges
        self._counts = (self.ranges[:, 1] - self.ranges[:, 0] + 1).astype(int)
        self._strides = np.cumprod([1, *self._counts[:-1]]) * (self._counts > 1)
        self.neutral = np.zeros((int(self._counts.prod()), len(transitions)))
        self.statistics = 2 * self.neutral.size

    @classmethod
    def for_states(
        cls, variables: Sequence[str], transitions: Sequence[str], visited: np.ndarray
    ) -> RateTilts:
        """With contexts for the whole variables: every value of a phase, else 'at its lowest'."""
        ranges, room = np.zeros((len(variables), 2)), _MAX_FACTORS // len(transitions)
        columns = visited[:, : len(variables)].T
        for slot in np.argsort(np.ptp(columns, axis=1), kind="stable"):
            low, spread = columns[slot].min(), np.ptp(columns[slot])
            values = int(spread) + 1 if spread < min(_FEW_VALUES, room) else 2
            if values <= room and np.all(columns[slot] % 1 == 0):
                ranges[slot], room = (low, low + values - 1), room // values
        return cls(variables, transitions, ranges)

    def context_of(self, states: np.ndarray) -> np.ndarray:
        clipped = np.clip(states[..., : len(self.variables)], *self.ranges.T) - self.ranges[:, 0]
        return (clipped @ self._strides).astype(int)

    def law(self, tilt: np.ndarray, weigh_only: bool = False) -> np.ndarray:
        header = np.c_[self.ranges, self._strides]
        factors = np.exp(np.minimum(tilt, _LARGEST_TILT))
        return np.concatenate([[float(weigh_only)], header.ravel(), factors.ravel()])

    def fit(self, statistics: np.ndarray, weights: np.ndarray, previous: np.ndarray) -> np.ndarray:
        paths = weights * weights.sum() / (weights @ weights)  # sums to the effective number
        fired, expected = (paths @ statistics).reshape(*previous.shape, 2).transpose(2, 0, 1)
        # A context with little evidence of its own leans on all contexts together.
        overall = (fired.sum(0) + _INERTIA) / (expected.sum(0) + _INERTIA)
        return previous + np.log((fired + _INERTIA) / (expected + _INERTIA / overall))

    def encouraged(
        self, tilt: np.ndarray, statistics: np.ndarray, stalled: bool = False
    ) -> np.ndarray:
        return tilt + raised(statistics.reshape(*tilt.shape, 2)[..., 1], stalled)

    def describe(self, tilt: np.ndarray) -> dict[str, object]:
        if tilt.size > 64:
            return {"contexts": len(tilt)}
        rows = [dict(zip(self.transitions, np.exp(row).tolist(), strict=True)) for row in tilt]
        return {"factors": {self.label(context): row for context, row in enumerate(rows)}}

    def label(self, context: int) -> str:
        parts = []
        for slot in np.flatnonzero(self._strides).tolist():
            low, high = self.ranges[slot]
            value = low + context // self._strides[slot] % self._counts[slot]
            parts.append(f"{self.variables[slot]} {'>=' if value == high else '='} {value:g}")
        return ", ".join(parts) or "always"


def raised(expected: np.ndarray, stalled: bool) -> np.ndarray:
    """Raise each transition that was enabled but seldom due, as far as a path can bear.

    From the firings expected of a path, [context, transition], to the logarithms of factors.
    """
    share = min(0.3, 2 / (expected.sum() or 1))
    enabled = np.maximum(np.count_nonzero(expected, axis=1), 1)
    # Paths can also stall because nothing at all happens before the horizon.
    least = stalled / (np.count_nonzero(expected.sum(axis=1)) or 1)
    fair = (share * np.maximum(expected.sum(axis=1), least) / enabled)[:, None]
    seldom = (expected > 0) & (expected < fair / 3)
    return np.log(np.where(seldom, fair, 1.0)) - np.log(np.where(seldom, expected, 1.0))

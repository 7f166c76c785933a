"""Tilts that change with the time left, as for a target that counts only at the end.

A process that forgets its past gets there by a push in its last few steps, and one that must meet
a deadline grows hasty as it nears. So the phases of the horizon shorten towards the end.
"""

from __future__ import annotations

import math

import numpy as np

from autores._codegen.settle import TIME_SLOT
from autores._engine.inlining import Pointer, inline, shifted, whole
from autores._models.base import Tilts

PHASES = 24  # at most
_INSIDE = 1e-3  # of a phase: keeps the very start within the first


# A law holds the scale of time, the size of a phase's law and of its statistics, and then the laws.
_SCALE, _SIZE, _STATISTICS, _LAWS = range(4)


@inline
def steer_by_phase(x: Pointer, c: Pointer, laws: Pointer) -> tuple[Pointer, int]:
    phase = min(whole(math.sqrt(x[TIME_SLOT] * laws[_SCALE])), PHASES - 1)
    return shifted(laws, _LAWS + phase * whole(laws[_SIZE])), phase * whole(laws[_STATISTICS])


class PhasedTilts(Tilts):
    """One tilt of a family for each phase, the last phase in time first."""

    def __init__(self, family: Tilts, horizon: float, count: int = PHASES) -> None:
        self.family, self.horizon, self.count = family, horizon, count
        self.neutral = np.stack([family.neutral] * count)
        self.statistics = count * family.statistics

    def stretched(self, horizon: float) -> PhasedTilts:
        """The same phases, over another horizon."""
        return PhasedTilts(self.family, horizon, self.count)

    def law(self, tilt: np.ndarray, weigh_only: bool = False) -> np.ndarray:
        laws = [self.family.law(one, weigh_only) for one in tilt]
        scale = (self.count - _INSIDE) ** 2 / self.horizon
        return np.concatenate([[scale, len(laws[0]), self.family.statistics], *laws])

    def fit(self, statistics: np.ndarray, weights: np.ndarray, previous: np.ndarray) -> np.ndarray:
        pairs = zip(np.hsplit(statistics, self.count), previous, strict=True)
        return np.stack([self.family.fit(own, weights, before) for own, before in pairs])

    def scaled(self, tilt: np.ndarray, strength: float) -> np.ndarray:
        return np.stack([self.family.scaled(one, strength) for one in tilt])

    def describe(self, tilt: np.ndarray) -> dict[str, object]:
        last = next((one for one in tilt if one.any()), tilt[0])
        return {"phases": self.count, "last_phase": self.family.describe(last)}

"""Where the measure's paths end. Trial paths end there too, since the step need not work beyond."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

Array = np.ndarray


@dataclass(frozen=True)
class Ending:
    """Each method takes one row, or an array of rows, that begins with the readings."""

    roles: tuple[str, ...]  # of the readings
    kind: str
    numbers: Mapping[str, float]  # level, steps, time and after, where given

    def is_hit(self, rows: Array) -> Array:
        level = self.numbers.get("level", math.inf)
        return (self._reading(rows, "target") != 0) | (self._reading(rows, "score") >= level)

    def departure(self, rows: Array, arrival: Array | float | None = None) -> Array:
        """When a path leaves this state, given when it came; in discrete time, its steps so far."""
        if "duration" in self.roles:
            return self._reading(rows, "duration") + (0.0 if arrival is None else arrival)
        return np.zeros(rows.shape[:-1]) + (0.0 if arrival is None else arrival + 1)

    def is_over(self, rows: Array, steps: Array | int, departure: Array) -> Array:
        counts = self.kind in ("reach", "mttf") and departure >= self.numbers.get("after", 0)
        return (
            (steps >= self.numbers.get("steps", math.inf))
            | (departure >= self.numbers.get("time", math.inf))
            | (self._reading(rows, "stop") != 0)
            | (self.is_hit(rows) & counts)
        )

    def _reading(self, rows: Array, role: str) -> Array:
        known = role in self.roles
        return rows[..., self.roles.index(role)] if known else np.zeros(rows.shape[:-1])

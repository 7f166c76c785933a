"""Levels of the guide's importance, with the weight that a path carries on each.

A path on a level with the splitting factor β has weight 1/β. When it moves to one with β′ it
becomes β′/β paths on average: that is splitting on the way up, and roulette on the way down.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# What happens to a path that falls.
ROULETTE, RESTART, DISCARD = 0, 1, 2
# The fields of a level: a path's weight there, its inverse, and the importances at which it leaves.
WEIGHT, FACTOR, LOWEST, HIGHEST, LEVEL = range(5)


class Layout(NamedTuple):
    """The figures that a table of levels's array starts with."""

    origin: float  # the importance at which the grid starts
    scale: float  # the grid's cells in a unit of importance
    cells: int
    levels: int
    start: int  # the level on which paths start
    on_fall: int
    prolong: int
    summit: int  # 1 if reaching the top level is the target


_HEADER = len(Layout._fields)


@dataclass(frozen=True)
class LevelTable:
    """As it is stored: its layout, the level of each cell of a grid, then the levels."""

    array: np.ndarray

    @classmethod
    def build(
        cls,
        edges: np.ndarray,
        log_factors: np.ndarray,
        start: float,
        depth: float = 0.0,
        falling: int = ROULETTE,
        prolong: int = 0,
        summit: bool = False,
    ) -> LevelTable:
        """Level k + 1 starts at `edges[k]`.

        A path may fall by `depth`, in log β, before anything happens to it. In RESTART it
        may fall `prolong` levels instead. With `summit`, reaching the top level is the target.
        """
        cells = max(4096, 16 * len(edges))
        span = float(edges[-1] - edges[0]) if len(edges) else 0.0
        scale = (cells - 4) / (span or 1.0)
        origin = (edges[0] if len(edges) else 0.0) - 1.5 / scale
        # Edges move down to the grid; where several meet, the top one counts.
        marks = np.floor((edges - origin) * scale)
        kept = np.append(np.diff(marks) > 0, True)[: len(edges)]
        marks, logs = marks[kept], log_factors[np.append(True, kept)]
        lowers = np.append(-math.inf, origin + marks / scale)
        base = int(np.searchsorted(lowers, start, side="right")) - 1
        logs = np.clip(np.maximum.accumulate(logs) - logs[: base + 1].max(), -700, 700)

        levels = np.arange(len(lowers))
        floor = np.minimum(np.searchsorted(logs, logs - depth - 1e-9), levels)
        if falling == RESTART:
            floor[base + 1 :] = np.maximum(levels[base + 1 :] - prolong, floor[base])
        uppers = np.append(np.nextafter(lowers[1:], -math.inf), math.inf)
        grid = np.searchsorted(marks, np.arange(cells if len(edges) else 1), side="right")
        header = Layout(origin, scale, len(grid), len(lowers), base, falling, prolong, summit)
        table = np.c_[np.exp(-logs), np.exp(logs), lowers[floor], uppers]
        return cls(np.concatenate([header, grid, table.ravel()]))

    @classmethod
    def flat(cls) -> LevelTable:
        return cls.build(np.zeros(0), np.zeros(1), 0.0)

    @property
    def layout(self) -> Layout:
        origin, scale, *counts = self.array[:_HEADER].tolist()
        return Layout(origin, scale, *map(int, counts))

    @property
    def grid(self) -> np.ndarray:
        return self.array[_HEADER:][: self.layout.cells]

    @property
    def table(self) -> np.ndarray:
        return self.array[_HEADER + self.layout.cells :].reshape(-1, LEVEL)

    @property
    def factors_by_cell(self) -> np.ndarray:
        return self.table[self.grid.astype(int), FACTOR]

    @property
    def weights(self) -> np.ndarray:
        return self.table[:, WEIGHT]

    @property
    def rate(self) -> float:
        """The mean rise of log β in a unit of importance, over the levels above the start's."""
        edges, logs = (one[self.layout.start + 1 :] for one in (self.edges, -np.log(self.weights)))
        return float((logs[-1] - logs[0]) / (edges[-1] - edges[0])) if len(edges) > 1 else 0.0

    def largest_rise(self, distance: float) -> float:
        """Of log β, between any importances so far apart."""
        logs = np.log(self.factors_by_cell)
        cells = int(min(distance * self.layout.scale, len(logs) - 1))
        return float(np.max(logs[cells:] - logs[: len(logs) - cells]))

    @property
    def edges(self) -> np.ndarray:
        """The importance at which each level starts."""
        return np.append(-math.inf, self.table[:-1, HIGHEST])

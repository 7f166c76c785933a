"""How the chance of reaching an importance falls as the importance rises."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._kernels.levels import LevelTable

Array = np.ndarray
_BELOW = 40.0  # in log importance: how far below the start the roulette goes on


@dataclass(frozen=True)
class Profile:
    importances: Array  # rising, from the start's
    rarities: Array  # −log of the chance of reaching each, rising from 0
    whole: bool  # whether importances are whole numbers
    open_below: bool  # whether a path that falls below the start should face roulette

    def to_array(self) -> Array:
        return np.c_[[self.importances, self.rarities], [self.whole, self.open_below]]

    @classmethod
    def from_array(cls, array: Array) -> Profile:
        return cls(array[0, :-1], array[1, :-1], bool(array[0, -1]), bool(array[1, -1]))

    @property
    def start(self) -> float:
        return float(self.importances[0])

    @property
    def slope(self) -> float:
        """Over the whole range."""
        return float(self.rarities[-1] / (self.importances[-1] - self.start))

    @property
    def slope_below(self) -> float:
        """The gentlest slope seen early on, since too steep a roulette has infinite variance."""
        if not self.open_below or len(self.importances) < 2:
            return 0.0
        last = min(len(self.importances) - 1, 6)
        first = int(last > 2)  # the first stage is steep: many paths never rise at all
        early = np.diff(self.rarities[[first, last]]) / np.diff(self.importances[[first, last]])
        return float(min(early[0], self.slope))

    def rarity_at(self, importances: Array) -> Array:
        below = self.slope_below * np.minimum(importances - self.start, 0)
        return np.interp(importances, self.importances, self.rarities) + below

    def importance_at(self, rarities: Array) -> Array:
        """−inf for a rarity that no importance has."""
        slope = self.slope_below
        below = np.minimum(rarities, 0) / slope if slope else np.where(rarities < 0, -math.inf, 0)
        return np.interp(rarities, self.rarities, self.importances) + below

    def levels(self, spacing: float) -> Array:
        """Importances between the start and the top, about `spacing` apart in rarity."""
        count = max(1, round(self.rarities[-1] / spacing))
        levels = self.importance_at(np.arange(1, count) * self.rarities[-1] / count)
        levels = np.unique(np.round(levels) if self.whole else levels)
        return levels[(levels > self.start) & (levels < self.importances[-1])]

    def floors(self, level: float, depth: float = 0.7) -> Array:
        """Where a path from `level` survives with probability ½: each time its chance has fallen
        to a quarter. Roulette at half the rate of the fall keeps the variance finite."""
        rarity = self.rarity_at(np.array(level))
        return self.importance_at(rarity - depth - math.log(4) * np.arange(1, 60))

    def level_table(
        self, levels: Array, logs: Array, slope_below: float, spacing: float = 1.0, **rest: float
    ) -> LevelTable:
        """These levels with their log splitting factors, and more for roulette below the start."""
        falls = np.arange(0.0, _BELOW, spacing)[::-1] + spacing / 2 if slope_below else np.zeros(0)
        below = self.start - falls / (slope_below or 1)
        if self.whole:
            below, levels = np.unique(np.ceil(below)) - 0.5, np.ceil(levels) - 0.5
        # Each level below has the importance of its middle; the last of them is the start's own.
        middles = np.append(below[:1], (below[:-1] + below[1:]) / 2)
        importance = np.concatenate([slope_below * (middles - self.start), [0.0], logs])
        return LevelTable.build(np.append(below, levels), importance, self.start, **rest)  # type: ignore[arg-type]

    def safety_net(self, depth: float) -> LevelTable:
        """No splitting: only a gentle roulette that ends the paths that drift away."""
        return self.level_table(np.zeros(0), np.zeros(0), self.slope_below / 2, depth=depth)

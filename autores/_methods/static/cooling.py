"""Walk hits from a wide normal law back to where the true law would put them."""

from __future__ import annotations

import math

import numpy as np

from autores._engine.pilots import PilotContext
from autores._measures.static import StaticTask
from autores._methods.static.base import MANY_DIMENSIONS, generator, sizes_at
from autores._methods.static.levels import nudged
from autores._models.distributions import Array

_NARROWING, _STRETCH = 80, 20  # moves while the law narrows, and between two looks after that
_MOST_BLOCKS = 4  # sets of coordinates that are moved in turn, each with its own size of move
_SETTLED = 0.25  # a fall in the mean square length over a stretch, in its standard deviations

Rows = Array | slice


def blocks_of(task: StaticTask) -> list[Rows]:
    """Moved all at once, idle inputs would be held to the small moves that the others allow."""
    in_turn = task.dimension >= MANY_DIMENSIONS and 1 < len(task.model.kin) <= _MOST_BLOCKS
    return [*task.model.kin] if in_turn else [slice(None)]


class Cooling:
    """Markov chains, each of which keeps to the region of the hit that it starts from.

    They move all the coordinates, or only some `rows`.
    """

    def __init__(
        self, task: StaticTask, context: PilotContext, hits: Array, rows: Rows = slice(None)
    ) -> None:
        self._task, self._context, self._rng = task, context, generator(context.seed())
        self.points = hits
        self.is_settled = False  # whether the walks had stopped drifting towards the origin
        # A reward's region is where it stays about as large, and so beyond any jump.
        self._floors = 0.0 if task.is_probability else sizes_at(task, context, hits) / 2
        self._blocks = blocks_of(task) if isinstance(rows, slice) else [rows]
        self._steps, self._moves = np.full((len(self._blocks), hits.shape[1]), 0.5), 0

    def bisect(self, sds: Array) -> None:
        """Go straight in, for want of evaluations for a long walk."""
        for power in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
            self._try(self.points / sds**power)

    def walk(self, sds: Array | float, allowed: int) -> None:
        """Narrow the law from these standard deviations to 1, and go on until the walks settle."""
        count, dimension = self.points.shape[1], self._task.dimension
        left = allowed // count
        narrowing = min(2 * left // 3, _NARROWING) if np.max(sds) > 1 else 0
        for progress in np.linspace(0, 1, narrowing):
            self._move(sds ** (1 - progress))
        for done in range(narrowing, left, _STRETCH):
            before = np.square(self.points).sum(axis=0)
            for _ in range(moves := min(_STRETCH, left - done)):
                self._move(1.0)
            falls = before - np.square(self.points).sum(axis=0)
            allowance = _SETTLED * math.sqrt(2 * dimension) + 2 * falls.std() / math.sqrt(count)
            self.is_settled = falls.mean() <= allowance * moves / _STRETCH
            if self.is_settled and done > narrowing:
                return

    def _move(self, sds: Array | float) -> None:
        turn, self._moves = self._moves % len(self._blocks), self._moves + 1
        rows, steps, proposed = self._blocks[turn], self._steps[turn], self.points.copy()
        proposed[rows] = nudged(proposed[rows], steps, self._rng, sds)
        self._steps[turn] = np.minimum(steps * np.where(self._try(proposed), 1.3, 0.88), 0.95)

    def _try(self, proposed: Array) -> Array:
        inside = sizes_at(self._task, self._context, proposed) > self._floors
        self.points = np.where(inside, proposed, self.points)
        return inside

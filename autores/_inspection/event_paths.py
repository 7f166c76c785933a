"""A few whole paths to the event, to look at.

They are grown in stages: short pieces start from where earlier ones got furthest, and a piece that
meets the event is joined to its ancestors. Pieces that linger are cut, so the paths are a picture
of how the event comes, and no estimate uses them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._guides.survey import KEPT, next_level
from autores._kernels.climb import climb
from autores._kernels.sampling import Guide
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace

Array = np.ndarray
_PATHS = 4
_PIECES = 120  # in a stage
_SECONDS = 4.0  # of nominal work
_CALL_SECONDS = 5e-5
_MOST_NUMBERS = 4_000_000  # held in a stage


@dataclass(frozen=True)
class Piece:
    states: Array  # after each step
    times: Array  # that each step took
    parent: Piece | None = None

    def whole(self) -> Piece:
        chain = [self]
        while (parent := chain[-1].parent) is not None:
            chain.append(parent)
        states, times = zip(*((piece.states, piece.times) for piece in chain[::-1]), strict=True)
        return Piece(np.concatenate(states), np.concatenate(times))


def event_paths(task: PathTask, guide: Guide, seed: int) -> list[Piece]:
    """Each from a population of its own, since those of one population share their beginnings."""
    grower = _Grower(task, guide, np.random.default_rng(seed))
    found: list[Piece] = []
    for _ in range(3 * _PATHS):
        if len(found) < _PATHS and (last := grower.grow()):
            found.append(last.whole())
    return found


class _Grower:
    def __init__(self, task: PathTask, guide: Guide, rng: np.random.Generator) -> None:
        self.task, self.guide, self.rng = task, guide, rng
        self.seconds_left = _SECONDS
        self.length = 32  # of a piece, in steps
        self.longest = _MOST_NUMBERS // (_PIECES * len(task.start))

    def grow(self) -> Piece | None:
        starts, _ = origins(self.task, self.rng, 1)
        pool, level = [Piece(starts, np.zeros(1))], float(self._heights(starts)[0])
        while self.seconds_left > 0:
            parents = [pool[index] for index in self.rng.integers(len(pool), size=_PIECES)]
            states, times, heights, endless = self._stage(parents)
            peaks = heights.max(axis=1)
            goal = next_level(peaks, level, KEPT)
            if np.mean(peaks == math.inf) >= KEPT / 4:
                goal = math.inf
            ends = (heights >= (math.inf if goal is None else goal)).argmax(axis=1) + 1
            arrived = np.flatnonzero(peaks >= goal) if goal is not None else np.zeros(0, int)
            late = not len(arrived) or np.mean(ends[arrived] > self.length / 2) > 0.15
            if late and endless and 2 * self.length <= self.longest:
                self.length *= 2
                continue
            if goal is None:
                return None
            pool = [
                Piece(states[row, : ends[row]].copy(), times[row, : ends[row]].copy(), parents[row])
                for row in arrived
            ]
            done = [heights[row, ends[row] - 1] == math.inf for row in arrived]
            if any(done):
                return pool[done.index(True)]
            level = goal
        return None

    def _stage(self, parents: list[Piece]) -> tuple[Array, Array, Array, bool]:
        """A row for each piece, and whether any was cut short.

        The height is infinite at the event, and −infinite once the path has ended.
        """
        task, rules = self.task, self.task.rules
        runs = [trace(task, self.rng, self.length, parent.states[-1]) for parent in parents]
        self.seconds_left -= len(runs) * (_CALL_SECONDS + 4 * self.length * task.lone_step_seconds)
        states, ended = np.array([run.states for run in runs]), np.array([r.ended for r in runs])
        hit = (task.model.values(task.sought, states) != 0) & (ended | rules.accumulates)
        heights = self._heights(states.reshape(-1, states.shape[-1])).reshape(ended.shape)
        heights = np.where(hit, math.inf, np.where(ended, -math.inf, heights))
        heights[np.cumsum(ended, axis=1) > ended] = -math.inf  # the trace has started afresh
        return states, np.array([run.times for run in runs]), heights, not ended.any(axis=1).all()

    def _heights(self, states: Array) -> Array:
        return climb(self.task, self.rng, states, -math.inf, self.guide, 1).importances

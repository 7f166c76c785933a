"""What the parts of the fit share: the chain, a random stream, and an allowance."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from autores._engine.pilots import PilotContext
from autores._kernels.successors import Successors, look_ahead
from autores._measures.path_task import PathTask

Array = np.ndarray
NEVER = -1e4  # stands for log 0


def log_or_never(chances: Array) -> Array:
    return np.log(chances, out=np.full(chances.shape, NEVER), where=chances > 0)


def draw_events(chances: Array, rng: np.random.Generator) -> Array:
    """A column for each row."""
    return (chances.cumsum(axis=1) > rng.random((len(chances), 1)) * (1 - 1e-9)).argmax(axis=1)


class Rows(NamedTuple):
    states: Array
    scores: Array
    weights: Array

    def take(self, index: Any) -> Rows:
        return Rows(*(column[index] for column in self))


def joined(parts: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


class Workshop:
    """Work is reckoned in nominal seconds, so that under a budget in steps no clock matters."""

    def __init__(self, task: PathTask, context: PilotContext, most_seconds: float) -> None:
        self.task, self.rng, self.spent = task, np.random.default_rng(context.seed()), 0.0
        self._context, self._most, self._steps = context, most_seconds, max(context.steps_left, 1)

    def spend(self, seconds: float) -> None:
        self.spent += seconds
        self._context.charge(seconds)

    @property
    def left(self) -> float:
        """As a share."""
        return min(1 - self.spent / self._most, self._context.steps_left / self._steps)

    def look_ahead(self, states: Array) -> Successors:
        ahead = look_ahead(self.task, states)
        self.spend(3e-4 + 1e-7 * ahead.scores.size + 8e-9 * ahead.states.size)
        return ahead

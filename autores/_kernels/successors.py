"""Where each transition of a chain leads, for guides that look one step ahead.

It serves tasks without a horizon.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._codegen.chains import fill_rates
from autores._codegen.hooks import TRANSITIONS, WIDTH, copy_state
from autores._codegen.settle import GOING, REACHED_SLOT, settle
from autores._engine.inlining import Pointer, Stream, hook, inline, pointer, scratch, shifted, where
from autores._engine.random import open_stream
from autores._kernels.sampling import LEAST_PROSPECT, UNIT, importance_of
from autores._measures.path_task import PathTask
from autores._models.chain import Chain

Array = np.ndarray
score = hook("score")
_LOST, _ALIVE, _GAINS = 0.0, 1.0, 2.0


@dataclass(frozen=True)
class Successors:
    """[state, transition]. A transition that leads to no live state leaves the state as it is."""

    onward: Array  # its chance, if the path goes on without having gained
    gaining: Array  # [state]: the chance of a gain at this step
    states: Array  # with a last axis for the variables
    scores: Array


def look_ahead(task: PathTask, states: Array) -> Successors:
    """For rows of the variables alone."""
    assert isinstance(task.model, Chain)
    count, variables = states.shape
    rows = np.tile(task.start, (count, 1))
    rows[:, :variables] = states
    shape = count, len(task.model.changes)
    figures, following = np.empty((*shape, 3)), np.empty((*shape, len(task.start)))
    words = np.ones(4, np.uint64)  # a chain's jump draws nothing
    task.kernel(_look_ahead)(
        words, task.constants, rows.ravel(), figures.ravel(), following.ravel()
    )
    chances, fates, scores = np.moveaxis(figures, 2, 0)
    gaining = (chances * (fates == _GAINS)).sum(axis=1)
    return Successors(chances * (fates == _ALIVE), gaining, following[..., :variables], scores)


@inline
def _jump(y: Pointer, c: Pointer, event: int, rng: Stream) -> float:
    """Make the transition, with no time passing, and tell the path's fate."""
    gain, status = settle(y, c, 0.0, event, rng)
    if gain != 0.0 or (REACHED_SLOT and y[REACHED_SLOT] != 0.0):
        return _GAINS
    return where(status == GOING, _ALIVE, _LOST)


def _look_ahead(
    words: Array, constants: Array, states: Array, figures: Array, following: Array
) -> None:
    rng, c, rates = open_stream(words), pointer(constants), scratch(TRANSITIONS)
    for row in range(len(states) // WIDTH):
        x = shifted(pointer(states), row * WIDTH)
        total = fill_rates(x, c, rates)
        for event in range(TRANSITIONS):
            at = row * TRANSITIONS + event
            y, chance, fate = shifted(pointer(following), at * WIDTH), 0.0, _LOST
            if total > 0.0 and rates[event] > 0.0:
                copy_state(y, x)
                chance, fate = rates[event] / total, _jump(y, c, event, rng)
            if fate != _ALIVE:
                copy_state(y, x)
            figures[3 * at], figures[3 * at + 1], figures[3 * at + 2] = chance, fate, score(y, c)


@inline
def by_importance(
    x: Pointer, c: Pointer, data: Pointer, left: float, rates: Pointer, out: Pointer, rng: Stream
) -> float:
    """The hook `prospects`, for any guide whose importance is the log of the chance of a gain."""
    if REACHED_SLOT and x[REACHED_SLOT] != 0.0:
        return 0.0
    y = scratch(WIDTH)
    for event in range(TRANSITIONS):
        if rates[event] > 0.0:
            copy_state(y, x)
            fate = _jump(y, c, event, rng)
            out[event] = where(fate == _GAINS, UNIT, LEAST_PROSPECT)
            if fate == _ALIVE:
                out[event] += math.exp(min(importance_of(y, c, data), 0.0) + math.log(UNIT))
    return 1.0

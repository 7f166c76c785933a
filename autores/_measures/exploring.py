"""Weighted states of a process, far beyond those that plain paths visit (Huber and Kim).

A population of paths is resampled after every few steps, in favour of those that are unusual in any
number of the state, so it needs no score. Steps too unlikely for any population are added with
their chances. The weights are rough: they show where to look, and no estimate rests on them.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from autores._analysis.upstream import upstream
from autores._codegen.hooks import WIDTH, copy_state
from autores._codegen.settle import ENDED, FAULT, GOING, advance
from autores._engine.inlining import pointer, scratch, shifted
from autores._engine.random import open_stream, stream_words
from autores._errors import InputError
from autores._measures.path_task import PathTask
from autores._measures.rare_steps import affordable_trials, unlikely_steps
from autores._measures.tracing import Trace, affordable_steps
from autores._spec.formulas import Formula

Array = np.ndarray
# Rounds of single steps follow a queue as far up; the longer ones after them move slow variables.
_ROUNDS, _SINGLE_ROUNDS, _LONGEST_STRIDE = 96, 64, 16
_SECONDS, _STRIDING_SECONDS, _FEWEST_STEPS = 0.25, 0.02, 2000  # at the task's nominal pace
_FEWEST_PATHS, _MOST_PATHS = 32, 512
_NUMBERS = 8192  # in the whole population, since every round handles them all
_MOST_FOLLOWED = 32  # numbers of the state; any others count only in its distance from the usual
_UNLIKELY_EVERY = 8  # rounds
_LEAST_WEIGHT = 1e-30  # a model need not work in states less likely than this
_EVEN_BINS, _BINS = 32, 127  # on each side of the usual value: of equal width, and in all
_UNTRIED = -1


class Visits(NamedTuple):
    states: Array  # only their variables
    weights: Array  # in proportion to each state's chance


class Explored(NamedTuple):
    on_the_way: Visits  # weighted by the time spent there too
    at_ends: Visits


def explore(task: PathTask, plain: Trace, sought: Formula) -> Explored:
    """From the states of a plain run on. Unusual values of the formula are favoured most."""
    rng, model = np.random.default_rng(0), task.model
    steps = affordable_steps(task, int(max(_SECONDS / task.lone_step_seconds, _FEWEST_STEPS)))
    count = min(steps / _ROUNDS, _NUMBERS / len(task.start))
    count = int(np.clip(count, _FEWEST_PATHS, _MOST_PATHS))
    rounds = int(np.clip(steps / count, 1, _ROUNDS))
    striding = affordable_steps(task, int(_STRIDING_SECONDS / task.lone_step_seconds))
    longest = striding / (count * (_ROUNDS - _SINGLE_ROUNDS))
    trials = min(affordable_trials(model) * _UNLIKELY_EVERY // rounds + 1, count)

    usual = np.where(plain.ended[:, None], task.start, plain.states)
    states = usual[rng.integers(len(usual), size=count)]
    bins, weights = _Bins(task, sought, states, rng), np.full(count, 1 / count)
    on_the_way, at_ends = [], []

    def visits(states: Array, weights: Array) -> Visits:
        return Visits(states[:, : len(model.variables)].astype(float), weights)

    with np.errstate(all="ignore"):
        for done in range(rounds):
            stride = 1 if done < _SINGLE_ROUNDS else int(np.clip(longest, 1, _LONGEST_STRIDE))
            after, statuses, spans = _advanced(task, states, stride, rng)
            on_the_way.append(visits(states, weights * stride * spans))
            if not done % _UNLIKELY_EVERY:
                tried = rng.choice(count, trials, replace=False)
                rows, jumped, chances = unlikely_steps(task, states[tried], rng)
                chances *= weights[tried[rows]] * stride * _UNLIKELY_EVERY * count / trials
                ends = model.values(task.rules.ends, jumped) != 0 if task.rules.ends else False
                after, weights = np.vstack([after, jumped]), np.append(weights, chances)
                statuses = np.append(statuses, np.where(ends, ENDED, np.full(len(rows), GOING)))
            if (ended := statuses == ENDED).any():
                at_ends.append(visits(after[ended], weights[ended]))
                after[ended] = task.start
            weights = np.where((statuses != FAULT) & (weights > _LEAST_WEIGHT), weights, 0.0)
            if not weights.any():
                break
            states, weights = _resampled(after, weights, bins.shares(after, weights), count, rng)
    return Explored(_joined(on_the_way), _joined([visits(states[:0], weights[:0]), *at_ends]))


def _joined(parts: list[Visits]) -> Visits:
    return Visits(*map(np.concatenate, zip(*parts, strict=True)))


def _resampled(
    states: Array, weights: Array, shares: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Systematically, in proportion to the shares."""
    total = np.cumsum(shares)
    chosen = np.searchsorted(total, (np.arange(count) + rng.random()) * (total[-1] / count))
    return states[chosen], weights[chosen] * (total[-1] / count) / shares[chosen]


class _Bins:
    """Each number that is followed has bins of its own, which get equal shares of the paths."""

    def __init__(
        self, task: PathTask, sought: Formula, usual: Array, rng: np.random.Generator
    ) -> None:
        self._model, self._sought = task.model, sought
        numbers = self._model.numbers(usual)
        bearing = set(upstream(self._model, sought.variables))
        idle = [slot for slot, name in enumerate(self._model.variables) if name not in bearing]
        self._slots = np.delete(np.arange(numbers.shape[1]), idle)
        self._followed = rng.permutation(len(self._slots))[:_MOST_FOLLOWED]
        usual_numbers = self._numbers(usual)
        self._centres, spreads = (
            np.median(usual_numbers, axis=1)[:, None],
            usual_numbers.std(axis=1),
        )
        is_count = ~(usual_numbers % 1).any(axis=1) & (spreads < _EVEN_BINS)
        self._widths = np.where(is_count | ~(spreads > 0), 1.0, spreads / 2)[:, None]

    def _numbers(self, states: Array) -> Array:
        """[number, state], the sought value first."""
        sought = self._model.values(self._sought, states).astype(float)
        return np.vstack([sought, self._model.numbers(states).T[self._slots]])

    def shares(self, states: Array, weights: Array) -> Array:
        offsets = (self._numbers(states) - self._centres) / self._widths
        offsets = np.vstack([offsets[0], abs(offsets[1:]).sum(axis=0), offsets[1 + self._followed]])
        places = _EVEN_BINS * np.arcsinh(offsets / _EVEN_BINS)
        places[0] = 2 * np.arcsinh(offsets[0])  # the sought value counts by its order of size
        places = (np.fmin(np.fmax(places, -_BINS), _BINS) + _BINS + 0.5).astype(int)
        shares = np.zeros(len(weights))
        for index, own in enumerate(places):
            masses = np.bincount(own, weights)
            # The state's own numbers together count as much as the first two.
            part = 1.0 if index < 2 else 2 / len(self._followed)
            shares += part / np.count_nonzero(masses) / np.maximum(masses[own], _LEAST_WEIGHT)
        return weights * shares


def _advanced(
    task: PathTask, states: Array, stride: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The states so many steps on or at their ends, their statuses, and how long each lasted."""
    after, figures = states.copy(), np.tile([float(_UNTRIED), 0.0], (len(states), 1))
    kernel = task.kernel(_advance_each)
    while first := np.flatnonzero(figures[:, 0] == _UNTRIED)[:1].tolist():
        rest = after[first[0] :].ravel(), figures[first[0] :].ravel()
        with suppress(InputError):  # a user's plain step raises, where a compiled one has a fault
            kernel(stream_words(rng), task.constants, task.true_law, stride, *rest)
    statuses, spans = figures.T
    if "time" in task.slots:
        spans = np.minimum(spans, states[:, task.slots["time"]].astype(float))
    return after, statuses, np.where(np.isfinite(spans), spans, 0.0)


def _advance_each(
    words: Array, constants: Array, true_law: Array, stride: int, states: Array, figures: Array
) -> int:
    rng, x, law = open_stream(words), scratch(WIDTH), pointer(true_law)
    for path in range(len(figures) // 2):
        state, status, steps = shifted(pointer(states), path * WIDTH), GOING, 0
        figures[2 * path] = FAULT
        copy_state(x, state)
        while status == GOING and steps < stride:
            _, status, _, _, time = advance(x, pointer(constants), law, law, rng, law)
            if not steps:
                figures[2 * path + 1] = time
            steps += 1
        copy_state(state, x)
        figures[2 * path] = status
    return GOING

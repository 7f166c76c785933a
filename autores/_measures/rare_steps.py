"""The steps that a process could take from the states of a run, however unlikely they are."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._measures.path_task import PathTask
from autores._measures.tracing import Trace
from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.inputs import DrivenModel
from autores._models.recursion import Recursion
from autores._spec.formulas import evaluate

Array = np.ndarray
_TAILS = 10.0 ** -np.array([*range(2, 13), 15, 30, 100, 300])
_DECADE = 5.0  # a draw at a tail stands for this many times its chance, up to the next tail
_UNLIKELY = 1e-3  # a chance of a step, below which a population of paths may never take it
_LEAST_DRAWN = 1e-15  # a tail; a uniform number has no more digits
_PUSHES, _MOST_PUSHES = (-7.0, -2.5, 2.5, 7.0), 256  # normal scores, and steps in a row
_FIRST_STATES = 8  # of a run, in which it may make a choice for good
_MOST_FIGURES = 1_000_000
_MOST_TRIALS = 4000
_PYTHON_SECONDS, _PYTHON_STEP, _PYTHON_SLOWER = 0.1, 3e-5, 50
_GROUPS, _SLOWEST = 31, 8  # of a large model's events: tried together, and then followed
_RIGGED_DRAWS = 6  # how many of a step's first draws are tried


@dataclass(frozen=True)
class Steps:
    before: Array
    after: Array
    rates: Array  # per unit of the run's time; 0 from the run's first states, or after many pushes


def rare_steps(model: PathModel, run: Trace, rng: np.random.Generator) -> Steps:
    if isinstance(model, Chain | Gsmp) and model.is_large:
        return _slowest_to_undo(model, run)
    if isinstance(model, Chain | Gsmp):
        return _every_event(model, run, rng)
    assert isinstance(model, DrivenModel)
    trials = affordable_trials(model)
    first = np.vstack([model.start, run.states[: _FIRST_STATES - 1, : len(model.start)]])
    early = first[np.minimum(rng.geometric(0.5, trials // 4), len(first)) - 1]
    late = run.states[rng.integers(len(run.states), size=trials - len(early)), : len(model.start)]
    before, count = np.vstack([early, late]), len(model.inputs) or _RIGGED_DRAWS
    tails = rng.choice(_TAILS, trials)
    with _own_global_streams(), np.errstate(all="ignore"):
        after, chances = _far_draws(model, before, tails, rng)
        pushed = np.vstack([after[:0], *_pushed(model, late[0], count, trials, rng)])
    rates = chances * _DECADE * len(_TAILS) / len(late) / (run.times.mean() or 1.0)
    rates[: len(early)] = 0.0
    before, after = np.vstack([before, pushed]), np.vstack([after, pushed])
    return Steps(before, after, np.append(rates, np.zeros(len(pushed))))


def affordable_trials(model: PathModel) -> int:
    """From how many states rare steps can be tried in a moment."""
    if isinstance(model, Chain | Gsmp):
        figures = len(model.changes) * len(model.start)
        return int(np.clip(_MOST_FIGURES // figures, 1, _MOST_TRIALS))
    trials = min(_MOST_TRIALS, _MOST_FIGURES // len(model.start))
    if isinstance(model, Recursion):
        return trials
    seconds = model.lone_step_seconds * (_PYTHON_SLOWER if model.compiled else 1)
    return min(trials, int(_PYTHON_SECONDS / max(seconds, _PYTHON_STEP)) + 1)


def unlikely_steps(
    task: PathTask, states: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Steps that few paths take: the place of each one's state, where it leads, and its chance."""
    model, width = task.model, len(task.model.start)
    if isinstance(model, DrivenModel):
        depth = math.log(_UNLIKELY / _LEAST_DRAWN)
        tails = _UNLIKELY * np.exp(-depth * rng.random(len(states)))
        with _own_global_streams():
            after, chances = _far_draws(model, states[:, :width], tails, rng)
        return np.arange(len(states)), np.hstack([after, states[:, width:]]), chances * depth
    assert isinstance(model, Chain | Gsmp)
    try:
        rates = model.rates_in(own := states[:, : len(model.variables)])
    except InputError:  # a run that gets to such a state reports it
        return np.zeros(0, int), states[:0], np.zeros(0)
    left = states[:, task.slots["time"]] if "time" in task.slots else np.inf
    chances = (rates * np.minimum(1 / rates.sum(axis=1), left)[:, None])[:, : len(model.changes)]
    rows, fired = np.nonzero((chances > 0) & (chances < _UNLIKELY))
    most = max(_MOST_FIGURES // width, 1)  # in a large model, a sample stands for them all
    kept = np.sort(rng.permutation(len(rows))[:most]) if len(rows) > most else slice(None)
    weight, rows, fired = max(len(rows) / most, 1), rows[kept], fired[kept]
    after = states[rows]
    if len(rows):
        after[:, :width] = model.start  # whose clocks have yet to be drawn
        after[:, : own.shape[1]] = model.following(own, rows, fired)
    return rows, after, weight * chances[rows, fired]


def _far_draws(
    model: DrivenModel, before: Array, tails: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A step from each state, with some draw at that one's tail, and the chance that any is."""
    count, trials = len(model.inputs) or _RIGGED_DRAWS, len(before)
    sources, sides = rng.integers(count, size=trials), rng.choice([1, -1], trials)
    scores = np.array(list(map(NormalDist().inv_cdf, tails))) * sides
    return _stepped(model, before, sources, scores, rng), 2 * count * tails


def _pushed(
    model: DrivenModel, state: Array, count: int, trials: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Where one draw leads if it is far out again and again, at ever longer intervals."""
    sources, scores = (grid.ravel() for grid in np.meshgrid(np.arange(count), _PUSHES))
    states = np.tile(state, (len(sources), 1))
    for step in range(1, min(trials // len(sources), _MOST_PUSHES) + 1):
        states = _stepped(model, states, sources, scores, rng)
        if step.bit_count() == 1:
            yield states


def _stepped(
    model: DrivenModel, before: Array, sources: Array, scores: Array, rng: np.random.Generator
) -> Array:
    """A step from each state, in which one draw is as far out as its score says."""
    after, usual = before.copy(), rng.standard_normal((len(model.inputs), len(before)))
    inputs = {
        name: law.from_normal(np.where(sources == index, scores, usual[index]))
        for index, (name, law) in enumerate(model.inputs.items())
    }
    if isinstance(model, Recursion):
        values = dict(zip(model.variables, before.T, strict=True)) | inputs
        for name, formula in model.update.items():
            after[:, model.variables.index(name)] = evaluate(formula, values)
        return after
    assert hasattr(model, "fire")  # a user's step, as plain Python
    rigged = (_Rigged(rng, *pair) for pair in zip(sources, scores, strict=True))
    for index, event in enumerate(zip(*inputs.values(), strict=True) if inputs else rigged):
        with suppress(InputError):  # it need not work after such a draw
            model.fire(row := before[index].tolist(), None, event)
            for slot, value in enumerate(row):
                after[index, slot] = value
    return after


def _every_event(model: Chain | Gsmp, run: Trace, rng: np.random.Generator) -> Steps:
    width, count = len(model.variables), affordable_trials(model)
    moments = np.searchsorted(run.clock, rng.random(count) * run.clock[-1])
    states = np.vstack([run.states[np.maximum(moments - 1, 0), :width], model.start[:width]])
    rates = model.rates_in(states)
    rows, fired = np.nonzero(rates)
    clocks = np.tile(model.start[width:], (len(rows), 1))
    after = np.hstack([model.successors(states)[rows, fired], clocks])
    return Steps(
        np.hstack([states[rows], clocks]), after, (rows < count) * rates[rows, fired] / count
    )


def _slowest_to_undo(model: Chain | Gsmp, run: Trace) -> Steps:
    """Of the events in the run's last state, those whose effects would last the longest.

    An effect is taken to last until one of the events that it enables writes the same variable.
    Events far apart in the list are tried together, each on its own variables.
    """
    state, effects = run.states[-1, : len(model.variables)], model.effects
    rates, [values] = model.rates_in(state[None])[0], effects.values(state[None])
    moves = (rates[effects.changes] > 0) & (values != state[effects.slots])
    undoing = np.full(len(rates), np.inf)
    for group in range(_GROUPS):
        own, after = moves & (effects.changes % _GROUPS == group), state.copy()
        after[effects.slots[own]] = values[own]
        with suppress(InputError):  # they need not make sense all at once
            writes = effects.values(after[None])[0] != after[effects.slots]
            paces = np.bincount(
                effects.slots, model.rates_in(after[None])[0][effects.changes] * writes
            )
            np.minimum.at(undoing, effects.changes[own], paces[effects.slots[own]])
    with np.errstate(all="ignore"):
        keys = undoing, np.nan_to_num(undoing / rates, nan=np.inf)
    chosen = np.unique([np.argsort(key)[:_SLOWEST] for key in keys])
    chosen = chosen[rates[chosen] > 0]
    before = np.tile(np.append(state, model.start[len(state) :]), (len(chosen), 1))
    following = before.copy()
    for row, event in zip(following, chosen, strict=True):
        row[effects.slots[effects.changes == event]] = values[effects.changes == event]
    return Steps(before, following, rates[chosen])


@contextmanager
def _own_global_streams() -> Iterator[None]:
    """For a step that draws from the global generators: the same numbers, and no trace left."""
    usual = random.getstate(), np.random.get_state()
    random.seed(0)
    np.random.seed(1)
    try:
        yield
    finally:
        random.setstate(usual[0])
        np.random.set_state(usual[1])


class _Rigged(np.random.Generator):
    """Of its plain draws, the one at `turn` is as far out as `score` is in a standard normal."""

    def __init__(self, rng: np.random.Generator, turn: int, score: float) -> None:
        super().__init__(rng.bit_generator)
        self._left, self._score = turn, score
        self._below = min(NormalDist().cdf(score) or _TAILS[-1], 1 - 2.0**-53)

    def _drawn(self, usual: Any, extreme: float) -> Any:
        turn, self._left = self._left, self._left - np.size(usual)
        if not 0 <= turn < np.size(usual):
            return usual
        if not np.ndim(usual):
            return extreme
        usual.flat[turn] = extreme
        return usual

    def random(self, *arguments: Any, **keywords: Any) -> Any:
        return self._drawn(super().random(*arguments, **keywords), self._below)

    def standard_normal(self, *arguments: Any, **keywords: Any) -> Any:
        return self._drawn(super().standard_normal(*arguments, **keywords), self._score)

    def standard_exponential(self, *arguments: Any, **keywords: Any) -> Any:
        extreme = -np.log1p(-self._below)
        return self._drawn(super().standard_exponential(*arguments, **keywords), extreme)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + np.subtract(high, low) * self.random(
            size or np.broadcast(low, high).shape or None
        )

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * self.standard_normal(size or np.broadcast(loc, scale).shape or None)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return scale * self.standard_exponential(size or np.shape(scale) or None)

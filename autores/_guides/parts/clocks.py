"""Each event's timing as a Markov chain would have it.

A clock that is not exponential becomes a row of *phases*, one for each stretch of its age. In each
it either fires or moves on to the next, at rates that match its distribution there.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from autores._analysis.events import Event
from autores._engine.libraries import scipy
from autores._models.chain import Chain
from autores._models.changes import ChangeModel
from autores._models.clock_rules import holders
from autores._models.distributions import Discrete, Distribution, is_exponential
from autores._models.gsmp import Gsmp
from autores._models.notation import DRAW
from autores._spec.formulas import evaluate

Array = np.ndarray
_SCORES = np.linspace(-14, 6, 2001)  # standard normal ones, at which a distribution is sampled
_OLDEST = 1e-5  # the chance to outlive the last phase's nominal end
_YOUNGEST = 1 / 6  # of the median: younger clocks are not told apart
_INSTANT = 100.0  # a delay of 0 counts as this many times quicker than any other


@dataclass(frozen=True)
class Phases:
    edges: Array  # the ages between them
    firing: Array  # rates, which the event's speed multiplies
    ageing: Array
    length: float = 0.0  # of a constant delay, of which the state holds what is left

    def at(self, clock: float) -> int:
        age = self.length - clock if self.length and clock >= 0 else clock
        return int(np.sum(self.edges < age))


_ONE_PHASE = Phases(np.zeros(0), np.ones(1), np.zeros(1))


class Clocks:
    def __init__(self, model: ChangeModel, horizon: float = math.inf) -> None:
        self.model, self.horizon = model, horizon
        self.delays = model.delays if isinstance(model, Gsmp) else []
        self.holders: list[int] = holders(model.changes).tolist()  # of each event's clock
        self.phases = functools.cache(self._phases)

    def speeds(self, event: Event, states: Array) -> Array:
        """In each state, the factor on the rates of its phases; 0 where it is not enabled."""
        model = self.model
        speeds: Array | float = 1.0
        if isinstance(model, Chain):
            speeds = model.values(model.rates[event.index], states)
        elif transform := (delay := self.delays[event.index]).transform:
            draws = delay.distribution.quantile(np.linspace(0.05, 0.95, 10))[:, None]
            columns = dict(zip(model.variables, states.T, strict=False))
            lengths = np.atleast_2d(evaluate(transform, {**columns, DRAW: draws})).mean(axis=0)
            speeds = 1 / np.where(lengths > 0, lengths, self._instant)
        if share := model.changes[event.index].share:
            speeds = speeds * model.values(share, states)
        enabled = model.values(event.possible, states) != 0
        return np.where(enabled & np.isfinite(speeds), speeds, 0.0)

    def mean_rate(self, index: int, speed: float) -> float:
        return speed * float(self.phases(index, 1).firing[0])

    def has_age(self, index: int) -> bool:
        """Whether the state tells the clock's age, and its future depends on that."""
        if not self.delays or self.delays[index].transform:
            return False
        distribution = self.delays[index].distribution
        if distribution.is_continuous:
            return not is_exponential(distribution)
        return _constant_length(distribution) > 0

    @functools.cached_property
    def _instant(self) -> float:
        lengths = [float(d.distribution.quantile(np.array([0.5]))[0]) for d in self.delays]
        return min((length for length in lengths if length > 0), default=1.0) / _INSTANT

    def _phases(self, index: int, count: int) -> Phases:
        """At most `count` of them."""
        if not self.delays or self.delays[index].transform:
            return _ONE_PHASE
        distribution = self.delays[index].distribution
        if is_exponential(distribution):
            return Phases(np.zeros(0), np.array([1 / distribution.expectation()]), np.zeros(1))
        lengths, masses = _sampled(distribution)
        lengths = np.where(lengths > 0, lengths, self._instant)
        beyond = np.cumsum(masses[::-1])[::-1]
        oldest = min(self.horizon, lengths[beyond >= _OLDEST][-1])
        youngest = _YOUNGEST * min(oldest, lengths[beyond >= 0.5][-1])
        count, length = count if self.has_age(index) else 1, _constant_length(distribution)
        marks = (
            np.linspace(0, oldest, count + 1)
            if length
            else np.geomspace(youngest, oldest, count + 1)
        )
        edges = marks[1:-1]
        starts, ends = np.r_[0.0, edges][:, None], np.r_[edges, oldest][:, None]
        spent = (np.clip(lengths, starts, ends) - starts) @ masses
        fired = ((starts < lengths) & (lengths <= ends)) @ masses
        aged = np.append((lengths > edges[:, None]) @ masses, 0.0)
        return Phases(edges, fired / spent, aged / spent, length)


def _constant_length(distribution: Distribution) -> float:
    """0 if it varies."""
    is_constant = isinstance(distribution, Discrete) and len(distribution.values) == 1
    return distribution.lowest if is_constant else 0.0


def _sampled(distribution: Distribution) -> tuple[Array, Array]:
    """Rising values and their chances, far into the lower tail, where rare failures lie."""
    lengths = distribution.from_normal((_SCORES[1:] + _SCORES[:-1]) / 2)
    masses = np.diff(scipy("special").ndtr(_SCORES))
    return lengths[np.isfinite(lengths)], masses[np.isfinite(lengths)]

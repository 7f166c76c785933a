"""From a task to its guide: what the model's formulas give, and what short runs add."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from autores._analysis.circuit import Circuit, circuit_of
from autores._analysis.events import events_of
from autores._analysis.values import values_of
from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._guides.parts.blocks import Contexts, contexts_near
from autores._guides.parts.clocks import Clocks
from autores._guides.parts.forecast import SPACING, Forecast, Gain, forecast
from autores._guides.parts.packing import located, packed
from autores._guides.parts.system import System, system_of
from autores._kernels.hazards import Steering, run_hazards
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace
from autores._models.changes import ChangeModel

Array = np.ndarray
_COUNTED_VALUES = 16  # a variable with no more can be a term of a gate's sum
_ORIGINS = 100
_RAREST = 1e-130  # the tables drop chances that are not far below this
_SHORT_RUN = 4000  # steps
_SAMPLE_STEPS = 3000  # at least, in the cycles whose mean is one sample
_STEP_COST = 4  # plain steps, at the least, in one that is steered
_CYCLE_STEPS = 25  # a cycle that takes more is worth several tries at the target
_ROUNDS = 2  # of learning; the second sees ways that the first has opened
_TRUST = 10.0  # the weight of a run's states, where the start has 1
_CALIBRATIONS, _ENOUGH_HITS = 4, 10
_LEAP = 100.0  # in optimism, after a run without a hit


@functools.lru_cache(maxsize=8)
def target_circuit(task: PathTask) -> Circuit:
    return circuit_of(task.sought, values_of(task.model, _COUNTED_VALUES))


def _gain(task: PathTask) -> Gain:
    rules = task.rules
    if rules.rate:
        return Gain.TIME_IN
    ends_there = rules.opens or (rules.ends and rules.payoff in (rules.ends, *rules.ends.operands))
    return Gain.AT_END if rules.payoff and rules.time and not ends_there else Gain.ENTRIES


class Learner:
    def __init__(self, task: PathTask, context: PilotContext) -> None:
        assert isinstance(task.model, ChangeModel)
        self.task, self.model, self.context = task, task.model, context
        self.events = events_of(self.model)
        self.clocks = Clocks(self.model, task.rules.time or math.inf)
        self.origins, self._warm_up = origins(
            task, context.seed(), _ORIGINS if task.entrances else 1
        )
        context.spend(self._warm_up)
        start = self.origins[0, : len(self.model.variables)]
        self.near = contexts_near(start, self.events, self.clocks)
        self.read = self._system(self.near)  # from the formulas alone
        self.look_aheads = [task.rules.time] if task.rules.time else self._cycle_times()
        if self.at_start(self.forecast(self.read, self.look_aheads[0])) <= _RAREST:
            raise PilotFailed("the parts, each on its own, do not get to the target")

    def _system(self, contexts: Contexts) -> System:
        return system_of(target_circuit(self.task), self.events, self.clocks, contexts)

    def _cycle_times(self) -> list[float]:
        """How far to look ahead where there is no horizon, the longest first.

        As a rule it is the time in which any part gets back to its start, and a few steps more.
        A cycle of many steps may need all its length, if the first failure soon ends it. Where
        cycles need not wait for slow parts, the time in which the chance of the target stops
        rising steeply may do better.
        """
        run = trace(self.task, self.context.seed(), _SHORT_RUN // 2, self.origins[0])
        self.context.spend(run.steps)
        cycle = float(run.clock[-1] / max(run.ended.sum(), 1))
        length = min(cycle, float(run.clock[-1]) * _CYCLE_STEPS / run.steps)
        usual = length + max(unit.chain.return_time(0) for unit in self.read.units) or 1.0
        times = [cycle, usual] if cycle > SPACING * usual else [usual]
        if not self.task.entrances:
            return times
        found = forecast(self.read, Gain.TIME_IN, usual, is_horizon=False)
        chances = found.system.diagram.chance(np.concatenate(found.chances(self.located(found))))
        means = chances.mean(axis=0)
        level = np.flatnonzero((means[:-1] <= SPACING * means[1:]) & (means[1:] > 0))
        shortest = length + usual / SPACING ** float(level.max(initial=0))
        return [*times, shortest] if SPACING * shortest < usual else times

    def forecast(self, system: System, look_ahead: float) -> Forecast:
        gain, rules = _gain(self.task), self.task.rules
        if rules.time is None:
            return forecast(system, gain, look_ahead, is_horizon=False).condensed()
        window = rules.time - rules.opens if rules.opens else math.inf
        return forecast(system, gain, look_ahead, is_horizon=True, window=window)

    def located(self, found: Forecast) -> Array:
        """Each unit's state at each origin: [origin, unit]."""
        chains = [unit.chain for unit in found.system.units]
        return np.array([located(chain, self.model, self.origins) for chain in chains]).T

    def at_start(self, found: Forecast) -> float:
        coupled = located(found.system.coupling.chain, self.model, self.origins)
        return float(found.value(found.chances(self.located(found)), coupled).mean())

    def steering(self, found: Forecast, optimism: float = 1.0) -> Steering:
        highest = 1.0 if self.task.rules.payoff else math.inf
        at_start = min(max(self.at_start(found), _RAREST), highest)
        return Steering(at_start / optimism, optimism, highest)

    def _run(self, found: Forecast, steering: Steering, visited: Array | None = None) -> Tally:
        guide, seed, steps = packed(found, self.model), self.context.seed(), _SHORT_RUN
        tally = run_hazards(self.task, seed, steps, steps, guide, steering, self.origins, visited)
        self.context.spend(tally.steps)
        return tally

    @functools.cached_property
    def learned(self) -> System:
        """With the rates of inexact blocks averaged over states on the way to the target."""
        system, variables = self.read, len(self.model.variables)
        for _ in range(0 if system.coupling.is_idle else _ROUNDS):
            found = self.forecast(system, self.look_aheads[-1])
            visited = np.zeros((_SHORT_RUN, len(self.task.start) + 1))
            self._run(found, self.steering(found), visited)
            seen = visited[visited[:, -1] > 0]
            states = np.vstack([self.near.states, seen[:, :variables]])
            weights = np.append(self.near.weights, _TRUST * seen[:, -1] / seen[:, -1].sum())
            system = self._system(Contexts(states, weights))
        return system

    @functools.cached_property
    def origins_per_sample(self) -> int:
        """Enough to repay a warm-up, yet few enough for long cycles to give many samples."""
        found = self.forecast(self.learned, self.look_aheads[-1])
        tally = self._run(found, self.steering(found))
        steps = max(_SAMPLE_STEPS, self._warm_up / _STEP_COST)
        return math.ceil(steps * tally.count / tally.steps)

    def optimism(self, found: Forecast) -> float:
        """By how much h at the start exceeds the chance of the target, as short runs tell."""
        steering = first = self.steering(found)
        for _ in range(_CALIBRATIONS if self.task.is_probability and self.task.rules.time else 0):
            tally = self._run(found, steering)
            if not tally.hits and tally.count < _ENOUGH_HITS:  # paths are too long to tell
                break
            mean = min(tally.mean or steering.mean / _LEAP, first.mean)
            steering = replace(first, mean=mean, optimism=first.mean / mean)
            if tally.effective_hits >= _ENOUGH_HITS:
                break
        return steering.optimism

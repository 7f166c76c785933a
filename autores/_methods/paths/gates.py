"""Importance sampling for systems of parts, guided by the target's gates.

The guide (`_guides.parts`) treats the parts as independent, and learns from pilots how they bear on
each other on average. It only steers: every sample is a path of the whole model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import SeedSequence

from autores._analysis.circuit import Condition, circuit_of
from autores._analysis.events import events_of
from autores._analysis.values import values_of
from autores._engine.bench import Bench, PilotFailed
from autores._engine.random import Seed
from autores._engine.tally import Tally
from autores._guides.parts.blocks import Contexts, contexts_near
from autores._guides.parts.clocks import Clocks
from autores._guides.parts.forecast import Forecast, Gain, forecast
from autores._guides.parts.packing import located, packed
from autores._guides.parts.system import System, system_of
from autores._kernels.hazards import Steering, run_hazards
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace
from autores._methods.base import Option, Parameters, Proposal, Range, Recipe
from autores._methods.paths.common import PathMethod, from_origins
from autores._models.changes import ChangeModel
from autores._models.gsmp import Gsmp

Array = np.ndarray
_COUNTED_VALUES = 64  # a variable with no more can be a term of a gate's sum
_ORIGINS = 50
_WATCHED_STEPS = 2000
_LEARNING_ROUNDS = 2
_LEARNING_STEPS = 4000
_RAREST = 1e-250
_USUAL = {"defensive": 0.05, "balance": 0.05, "effort": 1.0}
_SEARCHING = {"defensive": 0.3, "balance": 1.0, "effort": 1.0}


class Gates(PathMethod):
    name = "gates"
    changes_law = True
    options = {
        "defensive": Option("the least factor on a rate", low=1e-3, high=1),
        "balance": Option("how many events a path tries, whatever the guide says", low=0, high=10),
        "effort": Option("about how many hits each root is split into", low=1e-3, high=1e3),
    }

    def obstacle(self, task: PathTask) -> str | None:
        model = task.model
        if not isinstance(model, ChangeModel):
            return "it needs a list of transitions or events, as in a ctmc, dtmc or gsmp"
        if obstacle := super().obstacle(task):
            return obstacle
        if any(change.follows for change in model.changes):
            return "it cannot choose among branches that share a clock"
        if task.rules.opens is not None and task.rules.time is None:
            return "it serves a window only within a horizon"
        if task.rules.steps is not None:
            return "it looks ahead in time, and the horizon counts steps"
        circuit = circuit_of(task.sought, values_of(model, _COUNTED_VALUES))
        if isinstance(circuit, Condition) and not isinstance(model, Gsmp):
            return "the target is a single condition, with no gates"
        return None

    def pilot(self, task: PathTask, bench: Bench) -> Proposal:
        pilot = bench.shared("parts", lambda: _Pilot(task, bench))
        system = pilot.learned()
        forecasts: dict[float, Forecast] = {}

        def build(chosen: Parameters) -> Recipe:
            stretch = 2.0 ** chosen.get("doublings", 0)
            if stretch not in forecasts:
                forecasts[stretch] = pilot.forecast(system, stretch)
            return pilot.recipe("parts", forecasts[stretch], chosen)

        space = {"effort": Range(0.1, 100, log=True), "defensive": Range(0.02, 0.5, log=True)}
        if task.rules.has_horizon:
            return Proposal(build, space, [_USUAL])
        space["doublings"] = Range(-6, 3, integer=True)  # of the time that the guide looks ahead
        return Proposal(build, space, [{**_USUAL, "doublings": 0}])

    def second_opinions(self, task: PathTask, recipe: Recipe, bench: Bench) -> Iterator[Recipe]:
        """A guide that has learned nothing, and for which no way to the target is negligible.

        Its paths also try events that it sees no use in, however rare they are.
        """
        pilot = bench.shared("parts", lambda: _Pilot(task, bench))
        first = pilot.forecast(pilot.system)
        start = located(pilot.system, pilot.model, pilot.origins[:1])[0]
        yield pilot.recipe("ways", first.levelled(start), _SEARCHING)

    def run(
        self, task: PathTask, recipe: Recipe, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        def roots(seed: Seed, size: int, max_steps: int, starts: Array | None) -> Tally:
            guide, steering = recipe.arrays["guide"], _steering(recipe)
            return run_hazards(task, seed, size, max_steps, guide, steering, starts)

        return from_origins(task, seed, size, max_steps, roots)


def _steering(recipe: Recipe) -> Steering:
    usual, highest = recipe.arrays["scale"].tolist()
    settings = recipe.settings
    return Steering(usual / settings["effort"], highest, settings["defensive"], settings["balance"])


class _Pilot:
    def __init__(self, task: PathTask, bench: Bench) -> None:
        assert isinstance(task.model, ChangeModel)
        self.task, self.model, self.bench = task, task.model, bench
        self.circuit = circuit_of(task.sought, values_of(self.model, _COUNTED_VALUES))
        self.events = events_of(self.model)
        self.clocks = Clocks(self.model, task.rules.time or math.inf)
        self.origins, steps = origins(task, bench.seed(), _ORIGINS if task.entrances else 1)
        bench.spend(steps)
        start = self.origins[0, : len(self.model.variables)]
        self.contexts = contexts_near(start, self.events, self.clocks)
        self.system = system_of(self.circuit, self.events, self.clocks, self.contexts)
        self.look_ahead = task.rules.time or self._cycle_time()

    def _cycle_time(self) -> float:
        """Long enough for a path to end, and for any part to get to the target and back."""
        run = trace(self.task, self.bench.seed(), _WATCHED_STEPS, self.origins[0])
        self.bench.spend(run.steps)
        length = run.times[np.isfinite(run.times)].sum() / max(run.ended.sum(), 1)
        slowest = max(unit.chain.return_time(0) for unit in self.system.units)
        return float(length + slowest) or 1.0

    @property
    def _gain(self) -> Gain:
        rules = self.task.rules
        if rules.rate:
            return Gain.TIME_IN
        ends_there = rules.ends and rules.payoff in (rules.ends, *rules.ends.operands)
        return Gain.AT_END if rules.payoff and rules.time and not ends_there else Gain.ENTRIES

    def forecast(self, system: System, stretch: float = 1.0) -> Forecast:
        return forecast(system, self._gain, stretch * self.look_ahead, self.task.rules.has_horizon)

    def recipe(self, guide: str, found: Forecast, chosen: Parameters) -> Recipe:
        states = located(found.system, self.model, self.origins)
        usual = float(found.value(found.chances(states)).mean())
        if not usual > _RAREST:
            raise PilotFailed("the parts, each on its own, do not reach the target")
        highest = 1.0 if self.task.rules.payoff else math.inf
        settings = {"guide": guide, **{name: chosen[name] for name in _USUAL}}
        settings |= {"parts": len(found.tables), "look_ahead": found.look_ahead}
        arrays = {
            "guide": packed(found, self.model),
            "scale": np.array([min(usual, highest), highest]),
        }
        return Recipe(Gates.name, settings, arrays)

    def learned(self) -> System:
        """With the rates of inexact blocks averaged over states on the way to the target."""
        system, near = self.system, self.contexts
        count, width = len(self.model.variables), len(self.task.start)
        for _ in range(0 if system.is_exact else _LEARNING_ROUNDS):
            recipe = self.recipe("parts", self.forecast(system), _USUAL)
            visited, steering = np.zeros((_LEARNING_STEPS, width + 2)), _steering(recipe)
            guide, steps = recipe.arrays["guide"], _LEARNING_STEPS
            tally = run_hazards(
                self.task, self.bench.seed(), steps, steps, guide, steering, self.origins, visited
            )
            self.bench.spend(tally.steps)
            worths = visited[:, -1]
            states = np.vstack([near.states, visited[worths > 0, :count]])
            weights = np.append(near.weights, worths[worths > 0] * 10 / worths.sum())
            system = system_of(self.circuit, self.events, self.clocks, Contexts(states, weights))
        return system

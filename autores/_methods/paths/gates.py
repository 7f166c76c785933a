"""Importance sampling for systems of parts, guided by the target's gates.

The guide (`_guides.parts`) only steers: every sample is a path of the whole model.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from autores._analysis.circuit import Condition
from autores._analysis.events import linked_groups
from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._guides.parts.forecast import Forecast
from autores._guides.parts.learning import Learner, target_circuit
from autores._guides.parts.packing import packed
from autores._kernels.hazards import Steering, run_hazards
from autores._measures.cycles import weighted_origins
from autores._measures.path_task import PathTask
from autores._methods.base import Choice, Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import GROUP, PathMethod
from autores._models.changes import ChangeModel
from autores._models.gsmp import Gsmp

_MOST_EVENTS = 1000  # the pilot's time grows with their square
_LARGEST_PART = 24  # variables; more cannot have few enough joint values to make one block
_WARY_DEFENSIVE, _WARY_BALANCE = 0.3, 0.5  # for a second opinion
_WARY_GROUP = 0.2  # of the usual origins to a sample, since it needs many samples in a short run


class Gates(PathMethod):
    name = "gates"
    changes_law = True
    gives_way_to = "guided"
    options = {
        "defensive": Option("the least factor on a rate", low=1e-3, high=1),
        "balance": Option("how many events a path tries, whatever the guide says", low=0, high=10),
    }

    def obstacle(self, task: PathTask) -> str | None:
        model = task.model
        if not isinstance(model, ChangeModel):
            return "it needs a list of transitions or events, as in a ctmc, dtmc or gsmp"
        if obstacle := super().obstacle(task):
            return obstacle
        if len(model.changes) > _MOST_EVENTS:
            return f"the model has over {_MOST_EVENTS:,} events"
        if task.rules.steps is not None:
            return "it looks ahead in time, and the horizon counts steps"
        if task.rules.opens is not None and task.rules.time is None:
            return "the window has no end"
        # On a chain, `guided` does better with one condition. Nothing else guides hazards.
        if not isinstance(model, Gsmp) and isinstance(target_circuit(task), Condition):
            return "the target is a single condition, with no gates"
        if _is_one_piece(model, task.sought.variables):
            return "every event changes several of the target's variables, so it has no parts"
        return None

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        learner = _learner(task, context)
        systems = {"learned": learner.learned, "read": learner.read}
        longest = max(learner.look_aheads)

        @functools.cache
        def guide(rates: str, doublings: int) -> tuple[Forecast, Steering]:
            found = learner.forecast(systems[rates], longest * 2.0**doublings)
            return found, learner.steering(found, learner.optimism(found))

        def build(chosen: Parameters) -> Configuration:
            found, steering = guide(chosen.get("rates", "learned"), int(chosen.get("doublings", 0)))
            pinned = {name: chosen[name] for name in self.options if name in chosen}
            return self._config("parts", learner, found, replace(steering, **pinned))

        space: dict[str, Range | Choice] = {"defensive": Range(0.03, 0.5, log=True)}
        starts: list[dict[str, Any]] = [{"defensive": Steering.defensive}]
        if not task.rules.has_horizon:
            doublings = [int(np.log2(time / longest)) for time in reversed(learner.look_aheads)]
            space["doublings"] = Range(doublings[0] - 4, 2, integer=True)
            starts = [starts[0] | {"doublings": n} for n in doublings]
        if learner.learned is not learner.read:
            space["rates"] = Choice(tuple(systems))
            starts = [start | {"rates": rates} for start in starts for rates in systems]
        return Proposal(build, space, starts)

    def second_opinions(
        self, task: PathTask, config: Configuration, context: PilotContext
    ) -> Iterator[Configuration]:
        """A guide that has learned nothing, and to which no part is of small account.

        Its paths also try events that it sees no use in, however rare they are. Half of its h is
        left as the formulas give it, or else the likeliest ways would be starved.
        """
        learner = _learner(task, context)
        read = learner.forecast(learner.read, config.settings["look_ahead"])
        levelled = read.levelled(learner.located(read))
        found = read.plus(levelled, learner.at_start(read) / learner.at_start(levelled))
        steering = learner.steering(found, learner.optimism(found))
        wary = replace(steering, defensive=_WARY_DEFENSIVE, balance=_WARY_BALANCE)
        yield self._config("levelled parts", learner, found, wary, _WARY_GROUP)

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        guide, steering = config.arrays["guide"], Steering(*config.arrays["steering"])
        if task.entrances is None:
            return run_hazards(task, seed, size, max_steps, guide, steering)
        rng, total = np.random.default_rng(seed), Tally()
        while total.count < size and not total.cut_off:
            starts, weight, steps = weighted_origins(task, rng, int(config.arrays["origins"]))
            left = max_steps - total.steps
            group = run_hazards(task, rng, len(starts), left, guide, steering, starts)
            sample = replace(group, scaled_mean=group.scaled_mean * weight).as_one_sample()
            total += replace(sample, steps=group.steps + steps)
        return total

    def _config(
        self, guide: str, learner: Learner, found: Forecast, steering: Steering, group: float = 1.0
    ) -> Configuration:
        settings = {"guide": guide, "parts": len(found.tables), "look_ahead": found.look_ahead}
        settings |= {name: getattr(steering, name) for name in self.options}
        arrays = {"guide": packed(found, learner.model), "steering": np.array(astuple(steering))}
        if learner.task.entrances:
            arrays["origins"] = np.array(min(math.ceil(group * learner.origins_per_sample), GROUP))
        return Configuration(self.name, settings, arrays)


def _is_one_piece(model: ChangeModel, sought: frozenset[str]) -> bool:
    """As in a Petri net whose tokens link all its places."""
    changed = [sought.intersection(change.assignments) for change in model.changes]
    if len(sought) <= _LARGEST_PART or any(len(names) == 1 for names in changed):
        return False
    return len(linked_groups(sorted(sought), filter(None, changed))) == 1


def _learner(task: PathTask, context: PilotContext) -> Learner:
    return context.shared("parts", lambda: Learner(task, context))

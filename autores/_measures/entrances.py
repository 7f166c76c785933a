"""Where cycles start if they do not regenerate: the states in which the process enters a set.

Each draw is made afresh, so that samples are independent, and far enough into the long run for the
start to be forgotten.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autores._analysis.upstream import slots_of, submodel
from autores._engine.random import Seed
from autores._errors import InputError
from autores._measures.path_task import Entrances, Origins, PathTask
from autores._measures.tracing import ends_in_windows, trace
from autores._models.chain import Chain
from autores._models.changes import Change
from autores._models.distributions import Gamma
from autores._models.gsmp import Gsmp
from autores._models.notation import Input
from autores._models.rules import Rules
from autores._spec.formulas import number, parameter, variable

WARM_UP = 200  # cycles, at the least
_LONGEST_CYCLE = 100_000  # steps, on average
_MOST_STEPS = 100_000_000
_WINDOW = 2  # mean cycles; shorter windows cost more starts, and longer ones are more alike
_FEWEST_WINDOWS = 100
_SEEN = "·seen"  # no user's name can clash with it


@dataclass(frozen=True)
class AlongOneRun(Entrances):
    """Evenly spaced along a run that has been left to warm up."""

    task: PathTask  # whose paths, end to end, are the cycles
    warm_up: int = WARM_UP
    span: int = 0  # the fewest cycles that they are spread over

    def draw(self, seed: Seed, count: int) -> Origins:
        stride, skipped = max(self.span // count, 1), self.warm_up
        if self.span:  # a random start keeps the stride out of step with any period
            seed = np.random.default_rng(seed)
            skipped += int(seed.integers(stride * (self.span // stride // 4 + 1)))
        patience = min((skipped + count * stride) * _LONGEST_CYCLE, _MOST_STEPS + 1000 * self.span)
        run = trace(self.task, seed, count, None, patience, stride, skipped)
        if len(run.states) < count:
            raise InputError(
                f"measure.cycle: too few cycles started in {run.steps:,} steps. Check that the "
                "model is stable, or name a condition that it enters more often."
            )
        return Origins(run.states, 1.0, run.steps)


@dataclass(frozen=True)
class Part:
    """Variables on which no others bear, and how to sample their own equilibrium."""

    variables: Sequence[str]
    gap: float  # the mean time between looks at them
    warm_up: int  # looks


class FromEquilibrium(Entrances):
    """Each part runs alone, at its own pace, and a start takes one look at each.

    From such a start the next entrance is not a typical one, since long cycles are likelier to be
    met. But all those within a fixed time are (Campbell's formula). Their number varies, so they
    carry a weight in proportion to it, whose constant cancels in a ratio of two means.
    """

    def __init__(
        self, task: PathTask, parts: Sequence[Part], cycle_time: float, settling: float
    ) -> None:
        """Variables outside the parts start cold, and are given the time `settling`."""
        model = task.model
        assert isinstance(model, Chain | Gsmp)
        self.task, self.parts, self.cycle_time, self.settling = task, parts, cycle_time, settling
        self._looks = [looks_at(submodel(model, part.variables), part.gap) for part in parts]
        self._slots = [slots_of(model, part.variables) for part in parts]

    def starts(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, int]:
        """States at typical moments, and their cost in steps of the whole model."""
        starts, seconds = np.tile(self.task.start, (count, 1)), 0.0
        for part, looks, slots in zip(self.parts, self._looks, self._slots, strict=True):
            stride = max(part.warm_up // count, 1)
            run = trace(looks, rng, count, None, _MOST_STEPS, stride, part.warm_up)
            starts[:, slots] = run.states[rng.permutation(count)][:, own_slots(looks)]
            seconds += run.steps * looks.step_seconds
        return starts, math.ceil(seconds / self.task.step_seconds)

    def draw(self, seed: Seed, count: int) -> Origins:
        rng, windows = np.random.default_rng(seed), max(count // _WINDOW, _FEWEST_WINDOWS)
        starts, cost = self.starts(rng, windows)
        length = _WINDOW * self.cycle_time
        states, steps = ends_in_windows(self.task, rng, starts, self.settling, length)
        return Origins(states, len(states) / (windows * _WINDOW), cost + steps)


def looks_at(model: Chain | Gsmp, gap: float) -> PathTask:
    """The task whose paths end at Poisson times, which see the model as it is on average."""
    state = model.initial_values | {_SEEN: 0.0}
    changes = [replace(c, assignments={**c.assignments, _SEEN: number(0)}) for c in model.changes]
    changes.append(Change("look", "", number(1), {_SEEN: number(1)}))
    watched: Chain | Gsmp
    if isinstance(model, Gsmp):
        watched = Gsmp(state, changes, [*model.delays, Input(Gamma(1, 1 / gap))], model.scope)
    else:
        watched = Chain(state, changes, [*model.rates, parameter(1 / gap)], model.scope, True)
    return PathTask(watched, Rules(ends=variable(_SEEN)))


def own_slots(looks: PathTask) -> np.ndarray:
    """Those of a task from `looks_at` that hold the model's own state."""
    model = looks.model
    added = [len(model.variables) - 1, len(model.start) - 1]  # its mark, and any clock
    return np.setdiff1d(np.arange(len(model.start)), added)

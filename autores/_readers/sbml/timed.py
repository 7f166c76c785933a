"""Reactions beside steps that come at set times, as a GSMP."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autores._models.changes import Change
from autores._models.distributions import Discrete, Gamma
from autores._models.gsmp import Gsmp
from autores._models.notation import DRAW, Input
from autores._readers.checked import Transition, broken
from autores._readers.terms import ONE, UNDEFINED, all_of, choice, make, variable
from autores._spec.expressions import Scope


class Alarm(NamedTuple):
    """The step at which time passes a moment. It sets the variable that has its name."""

    moment: float
    step: Transition

    @property
    def change(self) -> Change:
        # Its requirements count only in the state that it meets, so they cannot wait in a delay.
        is_sound = all_of(one.holds for one in self.step.requirements)
        passed = {self.step.name: choice(is_sound, ONE, UNDEFINED)}
        return replace(self.step.change, assignments={**self.step.assignments, **passed})


class TimedReactions(Gsmp):
    def __init__(
        self, state: Mapping[str, float], reactions: Sequence[Transition], alarms: Sequence[Alarm]
    ) -> None:
        self.reactions, self.alarms = reactions, alarms
        changes, delays = [], []
        for reaction in reactions:
            rate, when = reaction.checked_rate, [reaction.when, make("!=", reaction.rate, 0)]
            redraws = not rate.is_constant
            changes.append(replace(reaction.change, when=all_of(when), redraws=redraws))
            if rate.is_constant and rate.value > 0:
                delays.append(Input(Gamma(1, rate.value)))
            else:
                delays.append(Input(Gamma(1, 1), transform=make("/", variable(DRAW), rate)))
        changes += [alarm.change for alarm in alarms]
        delays += [Input(Discrete.of([alarm.moment])) for alarm in alarms]
        super().__init__(state, changes, delays, Scope())

    def diagnose(self, state: np.ndarray) -> str | None:
        for _, step in self.alarms:
            if np.isnan(state[self.variables.index(step.name)]):
                return (
                    f"{step.place}: its events do not end, or leave an amount that is no count, in "
                    f"the state {self.show(state)}. Correct them."
                )
        return broken(self, self.reactions, state) or super().diagnose(state)

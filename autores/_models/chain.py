"""Markov chains in continuous or discrete time, given by guarded transitions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from autores._errors import InputError, located
from autores._models.changes import Change, ChangeModel
from autores._models.declarations import members, read_state
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, apply, number
from autores._spec.schema import CtmcTable, DtmcTable

ROUNDING = 1e-12  # by which probabilities may miss 1 and still be taken to sum to it


class Chain(ChangeModel):
    """In discrete time the rates are probabilities, and a last transition stays put."""

    def __init__(
        self,
        state: Mapping[str, float],
        changes: Sequence[Change],
        rates: Sequence[Formula],
        scope: Scope,
        continuous: bool,
    ) -> None:
        stay = [] if continuous else [Change("stay", "", number(1), {})]
        super().__init__(state, [*changes, *stay], scope, rates)
        self.rates, self.continuous = rates, continuous
        self._word = "rate" if continuous else "probability"
        for change, rate in zip(changes, rates, strict=True):
            if rate.is_constant and rate.value < 0:
                raise InputError(
                    f"{change.place}.{self._word}: it is {rate.value:g}. Give 0 or more."
                )
        if fault := self.diagnose(self.start):
            raise InputError(fault)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least that one rate may be, and the most that all may sum to."""
        return (0.0, 1e300) if self.continuous else (-ROUNDING, 1 + 1e-9)

    @cached_property
    def guarded_rates(self) -> list[Formula]:
        pairs = zip(self.changes, self.rates, strict=False)
        return [apply("if", change.when, rate, 0) for change, rate in pairs]

    @cached_property
    def _given_rates(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.columns(self.guarded_rates)

    def rates_in(self, states: np.ndarray) -> np.ndarray:
        """The rate or probability of each transition in each state: [state, transition]."""
        rates = self._given_rates(states)
        total = rates.sum(axis=1)
        least, highest = self.bounds
        if not (valid := (rates.min(axis=1) >= least) & (total <= highest)).all():
            raise InputError(self.diagnose(states[np.argmin(valid)]))
        if self.continuous:
            return rates
        return np.c_[np.maximum(rates, 0), np.where(total < 1 - ROUNDING, 1 - total, 0.0)]

    def diagnose(self, state: np.ndarray) -> str | None:
        if fault := super().diagnose(state):
            return fault
        rates = self._given_rates(state[None].astype(float))[0]
        for change, rate in zip(self.changes, rates, strict=False):
            if not self.bounds[0] <= rate <= 1e300:
                branches = " Any branches must sum to 1." if np.isnan(rate) else ""
                return (
                    f"{change.place}: its {self._word} is {rate:g} in the state "
                    f"{self.show(state)}. Keep it finite and 0 or more, or rule that state out "
                    f"with 'when'.{branches}"
                )
        if not self.continuous and rates.sum() > self.bounds[1]:
            return (
                f"model.transitions: the probabilities sum to {rates.sum():.10g} in the state "
                f"{self.show(state)}. Make them sum to 1 or less."
            )
        return None


def build_chain(table: CtmcTable | DtmcTable, scope: Scope, sources: object) -> Chain:
    state, scope = read_state(table.state, scope)
    scope = scope.plus_helpers(table.let)
    word = "rate" if isinstance(table, CtmcTable) else "probability"
    changes, rates = [], []
    for transition, member in members(table.transitions, "transitions", state, scope):
        with located(f"{member.place}.{word}"):
            rate = member.scope.read(getattr(transition, word))
        # A transition with branches is one transition for each, at its share of the rate.
        for share, change in member.outcomes():
            changes.append(change)
            rates.append(apply("*", rate, share) if transition.branches else rate)
    return Chain(state, changes, rates, scope, continuous=word == "rate")

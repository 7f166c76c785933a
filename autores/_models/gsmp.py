"""Generalised semi-Markov processes: events whose clocks may have any distribution.

A clock with a continuous distribution keeps only its age, and what is left of it is drawn afresh
at every step, given that age. The process is the same, but copies of a state diverge at once, a
state with only fresh clocks is a regeneration, and a tilt can scale each clock's hazard. A clock
with atoms, or one that depends on the state, is drawn once and keeps its remaining time.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from autores._errors import located
from autores._models.changes import Change, ChangeModel
from autores._models.clock_rules import UNDRAWN, holders, sharing_one_clock
from autores._models.declarations import members, read_state
from autores._models.distributions import Distribution, Gamma, is_exponential
from autores._models.notation import DRAW, Input, Sources, check_duration, read_input
from autores._models.reachable import reachable
from autores._models.stale_delays import stale_delays
from autores._spec.expressions import Scope
from autores._spec.formulas import cases, number, parameter, substitute
from autores._spec.schema import GsmpTable

TIE = 1e-9  # times this close, relatively, differ only by rounding: that of ten million steps
_SHORTEST_SHARE = 1e-4  # of a clock's shortest delay: the most that may pass for its rounding


class Gsmp(ChangeModel):
    continuous = True
    _seconds_an_event = 3e-8

    def __init__(
        self,
        state: Mapping[str, float],
        changes: Sequence[Change],
        delays: Sequence[Input],
        scope: Scope,
    ) -> None:
        self.delays = delays
        self.counts_down = [bool(d.transform) or not d.distribution.is_continuous for d in delays]
        clocks = [UNDRAWN if counts_down else 0.0 for counts_down in self.counts_down]
        super().__init__(state, changes, scope, [delay.transform for delay in delays], clocks)

    @cached_property
    def resolution(self) -> np.ndarray:
        """For each slot, the most that rounding moves it; 0 but for clocks that can tie."""
        clocks = [self._clock_resolution(delay) for delay in self.delays]
        return np.append(np.zeros(len(self.variables)), clocks)

    def _clock_resolution(self, delay: Input) -> float:
        """However little is left of a long delay, it carries the rounding of the whole."""
        if delay.distribution.is_continuous:
            return 0.0
        lengths = delay.distribution.quantile(np.linspace(0.001, 0.999, 101))
        if delay.transform:
            first = self.start[None]
            nearby = first if self.is_large else np.vstack([first, self.successors(first)[0]])
            lengths = np.array([self.values(one, nearby) for one in cases(delay.transform)])
        lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
        if not len(lengths):
            return 0.0
        return float(min(TIE * lengths.max(), _SHORTEST_SHARE * lengths.min()))

    def has_memory(self, event: int) -> bool:
        return self.counts_down[event] or not is_exponential(self.delays[event].distribution)

    def rates_in(self, states: np.ndarray) -> np.ndarray:
        """One over each event's usual delay, or 0 where it cannot come next: [state, event]."""
        enabled, lengths, shares = np.hsplit(self._timing(states), 3)
        enabled = enabled != 0
        at_once, timed = enabled & (lengths == 0), enabled & (lengths > 0)
        rates = np.divide(1.0, lengths, out=np.zeros(lengths.shape), where=timed)
        holding = at_once.argmax(axis=1)[:, None]
        first = at_once & (holders(self.changes) == holding)
        quickest = rates.max(initial=0.0) or 1.0
        rates = np.where(at_once.any(axis=1, keepdims=True), first * quickest / TIE, rates)
        return rates * np.nan_to_num(shares)

    @cached_property
    def _timing(self) -> Callable[[np.ndarray], np.ndarray]:
        """Each event's guard; then each one's usual delay; then each one's share."""
        usual = []
        for delay in self.delays:
            shape, scale = delay.distribution.standardised()
            draw = parameter(scale * _usual_value(shape))
            usual.append(substitute(delay.transform, {DRAW: draw}) if delay.transform else draw)
        shares = [change.share or number(1) for change in self.changes]
        return self.columns([*(change.when for change in self.changes), *usual, *shares])

    def diagnose(self, state: np.ndarray) -> str | None:
        clocks = state[len(self.variables) :]
        for event, clock in zip(self.changes, clocks, strict=False):
            if not clock >= 0 and clock != UNDRAWN:
                return (
                    f"{event.place}: its delay came to {clock:g} in the state {self.show(state)}. "
                    "Keep it 0 or more, or rule that state out with 'when'."
                )
        for event in self.changes:
            if (
                event.share
                and self.values(event.when, state)
                and np.isnan(self.values(event.share, state))
            ):
                return (
                    f"{event.place}.branches: in the state {self.show(state)}, the probabilities "
                    "are not all from 0 to 1 with sum 1. Make them so."
                )
        return super().diagnose(state)


@lru_cache(maxsize=256)
def _usual_value(distribution: Distribution) -> float:
    return float(distribution.quantile((np.arange(20) + 0.5) / 20).mean())


def build_gsmp(table: GsmpTable, scope: Scope, sources: Sources) -> Gsmp:
    state, scope = read_state(table.state, scope)
    scope = scope.plus_helpers(table.let)
    changes, delays = [], []
    for event, member in members(table.events, "events", state, scope):
        with located(f"{member.place}.delay"):
            check_duration(delay := read_input(event.delay, member.scope, sources))
        outcomes = [(p, replace(change, redraws=event.redraw)) for p, change in member.outcomes()]
        is_poisson = is_exponential(delay.distribution) and not delay.transform
        if len(outcomes) == 1:
            changes.append(outcomes[0][1])
            delays.append(delay)
        elif is_poisson and all(share.is_constant for share, _ in outcomes):
            # Each branch is then a Poisson process of its own, which every method can tilt.
            rate = 1 / delay.distribution.expectation()
            changes += [change for share, change in outcomes if share.value]
            delays += [Input(Gamma(1, rate * share.value)) for share, _ in outcomes if share.value]
        else:
            changes += sharing_one_clock(outcomes, state)
            delays += [delay] * len(outcomes)
    model = Gsmp(state, changes, delays, scope)
    if any(delay.transform for delay in delays) and not model.is_large:
        near = reachable(model, model.start[None], model.rates_in)
        sources.warnings += stale_delays(model, delays, near)
    return model

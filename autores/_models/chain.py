"""Markov chains in continuous or discrete time, given by guarded transitions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from autores._engine.coder import LONG, Coder
from autores._engine.devices import (
    Pointer,
    Stream,
    device,
    hook,
    in_lanes_as,
    loose_sum,
    scratch,
    shifted,
    where,
)
from autores._engine.random import exponential, uniform
from autores._errors import InputError, located
from autores._models.base import NOTING, TILTED, TIMED
from autores._models.changes import Change, ChangeModel
from autores._models.declarations import members, read_state
from autores._models.rate_tilts import TRANSITIONS, VARIABLES, factors_at
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, apply, number
from autores._spec.schema import CtmcTable, DtmcTable

ROUNDING = 1e-12  # by which probabilities may miss 1 and still be taken to sum to it
_BLOCK = 32
CONTINUOUS = hook("CONTINUOUS")
# fill_rates(x, c, rates) -> their sum; 0 in an absorbing state, NaN if any is invalid
fill_rates = hook("fill_rates")
Draw = tuple[float, int, float, float]


@device
def plus(total: float, rate: float) -> float:
    """For sums over the transitions."""
    return total + rate if TRANSITIONS < LONG else loose_sum(total, rate)


@device
def _pick_in_lanes(rates: Pointer, point: float) -> int:
    """As a chain of choices, through which the compiler can look up each transition's figures."""
    index, reached = 0, 0.0
    for other in range(1, TRANSITIONS):
        reached += rates[other - 1]
        index = where((reached <= point) & (rates[other] > 0.0), other, index)
    return index


@in_lanes_as(_pick_in_lanes)
@device
def pick(rates: Pointer, point: float) -> int:
    """The transition whose share of the summed rates holds the point."""
    index, reached = 0, 0.0
    if TRANSITIONS < LONG:
        for other in range(TRANSITIONS - 1):
            reached += rates[other]
            index += reached <= point
        return index
    # First the block, then within it. These sums round differently, so zeros must be passed over.
    first, before = 0, 0.0
    for start in range(0, TRANSITIONS, _BLOCK):
        part, block = 0.0, shifted(rates, start)
        for other in range(min(_BLOCK, TRANSITIONS - start)):
            part = loose_sum(part, block[other])
        if reached <= point and part > 0.0:
            first, before = start, reached
        reached += part
    for other in range(first, min(first + _BLOCK, TRANSITIONS)):
        index = where((before <= point) & (rates[other] > 0.0), other, index)
        before += rates[other]
    return index


@device
def holding_time(total: float, rng: Stream) -> float:
    if CONTINUOUS:
        return (exponential(rng) if TIMED else 1.0) / total
    return where(total > 0.0, 1.0, 1.0 / total)


@device
def draw(x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, notes: Pointer) -> Draw:
    rates = scratch(TRANSITIONS)
    total = fill_rates(x, c, rates)
    if not TILTED:
        return holding_time(total, rng), pick(rates, uniform(rng) * total), 1.0, 0.0
    if not total > 0.0:
        return 1.0 / total, 0, 1.0, 0.0

    at = factors_at(x, law)
    factors, tilted, tilted_total = shifted(law, 1 + 3 * VARIABLES + at), scratch(TRANSITIONS), 0.0
    for index in range(TRANSITIONS):
        tilted[index] = rates[index] * factors[index]
        tilted_total = plus(tilted_total, tilted[index])
    if law[0] == 0.0:
        event, pace = pick(tilted, uniform(rng) * tilted_total), tilted_total
    else:
        event, pace = pick(rates, uniform(rng) * total), total

    if CONTINUOUS and TIMED:  # the holding time is tilted too
        time = holding_time(pace, rng)
        happens = time <= limit
        exposure = where(happens, time, limit)
        ratio, log_ratio = (
            where(happens, 1.0 / factors[event], 1.0),
            (tilted_total - total) * exposure,
        )
    else:
        time, happens, exposure = holding_time(total, rng), True, 1.0 / tilted_total
        ratio, log_ratio = tilted_total / (total * factors[event]), 0.0
    if NOTING:
        notes[2 * (at + event)] += happens
        for index in range(TRANSITIONS):
            notes[2 * (at + index) + 1] += tilted[index] * exposure
    return time, event, ratio, log_ratio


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

    def hooks(self, coder: Coder) -> dict[str, Any]:
        hooks = self.change_hooks(coder)
        own = {"draw": draw, "fire": hooks["change"], "fill_rates": self._rates_device(coder)}
        return {**hooks, **own, "CONTINUOUS": self.continuous}

    def _rates_device(self, coder: Coder) -> Callable[..., Any]:
        body = coder.function("fill_rates(x, c, rates)")
        lowest, highest = self._bounds
        body.fill("rates", self._guarded_rates)
        body.add("total, valid = rates[0], True", f"for i in range(1, {len(self.rates)}):")
        body.add("    total = plus(total, rates[i])")
        if varies := not all(rate.is_constant for rate in self.rates):
            body.add(f"for i in range({len(self.rates)}):", f"    valid &= rates[i] >= {lowest!r}")
        if varies or not self.continuous:
            body.add(f"if not (valid & (total <= {highest!r})):", "    return math.nan")
        if not self.continuous:
            stay = body.temporary(f"where(total < {1 - ROUNDING!r}, 1.0 - total, 0.0)")
            body.add(f"rates[{len(self.rates)}] = {stay}")
            body.add(f"total = where(total > 0.0, total + {stay}, 0.0)")
        body.add("return total")
        return body.build(plus=plus)

    @property
    def _bounds(self) -> tuple[float, float]:
        """The least that one rate may be, and the most that all may sum to."""
        return (0.0, 1e300) if self.continuous else (-ROUNDING, 1 + 1e-9)

    @cached_property
    def _guarded_rates(self) -> list[Formula]:
        pairs = zip(self.changes, self.rates, strict=False)
        return [apply("if", change.when, rate, 0) for change, rate in pairs]

    @cached_property
    def _given_rates(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.columns(self._guarded_rates)

    def rates_in(self, states: np.ndarray) -> np.ndarray:
        """The rate or probability of each transition in each state: [state, transition]."""
        rates = self._given_rates(states)
        total = rates.sum(axis=1)
        least, highest = self._bounds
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
            if not self._bounds[0] <= rate <= 1e300:
                branches = " Any branches must sum to 1." if np.isnan(rate) else ""
                return (
                    f"{change.place}: its {self._word} is {rate:g} in the state "
                    f"{self.show(state)}. Keep it finite and 0 or more, or rule that state out "
                    f"with 'when'.{branches}"
                )
        if not self.continuous and rates.sum() > self._bounds[1]:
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

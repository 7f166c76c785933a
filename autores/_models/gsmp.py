"""Generalised semi-Markov processes: events whose clocks may have any distribution.

A clock with a continuous distribution keeps only its age, and what is left of it is drawn afresh
at every step, given that age. The process is the same, but copies of a state diverge at once, a
state with only fresh clocks is a regeneration, and a tilt can scale each clock's hazard. A clock
with atoms, or one that depends on the state, is drawn once and keeps its remaining time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from autores._engine.coder import Coder
from autores._engine.devices import Pointer, Stream, device, hook, scratch, shifted, where, whole
from autores._engine.libraries import scipy
from autores._engine.random import exponential
from autores._errors import located
from autores._models.base import NOTING, TILTED
from autores._models.changes import Change, ChangeModel
from autores._models.clock_rules import UNDRAWN, branch_hooks, holders, redrawing, sharing_one_clock
from autores._models.declarations import members, read_state
from autores._models.distributions import Distribution, Gamma, is_exponential
from autores._models.notation import DRAW, Input, Sources, check_duration, read_input
from autores._models.rate_tilts import TRANSITIONS, VARIABLES, factors_at
from autores._models.reachable import reachable
from autores._models.samplers import build_law, sampler_for
from autores._models.stale_delays import stale_delays
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, apply, number, parameter, substitute
from autores._spec.schema import GsmpTable

TIE = 1e-9  # times this close, relatively, differ only by rounding: that of ten million steps
_FARTHEST = 37.5  # standard deviations; the probability beyond does not fit in a float
_SHORTEST_SHARE = 1e-4  # of a clock's shortest delay: the most that may pass for its rounding
# Each event has two numbers in the clocks' table: its kind, or else the size of its hazard table;
# and its rate, or else where that table starts. Then comes each event's scale against its table.
FIXED, MEMORYLESS = 0.0, 1.0
CLOCKS = hook("CLOCKS")
RESOLUTIONS = hook("RESOLUTIONS")  # where the clocks' part of `Gsmp.resolution` is kept
fill_enabled = hook("fill_enabled")  # (x, c, flags)
wind_clocks = hook("wind_clocks")  # (x, c, flags, rng) -> whether every delay drawn is valid
change = hook("change")
holder_of, draw_branch = hook("holder_of"), hook("draw_branch")  # see `clock_rules`


@device
def _interpolate(at: float, known: Pointer, wanted: Pointer, size: int) -> float:
    low, span = 0, size - 1
    while span > 1:
        half = span >> 1
        low = where(known[low + half] <= at, low + half, low)
        span -= half
    share = (at - known[low]) / (known[low + 1] - known[low])
    return wanted[low] + min(max(share, 0.0), 1.0) * (wanted[low + 1] - wanted[low])


@device
def cumulative_hazard(clocks: Pointer, event: int, age: float) -> float:
    """The cumulative hazard up to an age."""
    size = whole(clocks[2 * event])
    if size == MEMORYLESS:
        return clocks[2 * event + 1] * age
    ages = shifted(clocks, whole(clocks[2 * event + 1]))
    return _interpolate(age / clocks[2 * TRANSITIONS + event], ages, shifted(ages, size), size)


@device
def age_at(clocks: Pointer, event: int, hazard: float) -> float:
    size = whole(clocks[2 * event])
    if size == MEMORYLESS:
        return hazard / clocks[2 * event + 1]
    ages = shifted(clocks, whole(clocks[2 * event + 1]))
    return _interpolate(hazard, shifted(ages, size), ages, size) * clocks[2 * TRANSITIONS + event]


@device
def tie_margin(c: Pointer, event: int, other: int) -> float:
    """Within this of each other, two clocks run out together. Only clocks with atoms can."""
    resolutions = shifted(c, whole(c[RESOLUTIONS]))
    one, two = resolutions[event], resolutions[other]
    return where(min(one, two) > 0.0, max(one, two), 0.0)


@device
def draw(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, notes: Pointer
) -> tuple[float, tuple[int, float], float, float]:
    clocks, enabled, spent = (
        shifted(c, whole(c[CLOCKS])),
        scratch(TRANSITIONS),
        scratch(TRANSITIONS),
    )
    fill_enabled(x, c, enabled)
    if not wind_clocks(x, c, enabled, rng):
        return math.nan, (0, 0.0), 1.0, 0.0
    at = factors_at(x, law) if TILTED else 0
    factors = shifted(law, 1 + 3 * VARIABLES + at)
    time, first = math.inf, 0
    for event in range(TRANSITIONS):
        if enabled[event]:
            left = x[VARIABLES + event]
            if clocks[2 * event] != FIXED:
                spent[event] = cumulative_hazard(clocks, event, left)
                more = exponential(rng) / where(law[0] == 0.0, factors[event], 1.0)
                left = max(age_at(clocks, event, spent[event] + more) - left, 0.0)
                if left < time:
                    time, first = left, event
            elif left < time - tie_margin(c, event, first):
                time, first = left, event

    ratio, log_ratio = 1.0, 0.0
    for event in range(TRANSITIONS if TILTED else 0):
        if enabled[event] and clocks[2 * event] != FIXED:
            age = x[VARIABLES + event] + min(time, limit)
            exposure = cumulative_hazard(clocks, event, age) - spent[event]
            fires = event == first and time <= limit
            log_ratio += (factors[event] - 1.0) * exposure
            ratio = where(fires, 1.0 / factors[event], ratio)
            if NOTING:
                notes[2 * (at + event)] += fires
                notes[2 * (at + event) + 1] += factors[event] * exposure
    if time <= limit and time < math.inf:
        first, odds = draw_branch(x, c, first, factors, law[0] != 0.0, rng, shifted(notes, 2 * at))
        time, ratio = where(odds == odds, time, math.nan), ratio * odds
    return time, (first, time), ratio, log_ratio


@device
def fire(x: Pointer, c: Pointer, happened: tuple[int, float]) -> bool:
    first, time = happened
    clocks, before, after = shifted(c, whole(c[CLOCKS])), scratch(TRANSITIONS), scratch(TRANSITIONS)
    fill_enabled(x, c, before)
    valid = change(x, c, first)
    fill_enabled(x, c, after)
    for event in range(TRANSITIONS):
        runs_on = (before[event] * after[event] != 0.0) & (event != holder_of(c, first))
        slot = VARIABLES + event
        if clocks[2 * event] == FIXED:
            left = where(time < x[slot] - tie_margin(c, event, first), x[slot] - time, 0.0)
            x[slot] = where(runs_on, left, UNDRAWN)
        elif clocks[2 * event] != MEMORYLESS:
            x[slot] = where(runs_on, x[slot] + time, 0.0)
    return valid


class Gsmp(ChangeModel):
    continuous = True

    def __init__(
        self,
        state: Mapping[str, float],
        changes: Sequence[Change],
        delays: Sequence[Input],
        scope: Scope,
    ) -> None:
        super().__init__(state, changes, scope, [delay.transform for delay in delays])
        self.delays = delays
        self._fixed = [bool(d.transform) or not d.distribution.is_continuous for d in delays]
        self.start = np.append(self.start, np.where(self._fixed, UNDRAWN, 0.0))
        self.step_seconds = 2e-8 + 3e-8 * len(changes)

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
            lengths = np.array([self.values(one, nearby) for one in _branches(delay.transform)])
        lengths = lengths[np.isfinite(lengths) & (lengths > 0)]
        if not len(lengths):
            return 0.0
        return float(min(TIE * lengths.max(), _SHORTEST_SHARE * lengths.min()))

    def has_memory(self, event: int) -> bool:
        return self._fixed[event] or not is_exponential(self.delays[event].distribution)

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

    def hooks(self, coder: Coder) -> dict[str, Any]:
        body = coder.function("fill_enabled(x, c, flags)")
        body.fill("flags", [apply("!=", 0 if e.follows else e.when, 0) for e in self.changes])
        return (
            self.change_hooks(coder)
            | branch_hooks(self.changes, coder)
            | {
                "draw": draw,
                "fire": redrawing(fire, self.changes, self.delays, coder),
                "fill_enabled": body.build(),
                "wind_clocks": self._winder(coder),
                "CLOCKS": coder.block(self.clock_table),
                "RESOLUTIONS": coder.block(self.resolution[len(self.variables) :]),
            }
        )

    @cached_property
    def clock_table(self) -> np.ndarray:
        blocks = [np.zeros(2 * len(self.delays)), scales := np.ones(len(self.delays))]
        tables: dict[Distribution, tuple[float, float]] = {}  # shared, to keep them in the cache
        for index, delay in enumerate(self.delays):
            if self._fixed[index]:
                continue
            if is_exponential(delay.distribution):
                entry = MEMORYLESS, 1 / delay.distribution.expectation()
            else:
                shape, scales[index] = delay.distribution.standardised()
                if shape not in tables:
                    table = _hazard_table(shape)
                    tables[shape] = table.shape[1], sum(map(len, blocks))
                    blocks.append(table.ravel())
                entry = tables[shape]
            blocks[0][2 * index : 2 * index + 2] = entry
        return np.concatenate(blocks)

    def _winder(self, coder: Coder) -> Callable[..., Any]:
        body = coder.function("wind_clocks(x, c, flags, rng)")
        body.add("valid = True")
        samplers = {}
        for index in np.flatnonzero(self._fixed).tolist():
            delay, slot = self.delays[index], f"x[{len(self.variables) + index}]"
            sampler = sampler_for(delay.distribution)
            samplers[f"sample{index}"] = sampler.device
            law = f"shifted(c, whole(c[{coder.block(build_law([sampler], np.zeros(1)))}]))"
            body.add(f"u = sample{index}({law}, rng)[0]")
            body.forget()
            body.variables[DRAW] = "u"
            value = body.number(delay.transform) if delay.transform else "max(u, 0.0)"
            body.add(
                f"if flags[{index}] and {slot} == {UNDRAWN}:",
                f"    {slot} = {value}",
                f"    valid &= {slot} >= 0.0",
            )
        body.add("return valid")
        return body.build(**samplers)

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


def _branches(formula: Formula) -> list[Formula]:
    """What a choice, or a choice of choices, may come to."""
    if formula.operation != "if":
        return [formula]
    return [one for side in formula.operands[1:] for one in _branches(side)]


def _hazard_table(distribution: Distribution) -> np.ndarray:
    """Ages and their cumulative hazards, close enough for the error to stay near 1e-6."""
    core = np.linspace(-6, 6, 12 * 512 + 1)
    scores = np.r_[np.arange(-_FARTHEST, -6, 1 / 128), core, np.arange(6, _FARTHEST, 1 / 64)[1:]]
    ages, hazards = distribution.from_normal(scores), -scipy("special").log_ndtr(-scores)
    lowest = max(distribution.lowest, 0.0)
    usable = np.isfinite(ages) & (ages > lowest)
    ages, hazards = np.append(lowest, ages[usable]), np.append(0.0, hazards[usable])
    rising = np.append(True, ages[1:] > np.maximum.accumulate(ages)[:-1])
    return np.array([ages[rising], hazards[rising]])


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

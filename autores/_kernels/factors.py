"""What `hazards` asks of a chain or a GSMP: each event's rate, and a step under given factors."""

from __future__ import annotations

import math
from typing import Any

from autores._codegen.chains import fill_rates
from autores._codegen.clock_rules import fill_shares
from autores._codegen.clocks import (
    CLOCKS,
    FIXED,
    MEMORYLESS,
    cumulative_hazard,
    draw_branch,
    fill_enabled,
    holder_of,
)
from autores._codegen.coder import Coder
from autores._codegen.contexts import first_factors
from autores._codegen.hooks import TRANSITIONS, VARIABLES
from autores._codegen.settle import draw
from autores._engine.inlining import Pointer, Stream, hook, inline, scratch, shifted, where, whole
from autores._engine.random import exponential
from autores._models.base import PathModel
from autores._models.changes import Change
from autores._models.clock_rules import is_memoryless
from autores._models.gsmp import Gsmp
from autores._models.notation import DRAW, Input
from autores._spec.formulas import Formula, apply, number, parameter, substitute

# A stretch shorter than this share of a clock's age is lost in its cumulative hazard. That matters
# under a strong factor, so such a clock is then stopped, and drawn here at its present hazard.
_FINEST, _STRONG, _STOPPED = 1e-7, 1e3, 1e-200

# In each, `own` holds the constants of the coder that was given to `factor_hooks`.
# (x, c, own, span, rates): the mean over that time. It is 0 for an event that cannot be tilted,
# and negative for a branch of one, which can be favoured over the other branches.
mean_rates = hook("mean_rates")
# (x, c, own, law, rng, span, rates, factors) -> time, what happened, event, likelihood ratio
tilted_draw = hook("tilted_draw")
pass_time = hook("pass_time")  # (x, c, span), in which nothing fires
AGEING = hook("AGEING")  # whether the state holds clocks
fill_redrawn = hook("fill_redrawn")  # (x, own, rates): of exponential clocks that the state scales


def factor_hooks(model: PathModel, coder: Coder) -> dict[str, Any]:
    if not isinstance(model, Gsmp):
        hooks = {"mean_rates": _chain_rates, "tilted_draw": _chain_draw, "pass_time": _no_clocks}
        return {**hooks, "AGEING": False}
    body = coder.function("fill_redrawn(x, c, rates)")
    body.fill("rates", list(map(_redrawn_rate, model.changes, model.delays)))
    hooks = {"mean_rates": _mean_hazards, "tilted_draw": _clock_draw, "pass_time": _age_clocks}
    if not any(change.follows for change in model.changes):
        hooks["fill_shares"] = _whole_shares
    return {**hooks, "AGEING": True, "fill_redrawn": body.build()}


def _redrawn_rate(change: Change, delay: Input) -> Formula:
    if change.follows or not (change.redraws and delay.transform and is_memoryless(delay)):
        return number(0)
    mean = substitute(delay.transform, {DRAW: parameter(delay.distribution.expectation())})
    is_valid = apply("and", change.when, apply(">", mean, 0))
    return apply("if", is_valid, apply("/", 1, mean), 0)


@inline
def _chain_rates(x: Pointer, c: Pointer, own: Pointer, span: float, rates: Pointer) -> None:
    fill_rates(x, c, rates)


@inline
def _chain_draw(
    x: Pointer,
    c: Pointer,
    own: Pointer,
    law: Pointer,
    rng: Stream,
    span: float,
    rates: Pointer,
    factors: Pointer,
) -> tuple[float, int, int, float]:
    for event in range(TRANSITIONS):
        first_factors(law)[event] = factors[event]
    time, fired, ratio, log_ratio = draw(x, c, law, rng, span, law)
    return time, fired, fired, ratio * math.exp(log_ratio)


@inline
def _no_clocks(x: Pointer, c: Pointer, span: float) -> None:
    return


@inline
def _whole_shares(x: Pointer, c: Pointer, shares: Pointer) -> None:
    for event in range(TRANSITIONS):
        shares[event] = 1.0


@inline
def _mean_hazards(x: Pointer, c: Pointer, own: Pointer, span: float, rates: Pointer) -> None:
    clocks = shifted(c, whole(c[CLOCKS]))
    hazards, shares = scratch(TRANSITIONS), scratch(TRANSITIONS)
    fill_enabled(x, c, rates)
    fill_redrawn(x, own, hazards)
    fill_shares(x, c, shares)
    for event in range(TRANSITIONS):
        if rates[event] != 0.0 and clocks[2 * event] != FIXED:
            age = x[VARIABLES + event]
            width = max(span, _FINEST * age)
            spent = cumulative_hazard(clocks, event, age + width) - cumulative_hazard(
                clocks, event, age
            )
            hazards[event] = spent / width
        elif rates[event] != 0.0 and hazards[event] == 0.0 and shares[event] < 1.0:
            hazards[event] = -1.0
        rates[event] = where(shares[event] > 0.0, hazards[holder_of(c, event)] * shares[event], 0.0)


@inline
def _clock_draw(
    x: Pointer,
    c: Pointer,
    own: Pointer,
    law: Pointer,
    rng: Stream,
    span: float,
    rates: Pointer,
    factors: Pointer,
) -> tuple[float, tuple[int, float], int, float]:
    # The law has a clock's factor, which is its branches' mean, and then their odds.
    given, totals = first_factors(law), scratch(TRANSITIONS)
    for event in range(TRANSITIONS):
        holder = holder_of(c, event)
        given[event], totals[event] = (
            where(holder == event, 0.0, factors[event] / factors[holder]),
            0.0,
        )
        given[holder] += rates[event] * factors[event]
        totals[holder] += rates[event]
    redrawn, extra, limit, early, factor = scratch(TRANSITIONS), 0.0, span, -1, 1.0
    fill_redrawn(x, own, redrawn)
    for event in range(TRANSITIONS):
        if holder_of(c, event) == event:
            given[event] = where(totals[event] > 0.0, given[event] / totals[event], 1.0)
            rate, slot = given[event] * totals[event], VARIABLES + event
            if redrawn[event] > 0.0:  # the model would draw it whole, and not tilt it
                x[slot] = exponential(rng) / (given[event] * redrawn[event])
                extra += (given[event] - 1.0) * redrawn[event]
            elif given[event] > _STRONG and span < _FINEST * x[slot]:  # it would round too much
                wait = exponential(rng) / rate
                if wait < limit:
                    limit, early, factor = wait, event, given[event]
                given[event], extra = _STOPPED, extra + rate
    time, happened, ratio, log_ratio = draw(x, c, law, rng, limit, law)
    if early >= 0 and time > limit:
        fired, odds = draw_branch(x, c, early, given, False, rng, law)
        time, happened, ratio = limit, (fired, limit), odds / factor
    holder = holder_of(c, happened[0])
    log_ratio += where(extra != 0.0, extra * min(time, span), 0.0)
    ratio /= where((time <= span) & (redrawn[holder] > 0.0), given[holder], 1.0)
    return time, happened, happened[0], ratio * math.exp(log_ratio)


@inline
def _age_clocks(x: Pointer, c: Pointer, span: float) -> None:
    clocks, enabled = shifted(c, whole(c[CLOCKS])), scratch(TRANSITIONS)
    fill_enabled(x, c, enabled)
    for event in range(TRANSITIONS):
        if enabled[event] != 0.0 and clocks[2 * event] != MEMORYLESS:
            x[VARIABLES + event] += where(clocks[2 * event] == FIXED, -span, span)

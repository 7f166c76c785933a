"""A step of a Markov chain that works out every rate, under the true law or a tilt."""

from __future__ import annotations

from autores._codegen.assignments import change_hooks
from autores._codegen.coder import LONG, Coder
from autores._codegen.contexts import factors_at, first_factors
from autores._codegen.hooks import CONTINUOUS, GATHERING, TILTED, TIMED, TRANSITIONS
from autores._engine.inlining import (
    Generated,
    Hooks,
    Pointer,
    Stream,
    hook,
    in_lanes_as,
    inline,
    loose_sum,
    scratch,
    shifted,
    where,
)
from autores._engine.lanes import covers
from autores._engine.random import exponential, uniform
from autores._models.chain import ROUNDING, Chain
from autores._models.rate_tilts import WEIGH_ONLY

_BLOCK = 32
# fill_rates(x, c, rates) -> their sum; 0 in an absorbing state, NaN if any is invalid
fill_rates = hook("fill_rates")
Draw = tuple[float, int, float, float]


@inline
def plus(total: float, rate: float) -> float:
    """For sums over the transitions."""
    return total + rate if TRANSITIONS < LONG else loose_sum(total, rate)


@inline
def _pick_in_lanes(rates: Pointer, share: float, total: float) -> int:
    """As a chain of choices, through which the compiler can look up each transition's figures."""
    index, reached = 0, 0.0
    for other in range(1, TRANSITIONS):
        reached += rates[other - 1]
        index = where(covers(share, total, reached) & (rates[other] > 0.0), other, index)
    return index


@in_lanes_as(_pick_in_lanes)
@inline
def pick(rates: Pointer, share: float, total: float) -> int:
    """The transition at which the running sum of the rates passes this share of their total."""
    index, reached, point = 0, 0.0, share * total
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


@inline
def holding_time(total: float, rng: Stream) -> float:
    if CONTINUOUS:
        return (exponential(rng) if TIMED else 1.0) / total
    return where(total > 0.0, 1.0, 1.0 / total)


@inline
def draw(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, statistics: Pointer
) -> Draw:
    rates = scratch(TRANSITIONS)
    total = fill_rates(x, c, rates)
    if not TILTED:
        return holding_time(total, rng), pick(rates, uniform(rng), total), 1.0, 0.0
    if not total > 0.0:
        return 1.0 / total, 0, 1.0, 0.0

    at = factors_at(x, law)
    factors, tilted, tilted_total = shifted(first_factors(law), at), scratch(TRANSITIONS), 0.0
    for index in range(TRANSITIONS):
        tilted[index] = rates[index] * factors[index]
        tilted_total = plus(tilted_total, tilted[index])
    if not law[WEIGH_ONLY]:
        event, pace = pick(tilted, uniform(rng), tilted_total), tilted_total
    else:
        event, pace = pick(rates, uniform(rng), total), total

    if CONTINUOUS and TIMED:  # the holding time is tilted too
        time = holding_time(pace, rng)
        happens = time <= limit
        exposure = where(happens, time, limit)
        ratio = where(happens, 1.0 / factors[event], 1.0)
        log_ratio = (tilted_total - total) * exposure
    else:
        time, happens, exposure = holding_time(total, rng), True, 1.0 / tilted_total
        ratio, log_ratio = tilted_total / (total * factors[event]), 0.0
    if GATHERING:
        statistics[2 * (at + event)] += happens
        for index in range(TRANSITIONS):
            statistics[2 * (at + index) + 1] += tilted[index] * exposure
    return time, event, ratio, log_ratio


def chain_hooks(model: Chain, coder: Coder) -> Hooks:
    hooks = change_hooks(model, coder)
    own = {"draw": draw, "fire": hooks["change"], "fill_rates": _rates_function(model, coder)}
    return {**hooks, **own, "CONTINUOUS": model.continuous}


def _rates_function(model: Chain, coder: Coder) -> Generated:
    body = coder.function("fill_rates(x, c, rates)")
    lowest, highest = model.bounds
    body.fill("rates", model.guarded_rates)
    body.add("total, valid = rates[0], True", f"for i in range(1, {len(model.rates)}):")
    body.add("    total = plus(total, rates[i])")
    if varies := not all(rate.is_constant for rate in model.rates):
        body.add(f"for i in range({len(model.rates)}):", f"    valid &= rates[i] >= {lowest!r}")
    if varies or not model.continuous:
        body.add(f"if not (valid & (total <= {highest!r})):", "    return math.nan")
    if not model.continuous:
        stay = body.temporary(f"where(total < {1 - ROUNDING!r}, 1.0 - total, 0.0)")
        body.add(f"rates[{len(model.rates)}] = {stay}")
        body.add(f"total = where(total > 0.0, total + {stay}, 0.0)")
    body.add("return total")
    return body.build(plus=plus)

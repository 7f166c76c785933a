"""Apply a measure's rules to one step: what the path gains, and whether it ends."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from autores._analysis.rounding import horizon_slack, resolution, with_exact_ties
from autores._codegen.coder import Body, Coder
from autores._codegen.dependencies import TrackingCoder
from autores._codegen.hooks import TILTED
from autores._engine.inlining import Generated, Pointer, Stream, hook, inline, shifted, where
from autores._engine.random import uniform
from autores._models.base import PathModel
from autores._models.indices import any_fails
from autores._models.rules import Rules
from autores._spec.formulas import Formula, apply, variable

GOING, ENDED, FAULT = 0, 1, 2
_WAIT = "·wait"  # the time until a window opens; no user's name can clash with it
# The measure's own slots in the state; 0 for one that it does not need.
TIME_SLOT = hook("TIME_SLOT")  # the time left, which in discrete time is the steps left
REACHED_SLOT = hook("REACHED_SLOT")  # set once the path has reached the target
draw = hook("draw")
# (x, c, law) -> where `law` holds several: the one for this state, and where its statistics start
steer = hook("steer")
settle = hook("settle")  # (x, c, time, event, rng) -> (gain, status)


@inline
def advance(
    x: Pointer, c: Pointer, law: Pointer, true_law: Pointer, rng: Stream, statistics: Pointer
) -> tuple[float, int, float, float, float]:
    """One step: its gain, the status, the likelihood ratio in two factors, and its duration."""
    law, gathered = steer(x, c, law)
    if TILTED and REACHED_SLOT:
        # Past the target a tilt only adds variance, and might keep the cycle from ending.
        law = where(x[REACHED_SLOT] != 0.0, true_law, law)
    limit = x[TIME_SLOT] if TIME_SLOT else math.inf
    time, event, ratio, log_ratio = draw(x, c, law, rng, limit, shifted(statistics, gathered))
    gain, status = settle(x, c, time, event, rng)
    return gain, status, ratio, log_ratio, time


def settle_function(
    model: PathModel, rules: Rules, slots: dict[str, int], coder: Coder
) -> Generated:
    """Only the lines that these rules need are written, which keeps compiling short."""
    body = coder.function("settle(x, c, time, event, rng)")
    fault, clock = f"    return 0.0, {FAULT}", f"x[{slots.get('time')}]"
    timed, rules = rules.time is not None, _with_exact_ties(rules, model)
    body.add("gain = 0.0", f"span = min(time, {clock})" if timed else "span = time")
    if slack := horizon_slack(model, horizon := rules.time or 0.0):
        # The time left includes the slack, in which an event may come but nothing accrues.
        spare = f"c[{coder.row([slack])}]"
        body.add(f"if time > {clock}:")
        body.add(f"    span = where({clock} > 2.0 * {spare}, {clock} - {spare}, 0.0)")
    body.add("if not time >= 0.0:", fault)
    if rules.opens is not None:
        rules = _open_window(body, model, rules, f"x[{slots['opens']}]", coder)
    _pass_time(body, model, rules)

    def end_if(condition: str) -> None:
        payoff = body.number(rules.payoff) + _times_factor(body, rules) if rules.payoff else "0.0"
        body.add(f"if {condition}:", f"    gain += {payoff}")
        body.add(f"    return gain, where(abs(gain) < math.inf, {ENDED}, {FAULT})")

    if model.flows and rules.ends:
        if rules.rate:  # the moment at which the flow got there is not known
            body.add(f"if {body.condition(rules.ends)}:", fault)
        else:
            end_if(body.condition(rules.ends))
    if rules.per_step:  # an absorbing state stands for all the states to come
        body.add("if time == math.inf:", f"    return gain * x[{slots['steps']}], {ENDED}")
    # Discrete steps run the clock down to exactly 0, which ends the path further on.
    may_overrun = timed and (model.continuous or not horizon)
    end_if(f"time > {clock}" if may_overrun else "time == math.inf")

    watched = [formula for formula in (rules.entry, rules.ends_on_entry) if formula]
    before = [body.condition(formula) for formula in watched]
    body.add("if not fire(x, c, event):", fault)
    body.forget()
    if checks := rules.index_checks:
        body.add(f"if {body.condition(any_fails(checks))}:", fault)
    entered = {
        formula: body.temporary(f"{body.condition(formula)} & (not {was})")
        for formula, was in zip(watched, before, strict=True)
    }
    if rules.entry:
        body.add(f"gain += where({entered[rules.entry]}, 1.0, 0.0){_times_factor(body, rules)}")
    if sought := rules.entry or rules.rate:
        reached = f"x[{slots['reached']}]"
        body.add(f"{reached} = where({body.condition(sought)}, 1.0, {reached})")

    endings = [body.condition(rules.ends)] if rules.ends else []
    endings += [entered[rules.ends_on_entry]] if rules.ends_on_entry else []
    if rules.returns_to is not None and isinstance(coder, TrackingCoder):
        endings.append("is_home(x)")
    elif rules.returns_to is not None:
        home = coder.row(rules.returns_to.tolist())
        body.add("same = True", f"for slot in range({len(rules.returns_to)}):")
        if (within := resolution(model)).any():
            near = coder.row(within.tolist())
            body.add(f"    same &= abs(x[slot] - c[{home} + slot]) <= c[{near} + slot]")
        else:
            body.add(f"    same &= x[slot] == c[{home} + slot]")
        endings.append("same")
    if timed:
        body.add(f"{clock} -= time")
        endings += [] if model.continuous else [f"({clock} <= 0.0)"]
    if rules.steps is not None:
        body.add(f"x[{slots['steps']}] -= 1.0")
        endings.append(f"(x[{slots['steps']}] <= 0.0)")
    if endings:
        end_if(" | ".join(endings))
    body.add(f"return gain, {GOING}")
    return body.build(**{name: hook(name) for name in ("fire", "flow", "is_home")}, uniform=uniform)


def _times_factor(body: Body, rules: Rules) -> str:
    return f" * {body.number(rules.factor)}" if rules.factor else ""


def _with_exact_ties(rules: Rules, model: PathModel) -> Rules:
    formulas = {name: value for name, value in vars(rules).items() if isinstance(value, Formula)}
    exact: dict[str, Any] = {name: with_exact_ties(one, model) for name, one in formulas.items()}
    return replace(rules, **exact)


def _open_window(body: Body, model: PathModel, rules: Rules, wait: str, coder: Coder) -> Rules:
    """Count down to the window. Gives the rules for the rest of the step, which know of it."""
    assert rules.payoff and rules.opens
    slack = f"c[{coder.row([horizon_slack(model, rules.opens)])}]"
    body.add(f"passes = {'time' if rules.opens_by_time else 'where(time < math.inf, 1.0, time)'}")
    body.add(f"opens = ({wait} > 0.0) & (passes > {wait} + {slack})")  # before the next event
    if flows := model.flows and rules.opens_by_time:
        body.add(f"early = where(opens, {wait}, 0.0)", "flow(x, c, early)")
    hit, gain = body.condition(rules.payoff), f"1.0{_times_factor(body, rules)}"
    body.add(f"if opens & {hit}:", f"    return {gain}, {ENDED}")
    if flows:
        body.add("flow(x, c, -early)")
    body.add(f"{wait} = where({wait} - passes > {slack}, {wait} - passes, 0.0)")
    body.forget()
    body.variables[_WAIT] = wait
    counts = apply("and", rules.payoff, apply("==", variable(_WAIT), 0))
    return replace(rules, payoff=counts, ends=apply("or", counts, rules.ends or 0))


def _pass_time(body: Body, model: PathModel, rules: Rules) -> None:
    """The time until the event: what it gains, and how the state flows meanwhile."""
    sampled = model.flows and rules.rate and not rules.per_step
    if sampled:  # the rate at a uniform moment is an unbiased stand-in for its average
        body.add("part = span * uniform(rng)", "flow(x, c, part)")
    if rules.rate:
        rate = body.number(rules.rate) + _times_factor(body, rules)
        body.add(f"gain = {rate}{'' if rules.per_step else ' * span'}")
        body.add("if not abs(gain) < math.inf:", f"    return 0.0, {FAULT}")
    if model.flows:
        body.add(f"flow(x, c, span{' - part' if sampled else ''})")
        body.forget()

"""The same model as another kind."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

from validation.description import (
    Chain,
    Event,
    Gsmp,
    Measure,
    Network,
    Queue,
    Recursion,
    Ruin,
    Static,
    Transition,
)
from validation.expressions import substituted
from validation.laws import Law, law, number


def with_expressions(measure: Measure, change: Callable[[str], str]) -> Measure:
    return replace(measure, **{role: change(text) for role, text in measure.expressions.items()})


def ctmc_as_gsmp(chain: Chain) -> Gsmp:
    """For constant rates only, since a running clock is not drawn again."""
    events = (Event(m.when, law("exponential", mean=1 / m.rate), m.set) for m in chain.transitions)
    return Gsmp(chain.state, tuple(events))


def network_as_ctmc(network: Network, measure: Measure) -> tuple[Chain, Measure]:
    names = [f"n{node + 1}" for node in range(len(network.service))]
    moves = []
    for node, name in enumerate(names):
        moves.append(Transition("1", network.arrival[node], {name: f"{name} + 1"}))
        servers, row = network.servers[node], network.routing[node]
        busy = f"min({name}, {servers})" if servers > 1 else "1"
        for goal, share in zip([*names, None], [*row, 1 - sum(row)], strict=True):
            if goal != name:
                change = {name: f"{name} - 1"} | ({goal: f"{goal} + 1"} if goal else {})
                moves.append(Transition(f"{name} > 0", network.service[node] * share, change, busy))
    state, total = dict(zip(names, network.start, strict=True)), {"total": " + ".join(names)}
    chain = Chain("ctmc", state, tuple(move for move in moves if move.rate > 0))
    return chain, with_expressions(measure, lambda text: substituted(text, total))


def queue_as_recursion(queue: Queue) -> Recursion:
    inputs = {"service": queue.service, "gap": queue.interarrival}
    return _recursion({"wait": 0}, inputs, {"wait": "max(0, wait + service - gap)"})


def ruin_as_recursion(ruin: Ruin, measure: Measure) -> tuple[Recursion, Measure]:
    state = {"surplus": ruin.capital}
    update = {"surplus": f"surplus + {number(ruin.premium_rate)} * gap - claim"}
    if measure.time:
        state["clock"], update["clock"], end = 0, "clock + gap", number(measure.time)
        measure = Measure("reach", f"surplus < 0 and clock <= {end}", stop=f"clock > {end}")
    return _recursion(state, {"claim": ruin.claim, "gap": ruin.interarrival}, update), measure


def _recursion(
    state: dict[str, float], inputs: dict[str, Law], update: dict[str, str]
) -> Recursion:
    constants = {name: str(given) for name, given in inputs.items() if given.is_constant}
    drawn = {name: given for name, given in inputs.items() if name not in constants}
    return Recursion(state, drawn, {x: substituted(text, constants) for x, text in update.items()})


def recursion_as_dtmc(recursion: Recursion) -> Chain:
    """For inputs with finitely many values: one transition for each combination of them."""
    moves = []
    for outcome in itertools.product(*(given.atoms for given in recursion.inputs.values())):
        values = {x: number(value) for x, (value, _) in zip(recursion.inputs, outcome, strict=True)}
        change = {name: substituted(text, values) for name, text in recursion.update.items()}
        moves.append(Transition("1", math.prod(chance for _, chance in outcome), change))
    return Chain("dtmc", recursion.state, tuple(moves))


def recursion_as_static(recursion: Recursion, measure: Measure) -> tuple[Static, Measure]:
    """For a horizon in steps: each input becomes a vector, and each state a helper expression."""
    states, let = [{name: repr(value) for name, value in recursion.state.items()}], {}
    for step in range(measure.steps):
        known = states[-1] | {name: f"{name}[{step}]" for name in recursion.inputs}
        for name, text in recursion.update.items():
            let[f"{name}_{step + 1}"] = substituted(text, known)
        states.append({name: f"{name}_{step + 1}" for name in recursion.state})
    inputs = {name: replace(given, size=measure.steps) for name, given in recursion.inputs.items()}
    readings = [f"({substituted(measure.target or measure.reward, state)})" for state in states]
    if measure.kind == "reach":
        asked = Measure("final", " or ".join(readings[1:]))  # no path starts in the target
    elif measure.kind == "interval":
        asked = Measure("final", reward=f"({' + '.join(readings[:-1])}) / {measure.steps}")
    else:
        asked = with_expressions(replace(measure, steps=None), lambda t: substituted(t, states[-1]))
    return Static(inputs, let), asked

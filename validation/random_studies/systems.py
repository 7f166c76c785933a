"""Systems of up to 30 parts under random gates, solved part by part."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special

from validation.answers.gates import Gate, random_gate
from validation.answers.integrals import any_of, integral
from validation.answers.markov import solve
from validation.conversions import ctmc_as_gsmp
from validation.description import Chain, Event, Gsmp, Measure, Problem, Transition
from validation.laws import law, number
from validation.random_studies import parts
from validation.random_studies.draws import between, pick, rounded, spread, whole
from validation.random_studies.parts import MISSION, Maker, Part

SIMPLE = (parts.repaired, parts.repaired, parts.wearing, parts.buffer)
GROUPS = (parts.spares, parts.load_sharing, parts.common_cause, parts.wearing, parts.repaired)
REPAIRABLE = ("steady", "steady", "final", "interval", "mtbf", "given", "cost")
QUADRATURE = 1e-3  # the slack of an average over a mission


def markov_parts(rng: Generator, depth: float) -> Problem:
    makers = pick(rng, [SIMPLE, [parts.repaired], [parts.wearing], [parts.buffer]])
    return _system(rng, depth, makers, whole(rng, 4, 30), REPAIRABLE)


def dependent_parts(rng: Generator, depth: float) -> Problem:
    if rng.random() < 0.3:
        return _one_crew(rng, depth)
    return _system(rng, depth, GROUPS, whole(rng, 2, 10), REPAIRABLE)


def _one_crew(rng: Generator, depth: float) -> Problem:
    """Like units share a crew, which takes them in order. The number down is itself a chain."""
    count = whole(rng, 4, 30)
    names, needed = [f"p{index}" for index in range(count)], whole(rng, 2, min(count, 8))
    rate, moves = rounded(10 ** (-depth / needed) / count), []
    for index, name in enumerate(names):
        turn = f" and {' + '.join(names[:index])} == 0" if index else ""
        moves.append(Transition(f"{name} == 0", rate, {name: "1"}))
        moves.append(Transition(f"{name} == 1{turn}", 1, {name: "0"}))
    failure = Transition(f"n < {count}", rate, {"n": "n + 1"}, f"{count} - n")
    lumped = Chain("ctmc", {"n": 0}, (failure, Transition("n > 0", 1, {"n": "n - 1"})))
    kind = pick(rng, ["reach", "final", "interval", "steady", "mttf", "mtbf"])
    time = spread(rng, 3, 100) if kind in ("reach", "final", "interval") else None
    measure = Measure(kind, f"{' + '.join(names)} >= {needed}", time=time)
    answer = solve(lumped, replace(measure, target=f"n >= {needed}"))
    return Problem(Chain("ctmc", dict.fromkeys(names, 0), tuple(moves)), measure, answer)


def unrepaired_parts(rng: Generator, depth: float) -> Problem:
    makers = pick(rng, [[parts.unrepaired], [parts.ageing], [parts.ageing, parts.unrepaired]])
    if rng.random() < 0.25:
        return _system(rng, depth, [*makers, parts.ageing_with_spare], whole(rng, 3, 8), ["reach"])
    return _system(rng, depth, makers, whole(rng, 4, 30), ["reach", "reach", "final", "interval"])


def renewed_parts(rng: Generator, depth: float) -> Problem:
    if rng.random() < 0.4:
        makers, kinds = [parts.erlang_renewed], ["final", "interval"]
    else:
        makers = pick(rng, [[parts.renewed], [parts.renewed, parts.standby, parts.repaired]])
        kinds = ["steady", "steady", "mtbf"]
    return _system(rng, depth, makers, whole(rng, 2, 20), kinds)


def first_failure(rng: Generator, depth: float) -> Problem:
    """The first failure of a repaired system: groups in series, or a few parts under gates."""
    mission = rounded(MISSION * spread(rng, 0.5, 20))
    if rng.random() < 0.5:
        count = whole(rng, 2, 10)
        gate = Gate(1, tuple(range(count)))
        members = _members(rng, depth, gate, GROUPS[:-1])
        chances = [solve(p.model, Measure("reach", p.down, time=mission)) for p in members]
        measure = Measure("reach", gate.text([part.down for part in members]), time=mission)
        return Problem(_joined(members), measure, any_of(np.minimum(chances, 1 - 1e-16)))
    gate = random_gate(rng, whole(rng, 4, 8))
    members = _members(rng, depth, gate, [parts.repaired])
    model, target = _joined(members), gate.text([part.down for part in members])
    measure = pick(rng, [Measure("mttf", target), Measure("reach", target, time=mission)])
    return Problem(model, measure, solve(model, measure))


def inspections(rng: Generator, depth: float) -> Problem:
    """Failures stay hidden until an inspection, at fixed intervals, renews every part."""
    count, period, periods = whole(rng, 2, 10), pick(rng, [0.1, 0.7, 1, 30]), whole(rng, 2, 12)
    gate, names = random_gate(rng, count), [f"p{index}" for index in range(count)]
    lives = [rounded(period / q) for q in _chances(rng, depth, gate)]
    failed = gate.text([f"{name} == 1" for name in names])
    events = [
        Event(f"{name} == 0", law("exponential", mean=life), {name: "1"})
        for name, life in zip(names, lives, strict=True)
    ]
    state, renewal = dict.fromkeys(names, 0), dict.fromkeys(names, "0")

    def down_at(time: np.ndarray) -> np.ndarray:
        return gate.chance([-np.expm1(-time / life) for life in lives])

    each, share = float(down_at(period)), integral(down_at, 0, period) / period
    horizon, phase = float(number(periods * period)), between(rng, 0.2, 0.9)
    ever = any_of([min(each, 1 - 1e-16)] * periods)
    measure, answer = pick(
        rng,
        [
            (Measure("steady", failed), share),
            (Measure("interval", failed, time=horizon), share),
            (Measure("final", failed, time=horizon + phase * period), down_at(phase * period)),
            (Measure("mtbf", failed), period / each),
            (Measure("mttf", failed), period * (1 - share) / each),
            (Measure("reach", failed, time=horizon), ever),
            # The last inspection falls exactly on the horizon, and counts.
            (Measure("reach", "found == 1", time=horizon), ever),
        ],
    )
    if measure.target != failed:
        state["found"], renewal["found"] = 0, failed
    events.append(Event("1", law("constant", value=period), renewal))
    return Problem(Gsmp(state, tuple(events)), measure, float(answer), chance=each)


def _chances(rng: Generator, depth: float, gate: Gate) -> list[float]:
    orders = gate.orders()
    return [
        min(10 ** (-depth * orders[leaf]) * spread(rng, 0.5, 2), 0.7) for leaf in sorted(orders)
    ]


def _members(rng: Generator, depth: float, gate: Gate, makers: Sequence[Maker]) -> list[Part]:
    return [pick(rng, makers)(rng, f"p{i}", q) for i, q in enumerate(_chances(rng, depth, gate))]


def _joined(members: list[Part]) -> Chain | Gsmp:
    models = [part.model for part in members]
    state = {name: value for model in models for name, value in model.state.items()}
    if all(isinstance(model, Chain) for model in models):
        return Chain("ctmc", state, tuple(move for model in models for move in model.transitions))
    clocked = [ctmc_as_gsmp(model) if isinstance(model, Chain) else model for model in models]
    return Gsmp(state, tuple(event for model in clocked for event in model.events))


def _system(
    rng: Generator, depth: float, makers: Sequence[Maker], count: int, kinds: Sequence[str]
) -> Problem:
    gate, kind = random_gate(rng, count), pick(rng, kinds)
    members = _members(rng, depth, gate, makers)
    model, target = _joined(members), gate.text([part.down for part in members])
    mission = rounded(MISSION * rng.uniform(0.5, 1.5))

    def down_at(times: Sequence[float]) -> np.ndarray:
        return gate.chance([np.array([part.down_at(t) for t in times]) for part in members])

    if kind in ("reach", "final"):  # `reach` is asked only of systems that stay down
        return Problem(model, Measure(kind, target, time=mission), float(down_at([mission])[0]))
    if kind == "interval":
        answer = _average(down_at, mission)
        return Problem(model, Measure(kind, target, time=mission), answer, slack=QUADRATURE)

    shares = [part.unavailability for part in members]
    chance, some = float(gate.chance(shares)), whole(rng, 0, count - 1)
    if kind == "mtbf":
        # The system fails when a part does on which it then depends (Birnbaum's importance).
        frequency = math.fsum(
            part.failure_frequency
            * (gate.chance_if(shares, leaf, True) - gate.chance_if(shares, leaf, False))
            for leaf, part in enumerate(members)
        )
        return Problem(model, Measure("mtbf", target), 1 / frequency)
    if kind == "given" and (answer := float(gate.chance_if(shares, some, False))):
        return Problem(
            model, Measure("steady", target, given=f"not ({members[some].down})"), answer
        )
    if kind == "cost":
        loss = rounded(spread(rng, 0.3, 10) / chance)
        measure = Measure("steady", reward=f"1 + 5 * ({members[some].down}) + {loss} * ({target})")
        return Problem(model, measure, 1 + 5 * shares[some] + loss * chance, chance)
    return Problem(model, Measure("steady", target), chance)


def _average(function: Callable[[np.ndarray], np.ndarray], horizon: float) -> float:
    """Gauss's rule in the root of time, which puts more nodes on the fast start."""
    nodes, weights = special.roots_sh_legendre(24)
    return float(function(horizon * nodes**2) @ (2 * nodes * weights))

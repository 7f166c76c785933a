"""The independent parts of a system. Each may be a group of units that depend on each other.

A part is made from a name and a small number `q`, which is roughly its chance to be down. Repairs
take a time of about 1, and missions one of about `MISSION`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import gammainc

from validation.answers.integrals import expectation, integral
from validation.answers.markov import StateSpace
from validation.description import Chain, Event, Gsmp, Transition
from validation.laws import Law, law
from validation.random_studies.draws import between, duration, pick, rounded, spread, whole

MISSION = 10


@dataclass(frozen=True)
class Part:
    model: Chain | Gsmp
    down: str
    down_at: Callable[[float], float] | None = None
    unavailability: float = math.nan
    failure_frequency: float = math.nan


Maker = Callable[[Generator, str, float], Part]


def _markov(state: list[str], moves: list[Transition], down: str) -> Part:
    moves = [replace(move, rate=rounded(move.rate)) for move in moves]
    chain = Chain("ctmc", dict.fromkeys(state, 0), tuple(moves))
    space = StateSpace(chain)
    solved, failed = space.moves, space.where(down)
    unavailability = float(solved.long_run @ failed)
    return Part(
        chain, down, lambda t: solved.at(t) @ failed, unavailability, solved.entrances(failed)
    )


def _count(x: str, rises: list[float], falls: list[float]) -> list[Transition]:
    up = [Transition(f"{x} == {n}", rate, {x: f"{x} + 1"}) for n, rate in enumerate(rises)]
    return up + [Transition(f"{x} == {n + 1}", r, {x: f"{x} - 1"}) for n, r in enumerate(falls)]


def repaired(rng: Generator, x: str, q: float) -> Part:
    repair = spread(rng, 0.2, 5)
    moves = [
        Transition(f"{x} == 0", q * repair, {x: "1"}),
        Transition(f"{x} == 1", repair, {x: "0"}),
    ]
    return _markov([x], moves, f"{x} == 1")


def wearing(rng: Generator, x: str, q: float) -> Part:
    """It wears in phases, and an inspection at a random time renews it."""
    phases, inspection = whole(rng, 2, 4), spread(rng, 0.2, 2)
    moves = [
        Transition(f"{x} < {phases}", inspection * q ** (1 / phases), {x: f"{x} + 1"}),
        Transition(f"{x} >= {whole(rng, 1, 2)}", inspection, {x: "0"}),
    ]
    return _markov([x], moves, f"{x} >= {phases}")


def buffer(rng: Generator, x: str, q: float) -> Part:
    level, service = whole(rng, 3, 8), spread(rng, 0.5, 3)
    moves = [
        Transition(
            f"{x} < {level + whole(rng, 0, 3)}", service * q ** (1 / level), {x: f"{x} + 1"}
        ),
        Transition(f"{x} > 0", service, {x: f"{x} - 1"}),
    ]
    return _markov([x], moves, f"{x} >= {level}")


def spares(rng: Generator, x: str, q: float) -> Part:
    """One unit works while its cold or warm spares wait, with one or two repair crews."""
    units, dormancy, crews = whole(rng, 2, 4), pick(rng, [0, 0.2]), whole(rng, 1, 2)
    rises = [q ** (1 / units) * (1 + dormancy * (units - 1 - n)) for n in range(units)]
    falls = [min(n + 1, crews) for n in range(units)]
    return _markov([x], _count(x, rises, falls), f"{x} == {units}")


def load_sharing(rng: Generator, x: str, q: float) -> Part:
    """Each failure puts more load on the units that are left."""
    units, power = whole(rng, 2, 4), between(rng, 1, 2.5)
    rises = [q ** (1 / units) * (units / (units - n)) ** (power - 1) for n in range(units)]
    return _markov([x], _count(x, rises, [1] * units), f"{x} >= {units}")


def common_cause(rng: Generator, x: str, q: float) -> Part:
    """Two units that a shock can fail at once. Their one crew repairs the first one first."""
    a, b = f"{x}a", f"{x}b"
    moves = [
        *(Transition(f"{unit} == 0", q**0.5 * spread(rng, 0.3, 1), {unit: "1"}) for unit in (a, b)),
        Transition(f"{a} + {b} < 2", q * spread(rng, 0.1, 2), {a: "1", b: "1"}),
        Transition(f"{a} == 1", spread(rng, 0.5, 2), {a: "0"}),
        Transition(f"{a} == 0 and {b} == 1", spread(rng, 0.5, 2), {b: "0"}),
    ]
    return _markov([a, b], moves, f"{a} == 1 and {b} == 1")


def unrepaired(rng: Generator, x: str, q: float) -> Part:
    phases = whole(rng, 1, 3)
    rate = (q * math.factorial(phases)) ** (1 / phases) / MISSION
    return _markov([x], [Transition(f"{x} < {phases}", rate, {x: f"{x} + 1"})], f"{x} >= {phases}")


def _life(rng: Generator, q: float) -> Law:
    shape = pick(
        rng,
        [
            law("weibull", shape=between(rng, 0.7, 3.5), scale=1),
            law("lognormal", mu=0, sigma=between(rng, 0.4, 1.5)),
        ],
    )
    return shape.times(rounded(MISSION / shape.scipy.ppf(min(q, 0.9))))


def ageing(rng: Generator, x: str, q: float) -> Part:
    life = _life(rng, q)
    return Part(Gsmp({x: 0}, (Event(f"{x} == 0", life, {x: "1"}),)), f"{x} == 1", life.scipy.cdf)


def ageing_with_spare(rng: Generator, x: str, q: float) -> Part:
    """The spare's life starts when the first unit's ends."""
    first, second = _life(rng, q**0.5), _life(rng, q**0.5)
    events = (Event(f"{x} == 0", first, {x: "1"}), Event(f"{x} == 1", second, {x: "2"}))

    def down_at(time: float) -> float:
        return integral(lambda t: first.scipy.pdf(t) * second.scipy.cdf(time - t), 0, time)

    return Part(Gsmp({x: 0}, events), f"{x} == 2", down_at)


def _alternating(x: str, life: Law, repair: Law) -> Part:
    events = (Event(f"{x} == 0", life, {x: "1"}), Event(f"{x} == 1", repair, {x: "0"}))
    cycle = life.mean + repair.mean
    return Part(Gsmp({x: 0}, events), f"{x} == 1", None, repair.mean / cycle, 1 / cycle)


def renewed(rng: Generator, x: str, q: float) -> Part:
    """Any life and any repair: the long run depends on their means alone."""
    repair = spread(rng, 0.3, 3)
    return _alternating(x, duration(rng, repair / q), duration(rng, repair))


def erlang_renewed(rng: Generator, x: str, q: float) -> Part:
    """Gamma clocks of whole shapes, which a chain of phases follows through time."""
    wear, mend = whole(rng, 1, 3), whole(rng, 2, 4)
    ageing_rate, mending_rate = rounded(q ** (1 / wear) / 2), rounded(mend * spread(rng, 0.3, 2))
    moves = [
        Transition(f"{x} < {wear}", ageing_rate, {x: f"{x} + 1"}),
        Transition(f"{x} >= {wear}", mending_rate, {x: f"({x} + 1) % {wear + mend}"}),
    ]
    life = law("gamma", shape=wear, scale=1 / ageing_rate)
    part = _alternating(x, life, law("gamma", shape=mend, scale=1 / mending_rate))
    return replace(part, down_at=_markov([x], moves, f"{x} >= {wear}").down_at)


def standby(rng: Generator, x: str, q: float) -> Part:
    """A unit with a cold spare and one crew, whose repairs take any time. Each starts a cycle."""
    life, repair = rounded(q**-0.5), duration(rng, 1)
    events = (
        Event(f"{x} < 2", law("exponential", mean=life), {x: f"{x} + 1"}),
        Event(f"{x} > 0", repair, {x: f"{x} - 1"}),
    )
    overtaken = expectation(repair, lambda time: -np.expm1(-time / life))
    # The mean of max(repair - life, 0), in a form that does not cancel when failures are rare.
    down = expectation(repair, lambda t: t * gammainc(1, t / life) - life * gammainc(2, t / life))
    cycle = repair.mean + (1 - overtaken) * life
    return Part(Gsmp({x: 0}, events), f"{x} == 2", None, down / cycle, overtaken / cycle)

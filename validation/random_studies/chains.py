"""Small chains and integer recursions of random structure, solved outright."""

from __future__ import annotations

import math
from dataclasses import replace

from numpy.random import Generator

from validation.answers.markov import StateSpace, solve
from validation.conversions import recursion_as_dtmc
from validation.description import Chain, Measure, Problem, Recursion, Transition
from validation.laws import discrete
from validation.random_studies.draws import between, pick, rounded, spread, whole

MEASURES = ("reach", "mission", "steady", "steady", "interval", "final", "mttf", "mtbf")


def routes(rng: Generator, depth: float) -> Problem:
    """Several ways from home to failure, of unlike length and speed, with traps beside them."""
    moves, ends = [], []
    home = {"route": "0", "stage": "0"}
    for route in range(1, whole(rng, 2, 4) + 1):
        length, speed = whole(rng, 2, 9), spread(rng, 0.05, 5)
        dead_end = route > 1 and rng.random() < 0.3  # it climbs easily, and leads nowhere
        odds = 10 ** (-depth * (0.3 if dead_end else rng.uniform(0.9, 1.1)) / length)
        on = f"route == {route}"
        moves.append(Transition("route == 0", rounded(odds), {"route": str(route), "stage": "1"}))
        for stage in range(1, length + 1):
            here = f"{on} and stage == {stage}"
            back = home if stage == 1 or rng.random() < 0.2 else {"stage": "stage - 1"}
            moves.append(Transition(here, rounded(speed * spread(rng, 0.5, 2)), back))
            if stage < length:
                rate = rounded(speed * odds * spread(rng, 0.3, 3))
                moves.append(Transition(here, rate, {"stage": "stage + 1"}))
        if not dead_end:
            ends.append(f"({on} and stage >= {length})")
    chain = Chain("ctmc", {"route": 1, "stage": 1}, tuple(moves))
    return _asked(rng, _in_either_time(rng, chain), " or ".join(ends), "route == 0", "stage")


def ring(rng: Generator, depth: float) -> Problem:
    """A walk on a circle. The way round that looks nearer to the target may be the harder."""
    size = whole(rng, 10, 40)
    goal = whole(rng, 3, size - 3)
    rising = rounded(10 ** (-depth * rng.uniform(0.8, 1.4) / goal))
    falling = rounded(10 ** (-depth * rng.uniform(0.8, 1.4) / (size - goal)))
    speed = spread(rng, 0.2, 5)
    up, down = {"x": f"(x + 1) % {size}"}, {"x": f"x - 1 if x > 0 else {size - 1}"}
    moves = (
        Transition(f"x < {goal}", rising, up),
        Transition(f"x > 0 and x <= {goal}", 1, down),
        Transition(f"x == 0 or x > {goal}", rounded(speed * falling), down),
        Transition(f"x >= {goal}", speed, up),
    )
    chain = _in_either_time(rng, Chain("ctmc", {"x": 1}, moves))
    return _asked(rng, chain, f"x == {goal}", "x == 0", "x")


def lattice(rng: Generator, depth: float) -> Problem:
    """Counts with births, deaths, transfers and bursts, perhaps in a slowly changing mode."""
    names = ["x", "y", "z"][: whole(rng, 1, 3)]
    cap = whole(rng, *{1: (10, 60), 2: (6, 11), 3: (3, 4)}[len(names)])
    odds, moves = 10 ** (-depth / cap), []
    for name in names:
        speed, room = spread(rng, 0.1, 10), f"{name} < {cap}"
        # With a server for each, the death rates' geometric mean is about cap / e times as high.
        servers, mean_servers = pick(rng, [("1", 1), ("1", 1), (name, cap / math.e)])
        birth = rounded(speed * mean_servers * odds * rng.uniform(0.7, 1))
        less = {name: f"{name} - 1"}
        moves.append(Transition(room, birth, {name: f"{name} + 1"}))
        moves.append(Transition(f"{name} > 0", speed, less, servers))
        if (other := pick(rng, names)) != name:
            when, rate = f"{name} > 0 and {other} < {cap}", rounded(speed * rng.uniform(0.1, 1))
            moves.append(Transition(when, rate, less | {other: f"{other} + 1"}))
        if rng.random() < 0.3:
            jump = whole(rng, 2, cap)
            burst = {name: f"min({name} + {jump}, {cap})"}
            moves.append(Transition(room, rounded(speed * odds**jump * rng.uniform(0.1, 1)), burst))
    state = dict.fromkeys(names, 0) | {"x": 1}
    if rng.random() < 0.4:
        state["storm"], calming = 0, spread(rng, 0.01, 1)
        moves += [
            Transition("storm == 0", rounded(calming * odds ** (cap / 3)), {"storm": "1"}),
            Transition("storm == 1", calming, {"storm": "0"}),
            Transition(f"storm == 1 and x < {cap}", moves[0].rate, {"x": "x + 1"}),
        ]
    chain = _in_either_time(rng, Chain("ctmc", state, tuple(moves)))
    total = " + ".join(names)
    return _asked(rng, chain, _corner(rng, names, cap), f"{total} == 0", total)


def regimes(rng: Generator, depth: float) -> Problem:
    """A long run that one short walk does not show: regimes that last long, or for ever."""
    cap, share = whole(rng, 5, 30), spread(rng, 0.01, 0.5)
    busy = rounded(10 ** (-depth / cap))
    moves = [
        Transition("regime == 0", 1 - share, {"regime": "1"}),
        Transition("regime == 0", share, {"regime": "2"}),
        Transition(
            f"regime == 1 and n < {cap}", rounded(busy * rng.uniform(0.5, 0.9)), {"n": "n + 1"}
        ),
        Transition(f"regime == 2 and n < {cap}", busy, {"n": "n + 1"}),
        Transition("n > 0", 1, {"n": "n - 1"}),
    ]
    if rng.random() < 0.6:
        moves.append(Transition("regime > 0", spread(rng, 1e-6, 1e-2), {"regime": "0"}))
    chain = _in_either_time(rng, Chain("ctmc", {"regime": 0, "n": 0}, tuple(moves)))
    measure = Measure("steady", f"n >= {cap}")
    return Problem(chain, measure, solve(chain, measure))


def integer_recursion(rng: Generator, depth: float) -> Problem:
    """Buffers in slotted time, some of which feed the next. One alone may also run negative."""
    names = ["x", "y", "z", "w"][: whole(rng, 1, 4)]
    cap = whole(rng, *{1: (10, 50), 2: (6, 13), 3: (3, 5), 4: (2, 2)}[len(names)])
    odds = 10 ** (-depth / cap)
    inputs, update = {}, {}
    for before, name in zip([None, *names], names, strict=False):
        fall, jump = between(rng, 0.2, 0.45), whole(rng, 1, 2)
        rise = rounded(fall * odds**jump * rng.uniform(0.6, 1))
        inputs[f"d{name}"] = discrete([jump, -1, 0], [rise, fall])
        fed = f" + ({before} > 0 and d{before} < 0)" if before and rng.random() < 0.4 else ""
        update[name] = f"min(max({name} + d{name}{fed}, 0), {cap})"
    target, size = _corner(rng, names, cap), " + ".join(names)
    if len(names) == 1 and rng.random() < 0.6:
        # Drawn back to 0 from both sides, and pushed out further on one side than the other.
        inputs["side"] = discrete([1, -1], [between(rng, 0.05, 0.95)])
        outward = "(side if x == 0 else 1 if x > 0 else -1)"
        update["x"] = f"min(max(x + {outward} * (max(dx, 0) if x == 0 else dx), {-cap}), {cap})"
        target, size = f"x >= {cap} or x <= {whole(rng, 0, 2) - cap}", "abs(x)"
    model = Recursion(dict.fromkeys(names, 0) | {"x": 1}, inputs, update)
    problem = _asked(rng, recursion_as_dtmc(model), target, f"{size} == 0", size)
    return replace(problem, model=model)


def _corner(rng: Generator, names: list[str], cap: int) -> str:
    return pick(
        rng,
        [
            f"{names[-1]} >= {cap}",
            f"{' + '.join(names)} >= {cap}",
            " or ".join(f"{name} >= {cap}" for name in names),
            " and ".join(f"{name} >= {max(2, math.ceil(cap / len(names)))}" for name in names),
        ],
    )


def _in_either_time(rng: Generator, chain: Chain) -> Chain:
    """The chain, or one in discrete time with the same odds between its moves."""
    if rng.random() < 0.65 or any(move.factor != "1" for move in chain.transitions):
        return chain
    total = 1.01 * StateSpace(chain).moves.rates.sum(axis=1).max()
    moves = tuple(replace(move, rate=rounded(move.rate / total)) for move in chain.transitions)
    return Chain("dtmc", chain.state, moves)


def _asked(rng: Generator, chain: Chain, target: str, home: str, size: str) -> Problem:
    """A random measure. `size` is a count that is 0 at `home` and positive in the target."""
    kind, length = pick(rng, MEASURES), spread(rng, 5, 200)
    horizon = {"time": length} if chain.kind == "ctmc" else {"steps": 30 + round(length)}
    if kind == "reach":
        measure = Measure("reach", target, stop=home)
        if rng.random() < 0.15:
            measure = Measure("final", target, stop=f"({home}) or ({target})")
    elif kind in ("mission", "interval", "final"):
        measure = Measure(kind.replace("mission", "reach"), target, **horizon)
    else:
        measure = Measure(kind, target)
    variant = pick(rng, ["plain"] * 4 + ["given", "reward", "cost"])
    if kind not in ("steady", "interval", "final") or variant == "plain":
        return Problem(chain, measure, solve(chain, measure))
    if variant == "given":
        measure = replace(measure, given=f"{size} != 1")
        return Problem(chain, measure, solve(chain, measure))
    chance = solve(chain, measure)
    reward = f"({size}) * ({target})"
    if variant == "cost":  # a rare loss that matters as much as a common one
        reward = f"1 + {size} + {rounded(spread(rng, 0.3, 10) / max(chance, 1e-200))} * ({target})"
    measure = replace(measure, target=None, reward=reward, score=size)
    return Problem(chain, measure, solve(chain, measure), chance)

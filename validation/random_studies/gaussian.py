"""Linear recursions with normal inputs."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import linalg, special, stats

from validation.answers.integrals import any_of, normal_corner, normal_excess, normal_tail
from validation.answers.markov import Moves
from validation.description import Measure, Problem, Recursion
from validation.expressions import linear
from validation.laws import law
from validation.random_studies.draws import between, pick, rounded, spread, whole

NAMES = ("x", "y", "z", "w")


def deviations(depth: float) -> float:
    """The standard normal level whose tail is 10^-depth, or else a modest one."""
    return max(0.3, -float(special.ndtri(10**-depth)))


def linear_gaussian(rng: Generator, depth: float) -> Problem:
    """A vector autoregression, whose state is normal at each step and in the long run."""
    count, steps = whole(rng, 1, 4), whole(rng, 5, 60)
    names, kind = (
        NAMES[:count],
        pick(rng, ["final", "final", "steady", "steady", "interval", "mtbf"]),
    )
    matrix = rng.normal(size=(count, count)) + np.eye(count)
    radius = pick(rng, [between(rng, 0.3, 0.9), between(rng, 0.3, 0.9), 0.98])
    # Rounding must not make it unstable, and the norm bounds how far rounding moves a root.
    matrix = np.round(matrix * radius / np.linalg.norm(matrix, 2), 3)
    noise = [spread(rng, 0.3, 3) for _ in names]
    if kind == "steady" and rng.random() < 0.4:  # a level that takes very long to forget its start
        forgetting = pick(rng, [1e-3, 1e-4, 1e-5])
        matrix[-1] = np.eye(count)[-1] * (1 - forgetting)
        noise[-1] = rounded(noise[-1] * math.sqrt(2 * forgetting))
    model = Recursion(
        dict.fromkeys(names, 0),
        {f"e{name}": law("normal", mean=0, sd=sd) for name, sd in zip(names, noise, strict=True)},
        {name: f"{linear(row, names)} + e{name}" for name, row in zip(names, matrix, strict=True)},
    )
    added = np.diag(np.square(noise))
    covariances = [added]  # after 1, 2, … steps
    for _ in range(steps - 1):
        covariances.append(matrix @ covariances[-1] @ matrix.T + added)
    if kind in ("steady", "mtbf"):
        covariances = [linalg.solve_discrete_lyapunov(matrix, added)]

    weights = np.array([1, *(between(rng, 0.3, 1) * pick(rng, [-1, 1]) for _ in names[1:])])
    form, last = linear(weights, names), names[-1]
    sd = math.sqrt(weights @ covariances[-1] @ weights)
    level = rounded(sd * deviations(depth))
    if kind == "mtbf":
        lagged = weights @ matrix @ covariances[-1] @ weights / sd**2
        entrances = normal_corner(level / sd, -level / sd, -lagged)
        return Problem(model, Measure(kind, f"{form} >= {level}"), 1 / entrances)

    lower = rounded(level * rng.uniform(1, 1.05))
    other = rounded(
        math.sqrt(covariances[-1][-1, -1]) * deviations(depth) * rng.uniform(0.97, 1.03)
    )
    shape = pick(rng, ["above", "outside", "excess"] + ["or", "or", "and", "given"] * (count > 1))

    def value(covariance: np.ndarray) -> float:
        sd, last_sd = math.sqrt(weights @ covariance @ weights), math.sqrt(covariance[-1, -1])
        high, correlation = level / sd, weights @ covariance[-1] / (sd * last_sd)
        match shape:
            case "outside":
                return normal_tail(high) + normal_tail(lower / sd)
            case "excess":
                return sd * normal_excess(high)
            case "or":
                both = normal_corner(high, other / last_sd, correlation)
                return normal_tail(high) + normal_tail(other / last_sd) - both
            case "and":
                return normal_corner(high, other / last_sd, correlation)
            case "given":
                return normal_corner(high, 0, correlation) / 0.5
        return normal_tail(high)

    if shape == "given" and kind == "interval":
        shape = "above"  # at the start the condition's chance is not a half
    above = f"{form} >= {level}"
    asked = {
        "above": {"target": above},
        "outside": {"target": f"{above} or {form} <= {-lower}"},
        "excess": {"reward": f"max({form} - {level}, 0)", "score": form},
        "or": {"target": f"{above} or {last} >= {other}"},
        "and": {"target": f"{above} and {last} >= {other}"},
        "given": {"target": above, "given": f"{last} > 0"},
    }[shape]
    measure = Measure(kind, steps=None if kind == "steady" else steps, **asked)
    if kind == "interval":  # the first state, which is 0, adds nothing
        return Problem(model, measure, sum(map(value, covariances[:-1])) / steps)
    return Problem(model, measure, value(covariances[-1]))


def first_passage(rng: Generator, depth: float) -> Problem:
    """Independent autoregressions, any of which may leave its band."""
    names, steps = NAMES[: whole(rng, 1, 4)], whole(rng, 8, 200)
    inputs, update, targets, chains = {}, {}, [], []
    for name in names:
        memory, two_sided = between(rng, 0, 0.9), rng.random() < 0.5
        sd = 1 / math.sqrt(1 - memory**2)
        level = rounded(sd * deviations(depth) * rng.uniform(0.97, 1.03))
        inputs[f"e{name}"] = law("normal", mean=0, sd=1)
        update[name] = f"{memory} * {name} + e{name}"
        targets.append(f"abs({name}) >= {level}" if two_sided else f"{name} >= {level}")
        chains.append(_on_nodes(memory, -level if two_sided else -9 * sd, level, two_sided))
    model, target = Recursion(dict.fromkeys(names, 0), inputs, update), " or ".join(targets)
    if len(names) == 1 and rng.random() < 0.6:
        size = len(chains[0].rates)
        answer = chains[0].until(np.arange(size) == size - 1, np.ones(size))
        return Problem(model, Measure("mttf", target), answer)
    answer = any_of([min(chain.at(steps)[-1], 1 - 1e-16) for chain in chains])
    return Problem(model, Measure("reach", target, steps=steps), answer)


def _on_nodes(memory: float, low: float, high: float, two_sided: bool) -> Moves:
    """Nyström's method: a chain on the start, the nodes of Gauss's rule, and the target."""
    nodes, weights = special.roots_legendre(30 + round(3 * (high - low)))  # 3 to a unit of noise
    nodes, weights = low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2
    means = memory * np.array([0, *nodes])
    rates = np.zeros((len(nodes) + 2,) * 2)
    rates[:-1, 1:-1] = stats.norm.pdf(nodes - means[:, None]) * weights
    rates[:-1, -1] = special.ndtr(means - high) + two_sided * special.ndtr(low - means)
    np.fill_diagonal(rates, 0)
    return Moves(rates, continuous=False)

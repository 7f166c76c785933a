"""Static models, far tails, and means."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import stats

from validation.answers.gates import random_gate
from validation.answers.integrals import any_of, expectation, level_of, normal_tail, tail
from validation.description import Measure, Problem, Queue, Recursion, Static
from validation.expressions import linear
from validation.laws import Law, law, mixture
from validation.random_studies.draws import between, duration, pick, rounded, spread, whole
from validation.random_studies.gaussian import deviations

# SciPy families with the ranges of their shapes. Each has a finite variance, and a density that
# is smooth away from its median.
SCIPY_FAMILIES: dict[str, dict[str, tuple[float, float]]] = {
    "t": {"df": (3, 12)},
    "logistic": {},
    "laplace": {},
    "hypsecant": {},
    "gumbel_l": {},
    "moyal": {},
    "maxwell": {},
    "rayleigh": {},
    "skewnorm": {"a": (-4, 4)},
    "exponnorm": {"K": (0.5, 3)},
    "gennorm": {"beta": (0.7, 3)},
    "johnsonsu": {"a": (-1, 1), "b": (1, 3)},
    "genlogistic": {"c": (0.5, 3)},
    "loggamma": {"c": (0.5, 3)},
    "chi2": {"df": (2, 12)},
    "nakagami": {"nu": (0.6, 4)},
    "invgamma": {"a": (3, 8)},
    "invgauss": {"mu": (0.3, 2)},
    "invweibull": {"c": (3, 8)},
    "fatiguelife": {"c": (0.3, 1.5)},
    "fisk": {"c": (3, 8)},
    "burr12": {"c": (2, 4), "d": (1.5, 3)},
    "betaprime": {"a": (1.5, 5), "b": (3, 8)},
    "f": {"dfn": (3, 10), "dfd": (6, 15)},
    "genpareto": {"c": (0.05, 0.35)},
    "gompertz": {"c": (0.2, 2)},
    "rice": {"b": (0.5, 3)},
}


def half_spaces(rng: Generator, depth: float) -> Problem:
    """Half-spaces of normal inputs: one of correlated inputs, or gates over orthogonal ones."""
    count = whole(rng, 2, 12)
    names = [f"x{index}" for index in range(count)]
    if rng.random() < 0.4:
        sds = np.array([spread(rng, 0.3, 3) for _ in names])
        weights = np.array([between(rng, 0.2, 1) * pick(rng, [-1, 1]) for _ in names])
        pairs = [(i, i + 1, between(rng, -0.45, 0.45)) for i in range(count - 1)]
        scaled = weights * sds
        sd = math.sqrt(scaled @ scaled + 2 * sum(r * scaled[i] * scaled[j] for i, j, r in pairs))
        level, logs = rounded(sd * deviations(depth)), rng.random() < 0.4
        laws = [
            law("lognormal", mu=0, sigma=s) if logs else law("normal", mean=0, sd=s) for s in sds
        ]
        correlation = tuple((names[i], names[j], r) for i, j, r in pairs)
        form = linear(weights, [f"log({name})" if logs else name for name in names])
        model = Static(dict(zip(names, laws, strict=True)), correlation=correlation)
        return Problem(model, Measure("final", f"{form} >= {level}"), normal_tail(level / sd))
    faces = whole(rng, 2, count)
    gate, axes = random_gate(rng, faces), np.linalg.qr(rng.normal(size=(count, count)))[0]
    orders = gate.orders()
    levels = [
        rounded(deviations(depth * orders[i]) * rng.uniform(0.95, 1.05)) for i in range(faces)
    ]
    # Unlike scales make the nearest face look far.
    scales = [pick(rng, [1, 1, 0.01, 100]) for _ in levels]
    let = {f"g{i}": linear(scales[i] * axes[i], names) for i in range(faces)}
    target = gate.text([f"g{i} >= {rounded(scales[i] * levels[i])}" for i in range(faces)])
    model = Static(dict.fromkeys(names, law("normal", mean=0, sd=1)), let)
    return Problem(model, Measure("final", target), gate.chance(list(map(normal_tail, levels))))


def unlike_inputs(rng: Generator, depth: float) -> Problem:
    """Gates over the upper and lower tails of inputs from unlike families."""
    count = whole(rng, 2, 10)
    gate, inputs, leaves, chances = random_gate(rng, count), {}, [], []
    for index, order in sorted(gate.orders().items()):
        given, chance = _built_in(rng), min(10 ** (-depth * order) * spread(rng, 0.5, 2), 0.5)
        # A level just above the end of a support would be lost to rounding.
        upper = rng.random() < 0.7 or given.name == "pareto"
        level = float(f"{given.scipy.isf(chance) if upper else given.scipy.ppf(chance):.4g}")
        inputs[f"x{index}"] = given
        leaves.append(f"x{index} {'>' if upper else '<'} {level}")
        chances.append(given.scipy.sf(level) if upper else given.scipy.cdf(level))
    measure, answer = Measure("final", gate.text(leaves)), gate.chance(chances)
    if rng.random() < 0.2 and (conditional := gate.chance_if(chances, 0, False)):
        measure, answer = replace(measure, given=f"not {leaves[0]}"), conditional
    return Problem(Static(inputs), measure, float(answer))


def sums(rng: Generator, depth: float) -> Problem:
    """Long sums whose law is known, the sum of two unlike inputs, and the largest of many."""
    size, shape, p = round(spread(rng, 3, 300)), between(rng, 0.5, 3), spread(rng, 0.005, 0.2)
    chance, normal = min(10**-depth, 0.4), law("normal", mean=0, sd=1)
    if rng.random() < 0.35:
        return pick(rng, [_sum_of_two, _sum_of_two, _largest, _stable_sum])(rng, chance)
    term, text, total = pick(
        rng,
        [
            (normal, "sum(x)", stats.norm(0, math.sqrt(size))),
            (normal, "sum(x ** 2)", stats.chi2(size)),
            (law("gamma", shape=shape, scale=2), "sum(x)", stats.gamma(size * shape, scale=2)),
            (law("bernoulli", p=p), "sum(x)", stats.binom(size, p)),
            (law("poisson", mean=shape), "sum(x)", stats.poisson(size * shape)),
        ],
    )
    model = Static({"x": replace(term, size=size)})
    if term.name in ("bernoulli", "poisson"):
        counts = np.arange(size if term.name == "bernoulli" else 10 * size + 500)
        level = int(counts[total.sf(counts) >= chance].max(initial=0))
    elif rng.random() < 0.3:
        level = float(f"{total.ppf(chance):.4g}")
        return Problem(model, Measure("final", f"{text} < {level}"), float(total.cdf(level)))
    else:
        level = float(f"{total.isf(chance):.4g}")
    return Problem(model, Measure("final", f"{text} > {level}"), float(total.sf(level)))


def _largest(rng: Generator, chance: float) -> Problem:
    given, size = _built_in(rng), round(spread(rng, 3, 300))
    level = float(f"{given.scipy.isf(chance / size):.4g}")
    answer = any_of([given.scipy.sf(level)] * size)
    model = Static({"x": replace(given, size=size)})
    return Problem(model, Measure("final", f"max(x) > {level}"), answer)


def _stable_sum(rng: Generator, chance: float) -> Problem:
    """Terms with no mean, whose sum is a multiple of one of them."""
    size = whole(rng, 2, 30)
    if rng.random() < 0.5:
        name, level = "cauchy", rounded(size / (math.pi * chance))
        answer = math.atan(size / level) / math.pi
    else:
        name, level = "levy", rounded((size / chance) ** 2)
        answer = math.erf(size / math.sqrt(2 * level))
    model = Static({"x": replace(law(f"scipy.{name}"), size=size)})
    return Problem(model, Measure("final", f"sum(x) > {level}"), answer)


def _sum_of_two(rng: Generator, chance: float) -> Problem:
    first, second = _positive(rng), _positive(rng)
    second = second.times(rounded(first.scipy.isf(chance) / second.scipy.isf(chance)))
    level = rounded(first.scipy.isf(chance) * 1.2)
    # Either one input is below half the level, or neither is.
    answer = first.scipy.sf(level / 2) * second.scipy.sf(level / 2)
    for small, large in ((first, second), (second, first)):
        answer += expectation(small, lambda x, y=large: y.scipy.sf(level - x), high=level / 2)
    model = Static({"x": first, "y": second})
    return Problem(model, Measure("final", f"x + y > {level}"), float(answer))


def far_tails(rng: Generator, depth: float) -> Problem:
    """Either tail of a SciPy family or a mixture, drawn once or at each step of a process."""
    given, upper = _uncommon(rng), rng.random() < 0.65
    level = level_of(given, min(10**-depth, 0.4), upper)
    chance, target = tail(given, level, upper), f"x {'>' if upper else '<'} {level}"
    form = pick(rng, ["static", "static", "process", "gated"])
    if form == "static":
        return Problem(Static({"x": given}), Measure("final", target), chance)
    steps, share, middle = whole(rng, 2, 30), spread(rng, 0.01, 0.5), level_of(given, 0.5)
    inputs, update = {"draw": given}, "draw"
    if form == "gated":
        inputs["occurs"], update = law("bernoulli", p=share), f"draw if occurs > 0 else {middle}"
        chance *= share
    model = Recursion({"x": middle}, inputs, {"x": update})
    # In a process autores draws from a fit to the quantile function.
    return Problem(
        model, Measure("reach", target, steps=steps), any_of([chance] * steps), slack=1e-3
    )


def rare_rewards(rng: Generator, depth: float) -> Problem:
    """A stop-loss premium, or a rare loss beside a common cost."""
    given = _uncommon(rng) if rng.random() < 0.3 else _built_in(rng)
    level = level_of(given, min(10**-depth, 0.4))
    chance, inputs = tail(given, level), {"x": given}
    reward, answer = pick(
        rng,
        [
            (f"max(x - {level}, 0)", expectation(given, lambda x: x - level, low=level)),
            (f"(x > {level})", chance),
        ],
    )
    if "max" not in reward or rng.random() < 0.4:
        loss, inputs["cost"] = rounded(spread(rng, 0.3, 10) / answer), duration(rng, 1)
        reward, answer = f"cost + {loss} * {reward}", inputs["cost"].mean + loss * answer
    return Problem(Static(inputs), Measure("final", reward=reward), answer, chance)


def plain_means(rng: Generator, depth: float) -> Problem:
    """Means with nothing rare in them, whatever the depth."""
    first, second, steps = duration(rng, 1), duration(rng, 2), whole(rng, 3, 40)
    square, gap = expectation(first, np.square), rounded(first.mean / between(rng, 0.3, 0.85))
    memory, level = between(rng, 0.2, 0.95), rounded(second.mean)
    filtered = Recursion({"x": 0}, {"e": first}, {"x": f"{memory} * x + e"})
    means = first.mean * (1 - memory ** np.arange(steps + 1)) / (1 - memory)
    pair = Static({"x": first, "y": second})
    above = expectation(second, lambda y: y, low=level) / tail(second, level)
    model, measure, answer = pick(
        rng,
        [
            (pair, Measure("final", reward="x * y + x ** 2"), first.mean * second.mean + square),
            (pair, Measure("final", reward="y - x", given=f"y > {level}"), above - first.mean),
            (filtered, Measure("final", reward="x", steps=steps), means[-1]),
            (filtered, Measure("interval", reward="x", steps=steps), means[:-1].mean()),
            (filtered, Measure("steady", reward="x"), first.mean / (1 - memory)),
            (
                Queue(law("exponential", mean=gap), first),
                Measure("steady", reward="wait"),
                square / (2 * (gap - first.mean)),
            ),
        ],
    )
    return Problem(model, measure, float(answer), chance=10**-depth)


def _positive(rng: Generator) -> Law:
    return pick(
        rng,
        [
            law("exponential", mean=spread(rng, 0.1, 10)),
            law("gamma", shape=between(rng, 1, 6), scale=spread(rng, 0.1, 10)),
            law("lognormal", mu=between(rng, -1, 3), sigma=between(rng, 0.2, 1.5)),
            law("weibull", shape=between(rng, 0.6, 3), scale=spread(rng, 0.1, 10)),
            law("lomax", shape=between(rng, 2.5, 6), scale=spread(rng, 0.1, 10)),
        ],
    )


def _built_in(rng: Generator) -> Law:
    others = [
        law("normal", mean=between(rng, -5, 5), sd=spread(rng, 0.1, 10)),
        law("gumbel", loc=between(rng, 0, 5), scale=spread(rng, 0.3, 3)),
        law("pareto", shape=between(rng, 2.5, 6), scale=spread(rng, 0.5, 5)),
    ]
    return pick(rng, [_positive(rng)] * 4 + others)


def _uncommon(rng: Generator) -> Law:
    if rng.random() < 0.3:
        usual = law("normal", mean=between(rng, -1, 1), sd=1)
        wide = law("normal", mean=between(rng, -3, 3), sd=between(rng, 1, 4))
        components = pick(rng, [[wide, usual], [_positive(rng), _positive(rng)]])
        return mixture(components, [spread(rng, 1e-6, 0.5)])
    name = pick(rng, list(SCIPY_FAMILIES))
    shapes = {shape: between(rng, *ends) for shape, ends in SCIPY_FAMILIES[name].items()}
    return law(f"scipy.{name}", **shapes)

"""Ruin and single-server queues. The chance of ruin is that of a long wait in the dual queue."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

from validation.answers.integrals import expectation
from validation.answers.markov import Moves, exponential
from validation.description import Measure, Problem, Queue, Ruin
from validation.laws import Law, law, mixture
from validation.random_studies.draws import between, duration, pick, rounded, spread, whole

RUIN = "surplus < 0"
# For answers from a truncated chain, or from a tail written as a finite sum of exponentials.
APPROXIMATE = 1e-3


def renewal_arrivals(rng: Generator, depth: float) -> Problem:
    """GI/M/1: a customer waits with some chance, and then for an exponential time."""
    mean = rounded(1 / between(rng, 0.3, 0.9))
    gap = pick(rng, [duration(rng, mean)] * 3 + [law("constant", value=mean)])

    def transform(rate: float) -> float:
        return expectation(gap, lambda time: np.exp(-rate * time))

    decay = optimize.brentq(lambda rate: transform(rate) - (1 - rate), 1e-3, 1, xtol=1e-13)
    level = rounded(depth * math.log(10) / decay)
    beyond, service = math.exp(-decay * level), law("exponential", mean=1)
    queue, target = Queue(gap, service), f"wait >= {level}"
    match pick(rng, ["tail", "tail", "tail", "given", "excess", "mtbf"]):
        case "given":
            return Problem(queue, Measure("steady", target, given="wait > 0"), beyond)
        case "excess":
            measure = Measure("steady", reward=f"max(wait - {level}, 0)", score="wait")
            return Problem(queue, measure, (1 - decay) * beyond / decay)
        case "mtbf":
            return Problem(queue, Measure("mtbf", target), 1 / (transform(1) * decay * beyond))
    return _ruin_or_wait(rng, queue, level, (1 - decay) * beyond)


def phase_type_claims(rng: Generator, depth: float) -> Problem:
    """M/G/1 with Erlang services, or with a mixture of exponentials of which one is seldom seen."""
    if rng.random() < 0.4:
        phases = whole(rng, 2, 5)
        claim, start = law("gamma", shape=phases, scale=1), np.eye(phases)[0]
        generator = np.eye(phases, k=1) - np.eye(phases)
    else:
        means = [spread(rng, 2, 20), 1.0]
        claim = mixture([law("exponential", mean=m) for m in means], [spread(rng, 1e-4, 0.3)])
        start, generator = np.array(claim.weights), -np.diag(1 / np.array(means))
    gap = rounded(claim.mean / between(rng, 0.3, 0.9))
    level = rounded(5 * depth * claim.mean)
    answer = _pollaczek_khinchine(start / gap, generator, level)
    return _ruin_or_wait(rng, Queue(law("exponential", mean=gap), claim), level, answer)


def heavy_claims(rng: Generator, depth: float) -> Problem:
    """M/G/1 with a Lomax or Weibull tail. Each is a mixture of exponentials over their rate."""
    if rng.random() < 0.65:
        shape, step = between(rng, 2.2, 4.5), 0.25
        claim, level = (
            law("lomax", shape=shape, scale=1),
            rounded(10 ** min(depth / (shape - 1), 7) - 1),
        )
        rates = np.exp(np.arange(math.log(1e-5 / max(level, 1)), math.log(60), step))
        density = stats.gamma.pdf(rates, shape)
    else:
        claim, level = law("weibull", shape=0.5, scale=1), rounded(min(2.5 * depth, 50) ** 2)
        step = 0.15
        rates = np.exp(np.arange(math.log(1e-3), math.log(1e4), step))
        density = stats.levy.pdf(rates, scale=0.5)
    gap = rounded(claim.mean / between(rng, 0.2, 0.8))
    answer = _pollaczek_khinchine(density * rates * step / gap, -np.diag(rates), level)
    queue = Queue(law("exponential", mean=gap), claim)
    return _ruin_or_wait(rng, queue, level, answer, APPROXIMATE)


def finite_horizon(rng: Generator, depth: float) -> Problem:
    """Erlang claims up to a time, or the waits of the first customers of an M/M/1 queue.

    The work in the queue is a number of exponential phases, and that number is a Markov chain.
    """
    level, load = rounded(min(4 * depth, 150)), between(rng, 0.4, 0.95)
    counts = np.arange(round(1.5 * level) + 120)
    beyond = np.where(counts > 0, special.gammaincc(np.maximum(counts, 1), level), 0)
    if rng.random() < 0.6:
        phases, time = whole(rng, 1, 3), spread(rng, 5, 150)
        gap = rounded(phases / load)
        rates = np.eye(len(counts), k=phases) / gap + np.eye(len(counts), k=-1)
        answer = float(Moves(rates, continuous=True).at(time) @ beyond)
        model = Ruin(level, 1, law("exponential", mean=gap), _erlang(phases))
        return Problem(model, Measure("reach", RUIN, time=time), answer, slack=APPROXIMATE)
    gap, steps = rounded(1 / load), whole(rng, 5, 80)
    # Between arrivals, each customer in turn is served with this chance.
    served, leaving = gap / (1 + gap), counts[:, None] + 1 - counts
    chances = np.where(leaving >= 0, served ** np.abs(leaving) * (1 - served), 0)
    chances[:, 0] = served ** (counts + 1)
    np.fill_diagonal(chances, 0)
    moves, kind = Moves(chances, continuous=False), pick(rng, ["final", "interval"])
    answer = float(moves.at(steps) @ beyond) if kind == "final" else moves.average(beyond, steps)
    queue = Queue(law("exponential", mean=gap), _erlang(1))
    return Problem(queue, Measure(kind, f"wait >= {level}", steps=steps), answer)


def _erlang(phases: int) -> Law:
    return law("gamma", shape=phases, scale=1) if phases > 1 else law("exponential", mean=1)


def _pollaczek_khinchine(arrivals: np.ndarray, generator: np.ndarray, level: float) -> float:
    """The chance of ruin, where claims start in each phase at the rate given in `arrivals`."""
    level_table = np.linalg.solve(-generator.T, arrivals)
    renewed = generator + np.outer(-generator.sum(axis=1), level_table)
    return float((level_table @ exponential(renewed * level)).sum())


def _ruin_or_wait(
    rng: Generator, queue: Queue, level: float, answer: float, slack: float = Problem.slack
) -> Problem:
    if rng.random() < 0.4:
        return Problem(queue, Measure("steady", f"wait > {level}"), answer, slack=slack)
    premium = pick(rng, [1, 2.5, 100])
    model = Ruin(level, premium, queue.interarrival.times(1 / premium), queue.service)
    return Problem(model, Measure("reach", RUIN), answer, slack=slack)

"""Open Jackson networks: the product form in the long run, and small ones solved outright."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.random import Generator

from validation.answers.gates import random_gate
from validation.answers.markov import solve
from validation.conversions import network_as_ctmc
from validation.description import Measure, Network, Problem
from validation.random_studies.draws import between, pick, rounded, spread, whole

# No load exceeds 0.9, so the mass that lies this far beyond a level is below 1e-20 of its tail.
_MARGIN = 600


def product_form(rng: Generator, depth: float) -> Problem:
    count, load = whole(rng, 2, 6), between(rng, 0.3, 0.85)
    network, flows = _network(rng, count, load)
    level = max(2, round(-depth / math.log10(load)))
    laws = [
        _queue_length(flow / rate, servers, level + _MARGIN)
        for flow, rate, servers in zip(flows, network.service, network.servers, strict=True)
    ]
    total = functools.reduce(np.convolve, laws)
    chance, full = float(total[level:].sum()), f"total >= {level}"
    match pick(rng, ["total", "node", "gates", "gates", "mtbf", "given", "excess"]):
        case "node":
            node = whole(rng, 1, count)
            answer = float(laws[node - 1][level:].sum())
            return Problem(network, Measure("steady", f"n{node} >= {level}"), answer)
        case "gates":
            gate = random_gate(rng, count)
            tails = [np.cumsum(shares[::-1])[::-1] for shares in laws]
            orders = gate.orders()
            levels = [
                max(1, int((tails[i] > 10 ** (-depth * orders[i])).sum())) for i in range(count)
            ]
            target = gate.text([f"n{i + 1} >= {k}" for i, k in enumerate(levels)])
            answer = gate.chance([tails[i][k] for i, k in enumerate(levels)])
            return Problem(network, Measure("steady", target), float(answer))
        case "mtbf":
            entrances = sum(network.arrival) * float(total[level - 1])
            return Problem(network, Measure("mtbf", full), 1 / entrances)
        case "given":
            measure = Measure("steady", full, given="total > 0")
            return Problem(network, measure, chance / float(total[1:].sum()))
        case "excess":
            measure = Measure("steady", reward=f"max(total - {level}, 0)", score="total")
            return Problem(network, measure, float(total[level:] @ np.arange(len(total) - level)))
    return Problem(network, Measure("steady", full), chance)


def overflow(rng: Generator, depth: float) -> Problem:
    count = whole(rng, 2, 3)
    level = whole(rng, *{2: (8, 24), 3: (6, 10)}[count])
    network, _ = _network(rng, count, min(10 ** (-depth / level), 0.9))
    if rng.random() < 0.3:  # it starts loaded
        network.start[whole(rng, 0, count - 1)] += level // 3
    target = f"total >= {level}"
    measure = pick(
        rng,
        [
            Measure("reach", target, stop="total == 0"),
            Measure("reach", target, stop="total == 0"),
            Measure("reach", target, time=spread(rng, 5, 100)),
            Measure("mttf", target),
        ],
    )
    return Problem(network, measure, solve(*network_as_ctmc(network, measure)))


def _network(rng: Generator, count: int, load: float) -> tuple[Network, np.ndarray]:
    """A network whose busiest node has the given load, and the flow through each node."""
    routing = np.zeros((count, count))
    for node in range(count):
        if node + 1 < count:
            routing[node, node + 1] = pick(rng, [1, between(rng, 0.3, 0.6)])
        if routing[node].sum() < 1 and rng.random() < 0.5:
            routing[node, whole(rng, 0, node)] = between(rng, 0.1, 0.35)
    arrival = [rounded(load * share) for share in (1, *rng.choice([0, 0, 0.5], count - 1))]
    flows = np.linalg.solve(np.eye(count) - routing.T, arrival)
    loads = load * rng.uniform(0.6, 1, count)
    loads[rng.integers(count, size=2)] = load
    servers = [pick(rng, [1, 1, 1, 2, 3]) for _ in range(count)]
    service = [rounded(rate) for rate in flows / loads / servers]
    return Network(arrival, service, routing.tolist(), servers, [1] + [0] * (count - 1)), flows


def _queue_length(offered: float, servers: int, size: int) -> np.ndarray:
    shares = np.cumprod([1, *(offered / np.minimum(np.arange(1, size), servers))])
    return shares / shares.sum()

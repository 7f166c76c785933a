"""What every method owes on every model that it accepts. A new method is tested here by itself."""

import functools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from harness import Rig, assert_agrees, example, study_of
from scipy import integrate, stats

from autores._methods import METHODS, method_for, method_names, obstacles
from autores._methods.paths.branching import Branching
from autores._running.plan import Plan


def network_overflow(level):
    """Of the two-node network in `jackson`, by a dense solve."""
    states = [(a, b) for a in range(level) for b in range(level - a) if a + b]
    place = {state: index for index, state in enumerate(states)}
    matrix, hit = np.eye(len(states)), np.zeros(len(states))
    for (a, b), row in place.items():
        moves = [(0.1, (a + 1, b)), (0.1, (a, b + 1))]
        moves += [(0.2, (a - 1, b + 1)), (0.2, (a - 1, b))] if a else []
        moves += [(0.2, (a + 1, b - 1)), (0.2, (a, b - 1))] if b else []
        total = sum(rate for rate, _ in moves)
        for rate, state in moves:
            if state in place:
                matrix[row, place[state]] -= rate / total
            hit[row] += rate / total * (sum(state) == level)
    return np.linalg.solve(matrix, hit)[place[1, 0]]


def uniform_service_overflow(level):
    """Of the M/G/1 queue in `uniform-service`, by its chain at departures."""
    times = np.linspace(0.5, 0.75, 2001)
    arrivals = np.trapezoid(stats.poisson.pmf(np.arange(level)[:, None], times), times) / 0.25
    matrix, hit = np.eye(level - 1), np.ones(level - 1)
    for present in range(1, level):
        for come in range(level - present):
            hit[present - 1] -= arrivals[come]
            if present + come > 1:
                matrix[present - 1, present + come - 2] -= arrivals[come]
    return np.linalg.solve(matrix, hit)[0]


def sum_of_two_above(level, law):
    return law.sf(level) + integrate.quad(lambda x: law.pdf(x) * law.sf(level - x), 0, level)[0]


LARGEST_DRAW = {
    "kind": "recursion",
    "state": {"m": 0},
    "inputs": {"z": "normal(mean=0, sd=1)"},
    "update": {"m": "max(m, z)"},
}
FIVE_TASKS = {
    "kind": "ctmc",
    "state": {"left": 5},
    "transitions": [{"rate": "left", "set": {"left": "left - 1"}}],
}
ALL_DONE = {"kind": "reach", "target": "left == 0", "time": 0.3}
# Each is only as rare as plain simulation can still confirm.
CASES = {
    "recursion": (lambda: example("walk", p=0.25, level=6), 3.0**-6),
    "horizon": (
        lambda: study_of(LARGEST_DRAW, kind="reach", target="m > 3", steps=5),
        1 - stats.norm.cdf(3) ** 5,
    ),
    "ruin": (lambda: example("ruin-exponential", capital=3), 0.5 * math.exp(-6)),
    "queue": (lambda: example("queue-wait", **{"measure.target": "wait >= 3"}), 0.5 * math.exp(-6)),
    "ctmc": (lambda: example("mm1", k=9), 2.0**-9),
    "network": (lambda: example("jackson", k=11), network_overflow(11)),
    "deadline": (lambda: study_of(FIVE_TASKS, **ALL_DONE), (1 - math.exp(-0.3)) ** 5),
    "dtmc": (lambda: example("bit-errors", n=40, q=0.05), stats.binom.sf(7, 40, 0.05)),
    "gsmp": (lambda: example("uniform-service", k=8), uniform_service_overflow(8)),
    "a-cycles": (
        lambda: example("autoregression", **{"measure.target": "x >= 3"}),
        stats.norm.sf(3),
    ),
    "mean": (lambda: example("mean-wait"), 10.986084),
    "static": (
        lambda: example("correlated", **{"measure.target": "x1 + x2 >= 5"}),
        stats.norm.sf(5 / math.sqrt(3)),
    ),
    "heavy sum": (
        lambda: example(
            "pareto-sum",
            **{
                "model.inputs.x": "lomax(shape=3, scale=1, size=2)",
                "measure.target": "sum(x) > 10",
            },
        ),
        sum_of_two_above(10, stats.lomax(3)),
    ),
}
PAIRS = [
    (case, name)
    for case, (load, _) in CASES.items()
    for name, obstacle in obstacles(load()._measure.typical_task()).items()
    if obstacle is None and (case != "deadline" or name == "hastening")  # the rest have cases
]


@functools.cache
def rig(case):
    return Rig(CASES[case][0](), guide="score")


@pytest.mark.slow
@pytest.mark.parametrize(("case", "name"), PAIRS)
def test_estimate_agrees_with_the_known_answer(case, name):
    assert_agrees(rig(case).estimate(name, hits=2000), CASES[case][1], within=0.15)


@pytest.mark.parametrize(("case", "name"), PAIRS)
def test_a_stored_plan_gives_the_same_samples_for_the_same_seed_only(case, name):
    context = rig(case)
    plan, (tally, *_) = context.run(context.config(name), steps=2e5, hits=20)
    data, arrays = plan.to_data()
    stored = Plan.from_data(json.loads(json.dumps(data, allow_nan=False)), arrays)

    def sample(config, seed):
        stream = np.random.SeedSequence(seed)
        return method_for(context.task, name).run(context.task, config, stream, tally.count, 10**9)

    first = sample(plan.parts[0].config, 1)
    assert first.count >= tally.count
    assert first == sample(stored.parts[0].config, 1)
    assert any(first != sample(plan.parts[0].config, seed) for seed in (2, 3, 4))


def test_every_method_is_covered():
    # The surrogate serves only costly functions, whose samples are too slow for this suite.
    assert {name for _, name in PAIRS} | {"surrogate"} == set(method_names())


def test_a_biased_estimator_is_rejected(monkeypatch):
    class Leaky(Branching):
        name = "leaky"

        def run(self, *arguments):
            tally = super().run(*arguments)
            return replace(tally, scaled_mean=0.85 * tally.scaled_mean)

    monkeypatch.setattr("autores._methods.METHODS", [*METHODS, Leaky()])
    with pytest.raises(AssertionError):
        assert_agrees(rig("recursion").estimate("leaky", hits=2000), CASES["recursion"][1], 0.15)

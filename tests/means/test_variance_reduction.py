import math

import numpy as np
import pytest
from harness import assert_near, config_of, tally_of, task_of

from autores._engine.pilots import PilotFailed
from autores._errors import InputError
from autores._methods import obstacles

METHODS = ["antithetic", "control-variates", "stratified", "latin-hypercube", "sobol"]
NORMALS = {"kind": "static", "inputs": {"x": "normal(mean=0, sd=1, size=8)"}}
SMOOTH = "exp(sum(x) / 8)"
SMOOTH_VARIANCE = math.exp(1 / 4) - math.exp(1 / 8)
QUEUE = {"kind": "queue", "interarrival": "exponential(mean=7)", "service": "exponential(mean=5)"}
# An infinite-server queue that starts empty holds a Poisson count with mean 3 (1 − exp(−t)).
SERVERS = {
    "kind": "ctmc",
    "state": {"n": 0},
    "transitions": [{"rate": 3, "set": {"n": "n + 1"}}, {"rate": "n", "set": {"n": "n - 1"}}],
}
COIN = {
    "kind": "dtmc",
    "state": {"n": 0},
    "transitions": [{"probability": 0.3, "set": {"n": "n + 1"}}],
}


def mean_wait(customers, arrival=1 / 7, service=1 / 5):
    """Of the first customers of an M/M/1 queue, from the chain of the number that each finds."""
    chances, total, leaves = np.eye(customers + 1)[0], 0.0, service / (arrival + service)
    for _ in range(customers):
        total += chances @ np.arange(customers + 1) / service
        present, chances = np.roll(chances, 1), np.zeros(customers + 1)
        for count, chance in enumerate(present):
            chances[count:0:-1] += chance * (1 - leaves) * leaves ** np.arange(count)
            chances[0] += chance * leaves**count
    return total / customers


CASES = {
    "static": (task_of(NORMALS, reward=SMOOTH), math.exp(1 / 16)),
    "probability": (task_of(NORMALS, target="x[0] + x[1] > 2"), math.erfc(1) / 2),
    "queue": (task_of(QUEUE, kind="interval", reward="wait", steps=20), mean_wait(20)),
    "ctmc": (
        task_of(
            SERVERS, kind="interval", reward="n * n", time=2, controls={"n": 1.5 + 1.5 / math.e**2}
        ),
        12 - 10.5 * (1 - math.exp(-2)) + 2.25 * (1 - math.exp(-4)),
    ),
    "dtmc": (task_of(COIN, kind="final", reward="n * n", steps=10, controls={"n": 3}), 11.1),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_is_unbiased_and_beats_plain_sampling(case, name):
    task, truth = CASES[case]
    config = config_of(task, name)
    block = config.settings.get("block", 2 if name == "antithetic" else 1)
    tally = tally_of(task, name, max(200, 40_000 // block), config=config)
    assert_near(tally, truth)
    plain = tally_of(task, "crude", 100_000) if case in ("static", "queue") else None
    if plain:
        assert tally.std_error**2 * tally.steps < 0.95 * plain.std_error**2 * plain.steps


@pytest.mark.parametrize("name", METHODS)
def test_intervals_cover(name):
    task, truth = CASES["static"]
    config = config_of(task, name, block=16)
    runs = [tally_of(task, name, 200, seed, config) for seed in range(200)]
    assert sum(abs(run.mean - truth) < 1.97 * run.std_error for run in runs) >= 175


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("case", "steps"), [("static", 1), ("queue", 20)])
def test_counts_every_step_and_stops_at_the_limit(case, steps, name):
    task = CASES[case][0]
    config = config_of(task, name, block=16)
    points = config.settings.get("block", 2 if name == "antithetic" else 1)
    tally = tally_of(task, name, 50, config=config)
    assert (tally.count, tally.steps) == (50, 50 * points * steps)
    assert tally == tally_of(task, name, 50, config=config)
    short = tally_of(task, name, 50, config=config, max_steps=30)
    assert short.cut_off
    assert short.steps <= 30


def test_inputs_of_any_distribution_keep_their_law():
    parts = "uniform(low=0, high=1), uniform(low=5, high=7)"
    laws = {
        "a": "gamma(shape=0.5, rate=2)",
        "b": f"mixture(components=[{parts}], weights=[0.7, 0.3])",
        "c": "discrete(values=[4, 1], probabilities=[0.25, 0.75])",
    }
    model = {"kind": "recursion", "state": {"x": 0}, "inputs": laws}
    model["update"] = {"x": "x + a * a + b + c"}
    tally = tally_of(task_of(model, kind="final", reward="x", steps=2), "sobol", 200)
    assert_near(tally, 2 * (0.1875 + 2.15 + 1.75))
    assert tally.relative_error < 1e-3


def test_declared_controls_add_to_the_inputs():
    controls = {"sum(x)**2": 8, "sum(x)**3": 0}
    tally = tally_of(task_of(NORMALS, reward=SMOOTH, controls=controls), "control-variates", 20_000)
    assert_near(tally, math.exp(1 / 16))
    assert tally.std_error**2 * tally.count < SMOOTH_VARIANCE / 1000


@pytest.mark.parametrize("case", ["ctmc", "dtmc"])
def test_declared_controls_of_paths_count_like_the_reward(case):
    assert config_of(CASES[case][0], "control-variates").settings["explained"] > 0.85


def test_a_wrong_declared_mean_is_noticed():
    with pytest.raises(PilotFailed, match=r"control 1 .* probably wrong"):
        config_of(task_of(NORMALS, reward=SMOOTH, controls={"sum(x)**2": 9}), "control-variates")


def test_an_undefined_control_is_refused():
    with pytest.raises(InputError, match="control 1 is not always a finite number"):
        config_of(task_of(NORMALS, reward=SMOOTH, controls={"log(x[0])": 0}), "control-variates")


def test_an_input_without_a_variance_is_no_control():
    inputs = {"x": "pareto(shape=1.5, scale=1)", "y": "uniform(low=0, high=1)"}
    task = task_of({"kind": "static", "inputs": inputs}, reward="y / x")
    assert config_of(task, "control-variates").settings["controls"] == 1


@pytest.mark.parametrize("name", METHODS)
def test_gives_up_at_once_on_a_rare_target(name):
    with pytest.raises(PilotFailed, match="the target is rare"):
        config_of(task_of(NORMALS, target="x[0] > 5"), name)


def test_says_what_it_cannot_serve():
    events = [{"delay": "uniform(low=0, high=1)", "set": {"n": "n + 1"}}]
    clocks = {"kind": "gsmp", "state": {"n": 0}, "events": events}
    for task, cause in [
        (task_of(QUEUE, kind="steady", reward="wait"), "'final' and 'interval'"),
        (task_of(QUEUE, kind="reach", target="wait > 9", steps=5), "'final' and 'interval'"),
        (task_of(clocks, kind="final", reward="n", time=3), "no declared inputs"),
    ]:
        assert all(cause in obstacles(task)[name] for name in METHODS)

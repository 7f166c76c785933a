"""Samples without a mean or a variance. Each power is known from the tails' own."""

import numpy as np
import pytest
from harness import Rig, study_of
from scipy import stats

import autores
from autores._engine.tally import Tally
from autores._measures.moments import power_tails
from autores._running.guards import power_tail

INPUTS = {
    "x": "lomax(shape=1, scale=1)",
    "y": "lomax(shape=3, scale=1)",
    "v": "lomax(shape=1.5, scale=1, size=50)",
    "z": "normal(mean=0, sd=1)",
    "e": "exponential(rate=1)",
    "u": "uniform(low=0, high=1)",
    "hit": "bernoulli(p=1e-9)",
}


def power_of(task):
    return next((1 / tail.growth for tail in power_tails(task)), None)


def static(reward, inputs=INPUTS, **model):
    return study_of({"kind": "static", "inputs": inputs, **model}, reward=reward)


@pytest.mark.parametrize(
    ("power", "rewards"),
    [
        (1, ["max(x - 1000, 0)", "-x", "y^3", "hit * x", "x * (z > 9 and z < 9.1)", "exp(e)"]),
        (1, ["1 / z", "1 / e", "1 / (1 - u)", "y / (z - u)", "tan(z)", "max(z - 5, 0) * x"]),
        (1.5, ["y * y", "sum(v)", "v[7]", "exp(e / 1.5)"]),
        (0.5, ["x^2", "1 / z^2"]),
        (None, ["y", "y * e", "log(1 + x)", "exp(3 * z)", "x / (x + y)", "min(v)", "1 / (z + 10)"]),
        (None, ["min(x, 5)", "x if x < 9 else 0", "max(x * y - 1, 0) - max(x * y - 9, 0)"]),
        (None, ["sin(z) / z", "1 / z if abs(z) > 0.1 else 0", "exp(-(0.5 + 0.2 * z) * e)"]),
    ],
)
def test_a_tail_is_carried_through_a_formula(power, rewards):
    for reward in rewards:
        found = power_of(static(reward)._measure.typical_task())
        assert found == (power and pytest.approx(power, rel=0.01)), reward


def test_correlated_tails_multiply():
    inputs = {"a": INPUTS["y"], "b": INPUTS["y"]}
    assert power_of(static("a * b", inputs)._measure.typical_task()) is None
    study = static("a * b", inputs, correlation=[["a", "b", 0.9]])
    assert 1.5 < power_of(study._measure.typical_task()) < 1.7


def test_a_pole_too_far_out_to_move_the_mean_is_harmless():
    task = static("1 / r", {"r": "scipy.truncnorm(a=-10, b=10, loc=10)"})._measure.typical_task()
    assert power_tail(task, Tally.of(1 / np.random.default_rng(1).normal(10, 1, 10**5))) is None


def test_a_function_is_called_along_the_tail():
    model = autores.Static({"x": stats.cauchy()})
    for reward, power in ((lambda x: abs(x), pytest.approx(1)), (lambda x: min(abs(x), 9), None)):
        study = autores.Study("loss", model, autores.Final(reward=reward))
        assert power_of(study._measure.typical_task()) == power


def lomax(shape):
    return f"lomax(shape={shape}, scale=1)"


def queue(shape):
    return {"kind": "queue", "interarrival": "exponential(rate=0.1)", "service": lomax(shape)}


def recursion(shape, update):
    inputs = {"j": lomax(shape), "u": INPUTS["u"]}
    return {"kind": "recursion", "state": {"x": 0}, "inputs": inputs, "update": {"x": update}}


def clocks(shape):
    arrival = {"delay": "exponential(rate=0.1)", "set": {"n": "n + 1"}}
    service = {"when": "n > 0", "delay": lomax(shape), "set": {"n": "n - 1"}}
    return {"kind": "gsmp", "state": {"n": 0}, "events": [arrival, service]}


@pytest.mark.parametrize(
    ("model", "measure", "powers"),
    [
        (queue(2), {"kind": "steady", "reward": "wait"}, [1, None]),
        (queue(3), {"kind": "steady", "reward": "wait"}, [1.5, None]),
        (queue(5), {"kind": "steady", "reward": "wait"}, [None, None]),
        (queue(1.5), {"kind": "steady", "target": "wait > 9"}, [1.5, 1.5]),
        (queue(1.5), {"kind": "mttf", "target": "wait > 9"}, [None, None]),
        (queue(3), {"kind": "interval", "reward": "wait", "steps": 9}, [None]),
        (queue(1), {"kind": "final", "reward": "wait", "steps": 9}, [1]),
        (recursion(3, "x / 2 + j"), {"kind": "steady", "reward": "x"}, [None, None]),
        (recursion(3, "0 if u < 0.01 else x + j"), {"kind": "steady", "reward": "x"}, [None, None]),
        (recursion(0.8, "x + 1 - j"), {"kind": "mttf", "target": "x > 9"}, [None, 0.8]),
        (clocks(2), {"kind": "steady", "reward": "n"}, [1, None]),
        (clocks(0.8), {"kind": "mttf", "target": "n > 9"}, [None, None]),
        (clocks(0.8), {"kind": "mttf", "target": "n < 0"}, [None, 0.8]),
    ],
)
def test_a_tail_is_carried_through_a_process(model, measure, powers):
    measure = study_of(model, **measure)._measure.whole
    decomposition = {"state": measure.question.model.keys(measure.question.model.start).tolist()}
    found = list(map(power_of, measure.tasks(decomposition)))
    assert found == [power and pytest.approx(power) for power in powers]


def test_an_infinite_mean_gets_no_interval_and_an_infinite_variance_a_doubt():
    verdict = Rig(static("max(x - 9, 0)", {"x": lomax(1)})).estimate("crude", steps=1e5)
    assert (verdict.estimate, verdict.interval, verdict.hopeless) == (None, None, True)
    assert "'x'" in verdict.doubts[0]
    assert "no finite mean" in verdict.doubts[0]
    verdict = Rig(static("max(x - 9, 0)", {"x": lomax(1.5)})).estimate("crude", steps=1e5)
    assert verdict.estimate
    assert "no finite variance" in verdict.doubts[0]

"""Static models and their measure: what is read, and what is refused."""

import math

import numpy as np
import pytest
from scipy import stats
from static_cases import NORMAL, XY, context_of, normals, piloted, study_of, tail, task_of

from autores._errors import InputError
from autores._methods import method_for
from autores._methods.base import Configuration
from autores._models.composite import SciPyDistribution
from autores._models.static import Block


def crude(task, size=100_000):
    seed = np.random.SeedSequence(1)
    return method_for(task, "crude").run(task, Configuration("crude"), seed, size, size)


@pytest.mark.parametrize(
    ("inputs", "measure", "model", "truth"),
    [
        (XY, {"reward": "x*y"}, {"correlation": [["x", "y", -0.6]]}, -0.6),
        (
            {"x": normals(3), "u": "uniform(low=0, high=1)"},
            "x[2] > 0 and u > 0.5",
            {"correlation": [["u", "x[2]", "1/2"]]},
            1 / 3,
        ),
        ({"c": 3, "x": "exponential(mean=c)"}, "g > 0", {"let": {"g": "x - c"}}, math.exp(-1)),
        ({"m": NORMAL, "x": "normal(mean=m, sd=1, size=2)"}, {"reward": "x[0]*x[1]"}, {}, 1),
        ({"t": "scipy.t(df=3)"}, "t > 2", {}, stats.t(3).sf(2)),
        ({"n": "scipy.binom(n=9, p=0.3)"}, "n == 4", {}, stats.binom(9, 0.3).pmf(4)),
        ({"b": "bernoulli(p=0.2)"}, "b", {}, 0.2),
        (XY, "x > 0 and log(x) > 0", {}, tail(1)),
        (XY, "(sqrt(x) if x > 0 else 0) > 1", {}, tail(1)),
    ],
)
def test_models_have_their_known_means(inputs, measure, model, truth):
    tally = crude(task_of(inputs, measure, **model))
    assert abs(tally.mean - truth) < 4.5 * tally.std_error < 0.1 * abs(truth)


def test_given_makes_a_ratio():
    measure = study_of(XY, {"reward": "x", "given": "x > 1"})._measure
    tallies = [crude(task) for task in measure.tasks({})]
    error = math.hypot(*(tally.relative_error for tally in tallies))
    value = measure.combine({}, [tally.mean for tally in tallies])
    assert value == pytest.approx(stats.norm.pdf(1) / tail(1), rel=4.5 * error)


@pytest.mark.parametrize(
    "reward", ["max(0, x - 5)", "min(max(x - 5, 0), 2)", "y if x > 5 else 0", "(x > 5) * y / 2"]
)
def test_a_reward_that_is_mostly_zero_has_a_score(reward):
    task = task_of(XY, {"reward": reward})
    _, scores = task.responses(np.array([[0.0, 1.0], [0.0, 0.0]]))
    assert task.has_target
    assert scores[1] > scores[0]


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ([["x", "why", 0.5]], "'why' is not a random input"),
        ([["x", "x", 0.5]], "with itself"),
        ([["x", "y", 1.5]], "between -1 and 1"),
        ([["x", "y", 0.5], ["y", "x", 0.5]], r"correlation\[2\].*paired twice"),
        ([["x", "v", 0.5]], r"'v\[0\]' to 'v\[1\]'"),
        ([["x", "v[2]", 0.5]], "not one element"),
        ([["x[0]", "y", 0.5]], "not a vector"),
        ([["x", "y", 0.9], ["x", "v[0]", 0.9]], "positive definite"),
    ],
)
def test_bad_correlations_are_refused(correlation, message):
    with pytest.raises(InputError, match=message):
        task_of({**XY, "v": normals(2)}, "x > 1", correlation=correlation)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({}, "either target"),
        ({"target": "x > 1", "reward": "x"}, "either target"),
        ({"kind": "steady", "target": "x > 1"}, "no time"),
        ({"target": "x > 1", "steps": 3}, r"measure\.steps"),
        ({"target": "x - 1"}, "not a condition"),
        ({"target": "x"}, "not a condition"),
        ({"target": "min(x, y)"}, "not a condition"),
        ({"target": "1 > 2"}, "no random input"),
        ({"reward": "x", "controls": {"z": 0}}, r"measure\.controls\.z"),
    ],
)
def test_bad_measures_are_refused(measure, message):
    with pytest.raises(InputError, match=message):
        task_of(XY, measure)


@pytest.mark.parametrize("measure", ["sqrt(x) > 2", "y > 3 or log(x) > 1", {"reward": "log(x)"}])
def test_a_nan_is_reported_with_its_inputs(measure):
    with pytest.raises(InputError, match=r"not a finite number at x = -\d"):
        crude(task_of(XY, measure), 100)


def test_a_nan_where_the_model_never_goes_is_no_matter():
    task = task_of({"x": "normal(mean=12, sd=1)"}, "sqrt(x) > 4")
    method, config = piloted("cross-entropy", task, context_of(1))
    tally = method.run(task, config, np.random.SeedSequence(2), 50_000, 50_000)
    assert abs(tally.mean - tail(4)) < 4.5 * tally.std_error


def test_a_tail_that_scipy_loses_gives_no_false_hits():
    class Plain(stats.rv_continuous):  # the exponential, with nothing written for its upper tail
        def _cdf(self, x):
            return -np.expm1(-x)

        def _ppf(self, q):
            return -np.log1p(-q)

    block = Block(SciPyDistribution(Plain(a=0)()), 0, 0)
    assert 1e-16 < block.unreached < 1e-11
    assert block.from_normal(np.array([[20.0]]))[0] < 40

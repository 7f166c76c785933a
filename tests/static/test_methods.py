"""Every static method against exact answers, in standard errors."""

import functools
import math

import numpy as np
import pytest
from scipy import stats
from static_cases import (
    CASES,
    NORMAL,
    XY,
    context_of,
    integral,
    normals,
    piloted,
    tail,
    task_of,
    two_lomax_above,
)

from autores._engine.pilots import PilotFailed
from autores._methods import method_for, obstacles
from autores._methods.base import Configuration
from autores._methods.static.fitting import Gaussian
from autores._methods.static.mixture import Mixture

LOMAX = "lomax(shape=1.5, scale=1)"


@functools.cache
def prepared(case):
    """One context for each case, so that its methods share a survey as they do in a tuning."""
    inputs, measure, truth = CASES[case]
    return task_of(inputs, measure), context_of(1), truth


def run(method, task, config, size, seed=2, max_steps=10**9):
    return method.run(task, config, np.random.SeedSequence(seed), size, max_steps)


def assert_right(tally, truth, within):
    assert not tally.cut_off
    assert tally.relative_error < within
    assert abs(tally.mean - truth) <= 4.5 * tally.std_error


@pytest.mark.parametrize("case", [case for case in CASES if case != "votes"])
def test_cross_entropy_is_right(case):
    task, context, truth = prepared(case)
    method, config = piloted("cross-entropy", task, context)
    assert_right(run(method, task, config, 40_000), truth, within=0.05)


@pytest.mark.parametrize(
    "case", ["plane", "deceptive", "four corners", "count", "votes", "no slope", "stop-loss"]
)
def test_subset_is_right(case):
    task, context, truth = prepared(case)
    method, config = piloted("subset", task, context)
    assert_right(run(method, task, config, 80_000), truth, within=0.2)


def test_subset_is_not_misled_by_the_slope():
    # Following the score alone, hardly one particle in a hundred heads for the main region.
    task, context, _ = prepared("deceptive")
    method, config = piloted("subset", task, context)
    assert run(method, task, config, 100_000).effective_hits > 100


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        ("x + y > 2", tail(math.sqrt(2))),
        ({"reward": "exp(x/2) + y"}, math.exp(1 / 8)),
    ],
)
@pytest.mark.parametrize("name", ["crude", "cross-entropy"])
def test_common_events_and_means(name, measure, truth):
    task = task_of(XY, measure)
    method, config = piloted(name, task, context_of(3))
    assert_right(run(method, task, config, 50_000), truth, within=0.03)


def test_a_probability_near_the_smallest_float():
    task = task_of(XY, "x + y > 36*sqrt(2)")
    method, config = piloted("cross-entropy", task, context_of(4))
    assert_right(run(method, task, config, 20_000), tail(36), within=0.02)


def test_a_few_thousand_evaluations_are_enough():
    task, context = task_of({"x": normals(3)}, "sum(x) > 4*sqrt(3)"), context_of(5, steps=3000)
    method, config = piloted("cross-entropy", task, context)
    assert context.meter.steps <= 3000
    assert_right(run(method, task, config, 2000), tail(4), within=0.15)


def _zero_inflated_pair_above(level):
    return 0.09 * two_lomax_above(level) + 0.42 * stats.lomax(1.5).sf(level)


@pytest.mark.parametrize(
    ("inputs", "target", "truth"),
    [
        CASES["heavy sum"],
        ({"a": LOMAX, "b": LOMAX}, "500 < 3*a + b/2", two_lomax_above(500, 3, 0.5)),
        (
            {"x": "lomax(shape=1.5, scale=1, size=3)"},
            "x[0] + 2*x[2] - 90 >= 0",
            two_lomax_above(90, 1, 2),
        ),
        (
            {"x": f"mixture(components=[0, {LOMAX}], weights=[0.7, 0.3], size=2)"},
            "sum(x + 1) > 52",
            _zero_inflated_pair_above(50),
        ),
        (
            {"load": LOMAX, "strength": "uniform(low=100, high=200)"},
            "load > strength",
            integral(stats.lomax(1.5).sf, 100, 200) / 100,
        ),
        ({"n": "poisson(mean=1, size=3)"}, "sum(n) >= 6", stats.poisson(3).sf(5)),
        ({"n": "poisson(mean=1, size=3)"}, "sum(n) > 6", stats.poisson(3).sf(6)),
        (
            {"m": "poisson(mean=1)", "n": "poisson(mean=2)"},
            "m/2 + n/2 >= 3",
            stats.poisson(3).sf(5),
        ),
    ],
)
def test_conditional_is_right(inputs, target, truth):
    task = task_of(inputs, target)
    method = method_for(task, "conditional")
    assert method.obstacle(task) is None
    assert_right(run(method, task, Configuration("conditional"), 30_000), truth, within=0.03)


@pytest.mark.parametrize(
    ("target", "model"),
    [
        ("x*y > 9", {}),
        ("x + y < -9", {}),
        ("x > 9", {}),
        ("x + y > 9", {"correlation": [["x", "y", 0.3]]}),
        ("x + y + x*y > 9", {}),
    ],
)
def test_conditional_needs_an_independent_sum(target, model):
    assert "sum" in obstacles(task_of(XY, target, **model))["conditional"]


@pytest.mark.parametrize(
    ("inputs", "target", "truth"),
    [
        *(CASES[case] for case in ("far plane", "votes", "gamma sum", "count")),
        ({"b": "bernoulli(p=0.01, size=100)"}, "sum(b) > 11", stats.binom(100, 0.01).sf(11)),
        ({"b": "bernoulli(p=0.1, size=9)", "idle": NORMAL}, "sum(b) >= 9", 1e-9),
        ({"u": "uniform(low=0, high=1, size=6)"}, "sum(u) < 0.1", 0.1**6 / 720),
        (XY, "3*x - 4*y > 30", tail(6)),
    ],
)
def test_tilting_is_right(inputs, target, truth):
    task = task_of(inputs, target)
    assert obstacles(task)["tilting"] is None
    method, config = piloted("tilting", task, context_of(10, steps=5000))
    assert_right(run(method, task, config, 10_000), truth, within=0.05)


def test_tilting_refuses_heavy_tails():
    assert "'x' is heavy-tailed" in obstacles(prepared("heavy sum")[0])["tilting"]


def test_the_audit_sees_a_region_that_a_mixture_misses():
    task, context = task_of({"x": normals(30)}, "abs(sum(x)) > 5*sqrt(30)"), context_of(6)
    method, sound = piloted("cross-entropy", task, context)
    one_side = Mixture.guarded([Gaussian.upright(np.full(30, 5.2 / math.sqrt(30)))], np.ones(1))
    blind = Configuration("cross-entropy", arrays=one_side.to_arrays())
    assert method.audit(task, sound, run(method, task, sound, 10_000), context) is None
    assert "hardly reaches" in method.audit(task, blind, run(method, task, blind, 10_000), context)


def test_the_audit_sees_conditioning_fail_on_light_tails():
    task, context, _ = prepared("far plane")
    method, config = piloted("conditional", task, context)
    assert "misses" in method.audit(task, config, run(method, task, config, 10_000), context)


def test_an_unreachable_target_ends_the_pilot():
    task = task_of({"u": "uniform(low=0, high=1, size=2)"}, "sum(u) > 3")
    with pytest.raises(PilotFailed, match="score of 2"):
        piloted("cross-entropy", task, context_of(7))


@pytest.mark.parametrize("name", ["crude", "cross-entropy", "subset", "conditional", "tilting"])
def test_a_run_is_pure_and_heeds_its_limit(name):
    task, context, _ = prepared("gamma sum")
    method, config = piloted(name, task, context)
    assert run(method, task, config, 3000) == run(method, task, config, 3000)
    assert run(method, task, config, 3000, max_steps=1000).cut_off


def details_of(task, context):
    method, config = piloted("cross-entropy", task, context)
    return method.details(task, config, run(method, task, config, 20_000))


def test_details_agree_with_form_on_a_plane():
    task = task_of({"r": "normal(mean=30, sd=3)", "s": "normal(mean=5, sd=4)"}, "s > r")
    found = details_of(task, context_of(8))
    assert found["reliability_index"] == pytest.approx(5, abs=0.02)
    assert found["importance"] == pytest.approx({"r": 0.36, "s": 0.64}, abs=0.03)
    [point] = found["design_points"]
    assert point["inputs"] == pytest.approx({"r": 21, "s": 21}, abs=0.1)


def test_each_region_has_its_design_point():
    task = task_of({"x": NORMAL, "y": NORMAL}, "abs(x) > 3 or abs(y) > 3.5")
    points = details_of(task, context_of(9))["design_points"]
    assert [point["distance"] for point in points] == pytest.approx([3, 3, 3.5, 3.5], abs=0.01)
    main = tail(3) / 2 / (tail(3) + tail(3.5))
    assert [p["share"] for p in points] == pytest.approx([main] * 2 + [0.5 - main] * 2, abs=0.05)

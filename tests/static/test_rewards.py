"""Rewards whose mean rests on rare points, and the audits that keep a method from missing them."""

import functools
import math

import numpy as np
import pytest
from harness import assert_near, tuned
from scipy import stats
from static_cases import NORMAL, XY, context_of, normals, piloted, study_of, tail, task_of

import autores
from autores._engine.pilots import Inconclusive, PilotFailed
from autores._methods import method_for
from autores._methods.base import Configuration

INPUTS = {**XY, "price": "normal(mean=100, sd=5)", "loads": normals(3)}
EXCESS = stats.norm.pdf(5) - 5 * tail(5)
REWARDS = {
    "price + 1e9 * (x > 5)": 100 + 1e9 * tail(5),
    "2 * (price - 1e9 * max(x - 5, 0))": 2 * (100 - 1e9 * EXCESS),
    "price + 1e9 * (x - min(x, 5))": 100 + 1e9 * EXCESS,
    "price if x < 5 else 1e9": 100 + (1e9 - 100) * tail(5),
    "price + 1e9 * sum(loads > 5)": 100 + 3e9 * tail(5),
    "price + 1e5 * (x > 3.5) + 1e17 * (y > 8)": 100 + 1e5 * tail(3.5) + 1e17 * tail(8),
    "price + 1e13 * (abs(x - 5) < 1e-5) * (y > 0)": 100 + 1e8 * stats.norm.pdf(5),
    "exp(6 * x)": math.exp(18),
}


@functools.cache
def prepared(reward):
    return task_of(INPUTS, {"reward": reward}), context_of(1)


def audited(name, task, context, size):
    method, config = piloted(name, task, context)
    tally = method.run(task, config, np.random.SeedSequence(2), size, 10**9)
    return tally, method.audit(task, config, tally, context)


@pytest.mark.parametrize("reward", REWARDS)
def test_cross_entropy_finds_the_rare_part(reward):
    tally, doubt = audited("cross-entropy", *prepared(reward), 20_000)
    assert doubt is None
    assert tally.std_error < 0.03 * abs(REWARDS[reward])
    assert_near(tally, REWARDS[reward])


@pytest.mark.parametrize("reward", [*list(REWARDS)[:2], "exp(6 * x)"])
def test_subset_counts_common_values_and_rare_ones(reward):
    tally, doubt = audited("subset", *prepared(reward), 50_000)
    assert doubt is None
    assert tally.relative_error < 0.25
    assert_near(tally, REWARDS[reward])


@pytest.mark.parametrize("reward", REWARDS)
def test_plain_samples_are_not_trusted_with_them(reward):
    assert "too rare for plain" in audited("crude", *prepared(reward), 20_000)[1]
    with pytest.raises(PilotFailed, match="too rare for plain"):
        piloted("antithetic", *prepared(reward))


@pytest.mark.parametrize("reward", ["price + (x > 5)", "exp(x) + y", "x", "0 * x"])
@pytest.mark.parametrize("name", ["crude", "latin-hypercube"])
def test_plain_samples_are_trusted_with_ordinary_means(name, reward):
    size = 20_000 if name == "crude" else 100
    assert audited(name, *prepared(reward), size)[1] is None


def test_a_jump_in_a_function_is_found():
    model = autores.Static(inputs={"x": NORMAL, "y": NORMAL})
    measure = autores.Final(reward=lambda x, y: 100 + y + 1e9 * (x > 5))
    task, context = autores.Study("jump", model, measure)._measure.typical_task(), context_of(3)
    assert "too rare for plain" in audited("crude", task, context, 20_000)[1]
    assert_near(audited("cross-entropy", task, context, 20_000)[0], 100 + 1e9 * tail(5))


def test_a_rare_term_under_a_condition():
    study = study_of(INPUTS, {"reward": "price + 1e9 * (x > 5)", "given": "x + y > 0"})
    plan = tuned(study, 3e6, methods=("cross-entropy",))[0].plans[0]
    assert not plan.doubts
    truth = 100 + 2e9 * tail(5)  # where x > 5 the condition all but always holds
    assert abs(plan.estimate / truth - 1) < 4.5 * plan.relative_error < 0.1


def test_a_comparison_does_not_leave_out_a_rare_term():
    assert study_of(INPUTS, {"reward": "price + 1e9 * (x > 5)"})._measure.has_rare_terms
    assert not study_of(INPUTS, {"reward": "price + max(x, 0)"})._measure.has_rare_terms


@pytest.mark.parametrize("name", ["cross-entropy", "subset", "conditional"])
def test_an_audit_without_budget_has_not_passed(name):
    task = task_of({"x": "lomax(shape=1.5, scale=1, size=2)"}, "sum(x) > 1e4")
    method, config = piloted(name, task, context_of(4))
    tally = method.run(task, config, np.random.SeedSequence(2), 20_000, 10**9)
    assert method.audit(task, config, tally, context_of(5)) is None
    with pytest.raises(Inconclusive, match="budget"):
        method.audit(task, config, tally, context_of(5, steps=20))


def test_a_narrow_alternative_is_followed_by_itself():
    task = task_of(XY, "x > 5 or abs(y - 3) < 3e-5")
    tally, doubt = audited("cross-entropy", task, context_of(6), 20_000)
    assert doubt is None
    assert_near(tally, tail(5) + 6e-5 * stats.norm.pdf(3))


def test_subset_is_doubted_if_its_levels_miss_a_region():
    measure = {"target": "x > 4.5 or y > 4.8", "score": "x"}
    task, one_way, context = task_of(XY, measure), task_of(XY, "x > 4.5"), context_of(7)
    method, config = piloted("subset", one_way, context)
    tally = method.run(task, config, np.random.SeedSequence(2), 3000, 10**9)
    # The context still holds the survey that knows only of the one way.
    assert "hardly reaches" in method.audit(task, config, tally, context)


def test_crude_leaves_a_tight_budget_to_other_methods():
    task, context = task_of({"x": normals(100)}, "sum(x) > 50"), context_of(8, steps=1e6)
    assert method_for(task, "crude").pilot(task, context).build({}) == Configuration("crude")
    assert context.meter.steps < 1e4

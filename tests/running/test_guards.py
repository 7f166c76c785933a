"""The verdict on made-up samples, whose faults are known."""

from dataclasses import replace

import numpy as np
import pytest
from harness import example
from scipy import stats

from autores._engine.tally import Tally
from autores._methods.base import Recipe
from autores._running.plan import Part, Plan
from autores._running.verdict import judge

STUDY = example("walk")
PLAN = Plan({}, (Part(Recipe("branching"), 1, 1),))


def verdict_on(values, count=None, plan=PLAN, **fields):
    tally = Tally.of(np.asarray(values) * 1e-12, count, **{"steps": 1000, **fields})
    return judge(STUDY, plan, [tally], 0.95)


@pytest.mark.parametrize("count", [150, 5000])
def test_sound_samples_get_student_s_interval_and_no_doubt(count):
    values = np.random.default_rng(1).gamma(9, size=count)
    verdict = verdict_on(values)
    expected = stats.t.interval(0.95, count - 1, values.mean(), stats.sem(values))
    assert np.array(verdict.interval) * 1e12 == pytest.approx(expected, rel=1e-6)
    assert verdict.settled
    assert not verdict.doubts


def test_no_hits_is_no_estimate_and_says_how_far_paths_got():
    verdict = verdict_on([], 1000, peak=7.0)
    assert verdict.estimate is None
    assert "highest level reached was 7, of 10" in verdict.doubts[0]


def test_a_few_hits_cannot_end_a_run():
    verdict = verdict_on([1, 1, 1], 1000)
    assert not verdict.settled
    assert "3 effective hits" in verdict.doubts[0]


def test_weights_without_a_variance_are_flagged():
    values = stats.pareto.isf((np.arange(100_000) + 0.5) / 100_000, 1.25)
    assert "tail index 0.8" in verdict_on(values).doubts[0]


def test_samples_that_never_vary_still_get_an_error():
    assert not verdict_on(np.ones(100)).settled
    verdict = verdict_on(np.ones(100_000))
    assert verdict.settled
    assert 0 < verdict.precision < 1e-4


def test_disagreement_with_the_tuning_is_flagged():
    values = np.random.default_rng(1).exponential(size=10_000)
    assert not verdict_on(values, plan=replace(PLAN, estimate=1e-12, relative_error=0.02)).doubts
    doubts = verdict_on(values, plan=replace(PLAN, estimate=2e-12, relative_error=0.02)).doubts
    assert "disagrees" in doubts[0]


def test_a_cut_off_path_is_never_passed_over():
    verdict = verdict_on(np.arange(1000.0), cut_off=1)
    assert verdict.hopeless
    assert "cut off" in verdict.doubts[0]

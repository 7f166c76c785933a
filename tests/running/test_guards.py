"""The verdict on made-up samples, whose faults are known."""

import math
from dataclasses import replace

import numpy as np
import pytest
from harness import example, study_of
from scipy import stats

from autores._engine.tally import Tally
from autores._methods.base import Configuration
from autores._running import guards
from autores._running.plan import Part, Plan
from autores._running.verdict import Verdict, judge

STUDY = example("walk")
PLAN = Plan({}, (Part(Configuration("branching"), 1, 1),))


def verdict_on(values, count=None, plan=PLAN, **fields):
    tally = Tally.of(np.asarray(values) * 1e-12, count, **{"steps": 1000, **fields})
    return judge(STUDY, plan, [tally], 0.95)


@pytest.mark.parametrize("count", [150, 5000])
def test_sound_samples_get_student_s_interval_and_no_doubt(count):
    values = np.random.default_rng(1).uniform(1, 9, size=count)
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


def test_a_constant_does_not_hide_a_heavy_tail():
    values = 1e6 + stats.pareto.isf((np.arange(100_000) + 0.5) / 100_000, 1.1)
    assert "dominate" in verdict_on(values).doubts[0]


def test_two_clusters_of_weights_are_no_heavy_tail():
    verdict = verdict_on(np.repeat([1.0, 1e-3], [60, 5000]), 100_000)
    assert not verdict.doubts
    assert verdict.std_error / verdict.estimate == pytest.approx(60**0.5 / 65, rel=0.01)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda rng: rng.lognormal(0, 2, 8000), math.exp(2)),
        (lambda rng: rng.pareto(1.8, 2000), 1 / 0.8),
    ],
)
def test_runs_that_stop_on_skewed_weights_still_cover(draw, mean):
    rng, runs, covered = np.random.default_rng(1), 200, 0
    for _ in range(runs):
        tally, verdict = Tally(), Verdict()
        while not (verdict.settled and verdict.precision <= 0.1) and tally.count < 100_000:
            tally += Tally.of(draw(rng) * 1e-12, steps=1)
            verdict = judge(STUDY, PLAN, [tally], 0.95)
        covered += verdict.interval[0] <= mean * 1e-12 <= verdict.interval[1]
    assert covered / runs > 0.89


def test_a_size_is_stated_only_on_evidence():
    def doubt(values):
        verdict = judge(STUDY, PLAN, [Tally.of(values, 10_000, -1500, steps=1)], 0.95)
        assert verdict.estimate is None
        return verdict.hopeless, verdict.doubts[0]

    hopeless, text = doubt(np.array([1.0, 1e-9, 1e-30]))
    assert not hopeless
    assert "1e-" not in text
    hopeless, text = doubt(np.ones(10_000))
    assert hopeless
    assert "near 1e-452" in text


def test_samples_that_are_all_zero_prove_nothing():
    model = {"kind": "static", "inputs": {"x": "normal(mean=0, sd=1)"}}
    zeros = [Tally(100_000, steps=100_000)]
    verdict = judge(study_of(model, reward="floor(abs(x) / 6)"), PLAN, zeros, 0.95)
    assert verdict.estimate is None
    assert "were 0" in verdict.doubts[0]
    verdict = judge(study_of(model, reward="0"), PLAN, zeros, 0.95)
    assert (verdict.interval, verdict.doubts) == ((0, 0), [])


def test_values_that_cannot_be_drawn_spoil_only_an_answer_as_small():
    model = {"kind": "recursion", "state": {"x": 0}, "update": {"x": "u"}}
    model["inputs"] = {"u": "scipy.cosine()"}  # whose density is lost to rounding at its ends
    study = study_of(model, kind="reach", target="x > 3", steps=1)
    for mean, flagged in ((1e-9, False), (1e-20, True)):
        tally = Tally.of(mean * np.random.default_rng(1).gamma(9, 1 / 9, 1000), steps=1000)
        doubts = judge(study, PLAN, [tally], 0.95).doubts
        assert any("'u' cannot be computed" in doubt for doubt in doubts) == flagged


def test_samples_that_never_vary_still_get_an_error():
    assert not verdict_on(np.ones(100)).settled
    verdict = verdict_on(np.ones(100_000))
    assert verdict.settled
    assert 0 < verdict.precision < 1e-4
    assert verdict_on(np.ones(100)).precision > 0.025  # 97% would give such a run often


def test_disagreement_with_the_tuning_is_flagged():
    values = np.random.default_rng(1).exponential(size=10_000)
    assert not verdict_on(values, plan=replace(PLAN, estimate=1e-12, relative_error=0.02)).doubts
    doubts = verdict_on(values, plan=replace(PLAN, estimate=2e-12, relative_error=0.02)).doubts
    assert "disagrees" in doubts[0]


def test_a_cut_off_path_is_never_passed_over():
    verdict = verdict_on(np.arange(1000.0), cut_off=1)
    assert verdict.hopeless
    assert "cut off" in verdict.doubts[0]


def test_small_counts_are_no_heavy_tail():
    counts = np.repeat([4.0, 3.0, 2.0, 1.0], [2, 9, 44, 512])
    assert guards.thin_evidence(Tally.of(counts, 9500, steps=10**4)) is None

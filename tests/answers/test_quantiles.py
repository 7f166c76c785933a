"""Quantiles, shortfalls and rare conditions, against values that are known in closed form."""

import math

import numpy as np
import pytest
from harness import Log, assert_agrees, study_of
from scipy import stats

import autores
from autores import InputError
from autores._engine.budget import Budget
from autores._running.production import Goal, Production
from autores._running.workers import Workers
from autores._tuning import pieces
from autores._tuning.first_level import Start
from autores._tuning.levels import LevelSearch, Probe
from autores._tuning.records import Request

QUEUE = {"kind": "queue", "interarrival": "exponential(rate=2)", "service": "exponential(rate=4)"}
NORMAL = {"kind": "static", "inputs": {"x": "normal(mean=0, sd=1)"}}
JOBS = {
    "kind": "ctmc",
    "state": {"n": 0},
    "transitions": [
        {"rate": 1, "set": {"n": "n + 1"}},
        {"rate": 2, "when": "n > 0", "set": {"n": "n - 1"}},
    ],
}


def verdict_of(study, precision, steps=2e7):
    request = Request(Budget(steps, in_steps=True), 1, precision=precision, is_awaited=True)
    plan = pieces.tune(study, request, Log(), Workers(study)).plans[0]
    run = Production(study, plan, 2, Goal(precision, Budget(steps, in_steps=True)))
    run.run(Workers(study))
    return run.verdict


def test_the_wait_that_one_customer_in_a_billion_exceeds():
    verdict = verdict_of(study_of(QUEUE, kind="quantile", of="wait", tail=1e-9), 0.002)
    assert not verdict.doubts
    assert_agrees(verdict, math.log(0.5 / 1e-9) / 2, within=0.002)


def test_a_count_has_a_whole_quantile():
    # P(n > k) = 2^-(k + 1), which is first below 1.3e-6 at 19.
    verdict = verdict_of(study_of(JOBS, kind="quantile", of="n", tail=1.3e-6), 0.01, 1e8)
    assert (verdict.estimate, verdict.interval, verdict.doubts) == (19, (19, 19), [])


@pytest.mark.slow
def test_a_rare_given_in_the_long_run():
    verdict = verdict_of(
        study_of(JOBS, kind="steady", target="n >= 17", given="n >= 15"), 0.05, 1e7
    )
    assert not verdict.doubts
    assert_agrees(verdict, 0.25, within=0.03)


def test_a_rare_given_of_a_static_model():
    verdict = verdict_of(study_of(NORMAL, reward="x", given="x > 6"), 0.03, steps=2e6)
    assert not verdict.doubts
    assert_agrees(verdict, stats.norm.pdf(6) / stats.norm.sf(6), within=0.02)


def test_a_python_function_has_a_shortfall(tmp_path):
    model = autores.Static({"x": "normal(mean=0, sd=1)"})
    study = autores.Study("loss", model, autores.Shortfall(of=lambda x: 2 * x, tail=1e-6))
    result = autores.estimate(study, budget="3e5steps", db=tmp_path / "db", seed=1, workers=1)
    truth = 2 * stats.norm.pdf(stats.norm.isf(1e-6)) / 1e-6
    assert result.status == "ok"
    assert abs(result.estimate - truth) < 4.5 * result.std_error < 0.01 * truth
    assert autores.reproduce(study, db=tmp_path / "db", workers=1).matched


def searched(survival, plain, tail):
    """With probes of a known tail, as noisy as real ones."""
    rng = np.random.default_rng(1)

    def read(level, precision):
        chance, error = survival(level), precision / 2
        gap = math.log(chance / tail) + error * rng.normal() if chance else -math.inf
        return Probe(level, gap, error)

    start = Start(float(np.quantile(plain, 0.9, method="lower")), float(np.std(plain)) or 1.0)
    return LevelSearch(read, lambda: True, plain, start).run()


@pytest.mark.parametrize(
    ("law", "tail"),
    [
        (stats.norm(), 1e-100),
        (stats.norm(-50), 0.9),
        (stats.pareto(0.8), 1e-12),
        (stats.lognorm(3), 1e-9),
        (stats.uniform(), 1e-5),
        (stats.poisson(3), 1e-9),
        (stats.poisson(1e6), 1e-9),
        (stats.binom(10, 1e-5), 1e-10),
    ],
)
def test_the_search_finds_the_quantile_of_any_shape_of_tail(law, tail):
    found = searched(law.sf, law.rvs(2000, random_state=1).astype(float), tail)
    anchor = found.anchor
    level = anchor.rounded_up(anchor.crossing(math.log(law.sf(anchor.level) / tail)))
    assert not found.doubt
    assert abs(level - law.isf(tail)) < 0.02 * anchor.scale


def test_values_between_the_whole_ones_are_noticed():
    found = searched(lambda x: 1e-6 * math.exp(-5 * x) if x >= 0 else 1.0, np.zeros(2000), 1e-9)
    assert found.anchor.unit == 0
    assert found.anchor.level == pytest.approx(math.log(1e3) / 5, abs=0.03)


def test_a_quantile_at_a_cap_is_flagged():
    plain = stats.expon.rvs(size=2000, random_state=1)
    assert searched(lambda x: math.exp(-x) * (x < 15), plain, 1e-9).doubt


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kind": "quantile", "of": "wait"}, "measure.tail: it is missing"),
        ({"kind": "quantile", "of": "wait", "tail": 99.9}, "for the 99.9% quantile"),
        ({"kind": "shortfall", "of": "wait > 1", "tail": 0.1}, "measure.of: .* condition"),
        ({"kind": "quantile", "of": "wait", "tail": 0.1, "target": "wait > 1"}, "does not use"),
        ({"kind": "steady", "reward": "wait", "tail": 0.1}, "only 'quantile' and 'shortfall'"),
    ],
)
def test_bad_fields_are_explained(fields, message):
    with pytest.raises(InputError, match=message):
        study_of(QUEUE, **fields)

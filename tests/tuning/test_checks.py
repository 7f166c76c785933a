"""`ok` rests on a check that passed, and a stored plan is only as good as its checks."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from harness import STANDARD_ERRORS, Rig, assert_near, example, study_of, tuned
from scipy import stats

import autores
from autores._engine.pilots import Inconclusive
from autores._methods.paths.tilting import Tilting
from autores._tuning import checks
from autores._tuning.checks import witnesses
from autores._tuning.checks.lone_draws import by_lone_draws
from autores._tuning.checks.references import references

RUN = {"seed": 1, "workers": 1, "precision": 0.05, "budget": "3e7steps"}
WALK, GAMMA_RUIN = (3 / 17) ** 10, 4.8509587e-09


def assert_confirmed(result, truth):
    assert result.status == "ok", result.reason
    assert result.confirmed_by
    for one in (vars(result), *result.confirmed_by):
        assert one["estimate"] == pytest.approx(truth, abs=STANDARD_ERRORS * one["std_error"])


@pytest.mark.parametrize(
    ("name", "overrides", "method", "truth"),
    [
        ("jackson", {"k": 25}, "exact", 6.9822927e-07),
        ("ruin-exponential", {}, "panjer", 0.5 * math.exp(-20)),
        ("ruin-lomax", {}, "panjer", 1.330936e-09),
    ],
)
def test_references_are_right(name, overrides, method, truth):
    rig = Rig(example(name, **overrides))
    [reading] = references(rig.task, rig.context)
    assert reading.method == method
    assert reading.mean == pytest.approx(truth, rel=2 * reading.relative_error, abs=0)


@pytest.mark.parametrize(
    ("inputs", "target", "truth"),
    [
        ({"x": "bernoulli(p=0.04, size=45)"}, "sum(x) > 22", stats.binom.sf(22, 45, 0.04)),
        ({"x": "bernoulli(p=0.04, size=45)"}, "2*sum(x) >= 44", stats.binom.sf(21, 45, 0.04)),
        ({"x": "poisson(mean=3, size=9)"}, "sum(x) < 2.5", stats.poisson.cdf(2, 27)),
        ({"x": "exponential(mean=2, size=30)"}, "sum(x) > 200", stats.gamma.sf(100, 30)),
        ({"x": "exponential(mean=1, size=3)"}, "sum(x) < 1e-3", stats.gamma.cdf(1e-3, 3)),
        ({"x": "exponential(mean=1)"}, "x > 60", math.exp(-60)),
        (
            {"x": "normal(mean=1e4, sd=3)", "y": "normal(mean=1e4, sd=2)"},
            "x - 2*y > 50 - 1e4",
            stats.norm.sf(10),
        ),
    ],
)
def test_a_light_tailed_sum_is_checked_by_convolution(inputs, target, truth):
    rig = Rig(study_of({"kind": "static", "inputs": inputs}, target=target))
    [reading] = references(rig.task, rig.context)
    assert reading.relative_error < 0.03
    assert reading.mean == pytest.approx(truth, rel=2 * reading.relative_error, abs=0)


@pytest.mark.parametrize(("reward", "is_checked"), [("n * (n >= 9)", True), ("n - 9", False)])
def test_a_table_checks_a_reward_that_has_one_sign(reward, is_checked):
    model = {
        "kind": "dtmc",
        "state": {"n": 0},
        "transitions": [{"probability": 0.1, "set": {"n": "n + 1"}}],
    }
    rig = Rig(study_of(model, kind="final", reward=reward, score="n", steps=10))
    means = [reading.mean for reading in references(rig.task, rig.context)]
    assert means == [pytest.approx(9 * 10 * 0.9e-9 + 10 * 1e-10, rel=1e-3)] * is_checked


@pytest.mark.slow
def test_twisting_agrees_with_conditioning_on_a_heavy_tailed_walk():
    rig = Rig(example("ruin-lomax-horizon"))
    verdict, [reading] = rig.estimate("conditional", hits=500), references(rig.task, rig.context)
    error = math.hypot(verdict.std_error, reading.mean * reading.relative_error)
    assert reading.relative_error < 0.05
    assert reading.mean == pytest.approx(verdict.estimate, abs=STANDARD_ERRORS * error)


def test_a_rare_result_names_its_evidence(tmp_path):
    result = autores.estimate(example("ruin-gamma"), method="tilting", db=tmp_path / "a.db", **RUN)
    assert_confirmed(result, GAMMA_RUIN)
    assert "Confirmed by" in str(result)


def test_without_evidence_it_is_unreliable_until_a_larger_budget_finds_some(tmp_path, monkeypatch):
    study, keywords = example("walk"), {"method": "tilting", "db": tmp_path / "a.db", **RUN}
    with monkeypatch.context() as patch:
        patch.setattr(witnesses, "_CALLED_ON", [])
        result = autores.estimate(study, **keywords)
    assert (result.status, result.confirmed_by) == ("unreliable", [])
    assert "larger --budget" in result.reason
    assert autores.estimate(study, **keywords).status == "unreliable"
    assert_confirmed(autores.estimate(study, **keywords | {"budget": "4e7steps"}), WALK)


@pytest.mark.slow
def test_an_audit_that_runs_out_of_time_has_not_passed(monkeypatch):
    def unfinished(*_):
        raise Inconclusive("time ran out")

    monkeypatch.setattr(Tilting, "audit", unfinished)
    with monkeypatch.context() as patch:
        patch.setattr(witnesses, "_CALLED_ON", [("restart", "score")])
        patch.setattr(
            "autores._methods.paths.tilting.Tilting.has_bounded_weights", lambda *_: False
        )
        [plan] = tuned(example("ruin-gamma"), methods=["tilting"])[0].plans
    assert "time ran out" in plan.doubts[0]
    # An exact value shows whatever the audit would have.
    [plan] = tuned(example("mm1"), methods=["tilting"])[0].plans
    assert (plan.doubts, plan.confirmed_by[0].method) == ((), "exact")


@pytest.mark.parametrize(
    ("ratio", "error", "confirms"),
    [(1.05, 0.05, True), (1.25, 0.1, False), (0.7, 0.05, False), (1.0, 0.3, False)],
)
def test_a_check_must_agree_and_rule_out_a_much_larger_value(ratio, error, confirms):
    leader = checks.Tally(10**6, 10**6, scaled_mean=1.0, scaled_spread=1e6)
    assert checks._confirms(checks.Reading("any", ratio, error), leader) == confirms


@pytest.mark.slow
def test_a_tuning_that_found_nothing_says_so_and_is_not_reused(tmp_path):
    study, keywords = example("mm1", k=16), {"method": "crude", "db": tmp_path / "a.db", "seed": 1}
    assert autores.tune(study, budget="200steps", **keywords).status == "no-hits"
    result = autores.estimate(study, budget="1e8steps", precision=0.2, workers=1, **keywords)
    assert result.estimate == pytest.approx(2.0**-16, abs=STANDARD_ERRORS * result.std_error)
    assert len(autores.show(study, db=keywords["db"])["tunings"]) == 2


@pytest.fixture
def old_database(tmp_path):
    """Written by version 0.2, with an estimate of each of four examples."""
    return shutil.copy(Path(__file__).with_name("version-0.2.db"), tmp_path / "old.db")


@pytest.mark.parametrize(
    ("name", "method", "truth", "resume"),
    [("mm1", "branching", 2.0**-50, True), ("rp107", "cross-entropy", 2.8665157e-07, False)],
)
def test_an_old_plan_is_checked_once_before_it_is_used(old_database, name, method, truth, resume):
    keywords = RUN | {"db": old_database, "resume": resume, "budget": "1e8steps", "precision": 0.1}
    before = autores.reproduce(example(name), db=old_database, workers=1)
    assert any("never checked" in warning for warning in before.warnings)
    for _ in range(2):
        result = autores.estimate(example(name), **keywords)
        assert_confirmed(result, truth)
        assert (result.method, result.settings) == (method, before.settings)
    assert len(autores.show(example(name), db=old_database)["tunings"]) == 2


def test_an_old_plan_that_fails_its_check_gives_way(old_database, monkeypatch):
    honest = Tilting.run

    def halved(*arguments):
        tally = honest(*arguments)
        return replace(tally, exponent=tally.exponent - 1)

    monkeypatch.setattr(Tilting, "run", halved)
    result = autores.estimate(example("walk"), db=old_database, **RUN)
    assert_confirmed(result, WALK)
    assert result.method != "tilting"


@pytest.mark.slow
def test_a_heavy_tailed_target_is_not_called_too_rare_because_a_climb_is():
    study = example("ruin-lomax", capital=1e9)
    [plan, *_] = tuned(study, 4e8, precision=0.3)[0].plans
    assert (plan.method, plan.doubts) == ("conditional", ())


UNTIL_NEGATIVE = {"kind": "reach", "target": "x >= 8", "stop": "x < 0"}


def test_a_way_by_one_very_unlikely_draw_is_seen():
    """A jump counts in the last two steps, and with some luck in the one before."""
    inputs = {"z": "normal(mean=0, sd=1)", "u": "uniform(low=0, high=1)"}
    update = {"x": "0.5 * x + z + (30 if u < 1e-9 else 0)"}
    model = {"kind": "recursion", "state": {"x": 0}, "inputs": inputs, "update": update}
    study = study_of(model, kind="final", target="x >= 8", steps=10)
    truth = 1e-9 * sum(stats.norm.sf((8 - 30 / 2**age) / (4 / 3) ** 0.5) for age in range(10))
    rig = Rig(study)
    rig.context.allow(1e-6)
    assert_near(by_lone_draws(rig.task, 2e-12, rig.context), truth, slack=2e-3)
    [plan] = tuned(study, steps=2e7, methods=["cross-entropy"])[0].plans
    assert "misses some ways" in plan.doubts[0]
    # Without a horizon, only the jump's own step counts: once for each step of a path.
    rig = Rig(study_of(model | {"update": {"x": "z + 30 * (u < 1e-9)"}}, **UNTIL_NEGATIVE))
    rig.context.allow(1e-6)
    assert_near(by_lone_draws(rig.task, 2e-12, rig.context), 2e-9, slack=0.01)

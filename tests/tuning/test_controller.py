import math
from dataclasses import replace

import numpy as np
import pytest
from harness import STANDARD_ERRORS, Log, Rig, assert_near, example, study_of, tally_of, tuned
from scipy import stats

import autores
from autores import InputError
from autores._engine.budget import Budget
from autores._engine.tally import Tally
from autores._guides import guide_named
from autores._kernels.levels import LevelTable
from autores._methods.base import Configuration
from autores._methods.paths.common import explore, guided_config
from autores._methods.paths.tilting import Tilting
from autores._running.workers import Workers
from autores._tuning import controller
from autores._tuning.planning import PLAIN, make_plan
from autores._tuning.records import Request
from autores._tuning.trials import Candidate

RUIN = 0.5 * math.exp(-20)


@pytest.fixture(scope="module")
def race():
    return tuned(example("ruin-exponential"), 1e8)


def assert_sound(plan, truth):
    assert not plan.doubts
    assert plan.estimate == pytest.approx(truth, rel=STANDARD_ERRORS * plan.relative_error, abs=0)


def test_a_tilt_wins_on_a_random_walk_and_each_loser_is_told_why(race):
    outcome, _ = race
    assert outcome.plans[0].method in ("tilting", "cross-entropy")
    assert_sound(outcome.plans[0], RUIN)
    verdicts = {standing.method: standing.verdict for standing in outcome.standings}
    assert "no hit" in verdicts["crude"]
    assert "slower" in verdicts["branching"]


def test_the_winner_comes_from_a_fresh_run_and_is_confirmed(race):
    outcome, log = race
    winner = outcome.plans[0]
    assert winner.estimate in [trial.estimate for trial in log.trials if trial.phase == "final"]
    assert {check.method for check in winner.confirmed_by} >= {"panjer"}


def test_a_budget_in_steps_is_kept_and_reproducible(race):
    again, _ = tuned(example("ruin-exponential"), 1e8)
    assert again.steps == race[0].steps <= 1.1e8
    assert (again.plans[0].settings, again.trials) == (race[0].plans[0].settings, race[0].trials)


def test_a_later_tuning_goes_on_from_the_best_past_trial():
    study, fields = example("walk"), {"methods": ["branching"], "options": {"guide": "score"}}
    first = tuned(study, 1e7, **fields)[1].trials
    best = replace(first[2], efficiency=1e30)
    later = tuned(study, 1e7, seed=2, past=[*first, best], **fields)[1].trials
    assert best.parameters in [trial.parameters for trial in later[:3]]


def test_a_method_that_misses_half_of_the_event_loses_though_it_looks_best(monkeypatch):
    honest = Tilting.run

    def halved(*arguments):
        tally = honest(*arguments)
        return replace(tally, exponent=tally.exponent - 1)

    monkeypatch.setattr(Tilting, "run", halved)
    study = example("walk")
    assert_sound(tuned(study)[0].plans[0], (3 / 17) ** 10)
    assert "misses" in tuned(study, methods=["tilting"])[0].plans[0].doubts[0]


def test_methods_passed_over_for_a_leader_that_then_fails_get_their_turn(monkeypatch):
    monkeypatch.setattr("autores._tuning.schedule._FREE", 0.0)
    fields = {"methods": ["tilting", "branching"], "precision": 0.5}
    monkeypatch.setattr("autores._tuning.checks.score_hides_nothing", lambda _: False)
    outcome, _ = tuned(example("walk"), **fields)
    assert "not tried" in outcome.standings[-1].verdict
    monkeypatch.setattr(Tilting, "has_bounded_weights", lambda *_: False)
    monkeypatch.setattr(Tilting, "audit", lambda *_: "It misses some paths.")
    outcome, _ = tuned(example("walk"), **fields)
    assert [standing.method for standing in outcome.standings] == ["branching", "tilting"]
    assert_sound(outcome.plans[0], (3 / 17) ** 10)


@pytest.mark.parametrize(("method", "forgiven"), [("splitting", True), ("tilting", False)])
def test_a_lone_outlier_counts_only_against_a_change_of_law(method, forgiven):
    runner, values = Rig(example("walk")).runner, np.linspace(0.5, 1.5, 5000)
    usual, unlucky = (
        runner.merit(
            Candidate(Configuration(method), {}, Tally.of(np.append(values, last), steps=10**6))
        )
        for last in (1, 50)
    )
    assert unlucky > 0.9 * usual if forgiven else unlucky < 0.2 * usual


@pytest.mark.parametrize(("method", "is_wary"), [("splitting", False), ("tilting", True)])
def test_weights_without_a_variance_count_against_a_change_of_law(method, is_wary):
    runner = Rig(example("walk")).runner
    tally = Tally.of(np.linspace(0, 1, 20_001)[1:] ** -0.75, steps=10**6)
    share = runner.merit(Candidate(Configuration(method), {}, tally)) / runner.efficiency(tally)
    assert (share < 0.01) == is_wary


def test_a_few_hits_are_enough_to_show_that_another_run_is_far_too_low():
    runner = Rig(example("walk")).runner
    runner.observe_run(Tally.of(np.array([1.0, 1.1, 0.9, 1.0, 1.0])))
    fair, far_too_low = (Tally.of(np.linspace(0, 2 * mean, 1000)) for mean in (0.1, 0.001))
    assert runner.shortfall(fair) == 0 < runner.shortfall(far_too_low)


def test_a_trial_of_a_few_large_samples_goes_on_until_it_can_be_judged():
    rig = Rig(example("jackson", k=25))
    config = rig.config("guided")
    few = tally_of(rig.task, "guided", 8, config=config)
    longer = rig.runner.extended(Candidate(config, {}, few), rig.runner.cost(few)).tally
    assert 25 <= longer.effective_hits < 100
    assert_near(longer, 6.9822927e-07)


def test_runs_go_on_when_roulette_ends_their_first_roots_before_any_step():
    rig, score = Rig(example("jackson")), guide_named("score")
    start = float(rig.task.model.values(rig.task.score.formula, rig.task.start))
    levels = LevelTable.build(np.array([start + 0.5]), np.array([-2.5, 0.0]), start + 1)
    config = guided_config("branching", score, {}, ladder=levels.array)
    for _ in range(20):
        assert rig.runner.run(config, 1e4 * rig.task.step_seconds, math.inf).steps > 1000
        assert explore(rig.task, rig.context, score, levels, 2000).steps > 100


def test_a_part_with_long_samples_gets_enough_of_them_in_a_rough_run():
    runner = Rig(example("mm1")).runner
    runner.others = [Tally.of(np.linspace(0.999, 1.001, 50), steps=10**6)]
    runner.other_configs = [PLAIN]
    rare = Tally.of(np.linspace(0.8, 1.2, 50), steps=10**6)
    main, other = make_plan(runner, Candidate(PLAIN, {}, rare), None).parts
    assert other.size == pytest.approx(main.size, rel=0.05)


def test_a_sum_of_skewed_terms_is_tilted_first():
    model = {"kind": "static", "inputs": {"x": "exponential(mean=1, size=8)"}}
    outcome, log = tuned(study_of(model, target="sum(x) > 40"), 1e6, precision=0.2)
    assert [trial.method for trial in log.trials[:2]] == ["crude", "tilting"]
    assert_sound(outcome.plans[0], stats.gamma.sf(40, 8))


@pytest.mark.slow
def test_both_ways_into_a_two_sided_target_are_found():
    assert_sound(tuned(example("two-sided"), 1e8)[0].plans[0], 1.51693e-09)


def test_a_study_settled_at_its_start_is_certain_whatever_the_method(tmp_path):
    result = autores.estimate(example("walk", level=0), method="tilting", db=tmp_path / "a.db")
    assert (result.estimate, result.status) == (1, "ok")


def test_an_exploding_population_is_cut_off_and_recorded():
    options = {"factors": [1e4], "guide": "score"}
    outcome, log = tuned(example("walk", level=30), 1e7, methods=["splitting"], options=options)
    assert "cut-off" in {trial.outcome for trial in log.trials}
    assert outcome.plans[0].estimate is None


def test_a_value_too_small_to_hold_is_refused():
    with pytest.raises(InputError, match="below 1e-300"):
        tuned(example("walk", p=0.2, level=600), 2e8)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"methods": ["subset"]}, "cannot serve this study: .*These can: crude"),
        ({"methods": ["branchign"]}, "Did you mean 'branching'"),
        ({"options": {"lambda": 2}}, "Name exactly one"),
        ({"methods": ["branching"], "options": {"lamda": 2}}, "Did you mean 'lambda'"),
        ({"methods": ["branching"], "options": {"lambda": "steep"}}, "Give a number"),
        ({"methods": ["restart"], "options": {"prolong": 1.5}}, "Give a whole number"),
        ({"methods": ["splitting"], "options": {"levels": "-3,5"}}, "beyond the start"),
    ],
)
def test_bad_requests(fields, message):
    with pytest.raises(InputError, match=message):
        tuned(example("walk"), 1e7, **fields)


@pytest.mark.parametrize("method", ["branching", "cross-entropy"])
def test_pilots_and_trials_on_several_cores(method):
    request = Request(Budget(0.6), 1, [method], cores=3, is_rough=True)
    study = example("ruin-exponential", capital=4)
    plan = controller.tune(study, request, Log(), Workers(study)).plans[0]
    assert abs(plan.estimate / (0.5 * math.exp(-8)) - 1) < 5 * plan.relative_error + 0.01

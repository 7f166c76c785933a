import math
from dataclasses import replace

import pytest
from harness import STANDARD_ERRORS, Rig, assert_agrees, example, tuned

from autores._running.verdict import details

RUIN = 0.5 * math.exp(-8)


@pytest.fixture(scope="module")
def ruin():
    return Rig(example("ruin-exponential", capital=4), guide="score")


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        # Claims jump over several of these levels at once, and no factor is whole.
        ("splitting", {"levels": [3.5 - k / 10 for k in range(33)], "factors": [1.23]}),
        ("splitting", {"depth": 5}),
        ("splitting", {"order": "stages", "effort": 300}),
        ("restart", {"levels": [3.5 - k / 5 for k in range(16)], "factors": [1.5]}),
        ("restart", {"prolong": 2}),
        ("fixed-effort", {"assignment": "random", "effort": 100}),
        ("fixed-effort", {"levels": [3.5 - k / 10 for k in range(33)], "effort": 70, "depth": -1}),
        ("branching", {"lambda": 1.5}),
    ],
)
def test_any_settings_are_unbiased(ruin, name, parameters):
    assert_agrees(ruin.estimate(name, **parameters), RUIN, within=0.06)


@pytest.fixture(scope="module")
def walk():
    return Rig(example("walk", p=0.25, level=4), guide="score")


@pytest.mark.parametrize("effort", [3, 64, 500])
def test_stratified_steps_are_unbiased_for_any_number_of_paths(walk, effort):
    verdict = walk.estimate("fixed-effort", steps=2e7, hits=math.inf, effort=effort, spacing=1.1)
    assert_agrees(verdict, 3.0**-4, within=0.004)


@pytest.mark.parametrize(("spacing", "depth", "most"), [(1.1, 0.5, 0.6), (4.4, 2, 1.2)])
def test_stratified_steps_lower_the_variance_and_never_resonate(walk, spacing, depth, most):
    config = walk.config("fixed-effort", effort=500, spacing=spacing, depth=depth)
    plain = replace(config, settings={k: v for k, v in config.settings.items() if k != "lockstep"})
    ours, theirs = (walk.run(one, 6e6, math.inf)[1][0] for one in (config, plain))
    assert ours.relative_variance < most * theirs.relative_variance


@pytest.mark.slow
def test_ams_is_unbiased_with_ties_and_very_few_paths(walk):
    assert_agrees(walk.estimate("ams", steps=8e5, effort=5), 3.0**-4, within=0.12)


def test_the_multistage_procedure_closes_in_on_the_decay_rate():
    rig = Rig(example("walk"), guide="score")
    assert rig.config("branching").settings["lambda"] == pytest.approx(math.log(17 / 3), rel=0.03)
    stages = [figures for method, figures in rig.log.stages if method == "branching"]
    assert len(stages) > 2
    for stage in stages:
        assert stage["lambda"] == pytest.approx(-math.log(stage["estimate"]) / stage["level"])


def test_a_constant_factor_in_the_chance_is_not_taken_for_decay():
    # Ruin has the chance 0.2 exp(−8 × capital), so −ln θ / capital is 8.8.
    rig = Rig(example("ruin-exponential", mu=10, capital=2), steps=2e8, guide="score")
    assert rig.config("branching").settings["lambda"] == pytest.approx(8, rel=0.05)


def test_factors_are_the_inverse_of_equal_crossing_chances():
    settings = (
        Rig(example("walk", p=0.25, level=12), guide="score")
        .config("splitting", spacing=2.2)
        .settings
    )
    assert settings["levels"] == [2, 4, 6, 8, 10]
    assert settings["factors"] == pytest.approx([9] * 5, rel=0.25)


@pytest.mark.parametrize("name", ["branching", "restart"])
@pytest.mark.parametrize(
    ("study", "tail"),
    [
        (example("ruin-exponential", capital=6), lambda level: 0.5 * math.exp(-2 * (6 - level))),
        (example("mm1", k=20), lambda level: 2.0**-level),
    ],
    ids=["reach", "steady"],
)
def test_one_run_gives_the_whole_tail_curve(study, tail, name):
    rig = Rig(study, guide="score")
    curve = details(study, *rig.run(rig.config(name)))["curve"]
    assert len(curve) > 10
    for point in curve:
        allowed = (STANDARD_ERRORS + 0.5) * point["relative_error"]
        assert point["estimate"] == pytest.approx(tail(point["level"]), rel=allowed, abs=0)
        assert point["relative_error"] < 0.1


def test_pinned_levels_are_in_the_score_s_terms_though_a_guide_could_be_learned():
    options = {"levels": [3, 6], "factors": [4]}
    plan = tuned(example("mm1", k=9), 5e6, methods=["splitting"], options=options)[0].plans[0]
    assert (plan.settings["guide"], plan.settings["levels"]) == ("score", [3, 6])


def test_biased_truncation_is_labelled_and_does_lose_paths():
    options = {"truncation": "biased", "depth": 0, "guide": "score"}
    study = example("ruin-exponential", capital=4)
    plan = tuned(study, 1e7, methods=["splitting"], options=options)[0].plans[0]
    assert "biased" in plan.doubts[0]
    assert plan.estimate * (1 + STANDARD_ERRORS * plan.relative_error) < RUIN

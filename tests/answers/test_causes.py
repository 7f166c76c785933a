"""The shares of a target's causes, against exact ones."""

import itertools
import math

import numpy as np
import pytest
from harness import STANDARD_ERRORS, Rig, study_of

from autores._analysis.blame import suspects_of
from autores._engine.tally import Tally
from autores._running.batches import run_batch
from autores._running.causes import causes_of
from autores._running.plan import Part, Plan
from autores._running.production import Checkpoint

RATES = {"a": (1e-3, 1), "b": (2e-3, 1), "c": (4e-3, 2), "d": (1e-6, 0.5)}
PARTS = {
    "kind": "ctmc",
    "state": dict.fromkeys(RATES, 0),
    "transitions": [
        {"rate": rate, "when": f"{name} == {now}", "set": {name: 1 - now}}
        for name, rates in RATES.items()
        for now, rate in enumerate(rates)
    ],
}
DOWN = {name: fail / (fail + mend) for name, (fail, mend) in RATES.items()}
FLAGS = {"kind": "static", "inputs": {name: f"bernoulli(p={p})" for name, p in DOWN.items()}}
TARGET, CUT_SETS = "a and (b or c) or d", ["ab", "ac", "d"]


def exact_shares(cut_sets, weight=lambda down, holds: holds):
    """By listing the states of the independent parts."""
    shares, total = {}, 0.0
    for flags in itertools.product((0, 1), repeat=len(DOWN)):
        down = {name for name, flag in zip(DOWN, flags, strict=True) if flag}
        holding = [" and ".join(cut) for cut in cut_sets if set(cut) <= down]
        chance = math.prod(p if name in down else 1 - p for name, p in DOWN.items())
        chance *= weight(down, bool(holding))
        total += chance
        for cause in holding:
            shares["cause", cause] = shares.get(("cause", cause), 0) + chance / len(holding)
        for part in down:
            shares["part", part] = shares.get(("part", part), 0) + chance
    return {key: share / total for key, share in shares.items()}


def entering(down, holds):
    """The rate at which a state is entered from outside the target, which is as that of leaving."""
    mended = [name for name in down if not any(set(cut) <= down - {name} for cut in CUT_SETS)]
    return holds * sum(RATES[name][1] for name in mended)


def causes_in_a_run(study, method, batches=3):
    rig = Rig(study, steps=1e6)
    config = rig.config(method)
    plan, tallies = rig.run(config, 3e5)
    part = Part(config, tallies[0].count / 5, tallies[0].steps / tallies[0].count)
    plan = Plan(plan.decomposition, (part,))
    tally = sum((run_batch(study, plan, 1, index)[0] for index in range(batches)), Tally())
    return causes_of(study, plan, Checkpoint(batches, (tally,)), seed=1), tally


def assert_shares(study, method, truth):
    found, _ = causes_in_a_run(study, method)
    rows = [("cause", one) for one in found["causes"]] + [
        ("part", one) for one in found["involvement"]
    ]
    assert len(found["causes"]) == sum(kind == "cause" for kind, _ in truth)
    assert len(found["involvement"]) >= 3
    for kind, one in rows:
        assert one["std_error"] < 0.06
        assert abs(one["share"] - truth[kind, one[kind]]) < STANDARD_ERRORS * one["std_error"], one
    assert np.isclose(sum(one["share"] for one in found["causes"]), 1)


@pytest.mark.parametrize("method", ["guided", "failure-biasing"])
def test_the_time_in_a_target_divides_among_its_cut_sets(method):
    assert_shares(study_of(PARTS, kind="steady", target=TARGET), method, exact_shares(CUT_SETS))


@pytest.mark.slow
def test_failures_divide_otherwise_than_their_time():
    study = study_of(PARTS, kind="mtbf", target=TARGET)
    assert_shares(study, "gates", exact_shares(CUT_SETS, entering))


def test_a_state_at_a_horizon():
    study = study_of(PARTS, kind="final", target=TARGET, time=30)
    assert_shares(study, "gates", exact_shares(CUT_SETS))


def test_a_static_vote_that_conditional_serves():
    study = study_of(FLAGS, target="a + b + c >= 2")
    assert_shares(study, "conditional", exact_shares(["ab", "ac", "bc"]))


def test_the_shares_are_those_of_the_runs_own_hits():
    model = {"kind": "static", "inputs": {"u": "uniform(low=0, high=1)"}}
    found, tally = causes_in_a_run(study_of(model, target="u < 1e-3 or u > 0.998"), "crude", 1)
    assert 30 < tally.hits < 4000
    for one in found["causes"]:
        share, hits = one["share"], tally.hits
        assert share * hits == pytest.approx(round(share * hits), abs=1e-6)
        binomial = math.sqrt(share * (1 - share) / hits)
        assert one["std_error"] == pytest.approx(binomial, rel=0.05)


def test_an_error_is_not_overstated_where_a_sample_is_the_mean_of_many():
    model = {"kind": "static", "inputs": {"u": "uniform(low=0, high=1)"}}
    found, tally = causes_in_a_run(study_of(model, target="u < 0.1 or u > 0.7"), "sobol", 1)
    largest = found["causes"][0]
    assert largest["std_error"] < 0.5 * math.sqrt(0.75 * 0.25 / tally.count)
    assert abs(largest["share"] - 0.75) < STANDARD_ERRORS * largest["std_error"]


def test_causes_have_the_users_own_names():
    model = {"kind": "static", "inputs": {"x": "normal(mean=0, sd=1, size=2)"}}
    task = study_of(
        model | {"let": {"load": "2 * x[0] - x[1]"}}, target="load > 9 or (x[0] + 1) * x[1] < -8"
    )._measure.typical_task()
    found = suspects_of(task.value, {}, task.model.scope.names)
    assert list(found.causes) == ["load > 9", "(x[0] + 1) * x[1] < -8"]
    assert not found.parts


def test_a_cause_shows_a_negative_term_as_a_subtraction():
    model = {"kind": "static", "inputs": {"z": "normal(mean=0, sd=1)"}}
    task = study_of(model, target="abs(z - 5) < 0.01 or z < -6")._measure.typical_task()
    assert list(suspects_of(task.value, {}, {}).causes) == ["abs(z - 5) < 0.01", "z < -6"]

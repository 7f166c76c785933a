"""Steps that cost what they touch must give what the plain ones do, and the known answers."""

import math

import numpy as np
import pytest
from harness import Rig, assert_agrees, assert_near, study_of, tally_of, task_of
from scipy import stats

import autores
from autores._errors import InputError
from autores._measures.tracing import trace


def parts(kind, count, life, repair, **further):
    field, section = {"ctmc": ("rate", "transitions"), "dtmc": ("probability", "transitions")}.get(
        kind, ("delay", "events")
    )
    events = [
        {"for": f"i in range({count})", "when": f"down[i] == {was}", field: pace}
        | {"set": {"down[i]": 1 - was}}
        for was, pace in enumerate((life, repair))
        if pace
    ]
    state = {"down": {"size": count, "initial": 0}}
    return {"kind": kind, "state": state, section: events, **further}


def incremental(task):
    assert task.stepping(True).hooks["INCREMENTAL"]
    return task


def at_least(least, chances):
    counts = np.ones(1)
    for chance in chances:
        counts = np.convolve(counts, [1 - chance, chance])
    return counts[least:].sum()


@pytest.mark.slow
def test_splitting_in_cycles_of_a_large_chain():
    model = parts("ctmc", 150, "(1 + i / 150) / 1000", 1)
    rig = Rig(study_of(model, kind="steady", target="sum(down) >= 6"), guide="score")
    incremental(rig.task)
    odds = (1 + np.arange(150) / 150) / 1000
    assert_agrees(rig.estimate("branching"), at_least(6, odds / (1 + odds)))


@pytest.mark.slow
def test_copies_of_ageing_parts_get_clocks_of_their_own():
    model = parts("gsmp", 30, "weibull(shape=2, scale=10 + i)", None)
    rig = Rig(study_of(model, kind="reach", target="sum(down) >= 4", time=2), guide="score")
    incremental(rig.task)
    chances = -np.expm1(-((2 / (10 + np.arange(30))) ** 2))
    assert_agrees(rig.estimate("branching", steps=3e5), at_least(4, chances))


@pytest.mark.slow
@pytest.mark.parametrize("repair", ["0.3", "discrete(values=[0.1, 0.5], probabilities=[0.5, 0.5])"])
def test_cycles_with_general_repairs(repair):
    """The long run does not depend on the law of a repair, but for its mean."""
    model = parts("gsmp", 12, "exponential(rate=0.05)", repair)
    rig = Rig(study_of(model, kind="steady", target="sum(down) >= 4"), guide="score")
    incremental(rig.task)
    assert_agrees(rig.estimate("restart", steps=1e6), stats.binom.sf(3, 12, 0.015 / 1.015))


@pytest.mark.parametrize("unit", [1, 0.1, 1e-7 / 3])
def test_clocks_that_tie_fire_in_the_order_listed(unit):
    """Part i fails after i + 1 units, and is back after one. All is known beforehand."""
    model = parts("gsmp", 10, f"(i + 1) * {unit!r}", repr(unit))
    task = incremental(task_of(model, kind="final", reward="sum(down)", time=400 * unit))
    usual = task_of(model, kind="final", reward="sum(down)", time=400 * unit)
    vars(usual)["_incremental"] = None
    mine, plain = (trace(one, np.random.SeedSequence(1), 1000) for one in (task, usual))
    np.testing.assert_array_equal(mine.states[:, :10], plain.states[:, :10])
    np.testing.assert_allclose(mine.states, plain.states, atol=1e-9 * unit)


@pytest.mark.slow
def test_every_kind_of_aggregate_in_discrete_time():
    model = parts("dtmc", 120, 0.002, None)
    reward = "max(down[i] * (i + 0.5) for i in range(120)) + 50 * any(down) + sum(0.5 * down)"
    task = incremental(task_of(model, kind="final", reward=f"{reward} + min(1 - down)", steps=1))
    mean = 0.002 * sum(i + 0.5 + 50 + 0.5 for i in range(120)) + (1 - 0.24)
    assert_near(tally_of(task, "crude", 100_000), mean)


def test_a_rate_that_reads_an_aggregate():
    model = parts("ctmc", 100, 0.01, None)
    model["state"]["alarms"] = 0
    model["transitions"].append({"rate": "sum(down)", "set": {"alarms": "alarms + 1"}})
    task = incremental(task_of(model, kind="final", reward="alarms", time=2))
    assert_near(tally_of(task, "crude", 50_000), 100 * (2 + math.expm1(-0.02) / 0.01))


def test_rates_that_all_read_one_sum_keep_the_plain_steps():
    task = task_of(
        parts("ctmc", 100, 0.01, "1 / sum(down)"), kind="final", target="down[0]", time=1
    )
    assert not task.stepping(True).hooks["INCREMENTAL"]


def test_a_fault_names_its_state():
    task = task_of(parts("ctmc", 100, 1, "1 - 2 * down[7]"), kind="final", target="down[0]", time=9)
    with pytest.raises(InputError, match=r"its rate is -1"):
        tally_of(task, "crude", 100)


def test_causes_are_counted_in_incremental_steps_too(tmp_path):
    model = parts("gsmp", 8, "weibull(shape=2, scale=2 + 2 * (i > 0))", None)
    study = study_of(model, kind="final", target="down[0] or down[1] and down[2]", time=1)
    incremental(study._measure.typical_task())
    result = autores.estimate(study, method="crude", budget="2e5steps", db=tmp_path / "db", seed=1)
    first, others = -np.expm1(-0.25), np.expm1(-1 / 16) ** 2
    share = first * (1 - others / 2) / (first + others - first * others)
    assert abs(result.causes[0]["share"] - share) < 4.5 * result.causes[0]["std_error"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ctmc", "gsmp"])
def test_a_reward_of_a_model_too_large_to_list(kind, tmp_path):
    paces = (0.01, 1) if kind == "ctmc" else ("exponential(rate=0.01)", "exponential(rate=1)")
    study = study_of(parts(kind, 3000, *paces), kind="final", reward="sum(down)", time=1)
    result = autores.estimate(study, method="crude", precision=0.02, db=tmp_path / "db", seed=1)
    truth = 3000 * 0.01 / 1.01 * -math.expm1(-1.01)
    assert abs(result.estimate - truth) < 4.5 * result.std_error

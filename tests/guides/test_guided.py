"""`guided` and the table, mostly against `exact` on random chains of one structure."""

from dataclasses import replace

import numpy as np
import pytest
from harness import STANDARD_ERRORS, Rig, assert_agrees, example, tuned, written

import autores
from autores._engine.pilots import PilotFailed
from autores._guides import GUIDES, table
from autores._running.verdict import judge

TARGET = "a + weight * b >= level"
MEASURES = {
    "reach": "kind = 'reach'\nstop = 'a + b == 0'",
    "steady": "kind = 'steady'",
    "mtbf": "kind = 'mtbf'\ncycle = 'a + b <= 1'",  # its cycles start in several states
    "interval": "kind = 'interval'\ntime = 12",
}


def random_chain(seed, measure="reach"):
    """Two coupled counts with long jumps. Only parameters differ, so it compiles once."""
    rng = np.random.default_rng(seed)
    rises, falls = 10 ** rng.uniform(-2.5, -0.7, 3), 10 ** rng.uniform(-0.3, 0.3, 3)
    numbers = [*rises, *falls, 10 ** rng.uniform(-3, -1)]
    return written(f"""
        [parameters]
        {"".join(f"r{index} = {value}{chr(10)}" for index, value in enumerate(numbers))}
        weight = {rng.uniform(0.5, 1.5)}
        level = {rng.uniform(10, 14)}
        [model]
        kind = "ctmc"
        state = {{ a = 0, b = 0 }}
        transitions = [
          {{ when = "a < 15", rate = "r0", set = {{ a = "a + 1" }} }},
          {{ when = "b < 15", rate = "r1 * (1 + a / 8)", set = {{ b = "b + 1" }} }},
          {{ when = "b < 14", rate = "r2^2", set = {{ b = "b + 2" }} }},
          {{ when = "a > 0 and b < 15", rate = "r3", set = {{ a = "a - 1", b = "b + 1" }} }},
          {{ when = "a > 0", rate = "r4", set = {{ a = "a - 1" }} }},
          {{ rate = "r5 * min(b, 2)", set = {{ b = "b - 1" }} }},
          {{ when = "a > 0", rate = "r6", set = {{ a = 0 }} }},
        ]
        [measure]
        target = "{TARGET}"
        {MEASURES[measure]}
    """)


@pytest.mark.parametrize("measure", MEASURES)
def test_guided_agrees_with_exact(measure):
    for seed in range(3):
        study = random_chain(seed, measure)
        verdict = Rig(study, seed).estimate("guided", steps=5e5, hits=20_000)
        assert_agrees(verdict, autores.exact(study).value, within=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 4])
def test_the_tuner_agrees_with_exact(seed):
    study = random_chain(seed)
    plan = tuned(study, 1e7, seed, methods=["guided", "branching"])[0].plans[0]
    assert (plan.method, plan.doubts) == ("guided", ())
    error = STANDARD_ERRORS * plan.relative_error
    assert plan.estimate == pytest.approx(autores.exact(study).value, rel=error, abs=0)


@pytest.mark.parametrize("measure", ["reach", "steady", "interval"])
def test_a_wrong_guide_costs_variance_but_no_bias(measure):
    study = random_chain(7, measure)
    rig = Rig(study)
    config = rig.config("guided", defensive=0.1, floor=0.5)
    data = config.arrays["guide"].copy()
    gains = data[int(data[table._GAINS]) :]
    gains *= np.random.default_rng(1).uniform(0.4, 2.5, len(gains))
    plan, tallies = rig.run(replace(config, arrays={"guide": data}), steps=2e6, hits=20_000)
    assert_agrees(judge(study, plan, tallies, 0.95), autores.exact(study).value, within=0.05)


def test_the_table_follows_the_steps_left():
    rig = Rig(example("bit-errors"))
    plan, tallies = rig.run(rig.config("guided"), steps=3e6)
    assert_agrees(judge(rig.study, plan, tallies, 0.95), 1.5497984e-26)
    assert tallies[0].relative_error ** 2 * tallies[0].steps < 20


@pytest.mark.parametrize(
    ("target", "truth"), [("x >= 495", 4.0**-495), ("x >= 30 or x <= -300", 1)]
)
def test_a_table_is_cut_off_only_where_paths_leave_the_target_behind(target, truth):
    study = written(f"""
        [model]
        kind = "dtmc"
        state = {{ x = 0 }}
        transitions = [
          {{ probability = 0.2, set = {{ x = "x + 1" }} }},
          {{ probability = 0.8, set = {{ x = "x - 1" }} }},
        ]
        [measure]
        kind = "reach"
        target = "{target}"
    """)
    assert_agrees(Rig(study, steps=2e8).estimate("guided"), truth, within=0.03)


def test_splitting_can_climb_by_the_table():
    study = random_chain(8)
    assert_agrees(Rig(study, guide="table").estimate("branching"), autores.exact(study).value)


def test_a_table_keeps_to_its_allowance():
    rig = Rig(example("tandem2", k=200))
    rig.context.allow(2e6 / 1e15)
    with pytest.raises(PilotFailed, match="too large"):
        GUIDES["table"].learn(rig.task, rig.context)
    assert 0 < rig.context.meter.spent <= 2e6

import random

import numpy as np
import pytest
from harness import Rig, assert_agrees, example, study_of, written
from scipy import linalg, stats

import autores
from autores._engine.pilots import PilotFailed
from autores._guides import GUIDES
from autores._guides.cells.tree import importances_at

NORMAL, UNIFORM = "normal(mean=0, sd=1)", "uniform(low=0, high=1)"
# The direct channel has the higher barrier, and the detour first leads away from the target.
RING = """
[model]
kind = "recursion"
state = { x = -0.68, y = -0.44 }
inputs = { u = "normal(mean=0, sd=1)", v = "normal(mean=0, sd=1)" }
let = { r = "8*(x^2 + y^2 - 1)", g = "8*exp(-(x^2 + (y + 1)^2)/0.3)" }
[model.update]
x = "x - (r - g)*x*0.03 + sqrt(0.002)*u"
y = "y - (r*y + 0.5 - g*(y + 1))*0.03 + sqrt(0.002)*v"
[measure]
kind = "reach"
target = "(x - 0.85)^2 + (y + 0.55)^2 <= 0.0225"
stop = "(x + 0.85)^2 + (y + 0.55)^2 <= 0.0225"
score = "x"
"""


def recursion(update, inputs, start=None, **measure):
    state = dict.fromkeys(update, 0) | (start or {})
    model = {"kind": "recursion", "state": state, "inputs": inputs, "update": update}
    return study_of(model, **measure)


def branching(study, steps=3e6):
    return Rig(study, steps=1e8, guide="cells").estimate("branching", steps)


def learn(study, steps=1e8, seed=1):
    rig = Rig(study, seed)
    rig.context.allow(steps / 1e15)
    rig.context.options = {"guide": "cells"}
    return GUIDES["cells"].learned(rig.task, rig.context), rig.context.meter.spent


def walk_on_phases(level, phases, rises):
    """The chance that a ±1 walk from 1 reaches the level before 0, starting in phase 0."""
    up, down = np.diag(rises) @ phases, np.diag(1 - np.array(rises)) @ phases
    steps = np.kron(np.eye(level - 1, k=1), up) + np.kron(np.eye(level - 1, k=-1), down)
    gains = np.r_[np.zeros(len(steps) - len(rises)), rises]
    return np.linalg.solve(np.eye(len(steps)) - steps, gains)[0]


def test_it_finds_the_channel_that_the_score_hides():
    assert_agrees(branching(written(RING)), 2.914977e-12, within=0.25)


@pytest.mark.slow
def test_it_reads_the_state_of_a_process_in_plain_python():
    def step(state, rng):
        level, fast = state
        return level + (1 if random.random() < 0.2 + 0.6 * fast else -1), int(
            random.random() < (0.95 if fast else 0.01)
        )

    measure = autores.Reach(score=lambda state: state[0], level=12, stop=lambda state: not state[0])
    study = autores.Study("phases", autores.Process(initial=(1, 0), step=step), measure)
    rig = Rig(study, steps=2e5, guide="cells")
    assert not rig.task.model.compiled
    truth = walk_on_phases(12, np.array([[0.99, 0.01], [0.05, 0.95]]), [0.2, 0.8])
    assert_agrees(rig.estimate("branching", 1e5), truth, within=0.3)


def test_it_finds_a_rare_phase_that_is_the_real_way():
    update = {"s": "s + 2*(u < 0.3 + 0.4*m) - 1", "m": "m*(v > 0.05) + (1 - m)*(v < 0.001)"}
    inputs, ends = {"u": UNIFORM, "v": UNIFORM}, {"target": "s >= 40", "stop": "s <= 0"}
    truth = walk_on_phases(40, np.array([[0.999, 0.001], [0.05, 0.95]]), [0.3, 0.7])
    study = recursion(update, inputs, {"s": 1}, kind="reach", **ends)
    assert_agrees(branching(study, 1e7), truth)


@pytest.mark.parametrize(("name", "truth"), [("two-sided", 1.51693e-9), ("jackson", 6.98229e-7)])
def test_it_serves_a_horizon_and_a_chain(name, truth):
    assert_agrees(branching(example(name)), truth)


@pytest.mark.slow
def test_it_keeps_both_ways_in_cycles_that_do_not_regenerate():
    update = {"x": "0.99*x + sqrt(1 - 0.99^2)*u", "y": "0.96*y + 0.28*v"}
    study = recursion(update, {"u": NORMAL, "v": NORMAL}, kind="steady", target="x >= 5 or y >= 5")
    assert_agrees(branching(study, 5e6), 2 * stats.norm.sf(5))


def test_it_is_a_function_of_its_seed_and_keeps_to_its_allowance():
    (first, spent), (second, _) = (learn(example("jackson"), 2e7) for _ in range(2))
    assert np.array_equal(first.data, second.data)
    assert spent <= 2e7


def test_exploration_that_runs_out_of_steps_has_failed():
    with pytest.raises(PilotFailed, match="did not finish"):
        learn(written(RING), 1e6)


@pytest.mark.parametrize(
    ("rise", "target", "cause"),
    [
        ("0.3", "s >= 30 or m == 1", "stopped short on one of the ways"),
        ("0.3 + 0.6*m", "s >= 30", "'m' bears on the target"),
    ],
)
def test_a_way_that_opens_with_a_step_too_rare_to_meet_is_not_passed_over(rise, target, cause):
    update = {"s": f"s + 2*(u < {rise}) - 1", "m": "max(m, v < 1e-10)"}
    inputs, ends = {"u": UNIFORM, "v": UNIFORM}, {"target": target, "stop": "s <= 0"}
    with pytest.raises(PilotFailed, match=cause):
        learn(recursion(update, inputs, {"s": 1}, kind="reach", **ends), 2e7)


def test_a_way_that_few_paths_follow_is_not_taken_for_a_small_one():
    update = {"x": "0.95*x + sqrt(1 - 0.95^2)*u", "y": "0.6*y + 0.8*v"}
    study = recursion(update, {"u": NORMAL, "v": NORMAL}, kind="steady", target="x >= 6 or y >= 6")
    with pytest.raises(PilotFailed, match="one of the ways"):
        learn(study, 3e7)


def test_it_stays_out_of_the_race_where_it_can_add_nothing():
    cells, walk = GUIDES["cells"], example("walk")._measure.typical_task()
    assert cells.serves(walk)
    assert not cells.applies(walk)
    rig = Rig(example("tandem2"))
    with pytest.raises(PilotFailed, match="'table' does better"):
        cells.learned(rig.task, rig.context)


def ways_of_inertia(count):
    """For each step back from the target: typical states on the way there, and about their log h.

    The process is normal, so it can be run backward, and h is the sum of its chances at each step.
    """
    drift, noise = np.array([[0.9, 0.14], [0, 0.9]]), np.diag([0, 0.19])
    steady, rng = linalg.solve_discrete_lyapunov(drift, noise), np.random.default_rng(1)
    slope = steady[0, 1] / steady[0, 0]
    forces = rng.normal(7 * slope, np.sqrt(steady[1, 1] - slope * steady[0, 1]), count)
    states, back = np.c_[np.full(count, 7.0), forces], steady @ drift.T @ np.linalg.inv(steady)
    for _ in range(20):
        chances, means, spread = 1.0 * (states[:, 0] >= 7), states, noise * 0
        for _ in range(60):
            means, spread = means @ drift.T, drift @ spread @ drift.T + noise
            chances += stats.norm.sf(7, means[:, 0], np.sqrt(spread[0, 0]) + 1e-9)
        yield states, np.log(chances + 1e-300)
        states = states @ back.T + rng.multivariate_normal(
            [0, 0], steady - back @ steady @ back.T, count
        )


@pytest.mark.slow
def test_the_tree_has_no_pit_on_the_way_to_the_target():
    """Roulette would end the paths there, and the estimate would be low without a sign."""
    states, logs = map(np.array, zip(*ways_of_inertia(500), strict=True))
    reached = np.maximum.accumulate(states[::-1, :, 0] >= 7)[::-1]
    readings, lost = np.dstack([states[..., 0], 0 * logs, states, reached]).reshape(-1, 5), []
    for seed in range(12):
        tree = learn(example("inertia"), 1e9, seed)[0].data
        depths = logs - importances_at(readings, tree).reshape(logs.shape)
        lost.append(np.mean(depths.max(axis=0) > 9))
    assert np.mean(lost) < 0.005

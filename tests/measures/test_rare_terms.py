"""The rare terms of a process's reward are found from its formula, and estimated apart."""

import numpy as np
import pytest
from harness import Rig, assert_agrees, study_of
from scipy import stats

from autores._exact.measures import exact_value

QUEUE = {
    "kind": "ctmc",
    "state": {"n": 0},
    "transitions": [
        {"rate": 1, "when": "n < 60", "set": {"n": "n + 1"}},
        {"rate": 2, "when": "n > 0", "set": {"n": "n - 1"}},
    ],
}
N = np.arange(61)
WALK = {
    "kind": "recursion",
    "state": {"s": 0},
    "inputs": {"z": "normal(mean=0, sd=1)"},
    "update": {"s": "s + z"},
}


def steady(reward, **fields):
    return study_of(QUEUE, kind="steady", reward=reward, **fields)


@pytest.mark.parametrize(
    ("reward", "goal"),
    [
        ("n + 1e9 * (n >= 30)", 30),
        ("2 * (n - 1e9 * max(n - 28, 0))", 28),
        ("n + 1e9 * (n - min(n, 28))", 28),
        ("n + 1e9 * (1 - (n < 30))", 30),
        ("max(n, 1e9 * (n >= 30))", 30),
        ("n if n < 5 else 9 if n < 30 else 1e9", 30),
        ("n + exp(20 * (n >= 30))", 30),
        ("n + (log(n - 29) * 1e9 if n > 29 else 0)", 29),
        ("n + 1e9 * (n >= 30) + 1e3 * (n >= 35)", 30),
        ("max(n - 30, 0)", 30),
    ],
)
def test_a_rare_term_is_read_however_it_is_spelled(reward, goal):
    measure = steady(reward)._measure
    frame = measure.choose_frame(1)
    assert measure.tasks(frame)[0].score.goal == goal
    assert not measure.cautions(frame)


@pytest.mark.parametrize(
    "reward", ["min(n, 1000) + max(n, 0)", "1 * (n < 30)", "n + (n >= 30)", "n + 100 * (n > 2)"]
)
def test_a_term_that_is_small_or_common_needs_no_steering(reward):
    assert not steady(reward)._measure.has_rare_terms


@pytest.mark.parametrize(
    ("reward", "given", "values"),
    [
        ("n - 1e9 * max(n - 28, 0)", "n > 0", N - 1e9 * np.maximum(N - 28, 0)),
        ("n + 1e3 * (n >= 11) + 1e9 * (n >= 30)", "", N + 1e3 * (N >= 11) + 1e9 * (N >= 30)),
    ],
)
def test_steady(reward, given, values):
    study, chances = steady(reward, given=given), 0.5**N * (N > 0 if given else 1)
    truth = chances @ values / chances.sum()
    assert_agrees(Rig(study).estimate("guided"), truth, within=0.05)
    assert exact_value(study._measure.whole)[0] == pytest.approx(truth)


def test_final():
    study = study_of(WALK, kind="final", steps=16, reward="s^2 + 1e8 * (s > 20)")
    assert_agrees(Rig(study).estimate("tilting"), 16 + 1e8 * stats.norm.sf(5), within=0.05)


def test_interval():
    study = study_of(WALK, kind="interval", steps=16, reward="1 + 1e9 * (s > 20)")
    truth = 1 + 1e9 * stats.norm.sf(20 / np.sqrt(np.arange(1, 16))).sum() / 16
    assert_agrees(Rig(study).estimate("cross-entropy"), truth, within=0.05)


def test_a_second_term_out_of_reach_is_flagged():
    measure = steady("n + 1e9 * (n >= 30) + 1e15 * (n >= 50)")._measure
    assert "study of its own" in measure.cautions(measure.choose_frame(1))[0]


def test_a_frame_from_before_the_division_stands_for_the_whole():
    measure, frame = steady("n + 1e9 * (n >= 30)")._measure, {"state": [0.0]}
    assert measure.tasks(frame) == list(measure.whole.tasks(frame))
    assert measure.combine(frame, [3.0, 2.0]) == 1.5

"""The rare terms of a process's reward are found, and estimated apart."""

import numpy as np
import pytest
from harness import Rig, assert_agrees, study_of, tuned
from scipy import stats

from autores import Final, Interval, Process, Static, Steady, Study, estimate, load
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
    decomposition = measure.decompose(1)
    assert measure.tasks(decomposition)[0].score.goal == goal
    assert not measure.cautions(decomposition)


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


@pytest.mark.slow
def test_each_rare_term_gets_a_race_of_its_own(tmp_path):
    study = steady("n + 1e9 * (n >= 30) + 1e15 * (n >= 50)")
    result = estimate(study, budget="4e7steps", precision=0.03, seed=1, db=tmp_path / "d")
    truth = np.average(N + 1e9 * (N >= 30) + 1e15 * (N >= 50), weights=0.5**N)
    assert result.status == "ok"
    assert abs(result.estimate - truth) < 4.5 * result.std_error


def test_the_states_of_one_term_are_no_hidden_values_of_the_rest():
    measure = steady("1 + 20 * (n >= 11) + 1e15 * (n >= 50)")._measure
    decomposition = measure.decompose(1)
    assert len(decomposition["events"]) == 2
    assert not measure.cautions(decomposition)


def test_a_frame_from_before_the_division_stands_for_the_whole():
    measure, decomposition = steady("n + 1e9 * (n >= 30)")._measure, {"state": [0.0]}
    assert measure.tasks(decomposition) == list(measure.whole.tasks(decomposition))
    assert measure.combine(decomposition, [3.0, 2.0]) == 1.5
    assert "Tune again" in measure.cautions(decomposition)[-1]


@pytest.mark.parametrize("reward", ["n", "n^4", "exp(0.3 * n)"])
def test_a_reward_that_grows_gently_is_left_whole(reward):
    assert not steady(reward)._measure.has_rare_terms


@pytest.mark.parametrize("reward", ["exp(n)", "exp(n) + (n > 3)", "exp(n) * (n > 20)"])
def test_a_reward_that_outgrows_its_chances_is_flagged(reward):
    measure = steady(reward)._measure
    assert "very different sizes" in measure.cautions(measure.decompose(1))[0]


def test_a_large_value_without_a_condition():
    chances = 0.5**N / (0.5**N).sum()
    truth = chances @ (N - 1e10 * (N // 30))
    assert_agrees(Rig(steady("n - 1e10 * floor(n / 30)")).estimate("guided"), truth, within=0.05)


def test_a_smooth_reward_whose_mean_lies_far_out():
    study = study_of(WALK, kind="final", steps=16, reward="exp(s)")
    assert_agrees(Rig(study).estimate("cross-entropy"), np.exp(8), within=0.05)


def test_a_large_value_two_unlikely_steps_away():
    parts = [
        {"rate": f"1 if {name} else 1e-6", "set": {name: f"1 - {name}"}} for name in ("a", "b")
    ]
    state, transitions = {"n": 0, "a": 0, "b": 0}, [*QUEUE["transitions"], *parts]
    model = QUEUE | {"state": state, "transitions": transitions}
    study = study_of(model, kind="steady", reward="n + 1e12 * a * b")
    assert_agrees(Rig(study).estimate("guided"), 2.0, within=0.05)


class Line:
    """An object, so that nothing is compiled."""

    def __init__(self):
        self.length, self.burnt = 0, False

    def step(self, rng):
        self.length = max(self.length + (1 if rng.random() < 0.2 else -1), 0)
        self.burnt = rng.random() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "measure",
    [
        Steady(reward=lambda line: 1 + 1e9 * (line.length >= 15)),
        Interval(reward=lambda line: line.length + 1e9 * line.burnt, steps=20),
    ],
    ids=["many steps away", "one draw away"],
)
def test_a_large_value_of_a_function_is_found(measure):
    assert Study("line", Process(Line(), Line.step), measure)._measure.has_rare_terms


@pytest.mark.slow
def test_a_large_value_of_a_function_is_estimated():
    chances = np.eye(31)[0]
    for _ in range(20):
        chances = 0.2 * np.roll(chances, 1) + 0.8 * np.r_[chances[:2].sum(), chances[2:], 0]
    truth = chances @ (N[:31] + 1e6 * (N[:31] >= 10))
    measure = Final(
        reward=lambda line: line.length + 1e6 * (line.length >= 10),
        score=lambda line: line.length,
        steps=20,
    )
    study = Study("line", Process(Line(), Line.step), measure)
    assert_agrees(Rig(study, steps=5e4).estimate("splitting", steps=5e4), truth, within=0.3)


def test_a_large_value_of_a_static_function():
    inputs = {"x": stats.norm(), "k": stats.poisson(2)}
    study = Study("loss", Static(inputs), Final(reward=lambda x, k: 1 + x + 1e8 * (k == 14)))
    [plan, *_] = tuned(study, steps=2e6)[0].plans
    truth = 1 + 1e8 * stats.poisson(2).pmf(14)
    assert not plan.doubts
    assert plan.estimate == pytest.approx(truth, rel=4.5 * plan.relative_error)


SHIFT = """ctmc
module shift
  n : [0..40];
  over : bool;
  [] !over & n < 40 -> 1 : (n' = n + 1);
  [] !over & n > 0 -> 2 : (n' = n - 1);
  [] !over & n >= ENDS_FROM -> 0.1 : (over' = true);
endmodule
rewards
  true : 1 + 1e9 * floor(n / 25);
endrewards
"""


def until_over(folder, ends_from):
    (file := folder / "shift.prism").write_text(SHIFT.replace("ENDS_FROM", str(ends_from)))
    return load(file, **{"measure.property": "R=? [F over]"})


def test_a_reward_until_a_target(tmp_path):
    study = until_over(tmp_path, 0)
    truth = exact_value(study._measure.whole)[0]
    assert truth > 12  # the time alone is 10
    assert_agrees(Rig(study).estimate("branching"), truth, within=0.05)


def test_a_reward_until_a_rare_target_is_flagged(tmp_path):
    measure = until_over(tmp_path, 22)._measure
    assert "the target is rare too" in measure.cautions(measure.decompose(1))[0]

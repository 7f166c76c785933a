"""The mean excess of a heavy-tailed process over a level, on which its shortfall rests."""

import itertools

import numpy as np
import pytest
from harness import Rig, assert_agrees, study_of, task_of
from scipy import integrate, stats

from autores._methods import obstacles
from autores._tuning.checks.references import references


def assert_served(study, truth, slack=1e-6):
    rig = Rig(study)
    verdict = rig.estimate("conditional", steps=1e6)
    assert_agrees(verdict, truth, within=0.03, slack=slack)
    assert not verdict.doubts
    [reading] = references(rig.task, rig.context)
    value, error = (
        rig.study._measure.combine(rig.decomposition, [reading.mean, 2.0]),
        reading.relative_error,
    )
    assert error < 0.05
    assert value == pytest.approx(truth, rel=4.5 * error + slack)


@pytest.mark.parametrize(("power", "level"), [(3, 20), (1.5, 1e5)])
def test_a_sum_of_two_losses(power, level):
    model = {"kind": "recursion", "state": {"s": 0}, "update": {"s": "s + x"}}
    model["inputs"] = {"x": f"lomax(shape={power}, scale=1)"}
    loss = stats.lomax(power)

    def beyond(height):
        return (1 + height) ** (1 - power) / (power - 1)

    near = np.geomspace(1e-3, level / 2, 9)
    edges = np.unique([0, *near, *(level - near), level])
    truth = beyond(level) + loss.sf(level) * beyond(0)
    for low, high in itertools.pairwise(edges):
        truth += integrate.quad(lambda x: loss.pdf(x) * beyond(level - x), low, high)[0]
    assert_served(study_of(model, kind="final", steps=2, reward=f"max(s - {level}, 0)"), truth)


QUEUE = {"kind": "queue", "interarrival": "exponential(rate=1)"}


def test_the_whole_wait_is_pollaczek_and_khinchines():
    model = QUEUE | {"service": "lomax(shape=3, scale=1)"}  # a load of 1/2, and a mean square of 1
    assert_served(
        study_of(model, kind="steady", reward="max(2 * wait - 1e-9, 0)", score="wait"), 2.0
    )


def test_a_far_wait_is_one_huge_service():
    model = QUEUE | {"service": "lomax(shape=3, scale=1)"}  # P(wait > x) is near 1 / x²
    assert_served(study_of(model, kind="steady", reward="max(wait - 3000, 0)"), 1 / 3000, 5e-3)


def test_another_reward_is_not_taken_for_its_condition():
    model = QUEUE | {"service": "lomax(shape=3, scale=1)"}
    task = task_of(model, kind="steady", reward="2 * (wait > 5)", score="wait")
    assert obstacles(task)["conditional"]


def test_a_years_losses():
    model = {"kind": "ruin", "capital": 10, "premium_rate": 0, "claim": "lomax(shape=3, scale=2)"}
    model["interarrival"] = "exponential(rate=2)"
    measure = {"kind": "final", "time": 1, "reward": "max(9.9999999 - surplus, 0)"}
    rig = Rig(study_of(model, **measure))  # all but the whole of two claims of 1, on average
    assert_agrees(rig.estimate("conditional", steps=1e6), 2.0, within=0.03)
    drifting = task_of(model | {"premium_rate": 1}, **measure)
    assert "continuous time" in obstacles(drifting)["conditional"]

"""First passage of recursions, by the design point of every step."""

import numpy as np
import pytest
from harness import config_of, study_of, tally_of, task_of, tuned
from scipy import stats

NORMAL = "normal(mean=0, sd=1)"


def recursion(update, **inputs):
    state = dict.fromkeys(update, 0)
    return {"kind": "recursion", "state": state, "inputs": inputs, "update": update}


def assert_near(tally, truth):
    assert tally.relative_error < 0.06
    assert abs(tally.mean / truth - 1) < 4.5 * tally.relative_error


def test_it_finds_each_side_of_each_variable_at_every_step():
    model = recursion({"x": "a", "y": "b"}, a=NORMAL, b="exponential(mean=1)")
    task = task_of(model, kind="reach", target="abs(x) >= 7 or y >= 27", steps=40)
    config = config_of(task, "design-points")
    assert config.settings["excitations"] == 3
    truth = 40 * (2 * stats.norm.sf(7) + np.exp(-27))
    assert_near(tally_of(task, "design-points", 6000, config=config), truth)


def test_the_time_in_the_target_counts_every_step():
    task = task_of(
        recursion({"x": "0.9*x + a"}, a=NORMAL), kind="interval", target="x > 16", steps=60
    )
    sds = np.sqrt(np.cumsum(0.81 ** np.arange(59)))
    assert_near(tally_of(task, "design-points", 6000), stats.norm.sf(16 / sds).sum() / 60)


def test_an_and_has_its_design_point_in_the_corner():
    model = recursion({"x": "x + a", "y": "y + b"}, a=NORMAL, b=NORMAL)
    task = task_of(model, kind="final", target="x >= 12 and y >= 9", steps=9)
    config = config_of(task, "design-points")
    assert config.settings["nearest"] == pytest.approx(5, abs=0.1)
    truth = stats.norm.sf(4) * stats.norm.sf(3)
    assert_near(tally_of(task, "design-points", 30_000, config=config), truth)


def test_a_second_search_confirms_it_only_where_the_planes_bound_the_target():
    flat = study_of(recursion({"x": "a"}, a=NORMAL), kind="reach", target="x > 12", steps=30)
    [plan] = tuned(flat, methods=("design-points",))[0].plans
    assert not plan.doubts
    assert [one.method for one in plan.confirmed_by] == ["design-points"]

    round_ = task_of(recursion({"x": "x + a^2"}, a=NORMAL), kind="final", target="x > 90", steps=30)
    assert not config_of(round_, "design-points").settings["bounded"]

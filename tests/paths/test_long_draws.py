"""Splitting in the middle of a long exponential draw, against closed forms."""

import math

import numpy as np
import pytest
from harness import assert_near, example, in_lanes, tally_of, task_of
from scipy import optimize, stats

from autores._engine.tally import Tally
from autores._kernels.lanes.long_draws import long_draws


def ruin():
    return example("ruin-exponential", capital=6)._measure.typical_task(), 0.5 * math.exp(-12)


def sum_of_few():
    """The pieces of a draw must not count as steps."""
    model = {"kind": "recursion", "state": {"x": 0}, "update": {"x": "x + u"}}
    model["inputs"] = {"u": "exponential(rate=1)"}
    return task_of(model, kind="final", target="x >= 24", steps=6), stats.gamma(6).sf(24)


def claims_in_a_short_time():
    """Nor may they take time. Without premiums, the claims are a compound Poisson sum."""
    model = {"kind": "ruin", "capital": 18, "premium_rate": 0}
    model |= {"interarrival": "exponential(rate=1)", "claim": "exponential(rate=1)"}
    counts = np.arange(1, 60)
    truth = stats.poisson(2).pmf(counts) @ stats.gamma(counts).sf(18)
    return task_of(model, kind="reach", target="surplus < 0", time=2), truth


def long_waits():
    """Nor gain anything. A busy period has two customers on average, and this many long waits."""
    model = {
        "kind": "queue",
        "interarrival": "exponential(rate=2)",
        "service": "exponential(rate=4)",
    }
    return task_of(model, kind="steady", target="wait >= 6"), 2 * 0.5 * math.exp(-12)


@pytest.mark.parametrize("case", [ruin, sum_of_few, claims_in_a_short_time, long_waits])
def test_splitting_within_long_draws_is_unbiased(case):
    task, truth = case()
    config = in_lanes(task, "branching", guide="score")
    assert "long_draws" in config.settings
    tally = tally_of(task, "branching", 150_000, config=config)
    assert tally.relative_error < 0.03
    assert_near(tally, truth)


def test_splitting_within_long_draws_lessens_the_variance():
    config = in_lanes(task := ruin()[0], "branching", guide="score")
    within = tally_of(task, "branching", 300_000, config=config)
    del config.settings["long_draws"]
    after = tally_of(task, "branching", 300_000, config=config)
    assert within.relative_variance < 0.6 * after.relative_variance


def test_small_batches_are_right_where_one_long_draw_is_the_likeliest_way():
    """A D/M/1 queue under a light load. Roots that are split only between steps seldom see it."""
    model = {"kind": "queue", "interarrival": 1, "service": "exponential(rate=3)"}
    task = task_of(model, kind="steady", target="wait >= 7")
    busy = optimize.brentq(lambda share: math.exp(-3 * (1 - share)) - share, 0, 0.5)
    decay = 3 * (1 - busy)
    config = in_lanes(task, "branching", **{"lambda": decay})
    tally = sum((tally_of(task, "branching", 20_000, seed, config) for seed in range(40)), Tally())
    assert tally.relative_error < 0.02
    assert_near(tally, busy * math.exp(-7 * decay) / (1 - busy))


def test_a_draw_that_is_a_time_is_never_split():
    model = {"kind": "ruin", "capital": 1, "premium_rate": 1}
    model |= {"interarrival": "exponential(rate=4)", "claim": "exponential(rate=2)"}
    task = task_of(model, kind="reach", target="surplus >= 10", stop="surplus < 0")
    assert long_draws(task, rate=2.0) is None

"""Paths that take turns in one kernel give the samples that they would give one after another."""

from dataclasses import replace

import pytest
from harness import Rig, assert_near, example, tally_of
from scipy import stats

ANSWER = stats.binom.sf(7, 40, 0.05)


@pytest.fixture(scope="module")
def tilted():
    rig = Rig(example("bit-errors", n=40, q=0.05))
    config = rig.config("tilting", tilt="fixed")
    assert config.arrays["lanes"] > 1
    return lambda size, seed=2, change=lambda arrays: arrays, **rest: tally_of(
        rig.task, "tilting", size, seed, replace(config, arrays=change(config.arrays)), **rest
    )


@pytest.mark.parametrize("size", [1, 3, 5])
def test_small_batches_do_not_favour_the_short_paths_that_hit(tilted, size):
    first, *rest = (tilted(size, seed) for seed in range(4000 // size))
    total = sum(rest, first)
    assert total.count == 4000 // size * size
    assert total.relative_error < 0.05
    assert_near(total, ANSWER)


def test_one_lane_is_the_kernel_that_a_plan_without_lanes_runs(tilted):
    alone = tilted(500, change=lambda arrays: arrays | {"lanes": 1})
    plain = tilted(500, change=lambda arrays: {"law": arrays["law"]})
    assert (alone.hits, alone.steps) == (plain.hits, plain.steps)
    assert alone.mean == pytest.approx(plain.mean, rel=1e-12)


def test_running_out_of_steps_is_reported(tilted):
    tally = tilted(1000, max_steps=500)
    assert tally.cut_off
    assert tally.steps == 501
    assert tally.count < 1000

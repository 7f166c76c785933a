"""The root finder, on made-up readings whose root is known."""

import math
import random

import pytest

from autores._design.roots import NoCrossing, Reading, Search

REPEATS = 300
# Each with its bracket and its root.
CURVES = {
    "falling": (lambda x: 20.03 - 2 * x, (1, 100), 10.015),
    "rising": (lambda x: 50 * math.log(x / 0.66), (0.01, 0.99), 0.66),
    "power": (lambda x: -1.5 * math.log(x / 4e5), (1, 1e9), 4e5),
    "gaussian": (lambda x: 18 - x * x / 2, (0, 30), 6),
    "flat": (lambda x: 0.05 * (x - 3), (0, 10), 3),
    "certain, then out of reach": (lambda x: min(20, 20 - 2 * x), (-5, 1e6), 10),
    "near an end": (lambda x: 2.06 - 2 * x, (1, 100), 1.03),
    "kinked": (lambda x: (5 - x) * (1 if x < 5 else 8), (0, 9), 5),
}


def search(curve, ends, seed, precision=0.01, whole=False, log=None):
    rng = random.Random(seed)

    def read(at, precision):
        assert ends[0] <= at <= ends[1]
        assert not whole or at % 1 == 0
        if log is not None:
            log.append(at)
        if curve(at) < -690:
            return Reading(at, -math.inf)
        return Reading(at, rng.gauss(curve(at), precision / 1.96), precision / 1.96)

    return Search(read, ends, precision, 0.95, whole)


@pytest.mark.parametrize("name", CURVES)
def test_the_interval_covers_the_root_after_few_readings(name):
    (curve, ends, exact), log = CURVES[name], []
    roots = [search(curve, ends, seed, log=log).root() for seed in range(REPEATS)]
    covered = sum(root.low <= exact <= root.high for root in roots) / REPEATS
    assert covered > 0.95 - 4 * math.sqrt(0.95 * 0.05 / REPEATS)
    assert len(log) / REPEATS < 30
    assert not any(root.jump for root in roots)


@pytest.mark.parametrize("precision", [0.01, 0.1])
def test_the_interval_is_as_narrow_as_the_precision_allows(precision):
    curve, ends, _ = CURVES["falling"]
    roots = [search(curve, ends, seed, precision).root() for seed in range(101)]
    widths = sorted(root.high - root.low for root in roots)
    assert widths[50] == pytest.approx(2 * precision / 2, rel=0.05)  # over the slope, which is 2


def test_a_jump_is_found_and_called_one():
    root = search(lambda x: 11.5 - math.ceil(x), (1, 100), seed=1).root()
    assert root.jump
    assert root.low <= 11 <= root.high < root.low + 1e-4


@pytest.mark.parametrize(("exact", "interval"), [(29.9, (30, 30)), (30, (30, 31))])
def test_whole_values_are_told_apart_unless_one_is_the_root(exact, interval):
    root = search(lambda x: 0.7 * (exact - x), (1, 5000), seed=1, whole=True).root()
    assert (root.low, root.high) == interval


@pytest.mark.parametrize("ends", [(1, 9), (11, 500), (400, 500), (10.015, 20)])
def test_a_bracket_that_does_not_clearly_hold_the_root_is_refused(ends):
    with pytest.raises(NoCrossing):
        search(CURVES["falling"][0], ends, seed=1)

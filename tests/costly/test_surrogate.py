from dataclasses import replace

import numpy as np
import pytest
from harness import STANDARD_ERRORS, assert_near, config_of, tally_of, task_of
from scipy import stats

from autores._engine.ledger import new_ledger

TAIL = stats.norm.sf


@pytest.mark.parametrize(
    ("score", "size", "regions", "truth"),
    [
        # The second branch is so steep that the score shows it only where it all but fails.
        (lambda x: max(x[0] - 4, 50 * (x[1:].sum() / 3 - 4.1)), 10, 2, TAIL(4) + TAIL(4.1)),
        # It has no slope at the origin, and a first sweep that is too short to see the regions.
        (lambda x: abs(x[0] * x[1]) - 12.5, 2, 4, 8.035086e-07),
        (lambda x: min(x[0] - 2.5, x[1] - 3), 3, 1, TAIL(2.5) * TAIL(3)),
    ],
)
def test_it_finds_every_region_within_the_cap(estimate, logged, score, size, regions, truth):
    function = logged(score)
    result = estimate(function, 0, size)
    assert (result.status, result.method) == ("ok", "surrogate")
    assert len(result.design_points) == regions
    assert result.calls == len(function.calls) <= 600
    assert abs(result.estimate - truth) < STANDARD_ERRORS * result.std_error
    assert result.confirmed_by


def test_a_region_to_which_no_slope_leads_is_flagged(estimate):
    result = estimate(lambda x: 1.0 if x[1] > 4.1 else x[0] - 4, 0, 6)
    assert result.status == "unreliable"
    assert "did not lead to a design point" in result.reason


def test_a_flat_score_is_no_answer(estimate):
    result = estimate(lambda x: -1.0, 0)
    assert (result.status, result.estimate) == ("no-hits", None)
    assert result.calls < 300


def test_a_wrong_surrogate_does_not_bias_the_estimate():
    model = {"kind": "static", "inputs": {"a": "normal(mean=0, sd=1)", "b": "normal(mean=0, sd=1)"}}
    task = task_of(model, target="a >= 3")
    with new_ledger():
        config = config_of(task, "surrogate")
    # It now takes the boundary to lie so far out that it denies 70% of the probability.
    wrong = replace(config, arrays=config.arrays | {"distances0": np.array([3.35])})
    tally = tally_of(task, "surrogate", 1000, config=wrong)
    assert tally.relative_error < 0.12
    assert_near(tally, TAIL(3))

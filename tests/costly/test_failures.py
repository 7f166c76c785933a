import math
import re

import numpy as np
import pytest
from harness import STANDARD_ERRORS
from scipy import stats

from autores import Final, InputError, Static, Study

TAIL = stats.norm.sf


def flaky(x):
    """One call in twenty fails, wherever it is."""
    if x[1] * 1e6 % 1 > 0.95:
        raise RuntimeError("no convergence")
    return float(x[0])


def diverging(x):
    return float(x[0]) if x[0] < 4.3 else math.nan


def assert_right(result, truth):
    assert result.status == "ok"
    assert abs(result.estimate - truth) < STANDARD_ERRORS * result.std_error


def test_by_default_a_failed_call_ends_the_run(estimate):
    with pytest.raises(InputError, match="score: it raised RuntimeError: no convergence"):
        estimate(flaky, 4)


def test_scattered_failures_as_misses(estimate):
    result = estimate(flaky, 4, on_error="miss")
    assert_right(result, 0.95 * TAIL(4))
    assert 10 < result.failed_calls < 60
    assert any("each taken as a miss" in warning for warning in result.warnings)


def test_scattered_failures_as_hits_are_not_taken_for_a_rare_event(estimate):
    assert estimate(flaky, 4, on_error="hit").status == "unreliable"


def test_a_solver_that_diverges_deep_in_the_failure_region(estimate):
    assert_right(estimate(diverging, 4, on_error="hit"), TAIL(4))


@pytest.mark.parametrize(("on_error", "truth"), [("hit", TAIL(1)), ("miss", TAIL(1) - TAIL(2))])
def test_the_probability_of_the_failed_points_is_told(estimate, on_error, truth):
    options = {"method": "crude", "max_calls": None, "precision": 0.01}
    result = estimate(lambda x: np.where(x[0] < 2, x[0], np.nan), 1, 2, on_error, **options)
    assert_right(result, truth)
    [held] = re.findall(r"a probability of about ([\d.]+\d)", " ".join(result.warnings))
    assert float(held) == pytest.approx(TAIL(2), rel=0.1)


@pytest.mark.parametrize(
    ("on_error", "measure"), [("skip", Final(score=flaky, level=1)), ("hit", Final(reward=flaky))]
)
def test_a_policy_that_cannot_be_used(on_error, measure):
    with pytest.raises(InputError, match="on_error: "):
        Study("bad", Static({"x": stats.norm()}, on_error=on_error), measure)

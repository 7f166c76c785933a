"""A few generated studies, tuned and estimated as `python -m validation` does it."""

import pytest

from validation.report import line
from validation.trial import Settings, run_trial


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1006, 1009, 1011])
def test_a_generated_study_is_solved(seed):
    trial = run_trial(seed, Settings(budget="2e7steps", precision="10%"))
    assert trial.outcome == "solved", line(trial)

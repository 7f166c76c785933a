"""A delay is drawn once, so the user is warned where the state can move on under it."""

import pytest
from harness import study_of

ARRIVES = {"delay": "exponential(rate=1)", "set": {"n": "n + 1"}}


def warnings(*events):
    model = {"kind": "gsmp", "state": {"n": 0, "busy": 0}, "events": list(events)}
    return study_of(model, kind="reach", target="n > 5", time=1)._warnings


def test_a_rate_that_follows_a_count():
    leaves = {"when": "n > 0", "delay": "exponential(rate=n)", "set": {"n": "n - 1"}}
    [warning] = warnings(ARRIVES, leaves)
    assert "model.events[2].delay reads 'n', which model.events[1] can change" in warning


def test_a_change_that_only_a_far_state_shows():
    leaves = {"when": "n > 0", "delay": "1 if n < 5000 else 2", "set": {"n": "n - 1"}}
    assert warnings(ARRIVES, leaves)


@pytest.mark.parametrize(
    "events",
    [
        [{**ARRIVES, "delay": "exponential(rate=n + 1)"}],  # only it changes what it reads
        [ARRIVES, {"when": "n == 3", "delay": "n", "set": {"busy": 1}}],  # the change stops it
        [ARRIVES, {"when": "n > 0", "delay": "1 + (n > 0)", "set": {"n": "n - 1"}}],
        [  # the two never run together
            {"when": "not busy", "delay": 1, "set": {"n": "n + 1", "busy": 1}},
            {"when": "busy", "delay": "exponential(mean=n)", "set": {"busy": 0}},
        ],
        [  # nor do these, as only the states that can be reached show
            {"when": "n == 0", "delay": 1, "set": {"n": 2, "busy": 1}},
            {"when": "busy", "delay": "n", "set": {"n": 0, "busy": 0}},
        ],
    ],
)
def test_no_warning_where_it_cannot_happen(events):
    assert not warnings(*events)

"""Ties in time, in units that floating point cannot hold exactly."""

import math

import pytest
from harness import Rig, assert_agrees, assert_near, tally_of

from autores import Final, Interval, Model, Process, Reach, Steady, Study

pytestmark = pytest.mark.parametrize("dt", [0.1, 0.7e-9, 1e9 / 3])


def ticking(dt, *others):
    events = [{"delay": "dt", "set": {"ticks": "ticks + 1"}}, *others]
    return Model("gsmp", parameters={"dt": dt}, state={"ticks": 0, "other": 0}, events=events)


def tally(model, measure, method="crude", size=4):
    return tally_of(Study("ties", model, measure)._measure.typical_task(), method, size)


def test_an_event_on_the_horizon_counts_and_the_next_does_not(dt):
    for ticks in (3, 36, 100_000):
        assert tally(ticking(dt), Final(reward="ticks", time=ticks * dt)).mean == ticks


def test_nothing_accrues_after_an_event_on_the_horizon(dt):
    assert tally(ticking(dt), Interval(reward="ticks >= 30", time=30 * dt)).mean == 0


def test_a_process_with_a_duration(dt):
    process = Process([0], lambda n, rng: [n[0] + 1, rng.random()], duration=lambda n: dt)
    assert tally(process, Final(reward=lambda n: n[0], time=1003 * dt)).mean == 1003


def test_a_long_clock_ties_with_many_ticks_and_the_first_in_the_file_wins(dt):
    notes = {"delay": "70_000 * dt", "set": {"other": "ticks"}}
    assert tally(ticking(dt, notes), Final(reward="other", time=80_000 * dt)).mean == 70_000


def test_a_tilt_weighs_the_last_tick(dt):
    fails = {"when": "other == 0", "delay": "exponential(rate=1e-6/dt)", "set": {"other": 1}}
    study = Study("ties", ticking(dt, fails), Reach(target="ticks >= 3 and other", time=3 * dt))
    assert_agrees(Rig(study).estimate("cross-entropy"), -math.expm1(-3e-6))


def test_clocks_that_differ_by_rounding_regenerate(dt):
    # A unit fails at rate 1 and is found and mended at each tick. Another clock runs out of step.
    events = [
        {"delay": "dt", "set": {"down": 0}},
        {"when": "not down", "delay": "exponential(mean=dt)", "set": {"down": 1}},
        {"when": "not late", "delay": "0.3 * dt", "set": {"late": 1}},
        {"when": "late", "delay": "3 * dt", "set": {"late": 1}},
    ]
    model = Model("gsmp", parameters={"dt": dt}, state={"down": 0, "late": 0}, events=events)
    rig = Rig(Study("ties", model, Steady(reward="down")))
    assert "state" in rig.decomposition
    assert_agrees(rig.estimate("crude", 2e5), math.exp(-1), within=0.02)


def test_a_wait_on_a_lattice_is_at_its_level_and_not_beyond(dt):
    service = "discrete(values=[2 * dt, 4 * dt], probabilities=[0.75, 0.25])"
    model = Model("queue", parameters={"dt": dt}, interarrival="3 * dt", service=service)
    rig = Rig(Study("ties", model, Steady(target="wait > 3 * dt")))
    assert_agrees(rig.estimate("crude", 1e6), 3.0**-4, within=0.03)


def test_a_constant_gap_has_no_tilt_to_fit(dt):
    model = Model(
        "queue", parameters={"dt": dt}, interarrival="dt", service="exponential(mean=dt/2)"
    )
    rig = Rig(Study("ties", model, Steady(target="wait > 10 * dt")))
    assert_agrees(rig.estimate("cross-entropy"), 2.4371124e-08)  # σ exp(−20 (1 − σ)), σ = 0.20319


def test_conditional_counts_the_claim_on_the_horizon(dt):
    claim = "lomax(shape=2, scale=1)"
    fields = {"capital": 1e6, "premium_rate": "1 / dt", "interarrival": "dt", "claim": claim}
    model = Model("ruin", parameters={"dt": dt}, **fields)
    found = tally(model, Reach(target="surplus < 0", time=3 * dt * (1 - 2e-16)), "conditional", 99)
    assert_near(found, 3e-12, slack=1e-4)

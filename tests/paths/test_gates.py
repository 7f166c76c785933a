"""Systems of parts, each held to a closed form or to a small chain that its symmetry gives."""

import math

import numpy as np
import pytest
from harness import Rig, assert_agrees, assert_near, example, study_of, tally_of, task_of
from scipy import linalg, stats

from autores._engine.pilots import PilotFailed
from autores._guides.parts import forecast
from autores._guides.parts.local import doubling_chances
from autores._methods import obstacles
from autores._methods.paths.gates import Gates
from autores._running.verdict import judge

UNITS = [f"x{index}" for index in range(10)]  # too many to be one block
DOWN = f"({' + '.join(UNITS)})"


def repaired(failing="1e-4", mending="1", more=(), kind="ctmc", names=UNITS, **state):
    word = "rate" if kind == "ctmc" else "probability"
    moves = [
        {"when": f"{name} == {value}", word: rate, "set": {name: str(1 - value)}}
        for name in names
        for value, rate in enumerate([failing, mending])
    ]
    return {"kind": kind, "state": dict.fromkeys(names, 0) | state, "transitions": [*moves, *more]}


def weather(onset):
    return [{"rate": f"0.5 if storm else {onset}", "set": {"storm": "1 - storm"}}]


def count_at(time, rises, falls=lambda down: down, onset=0.0, shock=0.0, top=None):
    """The distribution of the number down, which stays at `top` once it is there."""
    size = len(UNITS) + 1
    rates = np.zeros((2, size, 2, size))
    for storm, down in np.ndindex(2, top or size):
        rates[storm, down, storm, min(down + 1, size - 1)] += rises(down, storm) * (size - 1 - down)
        rates[storm, down, storm, max(down - 1, 0)] += falls(down)
        rates[storm, down, storm, size - 1] += shock
        rates[storm, down, 1 - storm, down] = 0.5 if storm else onset
    rates = rates.reshape(2 * size, -1)
    # Only positive terms, so that the smallest chances are right too.
    step = np.eye(2 * size) + (rates - np.diag(rates.sum(axis=1))) * time / 2**22
    return np.linalg.matrix_power(step, 2**22)[0].reshape(2, size).sum(axis=0)


def check(study, truth, within=0.05):
    """The method and its second opinion both agree with the truth."""
    rig = Rig(study)
    config = rig.config("gates")
    [other] = Gates().second_opinions(rig.task, config, rig.context)
    assert other.settings["guide"] != config.settings["guide"]
    assert_agrees(judge(study, *rig.run(config, 5e4, 3000), 0.95), truth, within, slack=1e-4)
    assert_agrees(judge(study, *rig.run(other, 5e4, 300), 0.95), truth, 4 * within, slack=1e-4)


@pytest.mark.slow
def test_no_cut_set_is_lost_though_their_sizes_differ():
    lives = {"a": (2, 1e5, 4), "b": (1.5, 8e4, 8), "c": (0.8, 3e10, 2)}
    groups = {key: [f"{key}{index}" for index in range(lives[key][2])] for key in lives}
    events = [
        {
            "when": f"{name} == 0",
            "delay": f"weibull(shape={shape}, scale={scale})",
            "set": {name: "1"},
        }
        for key, (shape, scale, _) in lives.items()
        for name in groups[key]
    ]
    state = {name: 0 for names in groups.values() for name in names}
    needed = {"a": 3, "b": 5, "c": 2}
    target = " or ".join(f"{' + '.join(groups[key])} >= {needed[key]}" for key in lives)
    truth = sum(
        stats.binom.sf(needed[key] - 1, count, stats.weibull_min.cdf(1000, shape, scale=scale))
        for key, (shape, scale, count) in lives.items()
    )
    model = {"kind": "gsmp", "state": state, "events": events}
    check(study_of(model, kind="reach", target=target, time=1000), truth)


SHARE = 1e-4 / (1 + 1e-4)
BRIDGE = "x0 * x1 + x2 * x3 + x0 * x4 * x3 + x2 * x4 * x1 > 0"
BRIDGE_DOWN = 2 * SHARE**2 + 2 * SHARE**3


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        ({"kind": "steady"}, BRIDGE_DOWN),
        ({"kind": "mtbf"}, 1 / (4 * SHARE**2 + 6 * SHARE**3)),
        ({"kind": "interval", "time": 30}, BRIDGE_DOWN * (1 - 1.5 / 30)),
        ({"kind": "reach", "time": 30, "after": 28}, BRIDGE_DOWN * (1 + 2 * 2)),
    ],
)
def test_a_bridge_whose_gates_share_their_parts(measure, truth):
    check(study_of(repaired(names=UNITS[:5]), target=BRIDGE, **measure), truth)


def test_the_second_opinion_does_not_starve_the_likeliest_way():
    model = repaired("1e-4", names=UNITS[:2])
    slight = repaired("1e-13", names=UNITS[2:])
    model["state"] |= slight["state"]
    model["transitions"] += slight["transitions"]
    rig = Rig(study_of(model, kind="mtbf", target=f"x0 * x1 + {' + '.join(UNITS[2:])} > 0"))
    [other] = Gates().second_opinions(rig.task, rig.config("gates"), rig.context)
    assert_agrees(judge(rig.study, *rig.run(other, 5e4), 0.95), 1 / (2 * SHARE**2), slack=1e-3)


def test_discrete_time():
    model = repaired("1e-5", "0.1", kind="dtmc", names=UNITS[:3])
    moves = np.diag([3e-5, 2e-5, 1e-5], 1) + np.diag([0.1, 0.2, 0.3], -1)
    truth = np.linalg.matrix_power(moves + np.diag(1 - moves.sum(axis=1)), 40)[0, 3]
    check(study_of(model, kind="final", target="min(x0, x1, x2) == 1", steps=40), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "chain"),
    [
        (repaired(mending=f"1 / {DOWN}"), {"falls": lambda down: min(down, 1)}),
        (
            repaired(f"1e-7 if {DOWN} < 2 else 0.01"),
            {"rises": lambda down, _: 1e-7 if down < 2 else 0.01},
        ),
        (
            repaired(more=[{"rate": 1e-13, "set": dict.fromkeys(UNITS, "1")}]),
            {"shock": 1e-13},
        ),
        (
            repaired("0.02 if storm else 1e-4", more=weather(1e-9), storm=0),
            {"rises": lambda _, storm: 0.02 if storm else 1e-4, "onset": 1e-9},
        ),
    ],
    ids=["one crew", "a jump in load", "a common cause", "storms"],
)
def test_parts_that_all_depend_on_each_other(model, chain):
    truth = count_at(20, **{"rises": lambda *_: 1e-4} | chain)[4:].sum()
    check(study_of(model, kind="final", target=f"{DOWN} >= 4", time=20), truth)


def test_the_second_opinion_finds_a_way_that_the_guide_does_not_know(monkeypatch):
    def uncorrected(system, tables, times):
        return np.ones((len(system.coupling.assumed), times.size))

    monkeypatch.setattr(forecast, "_corrections", uncorrected)
    model = repaired("0.02 if storm else 1e-4", more=weather(1e-9), storm=0)
    truth = count_at(20, lambda _, storm: 0.02 if storm else 1e-4, onset=1e-9)[4:].sum()
    calm = count_at(20, lambda *_: 1e-4)[4:].sum()
    rig = Rig(study_of(model, kind="final", target=f"{DOWN} >= 4", time=20))
    config = rig.config("gates", balance=0)
    [other] = Gates().second_opinions(rig.task, config, rig.context)
    blind = tally_of(rig.task, "gates", 2000, config=config)
    assert abs(blind.mean - calm) < 0.2 * calm < 0.1 * truth
    assert tally_of(rig.task, "gates", 20_000, config=other, max_steps=10**6).mean > 1.3 * calm


def test_a_rare_branch_of_a_general_clock():
    """A failure that the switch does not cover is as bad as that of both units."""
    life, covered = "weibull(shape=2, scale=1000)", 1 - 1e-4
    events = [
        {
            "when": f"{name} == 0",
            "delay": life,
            "branches": [
                {"probability": covered, "set": {name: "1"}},
                {"probability": 1e-4, "set": {name: "2"}},
            ],
        }
        for name in "ab"
    ]
    fails = stats.weibull_min.cdf(10, 2, scale=1000)
    truth = (fails * covered) ** 2 + 2e-4 * fails
    model = {"kind": "gsmp", "state": {"a": 0, "b": 0}, "events": events}
    check(study_of(model, kind="reach", target="a + b >= 2", time=10), truth)


def test_a_rate_that_is_redrawn_as_the_load_grows():
    delay = "exponential(rate=1e-5 * (1 + 9 * (a + b + c)))"
    events = [
        {"when": f"{name} == 0", "delay": delay, "redraw": True, "set": {name: "1"}}
        for name in "abc"
    ]
    rises = np.array([3e-5, 2e-4, 1.9e-4])
    truth = linalg.expm(10 * (np.diag(rises, 1) - np.diag([*rises, 0])))[0, 3]
    model = {"kind": "gsmp", "state": dict.fromkeys("abc", 0), "events": events}
    check(study_of(model, kind="reach", target="a and b and c", time=10), truth)


def test_soon_after_an_inspection():
    events = [
        {"when": f"{name} == 0", "delay": "exponential(rate=1e-4)", "set": {name: "1"}}
        for name in "abc"
    ]
    events.append({"delay": "0.7", "set": dict.fromkeys("abc", "0")})
    model = {"kind": "gsmp", "state": dict.fromkeys("abc", 0), "events": events}
    study = study_of(model, kind="final", target="a + b + c >= 3", time=2.4)
    check(study, (-math.expm1(-1e-4 * 0.3)) ** 3, within=0.1)


@pytest.mark.slow
def test_a_long_run_of_ageing_parts_that_never_regenerates():
    events = [
        {"when": f"{name} == {value}", "delay": delay, "set": {name: str(1 - value)}}
        for name in "ab"
        for value, delay in enumerate(["gamma(shape=2, scale=5000)", "uniform(low=1, high=3)"])
    ]
    model = {"kind": "gsmp", "state": {"a": 0, "b": 0}, "events": events}
    rig = Rig(study_of(model, kind="steady", target="a and b"))
    assert rig.task.entrances
    assert_agrees(rig.estimate("gates", steps=3e5, hits=1000), (2 / 10_002) ** 2)


def test_one_rare_jump_in_a_very_long_cycle():
    study = example("standby", **{"model.events[1].delay": "exponential(rate=1e-12)"})
    check(study, 1 / (1e-12 * 8e-12))


def test_a_repair_far_shorter_than_the_rounding_of_an_age():
    life = "weibull(shape=2, scale=1e17)"
    events = [
        {"when": f"{name} == {value}", "delay": delay, "set": {name: str(1 - value)}}
        for name in "ab"
        for value, delay in enumerate([life, "exponential(mean=1)"])
    ]
    model = {"kind": "gsmp", "state": {"a": 1, "b": 0}, "events": events}
    task = task_of(model, kind="reach", target="a and b", stop="a + b == 0")
    task.start[4] = 1e17  # the age of b, whose hazard is then 2e-17
    tally = tally_of(task, "gates", 3000, max_steps=10**6)
    assert tally.relative_error < 0.05
    assert_near(tally, 2e-17)


def test_it_stands_aside_where_there_are_no_gates():
    assert "single condition" in obstacles(example("mm1")._measure.typical_task())["gates"]
    assert "transitions" in obstacles(example("walk")._measure.typical_task())["gates"]
    counted = task_of(repaired(), kind="reach", target=BRIDGE, steps=9)
    assert "counts steps" in obstacles(counted)["gates"]


def test_its_pilot_gives_up_on_a_target_that_no_event_leads_to():
    rig = Rig(study_of(repaired(idle=0), kind="final", target="x0 + x1 > 1 and idle", time=1))
    with pytest.raises(PilotFailed):
        rig.config("gates")


def test_a_far_state_has_a_chance_however_short_the_time():
    rates, last = np.eye(13, k=1), np.eye(13)[:, -1:]
    [chances] = doubling_chances(rates, 1e-4, 1, last)
    assert chances[0, 0] == pytest.approx(stats.poisson.sf(11, 1e-4), rel=0.2, abs=0)

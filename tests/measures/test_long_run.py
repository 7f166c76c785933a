"""Long runs that one walk from the start does not show: right, or doubted with the cause."""

import math
import re

import pytest
from harness import Rig, assert_agrees, study_of, tally_of
from scipy import stats

from autores import Model, Mtbf, Mttf, Process, Steady, Study, estimate

NOISE = "normal(mean=0, sd=1)"


def move(when, rate, **assignments):
    return {"when": when, "rate": rate, "set": assignments}


def event(when, delay, **assignments):
    return {"when": when, "delay": delay, "set": assignments}


def queue(*moves, load="0.3", room="n < 20"):
    flow = [move(room, load, n="n + 1"), move("n > 0", 1, n="n - 1")]
    return Model("ctmc", state={"mode": 0, "n": 0}, transitions=[*flow, *moves])


def unit(name, life, repair):
    return [event(f"{name} == 0", life, **{name: 1}), event(f"{name} == 1", repair, **{name: 0})]


def gsmp(*events):
    state = {name: 0 for one in events for name in one["set"]}
    return Model("gsmp", state=state, events=list(events))


def recursion(**update):
    inputs = {"a": NOISE, "b": NOISE, "u": "uniform(low=0, high=1)"}
    return Model("recursion", state=dict.fromkeys(update, 0), inputs=inputs, update=update)


def doubts(model, measure, decomposition=None):
    measure = Study("long", model, measure)._measure
    return " ".join(
        measure.cautions(measure.decompose(1) if decomposition is None else decomposition)
    )


def rig(model, measure):
    found = Rig(Study("long", model, measure))
    assert not found.study._measure.cautions(found.decomposition)
    return found


FULL, BY_MODE = Steady(target="n >= 10"), "0.3 if mode < 2 else 0.6"
CHOICE = [move("mode == 0", 1, mode=1), move("mode == 0", 1e-6, mode=2)]
FAN = unit("fan", "weibull(shape=1.5, scale=500)", "lognormal(mean=40, sd=30)")
FAN_DOWN = 40 / (40 + 500 * math.gamma(1 + 1 / 1.5))


def breaks_for_good(broken, rng):
    return 1 if rng.random() < 1e-8 else broken


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "measure", "cause"),
    [
        (queue(*CHOICE, load=BY_MODE, room="1"), Mtbf(target="n >= 10"), "mode = 2.*not seen"),
        (queue(move("n == 20", 1, mode=1), load="0.3 * (1 - mode)"), FULL, "mode = 1.*no way"),
        (
            queue(move("n == 20", 1, mode=1, n=0), load="0.3 * (1 - mode)"),
            Mttf(target="n + mode > 20"),
            "never comes",
        ),
        (
            gsmp(*FAN, event("fan == 1", "exponential(rate=1e-12)", fan=2)),
            Steady(target="fan > 0"),
            "fan = 2.*no way",
        ),
        (
            gsmp(*FAN, *unit("pump", "lomax(shape=0.9, scale=1)", "1")),
            Steady(target="fan and pump"),
            r"clock of model.events\[3\] remembers",
        ),
        (
            recursion(x="0.5*x + a + mode", mode="mode if mode else 1 + (u < 1e-6)"),
            Steady(reward="x"),
            "mode = 2",
        ),
        (recursion(x="x + 0.1*(x - x^3) + 0.05*a"), Steady(reward="x"), "not seen to come back"),
        (
            recursion(level="(1 - 1e-9)*level + 4e-5*a", x="level + b"),
            Steady(reward="x^2"),
            "'level' remembers",
        ),
        (
            recursion(n="n if n == 40 else max(n + (1 if u < 0.3 else -1), 0)"),
            FULL,
            "n = 40, and was not seen",
        ),
        (Process(0, breaks_for_good), Steady(reward=lambda s: s), "state 1, and was not seen"),
    ],
)
def test_doubted(model, measure, cause):
    assert re.search(cause, doubts(model, measure)), doubts(model, measure)


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (queue(*CHOICE), FULL),  # the choice bears on nothing
        (queue(CHOICE[0], load=BY_MODE), FULL),  # a start that is left for good, in one way only
        (queue(move("mode == 0", 1e-9, mode=2), move("mode", 0.01, mode=0), load=BY_MODE), FULL),
        (queue(load="0.99", room="1"), FULL),
        (queue(load="0.3 * (n < 15)", room="n < 15"), Mttf(target="n == 15")),
        (
            Model(
                "recursion",
                state={"wait": 0},
                inputs={"job": "lomax(shape=2.5, scale=1)"},
                update={"wait": "max(wait + job - 1, 0)"},
            ),
            Steady(target="wait > 100"),
        ),
    ],
)
def test_not_doubted(model, measure):
    assert not doubts(model, measure)


def test_a_slow_level_is_spanned():
    model = recursion(level="0.9998*level + sqrt(1 - 0.9998^2)*a", x="level + b")
    assert_agrees(rig(model, Steady(reward="x^2")).estimate("crude", 1e7), 2, within=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["crude", "fixed-effort"])
def test_a_clock_far_slower_than_the_cycles_starts_at_its_equilibrium_age(method):
    model = gsmp(*FAN, *unit("core", "weibull(shape=3, scale=4e6)", "lognormal(mean=4e5, sd=1e5)"))
    core_down = 4e5 / (4e5 + 4e6 * math.gamma(1 + 1 / 3))
    found = rig(model, Steady(target="fan and core", cycle="fan == 0"))
    assert "parts" in found.decomposition
    assert_agrees(found.estimate(method, 6e5), FAN_DOWN * core_down, within=0.06)


def share_from(level, load):
    """Of the time, in a queue with room for 20."""
    return (load**level - load**21) / (1 - load**21)


SWITCHES = move("mode == 0", 1e-7, mode=2), move("mode == 2", 1e-6, mode=0)
LOW, HIGH = share_from(18, 0.3), share_from(18, 0.6)


@pytest.mark.slow
def test_a_slow_mode_that_drives_a_queue_has_its_share():
    """Its cycles are named, so they cannot be excursions."""
    found = rig(queue(*SWITCHES, load=BY_MODE), Steady(target="n == 0", cycle="n == 0"))
    busy = (10 * share_from(1, 0.3) + share_from(1, 0.6)) / 11
    assert_agrees(found.estimate("crude", 2e7), 1 - busy, within=0.008)


@pytest.mark.parametrize(
    ("moves", "measure", "truth", "has_ends"),
    [
        (SWITCHES, Steady(target="n >= 18"), (10 * LOW + HIGH) / 11, False),
        (CHOICE, Steady(target="n >= 18"), (LOW + 1e-6 * HIGH) / (1 + 1e-6), True),
        pytest.param(
            SWITCHES,
            Mtbf(target="n >= 18"),
            11 / (10 * (LOW - share_from(19, 0.3)) + HIGH - share_from(19, 0.6)),
            False,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            SWITCHES,
            Steady(target="n >= 18", given="mode == 2"),
            HIGH,
            False,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_regimes_are_weighed_by_their_excursions(moves, measure, truth, has_ends, tmp_path):
    study = Study("regimes", queue(*moves, load=BY_MODE), measure)
    result = estimate(study, budget="2e7steps", precision=0.03, seed=1, db=tmp_path / "runs.db")
    assert result.status == "ok"
    assert abs(result.estimate - truth) < 4.5 * result.std_error
    assert any("settles for good" in warning for warning in result.warnings) == has_ends


@pytest.mark.slow
def test_clocks_in_step_are_not_sampled_apart():
    # Both are down in the last of every 10 units of time; if independent, a tenth as often.
    ticking = [*unit("a", "9", "1"), *unit("b", "9", "1")]
    model = gsmp(*ticking, *unit("core", "weibull(shape=3, scale=1e6)", "1e5"))
    core_up = 1 / (1 + 0.1 / math.gamma(1 + 1 / 3))
    verdict = rig(model, Steady(target="a and b and not core", cycle="a == 0")).estimate(
        "crude", 3e5
    )
    assert_agrees(verdict, 0.1 * core_up, within=0.08)


def test_cycles_follow_a_slow_variable_where_the_target_is_rare():
    model = recursion(level="0.999*level + sqrt(1 - 0.999^2)*a", x="level + b")
    found = rig(model, Steady(target="x > sqrt(2)"))
    assert found.decomposition["of"] == "level"
    assert_agrees(found.estimate("crude", 5e6), math.erfc(math.sqrt(0.5)) / 2, within=0.06)


def test_a_frame_that_was_stored_unchecked_is_checked():
    slow = recursion(level="0.9998*level + 0.02*a", x="level + b")
    assert "Tune again" in doubts(slow, Steady(reward="x^2"), {"level": 1.0})
    assert "Tune again" in doubts(queue(*CHOICE, load=BY_MODE), FULL, {"state": [1.0, 0.0]})
    assert not doubts(queue(), FULL, {"state": [0.0, 0.0]})
    quick = Study("long", recursion(x="0.6*x + 0.8*a"), Steady(reward="x^2"))._measure
    assert not quick.cautions({"level": 1.0})
    gain, length = (tally_of(task, "crude", 100) for task in quick.tasks({"level": 1.0}))
    assert gain.mean / length.mean == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_no_cycle_ends_half_way_to_the_target(monkeypatch):
    """The worn part fails in two quick steps, and the queue's short cycles would cut them apart."""
    monkeypatch.setattr("autores._measures.long_run.by_excursions", lambda *_: None)
    transitions = [
        {"when": "n < 5", "rate": 1, "set": {"n": "n + 1"}},
        {"when": "n > 0", "rate": 2, "set": {"n": "n - 1"}},
        {"when": "wear < 3", "rate": 1e-7, "set": {"wear": "wear + 1"}},
        {"when": "wear >= 2", "rate": 1, "set": {"wear": 0}},
    ]
    model = {"kind": "ctmc", "state": {"n": 0, "wear": 0}, "transitions": transitions}
    rig = Rig(study_of(model, kind="steady", target="wear >= 3 or n + wear >= 8"))
    assert_agrees(rig.estimate("gates", steps=3e6), 0.5e-14, within=0.03)


def test_inspections_that_find_nothing_end_cycles():
    lives = [event(f"{name} == 0", "weibull(shape=2, scale=200)", **{name: 1}) for name in "abc"]
    found = rig(gsmp(*lives, event("1", "1", a=0, b=0, c=0)), Steady(target="a + b + c >= 3"))
    assert "ticks" in found.decomposition
    # Each fails in one period of as many as it lasts, at a moment that is all but uniform.
    periods = 200 * math.gamma(1.5) + 0.5
    assert_agrees(found.estimate("gates", hits=20), 1 / (4 * periods**3), within=0.15)


@pytest.mark.slow
def test_many_busy_parts_start_their_cycles_in_usual_states():
    names = [f"p{index}" for index in range(20)]
    moves = [move(f"{name} == 0", 0.3, **{name: 1}) for name in names]
    moves += [move(f"{name} == 1", 1, **{name: 0}) for name in names]
    model = Model("ctmc", state=dict.fromkeys(names, 0), transitions=moves)
    found = rig(model, Steady(target=f"{' + '.join(names)} >= 17"))
    assert "surprisal" in found.decomposition
    assert_agrees(found.estimate("gates", hits=10), stats.binom.sf(16, 20, 0.3 / 1.3), within=0.15)

"""Arrays, families, branches, redrawn clocks and windows, against values known by other means."""

import math

import numpy as np
import pytest
from harness import assert_near, study_of, tally_of, task_of, written
from scipy import integrate, linalg, stats

import autores
from autores import InputError
from autores._methods.base import Configuration
from autores._spec.expressions import Scope
from autores._spec.formulas import evaluate, number, variable

CRUDE = Configuration("crude")
DOWN = {"down[0]": 1.0, "down[1]": 0.0, "down[2]": 1.0, "k": 2.0}
SCOPE = (
    Scope()
    .plus("fail", tuple(map(number, (1, 2, 4))))
    .plus("down", tuple(variable(f"down[{index}]") for index in range(3)))
    .plus("k", variable("k"))
)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sum(fail * down) + len(fail)", 8),
        ("fail[k] + down[k - 1] + fail[-1]", 8),
        ("max(fail[i] for i in range(3) if not down[i])", 2),
        ("sum(i * j for i in range(3) for j in range(i))", 2),
        ("sum(x ^ 2 for x in fail) + sum(max(down, 0.5))", 23.5),
        ("any(down == 0) + 2 * all(down) + 4 * all(down[i] for i in range(0, 3, 2))", 5),
        ("sum(fail[i + 1] if i < 2 else 0 for i in range(3))", 6),
        ("sum(i < 2 and down[i + 1] for i in range(3))", 1),
        ("[5, 6, 7][k] + sum([i for i in range(4)]) + min(k, inf)", 15),
    ],
)
def test_expressions_over_arrays(text, value):
    assert evaluate(SCOPE.read(text), DOWN) == value


def test_a_users_own_name_wins():
    names = {"for": 1, "in": 2, "inf": 4, "any": 8, "len": 16, "range": 32}
    scope = Scope({name: number(value) for name, value in names.items()})
    assert scope.read("for + in + inf + any + len + range").value == 63


PARTS = """
parameters = { fail = [0.01, 0.02, 0.04], n = "len(fail)" }
measure = { kind = "steady", target = "all(down)" }
[model]
kind = "ctmc"
state = { down = { size = "n", initial = 0 } }
transitions = [
  { for = "i in range(n)", when = "not down[i]", rate = "fail[i]", set = { "down[i]" = 1 } },
  { for = "i in range(n)", when = "down[i]", rate = 1, set = { "down[i]" = 0 } },
]
"""


@pytest.mark.slow
def test_a_family_of_parts_with_a_list_of_rates(tmp_path):
    study, truth = written(PARTS), math.prod(rate / (1 + rate) for rate in (0.01, 0.02, 0.04))
    assert autores.exact(study).value == pytest.approx(truth)
    assert study != written(PARTS.replace("0.02", "0.03"))
    result = autores.estimate(study, db=tmp_path / "a.db", seed=1, budget="2e6steps", workers=1)
    assert result.estimate == pytest.approx(truth, abs=4.5 * result.std_error)
    assert result.parameters == {"fail": [0.01, 0.02, 0.04], "n": 3}


def walker(kind, step):
    """Marks the place where it stands, and moves on."""
    timing = {"ctmc": {"rate": 1}, "dtmc": {"probability": 1}, "gsmp": {"delay": 1}}.get(kind)
    state, moves = {"seen": {"size": 3}, "at": 0}, {"seen[at]": "seen[at] + 1", "at": step}
    if timing is None:
        return {"kind": kind, "state": state, "inputs": {}, "update": moves}
    section = "events" if kind == "gsmp" else "transitions"
    return {"kind": kind, "state": state, section: [{**timing, "set": moves}]}


@pytest.mark.parametrize("kind", ["ctmc", "dtmc", "gsmp", "recursion"])
def test_an_index_may_depend_on_the_state_and_is_checked(kind):
    measure = {"kind": "final", "reward": "10 * seen[0] + seen[at]", "steps": 7}
    assert tally_of(task_of(walker(kind, "(at + 1) % 3"), **measure), "crude", 5).mean == 32
    for reward, place in (("seen[0]", "model"), ("seen[at]", "measure")):
        study = study_of(walker(kind, "at + 1"), **measure | {"reward": reward})
        with pytest.raises(InputError, match=rf"{place}.*no element seen\[3\].*at = 3"):
            tally_of(study._measure.typical_task(), "crude", 5)
        if "tmc" in kind:
            with pytest.raises(InputError, match=r"no element seen\[3\]"):
                autores.exact(study)


def demands(kind, timing, chance):
    branches = [{"probability": chance, "set": {"n": "n + 1"}}, {"probability": f"1 - {chance}"}]
    section = "events" if kind == "gsmp" else "transitions"
    return {"kind": kind, "state": {"n": 0}, section: [{**timing, "branches": branches}]}


ERLANG_COUNTS = stats.poisson.pmf(np.arange(120), 20).reshape(-1, 2).sum(axis=1)


@pytest.mark.parametrize("method", ["crude", "cross-entropy"])
@pytest.mark.parametrize(
    ("kind", "timing", "chance", "truth"),
    [
        ("ctmc", {"rate": 1}, "0.1", stats.poisson.sf(3, 1)),
        ("dtmc", {"probability": 1}, "0.1", stats.binom.sf(3, 10, 0.1)),
        ("gsmp", {"delay": "exponential(rate=1)"}, "0.1", stats.poisson.sf(3, 1)),
        ("gsmp", {"delay": 1}, "0.1 + 0 * n", stats.binom.sf(3, 10, 0.1)),
        (
            "gsmp",
            {"delay": "erlang(shape=2, rate=2)"},
            "0.1",
            ERLANG_COUNTS @ stats.binom.sf(3, np.arange(60), 0.1),
        ),
    ],
)
def test_branches(kind, timing, chance, truth, method):
    task = task_of(demands(kind, timing, f"({chance})"), kind="reach", target="n >= 4", time=10)
    assert_near(tally_of(task, method, 50_000), truth)


@pytest.mark.parametrize(
    ("delay", "truth"),
    [
        ("exponential(rate=2 if peak else 0.1)", math.exp(-0.1 - 2)),
        ("rayleigh(scale=1 if peak else 2)", math.exp(-1 / 8 - 1 / 2)),
    ],
)
def test_a_redrawn_clock_follows_the_state_and_no_other_change(delay, truth):
    events = [
        {"when": "peak == 0", "delay": 1, "set": {"peak": 1}},
        {"delay": 0.3, "set": {"ticks": "ticks + 1"}},
        {"delay": delay, "redraw": True, "set": {"n": 1}},
    ]
    model = {"kind": "gsmp", "state": {"peak": 0, "n": 0, "ticks": 0}, "events": events}
    study = study_of(model, kind="final", target="n == 0", time=2)
    assert not study._warnings
    assert_near(tally_of(study._measure.typical_task(), "crude", 50_000), truth)


SWITCH = {
    "kind": "ctmc",
    "state": {"on": 0},
    "transitions": [
        {"when": "on == 0", "rate": 0.1, "set": {"on": 1}},
        {"when": "on == 1", "rate": 0.5, "set": {"on": 0}},
    ],
}


@pytest.mark.parametrize("time", [3, 4])
def test_a_window_counts_a_target_that_holds_as_it_opens(time):
    off = linalg.expm(3 * np.array([[-0.1, 0.1], [0.5, -0.5]]))[0, 0]
    truth = 1 - off * math.exp(-0.1 * (time - 3))
    study = study_of(SWITCH, kind="reach", target="on == 1", after=3, time=time)
    assert autores.exact(study).value == pytest.approx(truth)
    assert_near(tally_of(study._measure.typical_task(), "crude", 50_000), truth)


def test_a_window_in_steps_and_a_stop_before_it():
    model = {"kind": "recursion", "state": {"x": 1}, "inputs": {"b": "bernoulli(p=0.2)"}}
    model["update"] = {"x": "b"}
    measure = {"kind": "reach", "target": "x == 1", "after": 3, "steps": 4}
    assert_near(tally_of(task_of(model, **measure), "crude", 50_000), 1 - 0.8**2)
    assert_near(tally_of(task_of(model, **measure, stop="x == 1"), "crude", 50_000), 0.64 * 0.36)


def test_a_recursions_inputs_take_a_size_and_lists():
    model = {"kind": "recursion", "state": {"x": [0, 0, 0]}, "update": {"x": "x + z"}}
    model["inputs"] = {"z": "normal(mean=[0, 1, 2], sd=1, size=3)"}
    truth = stats.norm.cdf(4, [0, 2, 4], math.sqrt(2)).prod()
    assert_near(
        tally_of(task_of(model, kind="final", target="all(x < 4)", steps=2), "crude", 40_000), truth
    )


def mixed(conditional):
    return integrate.quad(lambda m: stats.gamma.pdf(m, 4, scale=0.5) * conditional(m), 0, 40)[0]


@pytest.mark.parametrize(
    ("given", "above"),
    [
        ("poisson(mean=m)", lambda m: stats.poisson.sf(3, m)),
        ("gamma(shape=m, rate=2)", lambda m: stats.gamma.sf(3, m, scale=0.5)),
        ("weibull(shape=m, scale=2)", lambda m: math.exp(-(1.5**m))),
        ("lomax(shape=m, scale=2)", lambda m: 2.5**-m),
        ("gumbel(mean=m, sd=1)", lambda m: stats.gumbel_r.sf(3, m - 0.450053, 0.779697)),
        ("scipy.binom(n=9, p=1 / (1 + m))", lambda m: stats.binom.sf(3, 9, 1 / (1 + m))),
        (
            "discrete(values=[0, 4], probabilities=[m / (1 + m), 1 / (1 + m)])",
            lambda m: 1 / (1 + m),
        ),
    ],
)
def test_a_static_input_may_depend_on_earlier_ones(given, above):
    model = {"kind": "static", "inputs": {"m": "gamma(shape=4, rate=2)", "x": given}}
    assert_near(
        tally_of(task_of(model, target="x > 3"), "crude", 20_000, config=CRUDE), mixed(above)
    )


def test_a_static_vector_meets_a_list_and_any():
    model = {"kind": "static", "inputs": {"x": "normal(mean=0, sd=1, size=2)"}}
    for target, truth in (("sum([3, 4] * x) > 5", stats.norm.sf(1)), ("any(x > 0)", 0.75)):
        assert_near(tally_of(task_of(model, target=target), "crude", 20_000, config=CRUDE), truth)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"fail[i]"',
            '"fail[i + 1]"',
            r"transitions\[1\] \(i = 2\).rate: no such element: 'fail\[3\]'",
        ),
        ('"fail[i]"', '"fail"', "it is an array. Make it one number"),
        ("i in range(n)", "i to n", "Write it as 'i in range"),
        ("range(n)", "range(1e9)", "over 100,000 values"),
        ("range(n)", "range(0)", "every family is empty"),
        ("initial = 0", "initial = [0, 1]", "its size is 3, but initial has 2"),
        ("initial = 0", "intial = 0", "state.down.intial: unknown key. Did you mean 'initial'"),
        ("{ for", "{ fro", "Did you mean 'for'"),
        ('set = { "down[i]" = 1 }', "branches = [{ probability = 0.5 }]", "sum to 0.5"),
        (
            'set = { "down[i]" = 1 }',
            "branches = [{ chance = 1 }]",
            r"branches\[1\].chance: unknown",
        ),
        (', set = { "down[i]" = 1 }', "", "set: it is missing"),
        ("all(down)", "all(down > [1, 2])", "mixes arrays of sizes"),
        ('"steady"', '"reach", after = 3, time = 2', "beyond the horizon"),
    ],
)
def test_bad_input(old, new, message):
    with pytest.raises(InputError, match=message):
        written(PARTS.replace(old, new))


def test_an_oversized_table_is_not_dumped():
    state = {f"x{index}": 0 for index in range(5001)}
    with pytest.raises(InputError, match=r"5,001 items; the limit is 5,000. Use arrays[^{]*$"):
        study_of({**SWITCH, "state": state}, kind="steady", target="x0")

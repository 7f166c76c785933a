import json
import math

import pytest
from click.testing import CliRunner
from harness import study_of

import autores
from autores._cli import cli

SHIFTED = """
[parameters]
shift = 0
level = 1
[model]
kind = "static"
inputs = { x = "normal(mean=shift, sd=1)" }
[measure]
target = "x > level"
"""


def above(level):
    return math.erfc(level / math.sqrt(2)) / 2


@pytest.fixture
def shifted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shifted.toml").write_text(SHIFTED)
    return "shifted.toml"


def compare(*studies, **keywords):
    return autores.compare(*studies, **{"seed": 1, "workers": 1, **keywords})


def assert_holds(comparison, truth):
    assert comparison.status == "ok"
    assert abs(comparison.estimate - truth) <= 4.5 * comparison.std_error


def test_two_settings_share_their_luck(shifted):
    found = compare(shifted, versus={"shift": 0.05})
    first, second = above(1), above(0.95)
    assert_holds(found, second - first)
    assert found.common_random_numbers
    assert found.interval[1] - found.interval[0] <= 0.02 * found.estimate
    # The events are nested, so the difference is itself a coin.
    variances = [p * (1 - p) for p in (first, second, second - first)]
    assert found.gain == pytest.approx(sum(variances[:2]) / variances[2], rel=0.05)
    for side, truth in zip(found.sides, (first, second), strict=True):
        assert abs(side["estimate"] - truth) <= 4.5 * side["std_error"]


def test_a_second_file_is_shown_with_what_was_changed_in_it(shifted, tmp_path):
    (tmp_path / "other.toml").write_text(SHIFTED)
    found = compare(shifted, "other.toml", versus={"shift": 1}, precision=0.2)
    assert [side["study"] for side in found.sides] == ["shifted", "other (shift=1)"]


def test_inputs_are_matched_by_name_and_not_by_place():
    inputs = {"a": "exponential(mean=1)", "b": "normal(mean=0, sd=3)"}
    more = {"extra": "uniform(low=0, high=0.1)", **dict(reversed(inputs.items()))}

    def walk(given):
        update = {"x": " + ".join(["x", *given])}
        model = {"kind": "recursion", "state": {"x": 0}, "inputs": given, "update": update}
        return study_of(model, kind="final", reward="x", steps=10)

    def static(given):
        return study_of({"kind": "static", "inputs": given}, reward=" + ".join(given))

    for build, truth in ((walk, 0.5), (static, 0.05)):
        found = compare(build(inputs), build(more))
        assert_holds(found, truth)
        assert found.gain == pytest.approx(20 / (0.01 / 12), rel=0.2)


def test_transitions_are_matched_by_name():
    def counters(rate, order):
        transitions = [
            {"name": "fast", "rate": 20, "set": {"n": "n + 1"}},
            {"name": "slow", "rate": rate, "set": {"n": "n + 1"}},
        ]
        model = {"kind": "ctmc", "state": {"n": 0}, "transitions": transitions[::order]}
        return study_of(model, kind="final", reward="n", time=1)

    found = compare(counters(1, 1), counters(1.5, -1))
    assert_holds(found, 0.5)
    assert found.gain == pytest.approx(42.5 / 0.5, rel=0.1)


def test_clocks_share_one_stream():
    def renewals(mean):
        events = [{"delay": f"exponential(mean={mean})", "set": {"n": "n + 1"}}]
        model = {"kind": "gsmp", "state": {"n": 0}, "events": events}
        return study_of(model, kind="final", reward="n", time=10)

    found = compare(renewals(1), renewals(0.8))
    assert_holds(found, 2.5)
    assert found.gain == pytest.approx(22.5 / 2.5, rel=0.1)


def test_a_rare_target_is_estimated_independently(shifted):
    study = autores.load(shifted, level=5)
    found = compare(study, versus={"shift": 0.1}, precision=0.02, budget="1e7steps")
    assert_holds(found, above(4.9) - above(5))
    assert not found.common_random_numbers
    assert "independently" in found.warnings[0]
    assert found.interval[1] - found.interval[0] <= 0.04 * found.estimate


def test_a_seed_fixes_the_result(shifted):
    runs = [compare(shifted, versus={"shift": 1}, budget="1e5steps", seed=s) for s in (1, 1, 2)]
    assert runs[0].estimate == runs[1].estimate != runs[2].estimate


@pytest.mark.parametrize(
    ("arguments", "code", "status"),
    [
        ("--versus shift=1 --precision 5% --confidence 0.99", 0, "ok"),
        ("--versus shift=1 --precision 0.01% --budget 1e5steps", 3, "imprecise"),
        ("--set level=0 --versus shift=1e-12 --budget 1e5steps", 3, "no-hits"),
    ],
)
def test_the_command_has_the_statuses_of_estimate(shifted, arguments, code, status):
    ran = CliRunner().invoke(cli, f"compare {shifted} {arguments} --seed 1 --workers 1 --json")
    result = json.loads(ran.stdout)
    assert (ran.exit_code, result["status"]) == (code, status)
    assert "--resume" not in ran.stderr
    assert len(result["sides"]) == 2


def test_the_command_shows_both_sides(shifted):
    ran = CliRunner().invoke(cli, f"compare {shifted} --versus shift=1 --seed 1 --workers 1")
    for words in ("shifted (shift=0)", "shifted (shift=1)", "as efficient as independent runs"):
        assert words in ran.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("", "nothing to compare"), ("--versus shfit=1", "shift"), ("absent.toml", "absent.toml")],
)
def test_bad_input_is_refused(shifted, arguments, cause):
    ran = CliRunner().invoke(cli, f"compare {shifted} {arguments}")
    assert ran.exit_code == 2
    assert cause in ran.stderr

"""`autores solve`, against closed forms.

Ruin has the probability (2/μ) exp(−(μ − 2) capital), and the walk (p / (1 − p))^level.
"""

import math

import pytest
from processes import STUDIES, invoke, strict_json

import autores
from autores._guides import survey

RUIN, WALK = STUDIES / "ruin-exponential.toml", STUDIES / "walk.toml"
QUICK = {"method": "tilting", "budget": "2e7steps", "seed": 1, "workers": 1}
WORDS = [word for key, value in QUICK.items() for word in (f"--{key}", value)]
ODDS = 0.15 / 0.85


def assert_near(found, exact):
    """Within twice the 95% interval, which is about four standard errors."""
    low, high = found["interval"]
    assert low < found["solution"] < high
    assert abs(found["solution"] - exact) < high - low < 0.02 * exact


def test_capital_is_continuous_though_it_is_written_as_an_integer():
    ran = invoke(
        "solve", RUIN, "--for", "capital", "--value", "1e-4", "--between", 1, 8, *WORDS, "--json"
    )
    found = strict_json(ran.stdout)
    assert (ran.exit_code, found["whole"], found["meets"]) == (0, False, "above")
    assert_near(found, math.log(0.5 / 1e-4) / 2)


def test_a_rising_measure_is_met_below_the_solution():
    found = autores.solve(
        lambda p: autores.load(WALK, p=p, level=5), "p", 1e-3, (0.3, 0.1), **QUICK
    )
    odds = 1e-3 ** (1 / 5)
    assert (found.status, found.meets) == ("ok", "below")
    assert_near(found.to_dict(), odds / (1 + odds))


def test_a_level_is_whole_and_the_ends_may_be_certain_or_out_of_reach():
    found = autores.solve(WALK, "level", 1e-6, (0, 500), **QUICK)
    first = math.ceil(math.log(1e-6) / math.log(ODDS))
    assert (found.status, found.solution, found.interval) == ("ok", first, [first, first])
    assert [point["estimate"] for point in found.points[:2]] == [1, None]
    assert all(isinstance(row["level"], int) for row in found.to_records())
    assert "compares it with a count" in str(found)
    assert f"At level = {first - 1}" in str(found)


def test_an_end_that_is_too_rare_to_report_is_no_fault(monkeypatch):
    monkeypatch.setattr(survey, "_RAREST", 5.0)
    with pytest.raises(autores.InputError, match="out of reach at level = 8 and out of reach at"):
        autores.solve(WALK, "level", 1e-6, (8, 9), **QUICK | {"method": "branching"})


def test_an_end_that_the_only_method_finds_out_of_reach_is_no_fault():
    only = {**QUICK, "method": "guided", "options": {"guide": "table"}}
    moves = [{"when": "n < 3", "rate": 1, "set": {"n": "n + 1"}}]
    model = autores.Model("ctmc", parameters={"k": 5}, state={"n": 0}, transitions=moves)
    study = autores.Study("capped", model, autores.Reach(target="n >= k"))
    with pytest.raises(autores.InputError, match="out of reach at k = 5 and out of reach at k = 9"):
        autores.solve(study, "k", 1e-6, (5, 9), **only)


def test_a_whole_value_on_the_requirement_is_flagged():
    value = 0.5 * math.exp(-2 * 3)
    words = ["--for", "capital", "--whole", "--value", value, "--between", 1.5, 4.5, *WORDS]
    ran = invoke("solve", RUIN, *words)
    assert ran.exit_code == 3
    assert "capital = 4 and above" in ran.stdout
    assert "3 to 4" in ran.stdout


def test_for_a_rising_measure_the_last_whole_value_that_meets_it_is_given():
    found = autores.solve(
        lambda gap: autores.load(WALK, level=8 - gap), "gap", 2 * ODDS**5, (1, 5), **QUICK
    )
    assert (found.whole, found.solution, found.meets) == (True, 3, "below")


@pytest.mark.parametrize(
    ("name", "value", "ends", "cause"),
    [
        ("capital", "1e-9", (1, 2), "1e-9 is not clearly between"),
        ("capitol", "1e-9", (1, 2), "Did you mean 'capital'"),
        ("capital", "0", (1, 2), "Give 1e-300 or more"),
        ("capital", "nan", (1, 2), "Give a number"),
        ("capital", "1e-9", (2, 2), "two different values"),
        ("mu", "1e-9", (-1, 5), "model.claim"),
    ],
)
def test_refusals(name, value, ends, cause):
    ran = invoke("solve", RUIN, "--for", name, "--value", value, "--between", *ends, *WORDS)
    assert ran.exit_code == 2
    assert cause in ran.stderr

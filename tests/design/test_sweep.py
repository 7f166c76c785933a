"""`autores sweep`."""

import csv
import inspect
import math
from pathlib import Path

import pytest
from processes import STUDIES, invoke, strict_json

import autores
from autores._design import points
from autores._design.sweep import read_values

RUIN, WALK = STUDIES / "ruin-exponential.toml", STUDIES / "walk.toml"
QUICK = ["--method", "tilting", "--budget", "2e7steps", "--seed", 1, "--workers", 1]


@pytest.fixture
def races(monkeypatch):
    """The methods asked for in each tuning. To save compiling, "all" are crude and tilting."""
    asked = []

    def tune(study, method=None, **keywords):
        asked.append(method)
        return autores.tune(study, method=method or ["crude", "tilting"], **keywords)

    monkeypatch.setattr(points, "tune", tune)
    return asked


@pytest.mark.slow
def test_the_table_the_csv_and_the_plot_follow_the_exact_curve():
    outputs = ["--csv", "s.csv", "--plot", "s.svg", "--json"]
    ran = invoke("sweep", RUIN, "--over", "capital=2:6:2", *QUICK, *outputs)
    found = strict_json(ran.stdout)["points"]
    assert (ran.exit_code, [point["at"] for point in found]) == (0, [2, 4, 6])
    for point in found:
        assert abs(point["estimate"] - 0.5 * math.exp(-2 * point["at"])) < 4.5 * point["std_error"]
    assert len({point["seed"] for point in found}) == 3
    rows = csv.DictReader(Path("s.csv").read_text().splitlines())
    assert [(int(row["capital"]), float(row["estimate"])) for row in rows] == [
        (point["at"], point["estimate"]) for point in found
    ]
    assert ">capital<" in Path("s.svg").read_text()


def test_only_the_neighbours_best_methods_race_and_nothing_is_tuned_twice(races):
    for _ in range(2):
        found = autores.sweep(RUIN, "capital", [3, 4, 5], budget="1e6steps", seed=1, workers=1)
        assert found.status == "ok"
    assert races == [None, ["tilting"], ["tilting"]]


def test_a_tuning_that_was_held_to_one_method_does_not_bind_its_neighbours(races):
    shared = {"budget": "2e7steps", "seed": 1, "workers": 1}
    autores.tune(autores.load(RUIN, capital=2), method="branching", **shared)
    found = autores.sweep(RUIN, "capital", [2, 3], precision=0.05, **shared)
    assert races == [None]
    assert [one["method"] for one in found.points] == ["branching", "tilting"]


def test_all_race_again_where_the_neighbours_method_fails(monkeypatch):
    asked = []

    def tune(study, method=None, **keywords):
        asked.append(method)
        every = ["crude", "tilting"] if asked[1:] else ["crude"]
        return autores.tune(study, method=method or every, **keywords)

    monkeypatch.setattr(points, "tune", tune)
    shared = {"budget": "2e7steps", "seed": 1, "workers": 1}
    found = autores.sweep(RUIN, "capital", [0.5, 8], precision=0.05, **shared)
    assert asked == [None, ["crude"], None]
    assert [(one["method"], one["status"]) for one in found.points] == [
        ("crude", "ok"),
        ("tilting", "ok"),
    ]


def test_a_flagged_point_is_marked_and_the_others_still_count():
    ran = invoke("sweep", WALK, "--over", "level=500,3", *QUICK, "--plot", "s.svg")
    _, far, near = ran.stdout.splitlines()
    assert ran.exit_code == 3
    assert far.endswith("(!)")
    assert near.endswith("ok")
    assert "At level = 500" in ran.stderr
    assert "no estimate" in Path("s.svg").read_text()


def test_an_interruption_keeps_the_points_so_far(monkeypatch):
    def estimate(study, **keywords):
        if study.parameters["capital"] == 3:
            raise KeyboardInterrupt
        return autores.estimate(study, **keywords)

    monkeypatch.setattr(points, "estimate", estimate)
    ran = invoke("sweep", RUIN, "--over", "capital=2,3,4", *QUICK, "--csv", "s.csv")
    assert ran.exit_code == 130
    assert len(Path("s.csv").read_text().splitlines()) == 2


@pytest.mark.parametrize("function", [autores.sweep, autores.solve])
def test_the_keywords_are_those_of_estimate(function):
    usual = inspect.signature(autores.estimate).parameters.keys() - {"resume", "max_calls"}
    assert inspect.signature(function).parameters.keys() >= usual


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("10:1:-4", [10, 6, 2]),
        ("[1, 2.5, 1e3]", [1, 2.5, 1000]),
        ("7", [7]),
    ],
)
def test_values(text, values):
    assert read_values(text) == values


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["capital"], "NAME=VALUES"),
        (["capital=1:5"], "FIRST:LAST:STEP"),
        (["capital=5:1:1"], "FIRST:LAST:STEP"),
        (["capital=1:5:0"], "FIRST:LAST:STEP"),
        (["capital=1:1e300:1e-300"], "1,000 values"),
        (["capital=1,two"], "cannot use 'two'"),
        (["capitol=1,2"], "Did you mean 'capital'"),
        (["mu=4,-1"], "mu=-1"),
        (["mu=4", "--over", "capital=1"], "Give one"),
        (["mu=4", "--plot", "s.doc"], ".png, .svg or .pdf"),
        (["mu=4", "--csv", "absent/s.csv"], "folder does not exist"),
        (["mu=4", "--method", "subset"], "cannot serve"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, cause):
    ran = invoke("sweep", RUIN, "--over", *words)
    assert ran.exit_code == 2
    assert cause in ran.stderr
    assert not autores.studies()

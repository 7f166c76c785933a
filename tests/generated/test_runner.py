"""The command finds a wrong answer, and outlives a study that crashes or hangs."""

import os
import time

import pytest
from click.testing import CliRunner

import autores
from validation import __main__ as command
from validation.description import Measure, Problem, Static
from validation.generate import FAMILIES, generate
from validation.outcomes import Trial, judged
from validation.workers import run_all


@pytest.mark.parametrize(
    ("status", "estimate", "error", "outcome"),
    [
        ("ok", 1.03e-9, 1e-11, "solved"),
        ("ok", 1.05e-9, 1e-11, "WRONG"),
        ("ok", 1.00001e-9, 0.0, "solved"),
        ("ok", 0.0, 0.0, "WRONG"),
        ("imprecise", 2e-9, 5e-10, "imprecise"),
        ("imprecise", 1e-12, 5e-13, "WRONG"),
        ("unreliable", 1e-12, 1e-14, "flagged"),
        ("no-hits", None, None, "flagged"),
    ],
)
def test_a_result_is_wrong_if_it_is_far_off_and_not_flagged(status, estimate, error, outcome):
    assert judged(status, estimate, error, Problem(Static({}), Measure("final"), 1e-9)) == outcome


def test_a_worker_that_dies_is_replaced():
    # Built-in functions stand in for a trial, as a new process can import them.
    trials = list(run_all(os._exit, [3, 4], jobs=1, patience=600))
    assert [(trial.seed, trial.outcome) for trial in trials] == [(3, "CRASH"), (4, "CRASH")]
    assert "ended with 4" in trials[1].reason


def test_a_worker_that_hangs_is_killed():
    (trial,) = run_all(time.sleep, [10**6], jobs=1, patience=0.1)
    assert trial.outcome == "CRASH"
    assert "did not end" in trial.reason


@pytest.mark.parametrize(("outcome", "status"), [("flagged", 0), ("WRONG", 1), ("CRASH", 1)])
def test_the_exit_status_tells_of_any_fault(outcome, status, monkeypatch):
    def run_all(task, seeds, jobs, patience):
        yield from (Trial(seed, outcome) for seed in seeds)

    monkeypatch.setattr(command, "run_all", run_all)
    result = CliRunner().invoke(command.main, "--count 2 --first-seed 0 --family ring")
    assert result.exit_code == status
    assert result.output.count(" ring ") == 2


def test_a_shown_study_loads_and_is_a_function_of_its_seed(tmp_path):
    text = CliRunner().invoke(command.main, "--show 13").output
    assert text == generate(13).text
    assert f"Known answer: {generate(13).problem.answer:.7g}" in text
    (file := tmp_path / "shown.toml").write_text(text)
    assert autores.load(file).name == "shown"


def test_every_kind_of_model_and_measure_occurs():
    studies = [generate(seed) for seed in range(3 * len(FAMILIES))]
    models = {study.problem.model.kind for study in studies if not study.in_python}
    assert models == {"ruin", "queue", "network", "ctmc", "dtmc", "recursion", "gsmp", "static"}
    assert {"static", "recursion"} <= {s.problem.model.kind for s in studies if s.in_python}
    measures = {study.problem.measure.kind for study in studies}
    assert measures == {"reach", "steady", "interval", "final", "mttf", "mtbf"}

"""A run depends on its plan, seed and goal, and on nothing else."""

import shlex
import sqlite3
from contextlib import closing
from itertools import pairwise

import pytest
from harness import study_of
from postgres import PASSWORD
from processes import (
    EASY_ANSWER,
    EASY_QUEUE,
    QUEUE,
    easy_queue,
    figures,
    invoke,
    stored,
    strict_json,
)

import autores
from autores._tuning import checks
from autores_storage import Database, StorageError


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{"precision": "2%"}, {"budget": "5e6steps"}], ids=str)
def test_any_number_of_workers_gives_the_same_result(estimate, from_workers, goal):
    alone, shared = estimate(**goal), estimate(**goal, workers=2)
    assert len(from_workers) > 1
    assert figures(shared) == figures(alone)
    assert alone.status == "ok"
    assert abs(alone.estimate - EASY_ANSWER) < 4.5 * alone.std_error


@pytest.mark.slow
def test_a_python_model_gives_the_same_result_on_workers(estimate_python, from_workers):
    alone = estimate_python(workers=1)
    assert figures(estimate_python(workers=2)) == figures(alone)
    assert len(from_workers) > 1
    assert abs(alone.estimate - 0.5 / (1.5**5 - 1)) < 4.5 * alone.std_error  # the gambler's ruin


def test_seeds_differ_and_a_fresh_one_is_reported(estimate):
    first, second = (estimate(precision="5%", seed=None) for _ in range(2))
    assert first.estimate != second.estimate
    assert figures(estimate(precision="5%", seed=first.seed)) == figures(first)


def test_a_tighter_precision_extends_a_finished_run(estimate, db):
    rough = estimate(precision="5%")
    extended = estimate(precision="2%", resume=True, seed=None)
    assert extended.id == rough.id
    assert extended.samples > rough.samples
    assert figures(estimate(resume=True)) == figures(extended)
    assert [run.request["precision"] for run in stored(db, "estimates")] == [pytest.approx(0.02)]
    assert figures(estimate(precision="2%")) == figures(extended)


def test_resuming_with_another_seed_starts_anew(estimate, capsys):
    first = estimate(precision="5%")
    assert estimate(precision="5%", resume=True, seed=6).id != first.id
    assert "no such run" in capsys.readouterr().err


def test_the_history_is_thin_and_ends_at_the_result(estimate):
    result = estimate(budget="1e7steps")
    *earlier, last = result.history
    assert 2 < len(earlier) < result.batches
    assert all(b["samples"] >= 1.1 * a["samples"] for a, b in pairwise(earlier))
    assert (last["samples"], [last["low"], last["high"]]) == (result.samples, result.interval)


def test_reproduce_matches_and_stores_nothing(estimate, db):
    timed, _ = estimate(budget="50ms"), estimate(precision="5%", seed=9)
    again = autores.reproduce(easy_queue(), id=timed.id, db=db, workers=1)
    assert again.matched
    assert figures(again) == figures(timed)
    assert len(stored(db, "estimates")) == 2


def change(db, statement):
    with closing(sqlite3.connect(db)) as connection, connection:
        connection.execute(statement)


def test_reproduce_notices_a_difference(estimate, db):
    estimate(precision="5%")
    change(db, "UPDATE autores_estimates SET seed = 6, versions = json_set(versions, '$.numba', 0)")
    again = autores.reproduce(easy_queue(), db=db, workers=1)
    assert (again.matched, again.status) == (False, "unreliable")
    assert "numba was 0" in again.reason


def test_reproduce_refuses_another_study(estimate, db):
    result = estimate(precision="5%")
    with pytest.raises(autores.InputError, match="--set k=6"):
        autores.reproduce(QUEUE, id=result.id, db=db)
    with pytest.raises(autores.InputError, match="no estimate of mm1"):
        autores.reproduce(QUEUE, db=db)


@pytest.mark.parametrize("damage", ["autores_plans SET recipe", "autores_estimates SET checkpoint"])
def test_a_damaged_record_gets_a_message(estimate, db, damage):
    estimate(precision="5%")
    change(db, f"""UPDATE {damage} = '{{"odd": 1}}'""")
    with pytest.raises(autores.InputError, match="damaged record"):
        estimate(resume=True)


@pytest.mark.parametrize("step", ["add_trial", "add_plan", "add_estimate", "update_estimate"])
def test_the_result_survives_a_failure_to_save(estimate, tmp_path, monkeypatch, step):
    def fail(*arguments, **keywords):
        raise StorageError("The disk is full.")

    monkeypatch.setattr(Database, step, fail)
    result = estimate(method="crude", precision="5%", budget="1e7steps", db=tmp_path / "new.db")
    assert abs(result.estimate - EASY_ANSWER) < 4.5 * result.std_error
    assert any("not saved" in text and "disk is full" in text for text in result.warnings)


@pytest.mark.slow
def test_a_plan_that_was_not_confirmed_says_so_in_every_result(db, monkeypatch, capsys):
    monkeypatch.setattr(checks, "_confirms", lambda *_: False)
    study = study_of({"kind": "static", "inputs": {"x": "normal(mean=0, sd=1)"}}, target="x > 5")
    shared = {"db": db, "workers": 1}
    asked = {"method": "cross-entropy", "precision": "5%", "budget": "1e6steps", "seed": 1} | shared
    results = [autores.estimate(study, resume=resume, **asked) for resume in (False, False, True)]
    warning = results[0].reason
    assert warning.startswith("No independent check could confirm cross-entropy")
    for result in [*results, autores.reproduce(study, **shared)]:
        assert (result.status, result.warnings) == ("unreliable", [warning])
    said = capsys.readouterr().err
    assert said.count("tuned first") == 1
    assert warning not in said
    assert invoke("show", study.name, "--db", db).stdout.count(warning) == 1
    assert "notes" not in stored(db, "plans")[-1].recipe


def test_the_printed_command_runs_on_postgresql(postgres_url, monkeypatch):
    words = "--method", "crude", "--precision", "10%", "--seed", 1, "--workers", 1, "--json"
    ran = invoke("estimate", *EASY_QUEUE, *words, "--db", postgres_url)
    _, *command = shlex.split(strict_json(ran.stdout)["command"])
    refused = invoke(*command)
    assert refused.exit_code == 2
    assert "PGPASSWORD" in refused.stderr
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert strict_json(invoke(*command, "--json").stdout)["matched"]


def test_postgresql_serves_a_whole_run_and_keeps_no_password(estimate, postgres_url):
    study = easy_queue()
    autores.tune(study, method="crude", budget="1e6steps", seed=1, db=postgres_url)
    estimate(precision="5%", db=postgres_url)
    result = estimate(precision="2%", resume=True, db=postgres_url)
    assert figures(result) == figures(estimate(precision="2%"))
    assert autores.reproduce(study, db=postgres_url, workers=1).matched
    assert PASSWORD not in repr([result.to_dict(), stored(postgres_url, "estimates")])

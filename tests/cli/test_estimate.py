"""`autores estimate`: what it prints, how it ends, and what it refuses."""

import shlex
import subprocess
import sys

import pytest
from processes import (
    EASY_ANSWER,
    EASY_QUEUE,
    QUEUE,
    easy_queue,
    invoke,
    stored,
    strict_json,
    tuned_database,
)

import autores


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.setenv("AUTORES_DB", str(tmp_path / "autores.db"))
    return tuned_database(tmp_path / "autores.db")


def estimate(*words):
    return invoke("estimate", *EASY_QUEUE, "--seed", 3, "--workers", 1, *words)


def test_json_is_consistent_and_is_what_python_and_the_database_hold(db):
    ran = estimate("--precision", "5%", "--confidence", "99%", "--json")
    result = strict_json(ran.stdout)
    assert (ran.exit_code, ran.stderr, result["status"]) == (0, "", "ok")
    value, error, (low, high) = result["estimate"], result["std_error"], result["interval"]
    assert abs(value - EASY_ANSWER) < 4.5 * error
    assert (high - low) / 2 == pytest.approx(2.576 * error, rel=1e-3)
    assert (high - low) / 2 <= 0.05 * value
    assert result["relative_error"] == pytest.approx(error / value)
    assert result["efficiency"] == pytest.approx((value / error) ** 2 / result["cpu_seconds"])
    assert result["steps"] > result["samples"] > 0
    (record,) = stored(db, "estimates")
    assert record.result == result
    assert {"autores", "numba", "numpy", "python"} <= record.versions.keys()

    same = autores.estimate(easy_queue(), precision=0.05, confidence=0.99, seed=3, workers=1)
    assert same.to_dict().keys() == result.keys()
    assert (same.estimate, same.interval) == (value, [low, high])
    (row,) = same.to_records()
    assert (row["k"], row["low"], row["method"]) == (6, low, "crude")


def test_the_stored_command_reproduces_the_run(db):
    ran = estimate("--budget", "1e6steps", "--set", "model.state={n = 0}", "--json")
    again = invoke(*shlex.split(strict_json(ran.stdout)["command"])[1:])
    assert again.exit_code == 0
    assert "matches" in again.stdout


def test_the_summary_names_the_essentials(db):
    ran = estimate("--budget", "1e6steps")
    assert ran.exit_code == 0
    for words in ("mm1", "k=6", "0.01", "95% interval", "crude"):
        assert words in ran.stdout


def test_users_text_stays_text_in_html(db):
    study = easy_queue()
    study.name = "<b>queue</b>"
    result = autores.estimate(study, precision="10%", workers=1)
    assert "&lt;b&gt;queue" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert len(stored(db, "tunings")) == 1  # the name is no part of the model


def test_a_changed_model_is_tuned_first(db):
    ran = estimate("--set", "k=5", "--method", "crude", "--budget", "1e6steps", "--json")
    result = strict_json(ran.stdout)
    assert "tuned first" in ran.stderr
    assert abs(result["estimate"] - 2 * EASY_ANSWER) < 4.5 * result["std_error"]


@pytest.mark.parametrize(
    ("words", "status", "reason"),
    [
        (("--precision", "0.001%"), "imprecise", "short of the ±0.001% asked for"),
        (("--set", "k=90", "--method", "crude"), "no-hits", "highest level reached"),
    ],
)
def test_a_doubtful_result_exits_3_with_the_reason_last(db, words, status, reason):
    ran = estimate(*words, "--budget", "1e6steps", "--json")
    result = strict_json(ran.stdout)
    assert (ran.exit_code, result["status"]) == (3, status)
    assert reason in ran.stderr.splitlines()[-1]
    assert (result["estimate"] is None) == (status == "no-hits")


def test_few_hits_are_unreliable(db):
    ran = estimate("--set", "k=19", "--method", "crude", "--budget", "1e7steps")
    assert ran.exit_code == 3
    assert ran.stderr.splitlines()[-1].startswith(("unreliable", "no-hits"))


def test_a_target_that_holds_at_the_start_ends_at_once(db):
    ran = estimate("--set", "k=0", "--set", "measure.kind=reach", "--budget", "1h", "--json")
    result = strict_json(ran.stdout)
    assert (result["estimate"], result["steps"], result["status"]) == (1, 0, "ok")


def test_a_rate_that_turns_bad_names_file_transition_and_state(db):
    ran = estimate("--set", "model.transitions.2.rate=3.5 - n", "--method", "crude")
    assert (ran.exit_code, ran.stdout) == (2, "")
    message = ran.stderr.splitlines()[-1]
    assert f"{QUEUE}: model.transitions[2]" in message
    assert "n=4" in message.replace(" ", "")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--precision 5", "precision: cannot use '5'"),
        ("--precision nan", "precision: cannot use"),
        ("--confidence 100%", "confidence: cannot use"),
        ("--budget soon", "budget: cannot use"),
        ("--seed -1", "seed: cannot use"),
        ("--workers 0", "workers: cannot use"),
        ("--method crud", "Did you mean 'crude'?"),
        ("--set k", "NAME=VALUE"),
        ("--set kk=1", "Did you mean 'k'?"),
        ("--option slope=1", "--method"),
        ("--method crude --option slope=1", "slope"),
    ],
)
def test_bad_options_are_refused_before_a_database_is_made(tmp_path, words, message):
    ran = estimate(*words.split(), "--db", tmp_path / "new.db")
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert message in ran.stderr
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    other = tmp_path / "notes.txt"
    other.write_text("Not a database at all.")
    ran = estimate("--db", other)
    assert ran.exit_code == 2
    assert "not a SQLite file" in ran.stderr
    assert other.read_text() == "Not a database at all."


def test_a_live_line_shows_the_running_estimate(db, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    autores.estimate(easy_queue(), budget="0.3s", workers=1, progress=True)
    shown = capsys.readouterr()
    assert "crude: 0.01" in shown.err
    assert not shown.out


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy", "pydantic", "sqlalchemy"}),
        (
            ["estimate", *EASY_QUEUE, "--precision", "9%"],
            {"optuna", "alembic", "rich", "scipy.stats", "distributed"},
        ),
    ],
)
def test_heavy_libraries_are_not_imported(db, words, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "autores", *words]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "click" in imported
    assert not imported & unwanted

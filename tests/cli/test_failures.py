"""A failure that is not the user's gets one line and the status 1, and loses nothing."""

import errno

import pytest
from click.testing import CliRunner
from processes import EASY_QUEUE, easy_queue, figures, stored, tuned_database

import autores
from autores._cli import cli
from autores._running import production


class Panic(BaseException):
    """As a library written in Rust raises."""


def run_that_fails(error, db, monkeypatch, traceback=None):
    def batch(study, plan, seed, index, usual=production.run_batch):
        if index == 3:
            raise error
        return usual(study, plan, seed, index)

    words = ("estimate", *EASY_QUEUE, "--seed", 5, "--workers", 1, "--db", db, "--json")
    with monkeypatch.context() as patch:
        patch.setattr(production, "run_batch", batch)
        patch.setattr("autores._api.estimate.CHECKPOINT_SECONDS", 0)
        runner = CliRunner(env={"AUTORES_TRACEBACK": traceback})
        return runner.invoke(cli, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "not enough memory"),
        (OSError(errno.ENOSPC, "No space left on device"), "No space left"),
        (KeyError("slot\n" * 500), "autores failed (KeyError"),
        (Panic(), "autores failed (Panic)"),
    ],
)
def test_a_failure_gets_one_line_and_the_run_can_be_resumed(error, words, tmp_path, monkeypatch):
    db = tuned_database(tmp_path / "runs.db")
    ran = run_that_fails(error, db, monkeypatch)
    [line] = ran.stderr.splitlines()
    assert (ran.exit_code, ran.stdout) == (1, "")
    assert words in line and "AUTORES_TRACEBACK=1" in line and len(line) < 400
    assert stored(db, "estimates")[0].checkpoint["batches"] > 0

    usual = {"db": db, "seed": 5, "workers": 1, "budget": "3e6steps"}
    resumed = autores.estimate(easy_queue(), resume=True, **usual)
    assert figures(resumed) == figures(autores.estimate(easy_queue(), **usual))


def test_the_traceback_can_be_had(tmp_path, monkeypatch):
    with pytest.raises(KeyError):
        run_that_fails(KeyError(), tuned_database(tmp_path / "runs.db"), monkeypatch, "1")

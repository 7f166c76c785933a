"""Real processes, ended by real signals."""

import os
import random
import signal
import sqlite3
import time
from contextlib import ExitStack, closing

import pytest
from processes import (
    EAGER,
    EASY_QUEUE,
    PATIENCE_SECONDS,
    STUDIES,
    figures,
    has_ended,
    started,
    stored,
    strict_json,
    until,
    workers_of,
)

import autores

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
ENDLESS = ("--precision", "1e-7", "--workers", 2, "--json")


def saved_batches(db):
    return max((run.checkpoint.get("batches", 0) for run in stored(db, "estimates")), default=0)


def ending(process):
    output, errors = process.communicate(timeout=PATIENCE_SECONDS)
    assert "Traceback" not in errors
    return process.returncode, strict_json(output), errors.splitlines()


AS_A_WORKER_STARTS = """
import os, signal
from loky.backend import fork_exec
def start(*arguments, usual=fork_exec.fork_exec, **keywords):
    child = usual(*arguments, **keywords)
    os.kill(os.getpid(), signal.SIGTERM)
    return child
fork_exec.fork_exec = start
"""
IN_A_FINALIZER = """
import signal, weakref
from autores._running import production
def merge(self, *batch, usual=production.Production._merge):
    if self.state.batches == 2:
        weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
    usual(self, *batch)
production.Production._merge = merge
"""


@pytest.mark.parametrize("moment", [AS_A_WORKER_STARTS, IN_A_FINALIZER], ids=["start", "finalizer"])
def test_a_signal_is_heard_at_an_awkward_moment(db, moment):
    program = "-c", EAGER.replace("\nmain()", f"{moment}main()")
    with started("estimate", *EASY_QUEUE, *ENDLESS, "--db", db, program=program) as process:
        status, result, _ = ending(process)
    assert (status, result["status"]) == (130, "interrupted")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "sigterm"])
def test_a_signal_gives_the_result_so_far_and_leaves_no_worker(db, estimate, number):
    with started("estimate", *EASY_QUEUE, *ENDLESS, "--seed", 5, "--db", db) as process:
        workers = workers_of(process)
        os.killpg(process.pid, number)  # as a terminal or a batch system does
        status, result, errors = ending(process)
    assert (status, result["status"]) == (130, "interrupted")
    assert "--resume" in errors[-1]
    assert all(map(has_ended, workers))
    assert stored(db, "estimates")[0].result == result

    budget = f"{result['steps'] + 10**6}steps"
    assert figures(estimate(resume=True, budget=budget)) == figures(estimate(budget=budget))


@pytest.mark.slow
def test_kills_at_seeded_moments_lose_nothing(db, estimate):
    moments = random.Random(7)
    for _ in range(2):
        before = saved_batches(db)
        with started("estimate", *EASY_QUEUE, *ENDLESS, "--resume", "--db", db) as process:
            workers = workers_of(process)
            moments.choice(workers).kill()
            until(lambda before=before: saved_batches(db) > before + 3)
            time.sleep(moments.uniform(0, 0.05))
            workers = workers_of(process)
            process.kill()
            until(lambda workers=workers: all(map(has_ended, workers)))
        with closing(sqlite3.connect(db)) as connection:
            assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]

    (run,) = stored(db, "estimates")
    budget = f"{run.result['steps'] + 10**6}steps"
    resumed = estimate(resume=True, budget=budget, seed=None)
    assert figures(resumed) == figures(estimate(budget=budget, seed=run.seed))


def test_an_interrupted_tuning_keeps_its_trials(db):
    before = len(stored(db, "trials"))
    words = (STUDIES / "ruin-exponential.toml", "--method", "branching", "--budget", "1h")
    with started("tune", *words, *ENDLESS, "--db", db) as process:
        until(lambda: len(stored(db, "trials")) > before)
        process.terminate()
        status, tuning, errors = ending(process)
    assert (status, tuning["status"]) == (130, "interrupted")
    assert errors[-1].startswith("interrupted")
    assert stored(db, "tunings")[-1].status == "interrupted"
    assert tuning["trials"] >= 1


@pytest.mark.slow
def test_processes_share_a_new_database_and_a_new_kernel_cache(tmp_path):
    db, environment = tmp_path / "new.db", {**os.environ, "AUTORES_CACHE": str(tmp_path / "cache")}
    walk = STUDIES / "walk.toml"  # which needs only one kernel
    words = ("estimate", walk, "--set", "level=2", "--method", "crude", "--budget", "1e6steps")
    with ExitStack() as stack:
        processes = [
            stack.enter_context(started(*words, "--json", "--db", db, env=environment))
            for _ in range(2)
        ]
        endings = [ending(process) for process in processes]
    assert [status for status, _, _ in endings] == [0, 0]
    study = autores.load(walk, level=2)
    for _, result, _ in endings:
        assert autores.reproduce(study, id=result["id"], db=db, workers=1).matched

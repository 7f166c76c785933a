"""Local workers: order, deaths, errors, and that none is left behind."""

import importlib
import itertools
import os
import signal
import sys
import threading
import time

import psutil
import pytest
from processes import has_ended, workers_of

from autores import InputError
from autores._running import interrupts, pool


@pytest.fixture
def said():
    return []


@pytest.fixture
def workers(from_workers, said):
    return pool.Pool("the study", 2, said.append)


def test_results_come_in_order_from_endless_calls(workers):
    def work(study, number):
        time.sleep(0.05 if number % 7 == 0 else 0)
        if number == 30:
            raise InputError("a bad rate")
        return study, number, number and os.getpid()

    calls = itertools.count()
    results = workers.map(work, zip(calls))
    studies, numbers, processes = zip(*itertools.islice(results, 30), strict=True)
    assert set(studies) == {"the study"}
    assert numbers == tuple(range(30))
    assert os.getpid() not in processes
    assert next(calls) < 60

    children = workers_of(psutil.Process())
    with pytest.raises(InputError, match="a bad rate"):
        next(results)
    assert all(map(has_ended, children))


def test_the_work_goes_on_here_while_the_workers_start(said, monkeypatch):
    monkeypatch.setattr(pool._Executor, "has_result", lambda executor: False)
    results = pool.Pool("the study", 2, said.append).map(lambda _, n: -n, zip(range(5)))
    assert (list(results), said) == ([0, -1, -2, -3, -4], [])


def test_the_call_of_a_dead_worker_is_run_again_and_counted_once(workers, tmp_path):
    def work(study, number):
        if number == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            psutil.Process().kill()
        return number

    assert list(workers.map(work, zip(range(20)))) == list(range(20))
    assert (tmp_path / "died").exists()


def test_a_call_that_always_kills_its_worker_ends_the_run(workers, monkeypatch):
    monkeypatch.setattr(pool, "ATTEMPTS", 2)
    with pytest.raises(InputError, match="keep dying"):
        list(workers.map(lambda study, number: number == 3 and os._exit(1), zip(range(9))))


def test_workers_are_no_forks_of_a_process_that_has_native_threads(workers, monkeypatch):
    """A fork would keep all that this process holds, the locks of its threads included."""
    monkeypatch.setattr(sys, "held_here", True, raising=False)
    results = workers.map(lambda _, n: n > 0 and hasattr(sys, "held_here"), zip(range(4)))
    assert not any(results)


def test_workers_see_what_was_assigned_in_the_users_module(workers, said, tmp_path, monkeypatch):
    (tmp_path / "plant.py").write_text("RATE = 1\ndef work(study, n):\n    return n * RATE\n")
    monkeypatch.syspath_prepend(tmp_path)
    plant = importlib.import_module("plant")
    plant.RATE = 5
    assert (list(workers.map(plant.work, zip(range(3)))), said) == ([0, 5, 10], [])


def test_workers_that_compute_otherwise_are_not_used(workers, said, monkeypatch):
    monkeypatch.setattr(sys, "setting", 5, raising=False)
    results = workers.map(lambda _, n: n * getattr(sys, "setting", 1), zip(range(1, 4)))
    assert list(results) == [5, 10, 15]
    assert "another result" in said[0]


def test_what_cannot_be_pickled_runs_here(workers, said):
    lock = threading.Lock()
    assert list(workers.map(lambda _, n: n + lock.locked(), zip(range(3)))) == [0, 1, 2]
    assert "cannot pickle" in said[0]


def test_ctrl_c_does_not_wait_for_the_work_but_the_next_work_does():
    released, events = threading.Event(), []

    def stubborn():
        signal.raise_signal(signal.SIGINT)
        released.wait(30)
        events.append("left behind")

    with pytest.raises(KeyboardInterrupt):
        interrupts.interruptibly(stubborn)
    events.append("interrupted")
    released.set()
    interrupts.interruptibly(events.append, "next")
    assert events == ["interrupted", "left behind", "next"]

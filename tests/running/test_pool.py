"""Local workers: order, deaths, errors, and that none is left behind."""

import itertools
import os
import signal
import threading
import time

import psutil
import pytest
from processes import has_ended

from autores import InputError
from autores._running import interrupts, pool


@pytest.fixture(params=["fork", "spawn"])
def workers(request, monkeypatch):
    if request.param == "spawn":
        monkeypatch.setattr(pool, "_can_fork", lambda: False)
    elif not hasattr(os, "fork"):
        pytest.skip("this system cannot fork")
    else:
        monkeypatch.setattr(pool, "_can_fork", lambda: True)
    return pool.Pool("the study", 2)


def test_results_come_in_order_from_endless_calls(workers):
    def work(study, number):
        time.sleep(0.05 if number % 7 == 0 else 0)
        if number == 30:
            raise InputError("a bad rate")
        return study, number, os.getpid()

    calls = itertools.count()
    results = workers.map(work, zip(calls))
    studies, numbers, processes = zip(*itertools.islice(results, 30), strict=True)
    assert set(studies) == {"the study"}
    assert numbers == tuple(range(30))
    assert os.getpid() not in processes
    assert next(calls) < 60

    children = [psutil.Process(process) for process in set(processes)]
    with pytest.raises(InputError, match="a bad rate"):
        next(results)
    assert all(map(has_ended, children))


def test_the_call_of_a_dead_worker_is_run_again_and_counted_once(workers, tmp_path):
    def work(study, number):
        if number == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            psutil.Process().kill()
        return number

    assert list(workers.map(work, zip(range(20)))) == list(range(20))
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("workers", ["fork"], indirect=True)
def test_a_call_that_always_kills_its_worker_ends_the_run(workers):
    with pytest.raises(InputError, match="keep dying"):
        list(workers.map(lambda study, number: number == 3 and os._exit(1), zip(range(9))))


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

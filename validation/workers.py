"""Long-lived worker processes. One that dies or hangs is replaced, and its study is a crash."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from validation.outcomes import Trial

Task = Callable[[int], Trial]


def _serve(connection: Connection, task: Task) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    sys.stdout = sys.stderr  # standard output is for the trials' lines
    with suppress(EOFError):
        while True:
            connection.send(task(connection.recv()))


class _Worker:
    def __init__(self, task: Task) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, task))
        self.process.start()
        theirs.close()

    def begin(self, seed: int, patience: float) -> None:
        self.seed, self.deadline = seed, time.monotonic() + patience
        self.connection.send(seed)

    def outcome(self) -> Trial | None:
        """None while the study is still running."""
        if self.connection.poll():
            with suppress(EOFError, ConnectionError):
                return self.connection.recv()
            self.end()
            return Trial(self.seed, "CRASH", f"The process ended with {self.process.exitcode}.")
        if time.monotonic() < self.deadline:
            return None
        self.end()
        return Trial(self.seed, "CRASH", "It did not end in time, and was killed.")

    def end(self) -> None:
        self.process.kill()
        self.process.join()


def run_all(task: Task, seeds: Iterable[int], jobs: int, patience: float) -> Iterator[Trial]:
    """Each seed's trial, as it ends. `patience` is the seconds after which one counts as hung."""
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    waiting, busy, idle = list(seeds)[::-1], [], []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else _Worker(task))
                busy[-1].begin(waiting.pop(), patience)
            soonest = min(worker.deadline for worker in busy)
            wait([worker.connection for worker in busy], max(soonest - time.monotonic(), 0))
            for worker in list(busy):
                if trial := worker.outcome():
                    busy.remove(worker)
                    if worker.process.is_alive():
                        idle.append(worker)
                    yield trial
    finally:
        for worker in busy + idle:
            worker.end()

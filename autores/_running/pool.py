"""Worker processes on this machine, which may die at any moment and never outlive their parent."""

from __future__ import annotations

import functools
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from itertools import islice
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any

from autores._errors import InputError
from autores._running.workers import ATTEMPTS, KEEPS_DYING, Call, Returned, Workers
from autores._study import Study

FORK_SECONDS, SPAWN_SECONDS = 0.15, 4.0  # of work that repay starting workers each way
_QUEUED = 2  # calls that a worker holds, so that it never waits for the next
_AHEAD = 8  # calls per worker that may be done before an earlier, slower one


def _can_fork() -> bool:
    """A fork starts at once, with the kernels loaded, but copies locks that other threads hold."""
    return sys.platform == "linux" and threading.active_count() == 1


class Pool(Workers):
    def __init__(self, study: Study, count: int) -> None:
        super().__init__(study)
        self.count = count
        self.worthwhile_seconds = FORK_SECONDS if _can_fork() else SPAWN_SECONDS

    def map(
        self, function: Callable[..., Returned], calls: Iterable[Call]
    ) -> Generator[Returned, None, None]:
        crew = _Crew(functools.partial(function, self.study), self.count)
        numbered, given, taken = enumerate(calls), 0, 0
        try:
            while True:
                for job in islice(numbered, taken + _AHEAD * self.count - given):
                    crew.waiting.append(job)
                    given += 1
                if taken == given:
                    return
                yield crew.result(taken)
                taken += 1
        finally:
            for worker in crew.workers:
                worker.end()


class _Crew:
    """Hands out numbered calls, and hands those of a dead worker out again."""

    def __init__(self, function: Callable[..., Any], count: int) -> None:
        self.waiting: deque[tuple[int, Call]] = deque()
        self.workers: list[_Worker] = []
        self._function, self._count = function, count
        self._done: dict[int, tuple[Any, Exception | None]] = {}
        self._deaths: Counter[int] = Counter()

    def result(self, number: int) -> Any:
        while number not in self._done:
            self._hand_out()
            ready = wait([worker.pipe for worker in self.workers], timeout=0.1)
            for worker in [worker for worker in self.workers if worker.pipe in ready]:
                self._collect(worker)
        value, error = self._done.pop(number)
        if error:
            raise error
        return value

    def _hand_out(self) -> None:
        while len(self.workers) < self._count:
            self.workers.append(_Worker(self._function))
        while self.waiting:
            worker = min(self.workers, key=lambda worker: len(worker.jobs))
            if len(worker.jobs) == _QUEUED:
                return
            worker.jobs.append(self.waiting.popleft())
            with suppress(OSError):  # a death shows when its pipe is read
                worker.pipe.send(worker.jobs[-1][1])

    def _collect(self, worker: _Worker) -> None:
        try:
            answer = worker.pipe.recv()
        except (EOFError, OSError):
            self._bury(worker)
        else:
            self._done[worker.jobs.popleft()[0]] = answer

    def _bury(self, worker: _Worker) -> None:
        self.workers.remove(worker)
        worker.end()
        self.waiting.extendleft(reversed(worker.jobs))
        self._deaths.update(number for number, _ in islice(worker.jobs, 1))
        if ATTEMPTS in self._deaths.values():
            raise InputError(KEEPS_DYING)


class _Worker:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.jobs: deque[tuple[int, Call]] = deque()
        self.pipe, far_end = multiprocessing.Pipe()
        with far_end:
            self._process = (_fork if _can_fork() else _spawn)(function, far_end)

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _fork(function: Callable[..., Any], pipe: Connection) -> Any:
    context = multiprocessing.get_context("fork")
    process = context.Process(target=_serve, args=(function, pipe), daemon=True)
    # These reach the whole process group, and must find neither side in the midst of the fork.
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        process.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
    return process


def _spawn(function: Callable[..., Any], pipe: Connection) -> Any:
    import cloudpickle

    context = multiprocessing.get_context("spawn")
    process = context.Process(target=_serve, args=(cloudpickle.dumps(function), pipe), daemon=True)
    # The child would run the user's script again. It has no need to, so it is not shown one.
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        process.start()
    finally:
        sys.modules["__main__"] = script
    return process


def _serve(given: Callable[..., Any] | bytes, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if not isinstance(given, bytes):  # forked, and so with the signal held back
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    gc.freeze()  # collecting would copy the pages that a fork shares
    threading.Thread(target=_end_with_parent, daemon=True).start()
    function = pickle.loads(given) if isinstance(given, bytes) else given
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_answer(function, pipe.recv()))


def _answer(function: Callable[..., Any], call: Call) -> tuple[Any, Exception | None]:
    try:
        return function(*call), None
    except Exception as error:
        return None, error


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)

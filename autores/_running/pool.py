"""Worker processes on this machine, which may die at any moment and never outlive their parent.

They are fresh interpreters, kept by loky. A fork would start sooner, but hangs or aborts once the
user's code has native threads. So this process goes on working until they are ready.
"""

from __future__ import annotations

import functools
import math
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from autores._engine.ledger import Timed, ledger
from autores._engine.tally import Tally
from autores._errors import InputError, shortened, traceback_wanted
from autores._running import pool_worker
from autores._running.interrupts import POLL_SECONDS, interruptibly
from autores._running.workers import ATTEMPTS, KEEPS_DYING, Call, Returned, Workers
from autores._study import Study

_AHEAD = 8  # calls per worker that may be done before an earlier, slower one
_ROUNDING = 1e-9  # by which a sum may differ when the user's code spreads it over threads


class Pool(Workers):
    worthwhile_seconds = 2.0  # a worker spends about half of that on its imports

    def __init__(self, study: Study, count: int, say: Callable[[str], None]) -> None:
        super().__init__(study)
        self.count, self._say = count, say
        # Those that `spread` keeps for each function; None where they cannot serve it.
        self._kept: dict[Callable[..., Timed], _Executor | None] = {}

    def map(
        self, function: Callable[..., Returned], calls: Iterable[Call]
    ) -> Generator[Returned, None, None]:
        calls = iter(calls)
        if (first := next(calls, None)) is None:
            return
        with closing(_Executor(functools.partial(function, self.study), self.count)) as executor:
            # The workers repeat the first call, to show that the study reached them unchanged.
            obstacle = _failure_of(executor.start, first)
            expected = interruptibly(function, self.study, *first)
            yield expected
            while not obstacle and not executor.has_result():
                if (call := next(calls, None)) is None:
                    return
                yield interruptibly(function, self.study, *call)
            if not (obstacle := obstacle or _failure_of(_repeats, executor, expected)):
                yield from executor.results(calls)
                return
        self._stay(obstacle)
        yield from super().map(function, calls)

    def spread(self, function: Callable[..., Timed], calls: Sequence[Call]) -> Iterator[Timed]:
        if function not in self._kept:
            ledger().require(len(calls) + 1)
            ledger().charge(1)  # for the workers' repetition of the first call
            self._kept[function] = new = _Executor(
                functools.partial(function, self.study), self.count
            )
            obstacle = _failure_of(new.start, calls[0])
            yield (expected := function(self.study, *calls[0]))
            calls = calls[1:]
            if obstacle := obstacle or _failure_of(_repeats, new, expected):
                self._stay(obstacle)
                self._kept[function] = None
                new.close()
        executor = self._kept[function]
        yield from executor.results(iter(calls)) if executor else super().map(function, calls)

    def close(self) -> None:
        for executor in filter(None, self._kept.values()):
            executor.close()

    def _stay(self, obstacle: str) -> None:
        self._say(
            f"The run stays on one core, because the study cannot be sent to workers: {obstacle}. "
            "Keep what cannot be pickled, and any setting of a library, inside the functions."
        )


def _failure_of(action: Callable[..., None], *arguments: object) -> str | None:
    try:
        action(*arguments)
    except Exception as error:
        return shortened(str(error) or type(error).__name__, 160).rstrip(".")
    return None


def _repeats(executor: _Executor, expected: object) -> None:
    if not _alike(executor.result(), expected):
        raise ValueError("they gave another result for the same batch")


def _alike(one: object, other: object) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return all(map(_alike, one, other))
    if isinstance(one, Tally) and isinstance(other, Tally):
        figures = [(tally.mean, tally.steps, tally.peak or 0.0) for tally in (one, other)]
        return all(math.isclose(a, b, rel_tol=_ROUNDING) for a, b in zip(*figures, strict=True))
    if isinstance(one, Timed) and isinstance(other, Timed):  # a failure may be a passing one
        return math.isnan(other.value) or math.isclose(one.value, other.value, rel_tol=_ROUNDING)
    return one == other


@dataclass
class _Job:
    call: Call
    future: Future[Any] = field(default_factory=Future)

    @property
    def is_lost(self) -> bool:
        return not self.future.done() or isinstance(self.future.exception(), BrokenExecutor)


class _Executor:
    """Gives results in order. loky ends every worker when one dies, so it then starts new ones."""

    def __init__(self, function: Callable[..., Any], count: int) -> None:
        self._function, self._count = function, count
        self._jobs: deque[_Job] = deque()
        self._deaths = 0  # since the last result
        self._loky: Any = None
        self._watched_end, self._held_end = multiprocessing.Pipe(duplex=False)

    def start(self, call: Call) -> None:
        self._jobs.append(_Job(call))
        self._restart()

    def results(self, calls: Iterator[Call]) -> Iterator[Any]:
        while True:
            for call in islice(calls, _AHEAD * self._count - len(self._jobs)):
                self._jobs.append(job := _Job(call))
                self._submit(job)
            if not self._jobs:
                return
            yield self.result()

    def has_result(self, timeout: float = 0.0) -> bool:
        """Whether `result` would return or raise at once."""
        job = self._jobs[0]
        if wait([job.future], timeout).not_done:
            return False
        if job.is_lost and self._deaths < ATTEMPTS - 1:
            self._deaths += 1
            self._restart()
            return False
        return True

    def result(self) -> Any:
        while not self.has_result(POLL_SECONDS):
            pass
        job, self._deaths = self._jobs.popleft(), 0
        if job.is_lost:
            raise InputError(KEEPS_DYING)
        return job.future.result()

    def close(self) -> None:
        self._end_workers()
        self._watched_end.close()
        self._held_end.close()

    @functools.cached_property
    def _pickled(self) -> bytes:
        from autores._running.shipping import pickled

        return pickled(self._function)

    def _restart(self) -> None:
        from loky import ProcessPoolExecutor

        self._end_workers()
        self._loky = ProcessPoolExecutor(
            self._count,
            initializer=pool_worker.start,
            initargs=(self._pickled, self._watched_end),
            # Unless this is set, loky has a worker that crashes print its stack.
            env={"PYTHONFAULTHANDLER": "1" if traceback_wanted() else ""},
        )
        interruptibly(self._launch)  # in a thread of its own, where no signal can break it off

    def _launch(self) -> None:
        if os.name == "posix":
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # now, because starting it unblocks the signal
            # Workers inherit this, and so print nothing at a Ctrl-C that comes while they start.
            usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            for job in [job for job in self._jobs if job.is_lost]:
                self._submit(job)
        finally:
            if os.name == "posix":
                signal.pthread_sigmask(signal.SIG_SETMASK, usual)

    def _submit(self, job: _Job) -> None:
        try:
            job.future = self._loky.submit(pool_worker.run, *job.call)
        except BrokenExecutor as error:
            job.future = Future()
            job.future.set_exception(error)

    def _end_workers(self) -> None:
        if self._loky:
            self._loky.shutdown(kill_workers=True)
            self._loky = None

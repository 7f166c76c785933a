"""What a whole command spends: start-up, compiling, tuning and checks included."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from autores._engine.budget import waiting
from autores._engine.ledger import ledger, new_ledger

_since: ContextVar[float] = ContextVar("since", default=0.0)
_began: ContextVar[float] = ContextVar("began", default=0.0)
_from_start: ContextVar[bool] = ContextVar("from_start", default=False)


def count_start_up() -> None:
    """For a process that exists only to run one command."""
    _from_start.set(True)


@contextmanager
def counted() -> Iterator[None]:
    """Around one function of the interface. Of several in a command, the first has the start-up."""
    token = _since.set(waiting.seconds + (0.0 if _from_start.get() else time.process_time()))
    began = _began.set(time.perf_counter() - time.process_time() * _from_start.get())
    _from_start.set(False)
    try:
        with new_ledger():
            yield
    finally:
        _since.reset(token)
        _began.reset(began)


def seconds() -> float:
    """Of this process so far, with the time that the user's functions have waited."""
    return time.process_time() + waiting.seconds - _since.get()


def keys() -> dict[str, float]:
    """Those of a result, but for the processor time."""
    account = ledger()
    return {
        "calls": account.calls,
        "reused_calls": account.reused,
        "failed_calls": account.failed,
        "total_wall_seconds": time.perf_counter() - _began.get(),
    }

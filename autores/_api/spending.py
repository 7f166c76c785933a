"""The processor time of a whole command: start-up, compiling and tuning included."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_since: ContextVar[float] = ContextVar("since", default=0.0)
_from_start: ContextVar[bool] = ContextVar("from_start", default=False)


def count_start_up() -> None:
    """For a process that exists only to run one command."""
    _from_start.set(True)


@contextmanager
def counted() -> Iterator[None]:
    """Around one function of the interface. Of several in a command, the first has the start-up."""
    token = _since.set(0.0 if _from_start.get() else time.process_time())
    _from_start.set(False)
    try:
        yield
    finally:
        _since.reset(token)


def seconds() -> float:
    """Of this process, so far."""
    return time.process_time() - _since.get()

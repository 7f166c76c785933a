"""Share a pilot's work among threads, which need no start-up and copy nothing.

That serves only compiled kernels, which let go of Python's lock while they run.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Part = TypeVar("Part")
Returned = TypeVar("Returned")

_LEAST_SHARE = 0.002  # seconds of work, which repay waking a thread
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    with ThreadPoolExecutor(count) as executor:
        token = _pool.set((executor, count) if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def shares(count: int, seconds: float) -> list[int]:
    """So many items, which take about so long in all, divided among the cores."""
    cores = pool[1] if (pool := _pool.get()) else 1
    parts = max(1, min(cores, count, int(seconds / _LEAST_SHARE)))
    return [(count + index) // parts for index in range(parts)]


def at_once(function: Callable[[Part], Returned], parts: Sequence[Part]) -> list[Returned]:
    pool = _pool.get()
    return list(pool[0].map(function, parts) if pool and parts[1:] else map(function, parts))

"""Keep Ctrl-C prompt.

Python handles a signal only in the main thread, and only between calls into compiled code. So
long work runs in another thread, while the main one waits and stays free to report.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

Returned = TypeVar("Returned")

# Waits are made in spells, because a signal that reaches another thread does not end them.
POLL_SECONDS = 0.1
_unfinished: set[Future[Any]] = set()


def interruptibly(function: Callable[..., Returned], *arguments: object) -> Returned:
    """Call `function`. After Ctrl-C it is left to end by itself, and its result is dropped."""
    if threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    _await_unfinished()  # work that was left behind may share memory with this
    future: Future[Returned] = Future()

    def work() -> None:
        _unfinished.add(future)  # here too, for a Ctrl-C that comes while the thread starts
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
    thread.start()
    _unfinished.add(future)
    _await_unfinished()
    thread.join()
    return future.result()


def _await_unfinished() -> None:
    while wait(_unfinished, timeout=POLL_SECONDS).not_done:
        pass
    _unfinished.clear()

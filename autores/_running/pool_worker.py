"""What runs inside a local worker.

It imports little, because the parent waits for that while it hands over a large study.
"""

from __future__ import annotations

import functools
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

_pickled_function = b""


def start(pickled_function: bytes, parent: Connection) -> None:
    global _pickled_function
    _pickled_function = pickled_function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends its workers
    sys.stdout = sys.stderr  # standard output is for results alone
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def run(*call: Any) -> Any:
    return _function()(*call)


@functools.cache
def _function() -> Callable[..., Any]:
    """Unpickled within a call, so that a failure goes back to the parent as that call's."""
    return pickle.loads(_pickled_function)


def _end_with(parent: Connection) -> None:
    """Nothing is ever sent. The pipe closes when the parent ends, even by `kill -9`."""
    with suppress(EOFError, OSError):
        parent.recv()
    os._exit(1)

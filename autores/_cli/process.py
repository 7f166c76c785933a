"""What a command may do because the whole process is its own, and a library may not."""

from __future__ import annotations

import _thread
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

BAD_INPUT, DOUBTFUL, INTERRUPTED = 2, 3, 130


def _interrupt_again(lost: sys.UnraisableHookArgs) -> None:
    """Python discards an interrupt that falls within a finalizer."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


@contextmanager
def owned() -> Iterator[None]:
    # The cores go to workers. Idle BLAS threads would only spin, and make forking unsafe.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(100_000)  # imports make many objects and next to no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again
    try:
        yield
    except SystemExit as ending:
        if ending.code == INTERRUPTED:  # without waiting for a kernel or the compiler to end
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        gc.freeze()  # spares the collector a last walk over everything
        raise

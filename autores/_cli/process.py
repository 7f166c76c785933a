"""What a command may do because the whole process is its own, and a library may not."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

BAD_INPUT, DOUBTFUL, INTERRUPTED = 2, 3, 130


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
    try:
        yield
    except SystemExit as ending:
        if ending.code == INTERRUPTED:  # without waiting for a kernel or the compiler to end
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        gc.freeze()  # spares the collector a last walk over everything
        raise

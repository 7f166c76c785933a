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

from autores._errors import TRACEBACK_VARIABLE, shortened, traceback_wanted

FAILED, BAD_INPUT, DOUBTFUL, INTERRUPTED = 1, 2, 3, 130


def failure_message(error: BaseException | None) -> str:
    """What stands in place of a traceback."""
    detail = shortened(error, 200).rstrip(".")
    if isinstance(error, MemoryError):
        cause = f"there is not enough memory{f' ({detail})' if detail else ''}"
        remedy = "Use fewer --workers, a smaller model or a larger machine."
    elif isinstance(error, OSError):
        cause, remedy = f"the system refused ({detail})", "Mend that, and run the command again."
    else:
        cause = f"autores failed ({type(error).__name__}{': ' if detail else ''}{detail})"
        remedy = "Please report this."
    return (
        f"{cause}. {remedy} What was stored is kept. "
        f"Set {TRACEBACK_VARIABLE}=1 to see the traceback."
    )


def _warn_of(error: BaseException | None) -> None:
    """For an exception in a background thread or a finalizer, which does not end the command."""
    print(f"Warning: {failure_message(error)}", file=sys.stderr)


def _interrupt_again(lost: sys.UnraisableHookArgs) -> None:
    """Python discards an interrupt that falls within a finalizer."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, _thread.interrupt_main).start()
    elif traceback_wanted():
        sys.__unraisablehook__(lost)
    else:
        _warn_of(lost.exc_value)


@contextmanager
def owned() -> Iterator[None]:
    # The cores go to workers. Idle BLAS threads would only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # After an interruption, loky's helper process would report the locks that it has tidied away.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    gc.set_threshold(100_000)  # imports make many objects and next to no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again
    if not traceback_wanted():
        threading.excepthook = lambda lost: _warn_of(lost.exc_value)
    try:
        yield
    except SystemExit as ending:
        if ending.code == INTERRUPTED:  # without waiting for a kernel or the compiler to end
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        gc.freeze()  # spares the collector a last walk over everything
        raise

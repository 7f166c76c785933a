"""One kernel cache for the whole run, shared by its processes and apart from the user's own."""

import gc
import os
import signal
from pathlib import Path

# The cache is keyed by content, so keeping it between runs cannot make a test pass wrongly.
os.environ.setdefault("AUTORES_CACHE", str(Path(__file__).parents[1] / ".cache" / "kernels"))
os.environ.pop("AUTORES_DB", None)
for library in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

# Compiling leaves millions of long-lived objects, which frequent collections would keep visiting.
gc.set_threshold(50_000, 20, 100)

# A shell starts a background job with Ctrl-C ignored, and the tests of interruptions need it.
signal.signal(signal.SIGINT, signal.default_int_handler)

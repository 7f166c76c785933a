"""How long a step of the user's code takes, so that pilots fit the budget."""

from __future__ import annotations

import math
import statistics
import time
from contextlib import suppress

from autores._engine.cache import cache_folder

_DRIFT = 4.0  # a factor beyond the noise of a timing


def settled_seconds(measured: float, key: str) -> float:
    """The timing to a factor of three, and the same as last time unless it is far from that.

    A tuning with a budget in steps depends on this figure, and must not depend on the clock.
    """
    file = cache_folder() / "paces" / key[:32]
    with suppress(OSError, ValueError):
        if measured / _DRIFT < (earlier := float(file.read_text())) < measured * _DRIFT:
            return earlier
    rounded = 10 ** (round(2 * math.log10(max(measured, 1e-8))) / 2)
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(repr(rounded))
    return rounded


class Stopwatch:
    """Times each call that is made within it."""

    def __init__(self) -> None:
        self._times: list[tuple[float, float]] = []  # on the wall and on the processor
        self.total = 0.0

    def __enter__(self) -> None:
        self._since = time.process_time(), time.perf_counter()

    def __exit__(self, *_: object) -> None:
        wall = time.perf_counter() - self._since[1]
        self._times.append((wall, time.process_time() - self._since[0]))
        self.total += wall

    @property
    def waits(self) -> bool:
        """Whether the work is done elsewhere, as by another program."""
        idle = [wall > max(1e-4, 5 * cpu) for wall, cpu in self._times]
        return sum(idle) > 0.8 * len(idle)

    @property
    def seconds(self) -> float:
        """The mean without the slowest calls, which paid for imports or met a busy machine."""
        waits = self.waits
        times = sorted(wall if waits else min(wall, cpu or wall) for wall, cpu in self._times)
        return statistics.fmean(times[: math.ceil(0.9 * len(times))])

"""Budgets, in seconds or in model steps, and a meter for what has been spent."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from autores._errors import InputError, shortened

_SECONDS = {"ms": 1e-3, "": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_AMOUNT = re.compile(r"\s*((?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]*)\s*")


@dataclass(frozen=True)
class Budget:
    amount: float
    in_steps: bool = False

    @classmethod
    def parse(cls, given: str | float) -> Budget:
        match = _AMOUNT.fullmatch(str(given).lower())
        if match and match[2] in (*_SECONDS, "step", "steps"):
            amount = float(match[1].replace("_", "")) * _SECONDS.get(match[2], 1)
            if 0 < amount < math.inf:
                return cls(amount, in_steps=match[2] not in _SECONDS)
        raise InputError(f"budget: cannot use '{shortened(given)}'. Write 30s, 5m, 2h or 1e8steps.")

    def __str__(self) -> str:
        return f"{self.amount:g}{'steps' if self.in_steps else 's'}"


class _Compiling:
    """Adds up the time spent compiling and loading, which no budget or efficiency counts."""

    wall = cpu = 0.0
    _depth = 0

    def __enter__(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since = time.perf_counter(), time.process_time()

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.wall += time.perf_counter() - self._since[0]
            self.cpu += time.process_time() - self._since[1]


compiling = _Compiling()


class _Waiting:
    """Adds up the time that users' functions spend waiting, as for another program to finish.

    It is what such a model costs, so it counts as processor time.
    """

    seconds = 0.0

    @contextmanager
    def counted(self, wanted: bool) -> Iterator[None]:
        start = time.perf_counter() - time.process_time()
        try:
            yield
        finally:
            self.seconds += max(time.perf_counter() - time.process_time() - start, 0.0) * wanted


waiting = _Waiting()


def wall_clock() -> float:
    return time.perf_counter() - compiling.wall


def cpu_clock() -> float:
    return time.process_time() - compiling.cpu + waiting.seconds


class Meter:
    """How much of a budget is gone."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.steps = 0
        self.charged = 0  # to a budget in steps, for other work, such as solving and fitting
        self._start = wall_clock()

    @property
    def spent(self) -> float:
        """In the budget's own unit."""
        return self.steps + self.charged if self.budget.in_steps else wall_clock() - self._start

    @property
    def left(self) -> float:
        return max(0.0, self.budget.amount - self.spent)

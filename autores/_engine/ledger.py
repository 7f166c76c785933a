"""The account of one command's calls of the model: how many it made, may make, and need not make.

A function of the user's is charged for before it is called, so the cap is exact. Compiled code
cannot be stopped at a given step; its steps are entered afterwards.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

# The race takes about this many calls to reach ±10%, so with fewer, calls are what counts.
FEW_CALLS = 50_000
# The same holds for a call that takes this long: a minute's tuning affords a quarter of those.
SLOW_SECONDS = 0.005
_STEPS_MARGIN = 0.9  # of the cap, where compiled work stops, since its last run may be a long one


class OutOfCalls(BaseException):
    """The cap is reached. It is no `Exception`, which would count as the function's own failure."""


class Timed(NamedTuple):
    """What one call gave, NaN if it failed, and how long it took."""

    value: float
    seconds: float


class Evaluation(NamedTuple):
    point: list[float]  # in standard normal space; empty if the method drew the inputs otherwise
    inputs: dict[str, Any]
    value: float
    seconds: float


class Archive(Protocol):
    """Where evaluations outlive the command."""

    def load(self, function: str) -> Iterable[Evaluation]: ...

    def save(self, function: str, evaluations: Sequence[Evaluation]) -> None: ...


class Spreader(Protocol):
    """Other processes, which can make single calls side by side."""

    worthwhile_seconds: float

    def spread(self, function: Callable[..., Timed], calls: Sequence[Any]) -> Iterator[Timed]: ...


@dataclass
class Ledger:
    cap: float = math.inf
    is_strict: bool = False  # whether the user set `max_calls`, rather than a budget in steps
    is_exact: bool = True  # whether the model charges for its own calls, as compiled code cannot
    archive: Archive | None = None
    spreader: Spreader | None = None
    calls: int = 0
    reused: int = 0  # evaluations that were looked up, and cost no call
    failed: int = 0  # points that `on_error` decided
    _kept_back: float = 0.0
    _known: dict[str, dict[str, Evaluation]] = field(default_factory=dict)

    @property
    def is_tight(self) -> bool:
        return self.cap <= FEW_CALLS

    @property
    def left(self) -> float:
        return max(self.cap - self._kept_back - self.calls, 0)

    @property
    def steps_left(self) -> float:
        """What a run that is about to start should stay within."""
        return self.left if self.is_exact else _STEPS_MARGIN * self.left

    def require(self, calls: int) -> None:
        if calls > self.cap - self._kept_back - self.calls:
            raise OutOfCalls

    def charge(self, calls: int) -> None:
        """Before the calls are made."""
        self.require(calls)
        self.calls += calls

    def enter_steps(self, steps: int) -> None:
        """After a pilot or a trial has taken them."""
        if not self.is_exact:
            self.calls += steps
            if self.calls > _STEPS_MARGIN * self.cap:
                raise OutOfCalls

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Hold some work to a share of what is left."""
        usual = self._kept_back
        if math.isfinite(self.cap):
            self._kept_back += math.floor((1 - share) * self.left)
        try:
            yield
        finally:
            self._kept_back = usual

    def close(self) -> None:
        """Stop, at its next call, any work that an interruption has left running."""
        self._kept_back, self.cap = 0.0, -1

    def known(self, function: str) -> dict[str, Evaluation]:
        """Its evaluations so far, by the `label` of their inputs."""
        if self.archive is None:
            return {}
        if function not in self._known:
            stored = self.archive.load(function)
            self._known[function] = {label(one.inputs): one for one in stored}
        return self._known[function]


def label(inputs: dict[str, Any]) -> str:
    return json.dumps(inputs, sort_keys=True)


_OUTSIDE_COMMANDS = Ledger()
_current: ContextVar[Ledger] = ContextVar("ledger")


def ledger() -> Ledger:
    return _current.get(_OUTSIDE_COMMANDS)


@contextmanager
def new_ledger() -> Iterator[Ledger]:
    token = _current.set(fresh := Ledger())
    try:
        yield fresh
    finally:
        fresh.close()
        _current.reset(token)

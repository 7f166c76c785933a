"""What a pilot works with: random streams, an allowance, a log, and other pilots' findings."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from autores._engine.budget import Meter
from autores._engine.ledger import ledger

Finding = TypeVar("Finding")
_FINE = 0.05  # the precision from which on pilots have their full size
_LEAST_SCALE = 0.03


class PilotFailed(Exception):
    """A pilot found nothing to propose. The message is a clause that says why."""


class OutOfReach(PilotFailed):
    """It failed because the event is impossible, or rarer than can be reported."""


class Inconclusive(PilotFailed):
    """A check ran out of time, which is not to have passed."""


class PilotContext:
    def __init__(
        self,
        meter: Meter,
        seeds: np.random.SeedSequence,
        step_seconds: float,
        options: Mapping[str, Any],
        log: Callable[[str, dict[str, Any]], None],
        precision: float = _FINE,
    ) -> None:
        self.meter = meter
        self.step_seconds = step_seconds
        self.precision = precision  # that the run is to reach
        self.options = options  # pinned by the user
        # The factor on a pilot's usual size. A rough run is short, and cannot repay a full one.
        self.scale = min(max((_FINE / precision) ** 3, _LEAST_SCALE), 1.0)
        self._seeds = seeds
        self._log = log
        self._findings: dict[str, Any] = {}
        self._limit = meter.budget.amount
        # One of a pilot's steps takes so many of the model's, and as long as so many.
        self._steps_in_one, self._stride = 1, 1.0

    def seed(self) -> np.random.SeedSequence:
        """A stream that nothing else uses."""
        return self._seeds.spawn(1)[0]

    def allow(self, share: float, at_least: float = 0.0) -> None:
        """Let the next pilot use this share of what is left, and at least a share of the whole."""
        allowance = max(share * self.meter.left, at_least * self.meter.budget.amount)
        self._limit = self.meter.spent + allowance

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Hold one part of a pilot to a share of what the pilot has left."""
        whole, spent = self._limit, self.meter.spent
        self._limit = spent + share * max(0.0, whole - spent)
        try:
            yield
        finally:
            self._limit = whole

    @contextmanager
    def pinning(self, options: Mapping[str, Any]) -> Iterator[None]:
        """Set the user's options aside, for a pilot that they are not meant for."""
        usual, self.options = self.options, options
        try:
            yield
        finally:
            self.options = usual

    @contextmanager
    def afresh(self) -> Iterator[None]:
        """Hide what other pilots have found, so that this one cannot inherit their mistakes."""
        usual, self._findings = self._findings, {}
        try:
            yield
        finally:
            self._findings = usual

    @contextmanager
    def counting(self, steps: int, seconds: float) -> Iterator[None]:
        """Let a pilot count as one step what takes this long, such as a whole path."""
        usual = self._steps_in_one, self._stride
        self._steps_in_one, self._stride = steps, seconds / self.step_seconds
        try:
            yield
        finally:
            self._steps_in_one, self._stride = usual

    def has_found(self, name: str) -> bool:
        return name in self._findings and not isinstance(self._findings[name], PilotFailed)

    def retry(self, *names: str) -> None:
        """Let what was missed be looked for again, now that there is more time."""
        for name in names:
            if not self.has_found(name):
                self._findings.pop(name, None)

    def retry_all(self) -> None:
        self.retry(*self._findings)

    def spend(self, steps: int) -> None:
        taken = steps * self._steps_in_one
        self.meter.steps += taken
        self.meter.charged += max(int(steps * self._stride) - taken, 0)
        ledger().enter_steps(taken)

    def charge(self, seconds: float) -> None:
        """For work other than steps, so that a budget in steps bounds that too."""
        self.meter.charged += int(seconds / self.step_seconds)

    @property
    def steps_left(self) -> int:
        """About how many steps this pilot may still take. Most need far fewer."""
        left = max(0.0, self._limit - self.meter.spent)
        steps = left if self.meter.budget.in_steps else left / self.step_seconds
        return int(min(steps, ledger().steps_left) / self._stride)

    def stage(self, method: str, **figures: object) -> None:
        """Record one stage of a pilot."""
        self._log(method, figures)

    def shared(self, name: str, find: Callable[[], Finding]) -> Finding:
        """Something that several pilots need, found (or missed) only once."""
        if name not in self._findings:
            try:
                self._findings[name] = find()
            except PilotFailed as failure:
                self._findings[name] = failure
        if isinstance(self._findings[name], PilotFailed):
            raise self._findings[name]
        return self._findings[name]

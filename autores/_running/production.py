"""A production run: batches merged strictly in order, until the goal is reached.

Whether to stop is decided after each batch from the batches so far, never from those that other
workers happen to have finished. So the result does not depend on the workers, or on any pause.
"""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from autores._engine.budget import Budget, waiting, wall_clock
from autores._engine.ledger import OutOfCalls, ledger
from autores._engine.tally import Tally
from autores._running.batches import run_batch
from autores._running.failures import failed_calls
from autores._running.plan import Plan
from autores._running.verdict import Verdict, judge
from autores._running.workers import Workers
from autores._study import Study

PATIENCE_SECONDS = 300.0  # without a budget
BLIND_PATIENCE_SECONDS = 10.0  # the same, for a plan that saw no hit in tuning
_PATIENCE_CALLS = 1000  # of a costly function, however long they take
_IDLE_BATCHES = 3  # after which a run that has taken no step never will
_HISTORY_GROWTH = 1.15  # in samples, from one point of the history to the next


@dataclass(frozen=True)
class Goal:
    """When to stop: at whichever comes first."""

    precision: float | None = None
    budget: Budget | None = None
    confidence: float = 0.95
    batches: int | None = None  # exactly so many, whatever else is asked


@dataclass(frozen=True)
class Checkpoint:
    """All that a run has found. It is replaced whole, so Ctrl-C never finds it half updated."""

    batches: int = 0
    tallies: tuple[Tally, ...] = ()
    wall_seconds: float = 0.0
    history: tuple[dict[str, float], ...] = ()

    @property
    def samples(self) -> int:
        return self.tallies[0].count if self.tallies else 0

    @property
    def steps(self) -> int:
        return sum(tally.steps for tally in self.tallies)

    @property
    def cpu_seconds(self) -> float:
        return sum(tally.seconds for tally in self.tallies)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "tallies": [tally.to_dict() for tally in self.tallies]}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Checkpoint:
        tallies = tuple(map(Tally.from_dict, fields["tallies"]))
        return cls(fields["batches"], tallies, fields["wall_seconds"], tuple(fields["history"]))


class Production:
    def __init__(
        self, study: Study, plan: Plan, seed: int, goal: Goal, start: Checkpoint | None = None
    ) -> None:
        self.study, self.plan, self.seed, self.goal = study, plan, seed, goal
        self.state = start or Checkpoint()
        patience = PATIENCE_SECONDS if plan.estimate is not None else BLIND_PATIENCE_SECONDS
        if ledger().is_strict or study._measure.typical_task().is_costly:
            calls = 3 * ledger().cap if ledger().is_strict else _PATIENCE_CALLS
            patience = max(patience, calls * study._measure.typical_task().step_seconds)
        self.is_out_of_calls = False
        self._limit = goal.budget or Budget(self.state.wall_seconds + patience)
        self._judged = Checkpoint(), Verdict()
        self._began = time.process_time() + waiting.seconds

    @property
    def verdict(self) -> Verdict:
        state = self.state
        if state.tallies and self._judged[0] is not state:
            self._judged = state, judge(self.study, self.plan, state.tallies, self.goal.confidence)
        return self._judged[1]

    @property
    def seconds_elsewhere(self) -> float:
        """About the CPU time of the batches that workers ran, or an earlier process."""
        here = time.process_time() + waiting.seconds - self._began
        return max(self.state.cpu_seconds - here, 0.0)

    @property
    def history(self) -> list[dict[str, float]]:
        """How the estimate converged, up to now."""
        earlier = [point for point in self.state.history if point["samples"] < self.state.samples]
        return [*earlier, *self._point()]

    def run(self, workers: Workers, after_batch: Callable[[], None] = lambda: None) -> None:
        if self._finished():
            return
        try:
            self._run(workers, after_batch)
        except OutOfCalls:  # the batch that did not fit is left out whole
            self.is_out_of_calls = True

    def _run(self, workers: Workers, after_batch: Callable[[], None]) -> None:
        origin = None
        with closing(self._batches(workers)) as batches:
            for tallies in _entered(batches):
                if origin is None:  # so that start-up, here or on a cluster, does not count
                    origin = wall_clock() - self.state.wall_seconds
                    origin -= sum(tally.seconds for tally in tallies)
                self._merge(tallies, wall_clock() - origin)
                if self._finished():
                    return
                after_batch()

    def seconds_left(self) -> float:
        """A forecast, at the pace so far."""
        state, precision = self.state, self.goal.precision
        if self.goal.batches is not None:
            return state.wall_seconds * (self.goal.batches / max(state.batches, 1) - 1)
        growth = self._limit.amount / self._spent if self._spent else math.inf
        if precision is not None and math.isfinite(self.verdict.precision):
            needed = min(self.verdict.precision / precision, 1e100) ** 2
            growth = min(growth, needed if self.verdict.settled else max(needed, 2))
        return state.wall_seconds * max(growth - 1, 0)

    @property
    def _spent(self) -> float:
        return self.state.steps if self._limit.in_steps else self.state.wall_seconds

    def _finished(self) -> bool:
        if self.goal.batches is not None:
            return self.state.batches >= self.goal.batches
        verdict, precision = self.verdict, self.goal.precision
        return (
            self._spent >= self._limit.amount
            or verdict.hopeless
            or (precision is not None and verdict.settled and verdict.precision <= precision)
            or (self.state.batches >= _IDLE_BATCHES and not self.state.tallies[0].steps)
        )

    def _batches(self, workers: Workers) -> Generator[list[Tally], None, None]:
        batch = functools.partial(_numbered_batch, plan=self.plan, seed=self.seed)
        calls: Iterator[tuple[int]] = zip(itertools.count(self.state.batches))
        if not workers.remote:
            # The first batch loads the kernels, which the workers then need not compile.
            for tallies in Workers(self.study).map(batch, calls):
                yield tallies
                if self.seconds_left() > workers.worthwhile_seconds:
                    break
        yield from workers.map(batch, calls)

    def _merge(self, tallies: list[Tally], wall_seconds: float) -> None:
        old, history = self.state, self.state.history
        if not history or old.samples >= _HISTORY_GROWTH * history[-1]["samples"]:
            history += self._point()
        if old.tallies:
            tallies = [so_far + new for so_far, new in zip(old.tallies, tallies, strict=True)]
        self.state = Checkpoint(old.batches + 1, tuple(tallies), wall_seconds, history)

    def _point(self) -> tuple[dict[str, float], ...]:
        """The present point of the history, if there is an interval yet."""
        state, verdict = self.state, self.verdict
        if verdict.estimate is None or verdict.interval is None:
            return ()
        low, high = verdict.interval
        spent = {"samples": state.samples, "cpu_seconds": state.cpu_seconds}
        return ({**spent, "estimate": verdict.estimate, "low": low, "high": high},)


def _entered(batches: Iterator[list[Tally]]) -> Iterator[list[Tally]]:
    """Enter in the ledger the calls that it has not seen: compiled ones, and those of workers."""
    account = ledger()
    seen = account.calls + account.reused
    for tallies in batches:
        if account.calls + account.reused == seen:
            account.calls += sum(tally.steps for tally in tallies)
            account.failed += sum(map(failed_calls, tallies))
        yield tallies
        seen = account.calls + account.reused


def _numbered_batch(study: Study, index: int, *, plan: Plan, seed: int) -> list[Tally]:
    return run_batch(study, plan, seed, index)

"""Several races within one tuning, each for an ordinary measure that a larger one rests on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from autores._engine.budget import Meter, cpu_clock
from autores._engine.ledger import OutOfCalls
from autores._measures.base import Measure
from autores._running.plan import Plan
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning.records import Journal, Outcome, Request, Trial

Tuner = Callable[[Study, Request, Journal, Workers], Outcome]
RACE_SHARE = 0.4  # of the budget: the least for a race that counts


class Piece(Study):
    def __init__(self, measure: Measure) -> None:
        vars(self)["_measure"] = measure


class Aside:
    """The journal of a race whose trials are not about the plan's main task, and are not kept."""

    def __init__(self, journal: Journal, purpose: str) -> None:
        self._journal, self._purpose = journal, purpose

    def activity(self, text: str) -> None:
        self._journal.activity(f"{self._purpose}, {text}")

    def stage(self, method: str, figures: dict[str, Any]) -> None:
        self.activity(f"pilot of {method}")

    def trial(self, trial: Trial) -> None:
        self.activity(f"trial of {trial.method}")


class Races:
    """Races that share one budget. Each has streams of its own."""

    def __init__(self, request: Request, tune: Tuner, workers: Workers) -> None:
        self._tune, self._workers, self._remote_seconds = tune, workers, 0.0
        self.meter, self._request, self._started = Meter(request.budget), request, cpu_clock()
        self._count = self._trials = 0

    def run(self, measure: Measure, share: float, journal: Journal, **changes: Any) -> Outcome:
        """The user's choice of methods is meant only for a race that is not on the side."""
        request, piece = self._request, Piece(measure)
        if isinstance(journal, Aside):
            request = replace(request, methods=(), options={}, past=(), hints={})
        self._count += 1
        budget = replace(request.budget, amount=share * request.budget.amount)
        request = replace(request, budget=budget, seed=request.seed + (self._count << 64))
        request, began = replace(request, **changes), cpu_clock()
        # A rough race is over sooner than its study could be sent out.
        workers = Workers(piece) if request.is_rough else self._workers.serving(piece)
        outcome = self._tune(piece, request, journal, workers)
        self._remote_seconds += max(outcome.cpu_seconds - (cpu_clock() - began), 0.0)
        if not outcome.plans:  # its share of the calls was too small
            raise OutOfCalls
        self.meter.steps += outcome.steps
        self._trials += outcome.trials * (not isinstance(journal, Aside))
        return outcome

    @property
    def share_left(self) -> float:
        return self.meter.left / self.meter.budget.amount

    def outcome(self, main: Outcome, plan: Plan) -> Outcome:
        warnings = list(dict.fromkeys([*plan.doubts, *main.warnings]))
        seconds = cpu_clock() - self._started + self._remote_seconds
        return Outcome([plan], main.standings, self._trials, self.meter.steps, seconds, warnings)

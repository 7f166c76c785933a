"""Saves a tuning as it goes, and shows how far it is."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from autores._api import store
from autores._report import numbers
from autores._report.progress import Progress
from autores._running.plan import Plan
from autores._tuning.records import Outcome, Request, Standing, Trial
from autores_storage import (
    Database,
    PlanRecord,
    StageRecord,
    StorageError,
    TrialRecord,
    TuningRecord,
)

Saved = TypeVar("Saved")


class StoredJournal:
    def __init__(
        self, database: Database, study_id: int, request: Request, progress: Progress
    ) -> None:
        self.failure: str | None = None  # why saving stopped
        self.tuning_id = database.add_tuning(
            TuningRecord(
                study_id=study_id,
                seed=request.seed,
                budget=str(request.budget),
                versions=store.versions(),
                summary={"options": request.options},
            )
        )
        self._database, self._progress = database, progress
        self._trials: list[Trial] = []
        self._stages: Counter[str] = Counter()
        self._activity, self._began, self._budget = "", time.monotonic(), request.budget
        self._broken_off = threading.Event()

    def activity(self, text: str) -> None:
        self._go_on()
        self._activity = text
        self._progress.show(self._line, now=True)

    def stage(self, method: str, figures: dict[str, Any]) -> None:
        self._go_on()
        self._stages[method] += 1
        number = self._stages[method]
        record = StageRecord(
            tuning_id=self.tuning_id, part=0, method=method, number=number, figures=figures
        )
        self.save(self._database.add_stage, record)
        self._progress.show(self._line)

    def trial(self, trial: Trial) -> None:
        self._go_on()
        self._trials.append(trial)
        record = TrialRecord(tuning_id=self.tuning_id, part=0, **vars(trial))
        self.save(self._database.add_trial, record)
        self._progress.show(self._line)

    def plan(self, plan: Plan) -> int | None:
        """Its number, unless saving has failed."""
        config, arrays = plan.to_data()
        record = PlanRecord(
            tuning_id=self.tuning_id,
            method=plan.method,
            settings=plan.settings,
            efficiency=plan.efficiency,
            merit=plan.merit,
            recipe=config,
            arrays=arrays,
        )
        return self.save(self._database.add_plan, record)

    def save(self, write: Callable[..., Saved], *arguments: object) -> Saved | None:
        """A database that fails does not end the search, whose result is still worth having."""
        if self.failure is None:
            try:
                return write(*arguments)
            except StorageError as error:
                self.failure = f"The tuning was not saved in full. {error}"
        return None

    def break_off(self) -> Outcome:
        """End the search at its next entry, and sum up the trials so far."""
        self._broken_off.set()
        trials = list(self._trials)
        best: dict[str, Standing] = {}
        for trial in sorted(trials, key=lambda trial: -(trial.efficiency or 0)):
            standing = Standing(trial.method, "unfinished", trial.settings, trial.efficiency)
            best.setdefault(trial.method, standing)
        steps, seconds = sum(t.steps for t in trials), sum(t.cpu_seconds for t in trials)
        return Outcome([], list(best.values()), len(trials), steps, seconds)

    def _go_on(self) -> None:
        if self._broken_off.is_set():
            raise KeyboardInterrupt

    def _line(self) -> str:
        spent = numbers.duration(round(time.monotonic() - self._began, 1))
        trials = numbers.counted(len(self._trials), "trial")
        return f"Tuning for {spent} (budget {self._budget}), {trials} so far: {self._activity}"

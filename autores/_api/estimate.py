"""Estimate a study's measure with its best stored plan, saving the run as it goes."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from autores._api import calls, replay, spending, store
from autores._api import options as read
from autores._api.load import StudyOrFile, as_study
from autores._api.outcome import result_of, unstarted_result
from autores._api.plans import check_stored_plan, plan_for
from autores._api.results import Result
from autores._api.tune import DEFAULT_BUDGET, default_budget
from autores._api.watch import watch
from autores._engine.budget import Budget
from autores._report.progress import Progress
from autores._running.production import Goal, Production
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning.records import Request
from autores_storage import Database, EstimateRecord, StorageError

CHECKPOINT_SECONDS = 2.0
_LEAST_TUNING = {False: 5.0, True: 2e7}  # by whether the budget is in steps
_MOST_TUNING = {False: DEFAULT_BUDGET.amount, True: 3e9}


@spending.counted()
def estimate(
    study: StudyOrFile,
    *,
    precision: float | str | None = None,
    confidence: float | str | None = None,
    budget: float | str | None = None,
    max_calls: int | None = None,
    method: str | Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
    resume: bool = False,
    db: store.Location = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Result:
    """Estimate with the best stored tuning, or tune first, as `autores estimate` does.

    The run ends at `precision` (1%, at `confidence` 0.95) or at `budget`; a budget alone is spent.
    `max_calls` caps the calls of the user's functions, those of the tuning included.
    `resume` goes on with the study's latest run. `cluster` is a Dask scheduler's address or a
    `Client`. Check the result's `status`: after Ctrl-C it is "interrupted".
    """
    study = as_study(study)
    asked = read.AskedGoal(precision, budget, confidence)
    goal = asked.over(read.DEFAULT_GOAL)
    with calls.capped(study, read.read_max_calls(max_calls)), ExitStack() as held:
        request = _request(study, goal, seed, *read.read_methods(study, method, options))
        shown = held.enter_context(Progress(progress))
        pool = held.enter_context(read.open_workers(study, workers, cluster, shown.say))
        database = held.enter_context(store.opened(db, create=True))
        pool = calls.attach(database, study, pool, shown)
        if resume:
            if record := _latest(database, study, request, any_seed=seed is None):
                if not check_stored_plan(database, study, record.plan_id, request, pool, shown):
                    return unstarted_result(study, record.seed, goal)
                return _resumed(database, study, record, asked).carry_out(pool, shown)
            shown.say("There is no such run to resume, so a new one starts.")
        is_costly = study._measure.typical_task().is_costly
        if seed is None and is_costly and (last := _latest(database, study, request, True)):
            shown.say("The last run's seed is used again, so that its calls are not paid twice.")
            request = replace(request, seed=last.seed)
        return _start(database, study, request, goal, pool, shown)


def _request(
    study: Study, goal: Goal, seed: int | None, methods: list[str], pinned: dict[str, Any]
) -> Request:
    budget = default_budget(study, methods)
    if budget == DEFAULT_BUDGET:
        budget = tuning_budget(goal.budget, study._measure.typical_task().step_seconds)
    precision, is_awaited = goal.precision or read.DEFAULT_PRECISION, goal.precision is not None
    return Request(budget, read.read_seed(seed), methods, pinned, precision, is_awaited=is_awaited)


def tuning_budget(budget: Budget | None, step_seconds: float = 1e-9) -> Budget:
    """As much as the run itself may take, within reason."""
    if budget is None:
        return DEFAULT_BUDGET
    least, most = _LEAST_TUNING[budget.in_steps], _MOST_TUNING[budget.in_steps]
    if budget.in_steps:  # so many of a slow model's steps would take hours
        least = min(least, _LEAST_TUNING[False] / step_seconds)
    return replace(budget, amount=min(max(budget.amount, least), most))


def _start(
    database: Database, study: Study, request: Request, goal: Goal, pool: Workers, shown: Progress
) -> Result:
    plan, plan_id, failure = plan_for(database, study, request, pool, shown)
    if plan is None:
        return unstarted_result(study, request.seed, goal, failure)
    run = Production(study, plan, request.seed, goal)
    if plan_id is None:
        return _unsaved(run, request, pool, shown, failure)
    record = EstimateRecord(
        study_id=store.add_study(database, study),
        plan_id=plan_id,
        seed=request.seed,
        versions=store.versions(),
        request=replay.request_of(study, goal, request.options),
    )
    try:
        estimate_id = database.add_estimate(record)
    except StorageError as error:
        return _unsaved(run, request, pool, shown, str(error))
    return _StoredRun(database, estimate_id, run, record.request).carry_out(pool, shown)


def _unsaved(run: Production, request: Request, pool: Workers, shown: Progress, why: str) -> Result:
    result = result_of(run, watch(run, pool, shown), options=request.options)
    result.warnings.append(f"The result was not saved. {why}")
    return result


def _latest(
    database: Database, study: Study, request: Request, any_seed: bool
) -> EstimateRecord | None:
    for record in reversed(store.stored_estimates(database, study)):
        if (
            (any_seed or record.seed == request.seed)
            and (not request.options or record.request.get("options") == request.options)
            and (not request.methods or database.plan(record.plan_id).method in request.methods)
        ):
            return record
    return None


def _resumed(
    database: Database, study: Study, record: EstimateRecord, asked: read.AskedGoal
) -> _StoredRun:
    old_goal, state = replay.stored_run(database, record)
    goal = asked.over(old_goal)
    run = Production(study, store.stored_plan(database, record.plan_id), record.seed, goal, state)
    request = replay.request_of(study, goal, record.request.get("options", {}))
    return _StoredRun(database, store.id_of(record), run, request)


class _StoredRun:
    def __init__(
        self, database: Database, estimate_id: int, run: Production, request: dict[str, Any]
    ) -> None:
        self._database, self._id, self._run, self._request = database, estimate_id, run, request
        self._due = time.monotonic() + CHECKPOINT_SECONDS

    def carry_out(self, workers: Workers, progress: Progress) -> Result:
        try:
            result = self._result(watch(self._run, workers, progress, self._checkpoint))
        except Exception as error:
            result = self._result("interrupted")
            result.reason, result.warnings = str(error), [str(error)]
            with suppress(StorageError):
                self._save(result)
            raise
        try:
            self._save(result)
        except StorageError as error:
            result.warnings.append(f"The result was not saved. {error}")
        return result

    def _checkpoint(self) -> None:
        start = time.monotonic()
        if start >= self._due:
            with suppress(StorageError):  # the next one, or the last, may yet succeed
                self._save(self._result("running"))
            # A slow or locked database gets a tenth of the time at most.
            self._due = start + max(CHECKPOINT_SECONDS, 10 * (time.monotonic() - start))

    def _result(self, stopped: str | None) -> Result:
        command = replay.command(self._database, self._id, self._request)
        options = self._request["options"]
        return result_of(self._run, stopped, options=options, id=self._id, command=command)

    def _save(self, result: Result) -> None:
        self._database.update_estimate(
            self._id,
            status=result.status,
            checkpoint=self._run.state.to_dict(),
            result=result.to_dict(),
            request=self._request,
        )

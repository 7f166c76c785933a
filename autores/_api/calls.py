"""Cap a command's calls of the model, and give a costly function its archive and its workers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from autores._api import store
from autores._engine.budget import Budget
from autores._engine.ledger import Evaluation, OutOfCalls, ledger
from autores._errors import InputError, located
from autores._measures.path_task import PathTask
from autores._report.progress import Progress
from autores._running.workers import Workers
from autores._study import Study
from autores_storage import Database, EvaluationRecord, StorageError


@contextmanager
def capped(study: Study, max_calls: int | None, budget: Budget | None = None) -> Iterator[None]:
    """Build the study's measure within the cap, which a `budget` in steps is too."""
    account = ledger()
    steps = budget.amount if budget and budget.in_steps else math.inf
    account.cap, account.is_strict = min(max_calls or math.inf, steps), max_calls is not None
    # The fast ways to call a function take thousands of calls to verify, and compiled steps cannot
    # be capped. So such a command has a measure of its own.
    has_own_measure = account.is_tight or account.is_strict
    if has_own_measure:
        study._rebuild()
    try:
        with located(study._place):
            task = study._measure.typical_task()
        account.is_exact = not (isinstance(task, PathTask) and task.model.compiled)
        if account.is_strict and not account.is_exact:
            raise InputError(
                "max_calls: this model calls no function of yours. Give a budget in steps, such "
                f"as --budget {max_calls}steps."
            )
        yield
    except OutOfCalls:
        name = "max_calls" if account.cap == max_calls else "budget"
        raise InputError(
            f"{name}: {account.cap:,.0f} calls are too few even to try the model out. Give more."
        ) from None
    finally:
        if has_own_measure:
            study._rebuild()


def attach(database: Database, study: Study, pool: Workers, shown: Progress) -> Workers:
    """Returns the workers for whole batches.

    Those work ahead of the run, on calls that no cap would see and no archive would get. So where
    that matters, batches stay in this process, and only single calls of a costly function go out.
    """
    account = ledger()
    if is_costly := study._measure.typical_task().is_costly:
        account.archive, account.spreader = _StoredCalls(database, study, shown), pool
    return Workers(study) if is_costly or account.is_strict else pool


class _StoredCalls:
    def __init__(self, database: Database, study: Study, shown: Progress) -> None:
        self._database, self._study, self._shown = database, study, shown
        self._study_id: int | None = None

    def load(self, function: str) -> list[Evaluation]:
        return [
            Evaluation(
                one.point, one.inputs, math.nan if one.value is None else one.value, one.seconds
            )
            for one in self._database.evaluations(function)
        ]

    def save(self, function: str, evaluations: Sequence[Evaluation]) -> None:
        """A database that fails does not end the run, whose result is still worth having."""
        try:
            self._study_id = self._study_id or store.add_study(self._database, self._study)
            records = [
                EvaluationRecord(
                    study_id=self._study_id,
                    function=function,
                    point=one.point,
                    inputs=one.inputs,
                    value=None if math.isnan(one.value) else one.value,
                    seconds=one.seconds,
                )
                for one in evaluations
            ]
            self._database.add_evaluations(records)
        except StorageError as error:
            self._shown.say(f"Some evaluations were not saved. {error}")

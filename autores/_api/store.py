"""Studies, plans and past trials, as the database holds them."""

from __future__ import annotations

import functools
import math
import os
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from importlib import metadata
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._running.plan import Plan
from autores._study import Study
from autores._tuning.records import Trial
from autores_storage import (
    Database,
    EstimateRecord,
    PlanRecord,
    StorageError,
    StudyRecord,
    TuningRecord,
    open_database,
)

Location = str | os.PathLike[str] | None
DEFAULT_DATABASE = "autores.db"
_UNCHECKED = "Its plan is from version 0.2 and was never checked as plans are now. Estimate again."


@contextmanager
def opened(db: Location, *, create: bool) -> Iterator[Database]:
    """The database that `--db` stands for. Its faults are the user's to mend."""
    location = os.environ.get("AUTORES_DB") or DEFAULT_DATABASE if db is None else str(db)
    try:
        with open_database(location, create=create) as database:
            yield database
    except StorageError as error:
        raise InputError(str(error)) from None


@contextmanager
def decoding(database: Database) -> Iterator[None]:
    """Around code that takes stored JSON apart."""
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"The database {database.location} holds a damaged record of this study. "
            "Remove the study with `autores delete`, or choose another database with --db."
        ) from None


@functools.cache
def versions() -> dict[str, str]:
    libraries = ("autores", "numpy", "scipy", "numba", "optuna")
    return {"python": platform.python_version()} | {
        name: metadata.version(name) for name in libraries
    }


def add_study(database: Database, study: Study) -> int:
    return database.add_study(
        StudyRecord(
            name=study.name,
            fingerprint=study._fingerprint,
            family=study._family,
            definition=study._definition,
            parameters=study.parameters,
        )
    )


def id_of(record: StudyRecord | TuningRecord | PlanRecord | EstimateRecord) -> int:
    """The number that a record has once it is stored."""
    assert record.id is not None
    return record.id


def copies(database: Database, family: str, fingerprint: str) -> list[int]:
    """The ids of one study, under any name."""
    related = database.related_studies(family)
    return [id_of(other) for other in related if other.fingerprint == fingerprint]


def stored_plan(database: Database, plan_id: int) -> Plan:
    """One that was stored unchecked comes with what a later check has found."""
    record = database.plan(plan_id)
    tuning = database.tuning(record.tuning_id)
    with decoding(database):
        plan = with_notes(Plan.from_data(record.recipe, record.arrays), tuning.summary)
    if plan.confirmed_by is not None:
        return plan
    study = next(one for one in database.studies() if one.id == tuning.study_id)
    for study_id in copies(database, study.family, study.fingerprint):
        for later in database.plans(study_id):
            if later.recipe.get("checked_from") == plan_id:
                found = stored_plan(database, id_of(later))
                return replace(
                    plan, confirmed_by=found.confirmed_by, doubts=found.doubts, notes=found.notes
                )
    return replace(plan, notes=(*plan.notes, _UNCHECKED))


def tuning_of(database: Database, plan_id: int) -> TuningRecord:
    return database.tuning(database.plan(plan_id).tuning_id)


def with_notes(plan: Plan, tuning: Mapping[str, Any]) -> Plan:
    """With what its tuning warned of, such as that no other method confirmed it.

    Those warnings are about the winner alone. If it has no estimate, its run will say more.
    """
    if tuning.get("method") != plan.method or plan.estimate is None:
        return plan
    return replace(plan, notes=tuple(w for w in tuning["warnings"] if w not in plan.doubts))


def best_plan_id(
    database: Database,
    study: Study,
    methods: Sequence[str],
    options: Mapping[str, Any],
    is_usable: Callable[[PlanRecord], bool] = lambda _: True,
) -> int | None:
    with decoding(database):
        plans = list(filter(is_usable, plans_for(database, study, methods, options)))
    return max(plans, key=_preference).id if plans else None


def plans_for(
    database: Database, study: Study, methods: Sequence[str], options: Mapping[str, Any]
) -> list[PlanRecord]:
    """Those for exactly this study and these pinned options."""
    plans = [
        plan
        for study_id in copies(database, study._family, study._fingerprint)
        for plan in _plans(database, study_id, options)
        if not methods or plan.method in methods
    ]
    replaced = {plan.recipe.get("checked_from") for plan in plans}
    return [plan for plan in plans if plan.id not in replaced]


def plan_in_use(database: Database, study: StudyRecord) -> PlanRecord | None:
    """The best for a run that pins no options."""
    ids = copies(database, study.family, study.fingerprint)
    plans = [plan for study_id in ids for plan in _plans(database, study_id, {})]
    return max(plans, key=_preference, default=None)


def _preference(plan: PlanRecord) -> tuple[float, float, int]:
    """Sound plans by their merit; failing those, what the latest tuning came to."""
    is_sound = not plan.recipe.get("doubts") and plan.recipe.get("estimate") is not None
    return math.inf if is_sound else plan.tuning_id, plan.merit, id_of(plan)


def stored_estimates(database: Database, study: Study) -> list[EstimateRecord]:
    """Oldest first."""
    ids = copies(database, study._family, study._fingerprint)
    return sorted((run for study_id in ids for run in database.estimates(study_id)), key=id_of)


def past_trials(
    database: Database, study_id: int, options: Mapping[str, Any], seed: int
) -> list[Trial]:
    """The trials that a new search goes on from.

    A tuning that was broken off and is begun again with its seed starts afresh, so that it comes
    to the plan that it would have come to.
    """
    usable = {
        tuning.id
        for tuning in database.tunings(study_id)
        if tuning.summary.get("options", {}) == options
        and (tuning.status == "finished" or tuning.seed != seed)
    }
    return [
        Trial(**{field.name: getattr(trial, field.name) for field in fields(Trial)})
        for trial in database.trials(study_id)
        if trial.tuning_id in usable and trial.phase == "search"
    ]


def first_seed(database: Database, study: Study) -> int | None:
    """That of the earliest tuning in the study's family."""
    related = database.related_studies(study._family)
    tunings = [tuning for other in related for tuning in database.tunings(id_of(other))]
    return min(tunings, key=id_of).seed if tunings else None


def hints(database: Database, study: Study) -> dict[str, dict[str, Any]]:
    """Each method's best parameters in the most similar study that has been tuned."""

    def distance(other: StudyRecord) -> float:
        given = ((mine, other.parameters.get(name, 0)) for name, mine in study.parameters.items())
        pairs = (map(np.sum, pair) for pair in given)  # a list counts by its sum
        return sum(abs(a - b) / (abs(a) + abs(b)) for a, b in pairs if a != b)

    for other in sorted(database.related_studies(study._family), key=distance):
        if other.fingerprint != study._fingerprint and (
            plans := _plans(database, id_of(other), {})
        ):
            worst_first = sorted(plans, key=lambda plan: plan.merit)
            return {plan.method: plan.recipe.get("parameters", {}) for plan in worst_first}
    return {}


def _plans(database: Database, study_id: int, options: Mapping[str, Any]) -> list[PlanRecord]:
    plans = database.plans(study_id)  # first, so that each one's tuning is among those read next
    pinned = {run.id: run.summary.get("options", {}) for run in database.tunings(study_id)}
    return [plan for plan in plans if pinned.get(plan.tuning_id) == options]

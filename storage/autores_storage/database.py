"""Opening a database, and everything that can be asked of it."""

from collections.abc import Sequence
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, TypeVar

import sqlalchemy as sa

from . import formats, mirror, tables
from .backends import Backend, PostgreSQL, SQLite
from .errors import Fault, StorageError
from .location import parse_location, printable_location
from .overview import overview
from .records import (
    EstimateRecord,
    EvaluationRecord,
    PlanRecord,
    Record,
    StageRecord,
    StudyRecord,
    TrialRecord,
    TuningRecord,
)

R = TypeVar("R", bound=Record)

_TABLES: dict[type[Record], sa.Table] = {
    StudyRecord: tables.studies,
    TuningRecord: tables.tunings,
    StageRecord: tables.stages,
    TrialRecord: tables.trials,
    PlanRecord: tables.plans,
    EstimateRecord: tables.estimates,
    EvaluationRecord: tables.evaluations,
}


def open_database(location: str | Path, *, create: bool) -> "Database":
    """Open a SQLite file or a postgresql:// URL.

    With `create` the database is made or upgraded as needed, and must be writable. Without it the
    database must exist, and only a method that writes, such as `delete_study`, changes anything.
    """
    target, shown = parse_location(location), printable_location(location)
    backend = (
        SQLite(target, shown, create=create)
        if isinstance(target, Path)
        else PostgreSQL(target, shown)
    )
    try:
        if create:
            formats.make_current(backend)
        return Database(backend, formats.tables_in(backend))
    except BaseException:
        backend.close()
        raise


class Database:
    """The stored studies. Each method is one transaction, and lists come oldest first."""

    def __init__(self, backend: Backend, present: set[str]) -> None:
        self._backend = backend
        self._present = present  # a table that its format lacks reads as an empty one
        self.location = backend.location

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._backend.close()

    def add_study(self, record: StudyRecord) -> int:
        """The id of the study with this name and fingerprint, which is added if it is new."""
        study = tables.studies.c
        known = sa.select(study.id).filter_by(name=record.name, fingerprint=record.fingerprint)
        with self._backend.writing() as connection:
            return connection.scalar(known) or _insert(connection, record)

    def studies(self, name: str | None = None) -> list[StudyRecord]:
        return self._list(StudyRecord, sa.true() if name is None else tables.studies.c.name == name)

    def related_studies(self, family: str) -> list[StudyRecord]:
        return self._list(StudyRecord, tables.studies.c.family == family)

    def overview(self) -> list[dict[str, Any]]:
        """A line for each study.

        Its keys are id, name, created and parameters; the counts tunings, trials and estimates;
        the best plan's method; and the latest run's estimate, relative_error and status.
        """
        if not self._present:
            return []
        with self._backend.reading() as connection:
            return overview(connection)

    def delete_study(self, study_id: int) -> None:
        """Remove a study with all that belongs to it, its Optuna studies included."""
        with self._backend.writing() as connection:
            mirror.delete(connection, study_id)
            _hand_over_plans(connection, study_id)
            connection.execute(tables.studies.delete().filter_by(id=study_id))

    def add_tuning(self, record: TuningRecord) -> int:
        return self._add(record)

    def finish_tuning(self, tuning_id: int, status: str, summary: dict[str, Any]) -> None:
        self._update(tables.tunings, tuning_id, {"status": status, "summary": summary})

    def tuning(self, tuning_id: int) -> TuningRecord:
        return self._get(TuningRecord, tuning_id)

    def tunings(self, study_id: int) -> list[TuningRecord]:
        return self._list(TuningRecord, tables.tunings.c.study_id == study_id)

    def add_stage(self, record: StageRecord) -> int:
        return self._add(record)

    def stages(self, tuning_id: int) -> list[StageRecord]:
        return self._list(StageRecord, tables.stages.c.tuning_id == tuning_id)

    def add_trial(self, record: TrialRecord) -> int:
        return self._add(record)

    def trials(self, study_id: int) -> list[TrialRecord]:
        return self._list(TrialRecord, tables.of_study(tables.trials, study_id))

    def mirror_to_optuna(self, study_id: int) -> None:
        """Copy the trials that are not yet in Optuna's tables, for optuna-dashboard."""
        mirror.copy(self._backend, study_id)

    def add_plan(self, record: PlanRecord) -> int:
        return self._add(record)

    def plan(self, plan_id: int) -> PlanRecord:
        return self._get(PlanRecord, plan_id)

    def plans(self, study_id: int) -> list[PlanRecord]:
        """A study's plans, without their arrays."""
        return self._list(PlanRecord, tables.of_study(tables.plans, study_id), without="arrays")

    def add_estimate(self, record: EstimateRecord) -> int:
        return self._add(record)

    def update_estimate(
        self,
        estimate_id: int,
        *,
        status: str,
        checkpoint: dict[str, Any],
        result: dict[str, Any],
        request: dict[str, Any] | None = None,
    ) -> None:
        changes = {"status": status, "checkpoint": checkpoint, "result": result}
        if request is not None:
            changes["request"] = request
        self._update(tables.estimates, estimate_id, changes)

    def estimate(self, estimate_id: int) -> EstimateRecord:
        return self._get(EstimateRecord, estimate_id)

    def estimates(self, study_id: int) -> list[EstimateRecord]:
        return self._list(EstimateRecord, tables.estimates.c.study_id == study_id)

    def add_evaluations(self, records: Sequence[EvaluationRecord]) -> None:
        with self._backend.writing() as connection:
            connection.execute(tables.evaluations.insert(), [_row(record) for record in records])

    def evaluations(self, function: str) -> list[EvaluationRecord]:
        """Of one function, whichever study paid for them."""
        return self._list(EvaluationRecord, tables.evaluations.c.function == function)

    def _add(self, record: Record) -> int:
        with self._backend.writing() as connection:
            return _insert(connection, record)

    def _update(self, table: sa.Table, row_id: int, changes: dict[str, Any]) -> None:
        with self._backend.writing() as connection:
            if not connection.execute(table.update().filter_by(id=row_id), changes).rowcount:
                raise Fault.DELETED.error(self.location)

    def _list(self, kind: type[R], where: sa.ColumnElement[bool], without: str = "") -> list[R]:
        table = _TABLES[kind]
        if table.name not in self._present:
            return []
        names = [field.name for field in fields(kind) if field.name != without]
        query = sa.select(*(table.c[name] for name in names)).where(where).order_by(table.c.id)
        with self._backend.reading() as connection:
            rows = connection.execute(query).all()
        return [kind(**dict(zip(names, row, strict=True))) for row in rows]

    def _get(self, kind: type[R], row_id: int) -> R:
        if 0 < row_id < 2**31 and (found := self._list(kind, _TABLES[kind].c.id == row_id)):
            return found[0]
        noun = kind.__name__.removesuffix("Record").lower()
        raise StorageError(
            f"The database {self.location} has no {noun} {row_id}. `autores show` lists them."
        )


def _row(record: Record) -> dict[str, Any]:
    row = {**vars(record), "created": datetime.now(UTC).isoformat(timespec="seconds")}
    del row["id"]
    return row


def _insert(connection: sa.Connection, record: Record) -> int:
    key = connection.execute(_TABLES[type(record)].insert(), _row(record)).inserted_primary_key
    assert key is not None
    return key[0]


def _hand_over_plans(connection: sa.Connection, study_id: int) -> None:
    """Give a tuning to another study whose estimates used its plan, so that they survive.

    This happens when one model is stored under two names, since a plan serves both.
    """
    borrowed = (
        sa.select(tables.plans.c.tuning_id, tables.estimates.c.study_id)
        .join_from(tables.estimates, tables.plans)
        .where(tables.of_study(tables.plans, study_id), tables.estimates.c.study_id != study_id)
    )
    for tuning_id, heir in {row[0]: row[1] for row in connection.execute(borrowed)}.items():
        connection.execute(tables.tunings.update().filter_by(id=tuning_id).values(study_id=heir))
        trials = tables.trials.update().filter_by(tuning_id=tuning_id)
        connection.execute(trials.values(mirrored=False))

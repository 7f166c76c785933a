"""Copies of the trials in Optuna's own tables, for optuna-dashboard and `optuna.load_study`.

Optuna creates its tables, but the rows are written here: its API commits each trial separately,
which is slow, and could not mark a trial as copied in the same transaction.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from . import tables
from .backends import Backend
from .errors import Fault, StorageError
from .values import to_json

_OWNER_KEY = "autores_study_id"
_OBJECTIVE = "log10 efficiency"
_NAMES_KEY = "study:metric_names"  # where Optuna keeps what labels the dashboard's axis
_NOTED = ("phase", "outcome", "estimate", "relative_error", "steps", "settings", "note")
_CREATION_ATTEMPTS = 20


def _table(name: str, columns: str) -> sa.TableClause:
    return sa.table(
        name,
        *(
            sa.column(column, sa.DateTime() if column.startswith("datetime") else None)
            for column in columns.split()
        ),
    )


_studies = _table("studies", "study_id study_name")
_directions = _table("study_directions", "study_id objective direction")
_study_notes = _table("study_user_attributes", "study_id key value_json")
_study_settings = _table("study_system_attributes", "study_id key value_json")
_trials = _table("trials", "trial_id study_id number state datetime_start datetime_complete")
_values = _table("trial_values", "trial_id objective value value_type")
_parameters = _table("trial_params", "trial_id param_name param_value distribution_json")
_trial_notes = _table("trial_user_attributes", "trial_id key value_json")

# What belongs to a trial or a study, including what the dashboard may have added.
_UNDER_TRIAL = (
    "trial_values",
    "trial_params",
    "trial_user_attributes",
    "trial_system_attributes",
    "trial_intermediate_values",
    "trial_heartbeats",
)
_UNDER_STUDY = ("trials", "study_directions", "study_user_attributes", "study_system_attributes")


def copy(backend: Backend, study_id: int) -> None:
    """Copy a study's new trials, all or none, into one Optuna study per part and method."""
    _create_tables(backend)
    new = tables.of_study(tables.trials, study_id) & ~tables.trials.c.mirrored
    with backend.writing() as connection:
        searches = defaultdict(list)
        for trial in connection.execute(tables.trials.select().where(new).order_by("id")):
            searches[trial.part, trial.method].append(trial)
        for (part, method), trials in searches.items():
            _add_trials(connection, _search_id(connection, study_id, part, method), trials)
        connection.execute(tables.trials.update().where(new).values(mirrored=True))


def delete(connection: sa.Connection, study_id: int) -> None:
    """Remove the Optuna studies that were made from a study."""
    if not _tables_exist(connection):
        return
    owned = sa.select(_study_notes.c.study_id).filter_by(key=_OWNER_KEY, value_json=str(study_id))
    searches = connection.scalars(owned).all()
    trials = sa.select(_trials.c.trial_id).where(_trials.c.study_id.in_(searches))
    for name in _UNDER_TRIAL:
        table = _table(name, "trial_id")
        connection.execute(table.delete().where(table.c.trial_id.in_(trials)))
    for name in (*_UNDER_STUDY, "studies"):
        table = _table(name, "study_id")
        connection.execute(table.delete().where(table.c.study_id.in_(searches)))


def _tables_exist(connection: sa.Connection) -> bool:
    """Whether Optuna has finished making its tables: its last step is to stamp their version."""
    return sa.inspect(connection).has_table("alembic_version") and bool(
        connection.exec_driver_sql("SELECT count(*) FROM alembic_version").scalar()
    )


def _create_tables(backend: Backend) -> None:
    # Optuna takes no lock for this, so a process that loses a race tries again.
    for attempts_left in reversed(range(_CREATION_ATTEMPTS)):
        with backend.reading() as connection:
            if _tables_exist(connection):
                return
        try:
            _start_optuna(backend)
            return
        except StorageError:
            if not attempts_left:
                raise
        time.sleep(0.05)


def _start_optuna(backend: Backend) -> None:
    from optuna.exceptions import StorageInternalError
    from optuna.storages import RDBStorage

    url = backend.url.render_as_string(hide_password=False)
    with backend.explaining():
        try:
            RDBStorage(url, engine_kwargs={**backend.engine_options, "poolclass": sa.NullPool})
        except RuntimeError:
            raise Fault.OPTUNA.error(backend.location) from None
        except StorageInternalError as error:
            raise error.__cause__ or error from None


def _search_id(connection: sa.Connection, study_id: int, part: int, method: str) -> int:
    """The Optuna study for one part and method, which is added if it is new."""
    study = connection.execute(tables.studies.select().filter_by(id=study_id)).one()
    title = " ".join([study.name, *(f"{key}={value}" for key, value in study.parameters.items())])
    name = f"{title[:200]} #{study_id}: {method}" + (f", part {part}" if part else "")
    known = sa.select(_studies.c.study_id).filter_by(study_name=name)
    if (search_id := connection.scalar(known)) is None:
        connection.execute(_studies.insert(), {"study_name": name})
        search_id = connection.execute(known).scalar_one()
        for table, row in (
            (_directions, {"objective": 0, "direction": "MAXIMIZE"}),
            (_study_notes, {"key": _OWNER_KEY, "value_json": str(study_id)}),
            (_study_notes, {"key": "objective", "value_json": to_json(_OBJECTIVE)}),
        ):
            connection.execute(table.insert(), {"study_id": search_id, **row})
    names = {"study_id": search_id, "key": _NAMES_KEY}  # which one made by version 0.2 lacks too
    if connection.scalar(sa.select(_study_settings.c.key).filter_by(**names)) is None:
        connection.execute(_study_settings.insert(), {**names, "value_json": to_json([_OBJECTIVE])})
    return search_id


def _add_trials(connection: sa.Connection, search_id: int, trials: list[Any]) -> None:
    existing = sa.select(_trials.c.trial_id).filter_by(study_id=search_id).order_by("trial_id")
    first = len(connection.scalars(existing).all())
    heads = [_head(trial, search_id, number) for number, trial in enumerate(trials, first)]
    connection.execute(_trials.insert(), heads)
    details = defaultdict(list)
    for trial, trial_id in zip(trials, connection.scalars(existing).all()[first:], strict=False):
        for table, row in _details(trial):
            details[table].append({"trial_id": trial_id, **row})
    for table, rows in details.items():
        connection.execute(table.insert(), rows)


def _has_value(trial: Any) -> bool:
    return trial.efficiency is not None and trial.efficiency > 0


def _head(trial: Any, search_id: int, number: int) -> dict[str, Any]:
    end = datetime.fromisoformat(trial.created).replace(tzinfo=None)
    return {
        "study_id": search_id,
        "number": number,
        "state": "COMPLETE" if _has_value(trial) else "PRUNED",
        "datetime_start": end - timedelta(seconds=trial.cpu_seconds or 0),
        "datetime_complete": end,
    }


def _details(trial: Any) -> Iterator[tuple[sa.TableClause, dict[str, Any]]]:
    if _has_value(trial):
        value = math.log10(trial.efficiency)
        yield _values, {"objective": 0, "value": value, "value_type": "FINITE"}
    for name, value in trial.parameters.items():
        if drawn := _distribution(value, trial.space.get(name, {})):
            kind, attributes, position = drawn
            distribution = to_json({"name": kind, "attributes": attributes})
            yield (
                _parameters,
                {"param_name": name, "param_value": position, "distribution_json": distribution},
            )
    for key in _NOTED:
        yield _trial_notes, {"key": key, "value_json": to_json(getattr(trial, key))}


def _distribution(value: Any, space: dict[str, Any]) -> tuple[str, dict[str, Any], float] | None:
    """Optuna's name and attributes for a parameter's range, and its number for the value.

    A pilot's value may lie outside the range searched, which is then widened to hold it.
    """
    if choices := space.get("choices"):
        choices = choices if value in choices else [*choices, value]
        return "CategoricalDistribution", {"choices": choices}, float(choices.index(value))
    ends: list[Any] = [space.get("low"), space.get("high"), value]
    if not all(isinstance(end, int | float) for end in ends):
        return None
    low, high = min(ends), max(ends)
    bounds = {"low": low, "high": high, "log": bool(space.get("log")) and low > 0}
    if space.get("integer") and all(end == int(end) for end in ends):
        return "IntDistribution", {**bounds, "step": 1}, float(value)
    return "FloatDistribution", {**bounds, "step": None}, float(value)

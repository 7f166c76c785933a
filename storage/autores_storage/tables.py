"""The tables as they are today. A change here needs a migration and a new REVISION."""

from typing import Any

import sqlalchemy as sa

from .values import Arrays, Count, Figure, Merit, Seed, Words

REVISION = "0002"
PREFIX = "autores_"
VERSION_TABLE = "autores_version"

metadata = sa.MetaData()


def _table(name: str, *items: sa.schema.SchemaItem) -> sa.Table:
    return sa.Table(
        PREFIX + name,
        metadata,
        sa.Column("id", sa.Integer, primary_key=True),
        _required("created", sa.Text),
        *items,
        sqlite_autoincrement=True,  # a deleted study's id must never come to mean another
    )


def _required(name: str, kind: Any, *, index: bool = False) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, index=index)


def _owner(name: str, table: sa.Table) -> sa.Column[Any]:
    return _required(name, sa.ForeignKey(table.c.id, ondelete="CASCADE"), index=True)


studies = _table(
    "studies",
    _required("name", Words),
    _required("fingerprint", Words, index=True),
    _required("family", Words, index=True),
    _required("definition", sa.JSON),
    _required("parameters", sa.JSON),
    sa.UniqueConstraint("name", "fingerprint", name="uq_autores_studies_name_fingerprint"),
)

tunings = _table(
    "tunings",
    _owner("study_id", studies),
    _required("seed", Seed),
    _required("budget", Words),
    _required("versions", sa.JSON),
    _required("status", Words),
    _required("summary", sa.JSON),
)

stages = _table(
    "stages",
    _owner("tuning_id", tunings),
    _required("part", Count),
    _required("method", Words),
    _required("number", Count),
    _required("figures", sa.JSON),
)

trials = _table(
    "trials",
    _owner("tuning_id", tunings),
    _required("part", Count),
    _required("method", Words),
    _required("phase", Words),
    _required("parameters", sa.JSON),
    _required("space", sa.JSON),
    _required("settings", sa.JSON),
    _required("outcome", Words),
    sa.Column("estimate", Figure),
    sa.Column("relative_error", Figure),
    sa.Column("efficiency", Figure),
    _required("steps", Count),
    sa.Column("cpu_seconds", Figure),
    _required("note", Words),
    sa.Column("mirrored", sa.Boolean, nullable=False, default=False),
)

plans = _table(
    "plans",
    _owner("tuning_id", tunings),
    _required("method", Words),
    _required("settings", sa.JSON),
    sa.Column("efficiency", Figure),
    _required("merit", Merit),
    _required("recipe", sa.JSON),
    _required("arrays", Arrays),
)

estimates = _table(
    "estimates",
    _owner("study_id", studies),
    _owner("plan_id", plans),
    _required("seed", Seed),
    _required("versions", sa.JSON),
    _required("request", sa.JSON),
    _required("status", Words),
    _required("checkpoint", sa.JSON),
    _required("result", sa.JSON),
)

evaluations = _table(
    "evaluations",
    _owner("study_id", studies),
    _required("function", Words, index=True),
    _required("point", sa.JSON),
    _required("inputs", sa.JSON),
    sa.Column("value", sa.Double),
    sa.Column("seconds", Figure),
)

_ADDED_IN = {evaluations.name: "0002"}


def names_in(revision: str) -> set[str]:
    """The tables of a format. Later ones have only added tables, so each can be read as it is."""
    return {name for name in metadata.tables if _ADDED_IN.get(name, "0001") <= revision}


def of_study(table: sa.Table, study_id: int) -> sa.ColumnElement[bool]:
    """Selects the rows of `table` that belong to any tuning of a study."""
    return table.c.tuning_id.in_(sa.select(tunings.c.id).where(tunings.c.study_id == study_id))

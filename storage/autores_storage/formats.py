"""Recognising whose database this is and which format it has, and bringing it up to date."""

import sqlalchemy as sa

from .backends import Backend
from .errors import Fault
from .tables import REVISION, VERSION_TABLE, metadata, names_in

_OPTUNA_TABLES = {"studies", "study_directions", "trials", "trial_params"}


def _revision(connection: sa.Connection, location: str) -> str | None:
    """The format of our tables, or None if there is room for them. Refuses all else."""
    names = set(sa.inspect(connection).get_table_names())
    if VERSION_TABLE not in names:
        if names & metadata.tables.keys():
            raise Fault.DAMAGED.error(location, f"no table {VERSION_TABLE}")
        if names and not names >= _OPTUNA_TABLES:
            raise Fault.FOREIGN.error(location, f"it has a table {min(names)!r}")
        return None
    revision = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
    if not isinstance(revision, str):
        raise Fault.DAMAGED.error(location, f"no format in {VERSION_TABLE}")
    if not revision.isdigit() or int(revision) > int(REVISION):
        raise Fault.NEWER.error(location)
    if missing := names_in(revision) - names:
        raise Fault.DAMAGED.error(location, f"no table {min(missing)}")
    return revision


def tables_in(backend: Backend) -> set[str]:
    """Those of ours that there are to read. Changes nothing."""
    with backend.reading() as connection:
        revision = _revision(connection, backend.location)
    return names_in(revision) if revision else set()


def make_current(backend: Backend) -> None:
    """Create or upgrade the tables, all or nothing."""
    with backend.reading() as connection:
        _revision(connection, backend.location)  # refuse before anything is touched
    backend.prepare_for_writing()
    # The lock is taken even with nothing to do, so that a run that could not save never starts.
    with backend.writing() as connection:
        revision = _revision(connection, backend.location)
        if revision is None:
            _create(connection)
        elif revision != REVISION:
            from .migrations import upgrade

            upgrade(connection)


def _create(connection: sa.Connection) -> None:
    """What the migrations would make, without the wait for loading Alembic."""
    metadata.create_all(connection)
    number = sa.Column("version_num", sa.String(32), primary_key=True)
    versions = sa.Table(VERSION_TABLE, sa.MetaData(), number)
    versions.create(connection)
    connection.execute(versions.insert().values(version_num=REVISION))

"""Transactions on SQLite and PostgreSQL.

On both, writers take turns and a reader sees one moment, so queries need not think about races.
"""

import os
import sqlite3
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from .errors import DamagedValueError, Fault, diagnose
from .location import sqlite_uri
from .values import from_json, to_json

LOCK_WAIT_SECONDS = 15.0
_CHECKED_BYTES = 100_000_000  # a larger file takes too long to check on every opening
_WRITERS_LOCK = int.from_bytes(b"autores")
_JSON: dict[str, Any] = {"json_serializer": to_json, "json_deserializer": from_json}


class Backend(ABC):
    """Connections to one database. None is made until it is needed."""

    location: str
    url: sa.URL
    engine_options: dict[str, Any]
    _reader: sa.Engine
    _writer: sa.Engine

    @abstractmethod
    def _begin(self, connection: sa.Connection, *, write: bool) -> None:
        """Take a snapshot, or the writers' lock."""

    @abstractmethod
    def prepare_for_writing(self) -> None:
        """Called once the database is known to be ours to change."""

    def reading(self) -> AbstractContextManager[sa.Connection]:
        return self._transaction(self._reader, write=False)

    def writing(self) -> AbstractContextManager[sa.Connection]:
        return self._transaction(self._writer, write=True)

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()

    @contextmanager
    def _transaction(self, engine: sa.Engine, *, write: bool) -> Iterator[sa.Connection]:
        with self.explaining(), engine.begin() as connection:
            self._begin(connection, write=write)
            yield connection

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn a driver's exception into a StorageError."""
        try:
            yield
        except (sa.exc.DBAPIError, sqlite3.Error, DamagedValueError) as error:
            cause = getattr(error, "orig", error)
            detail = str(cause).partition("\n")[0]
            if self.url.password:
                detail = detail.replace(self.url.password, "***")
            raise diagnose(cause).error(self.location, detail) from None


class SQLite(Backend):
    def __init__(self, path: Path, location: str, *, create: bool) -> None:
        self.location = location
        self._path = path
        self._check_path(create=create)
        # The path goes to _connect, where any character is safe.
        self.url = sa.make_url("sqlite://")
        self.engine_options = {"creator": partial(self._connect, "mode=rw")}
        self._writer = self._engine("mode=rwc" if create else "mode=rw")
        self._reader = self._writer if create else self._engine(self._traceless_mode())

    def _check_path(self, *, create: bool) -> None:
        try:
            if self._path.exists():
                if not self._path.is_file():
                    raise Fault.NOT_A_FILE.error(self.location)
                if self._path.stat().st_size == 1:  # SQLite would take it for an empty database
                    raise Fault.NOT_SQLITE.error(self.location)
            elif not create:
                raise Fault.MISSING.error(self.location)
            elif not self._path.parent.is_dir():
                raise Fault.NO_FOLDER.error(self.location)
            if create and not self._writable():
                raise Fault.READ_ONLY.error(self.location)
        except OSError as error:
            raise Fault.NO_ACCESS.error(self.location, error.strerror or "") from None

    def _writable(self) -> bool:
        # The mode counts too, so that a write-protected file is safe even from root.
        return all(
            os.access(path, os.W_OK) and path.stat().st_mode & 0o222
            for path in (self._path, self._path.parent)
            if path.exists()
        )

    def _traceless_mode(self) -> str:
        """How to open the file so that reading leaves it and its folder as they were."""
        if os.path.exists(f"{self._path}-wal"):
            return "mode=ro"  # "rw" would fold the log into the file on closing
        # "ro" would make a log and an index, and could not remove them afterwards.
        return "mode=rw" if self._writable() else "immutable=1"

    def _engine(self, mode: str) -> sa.Engine:
        connect = partial(self._connect, mode)
        return sa.create_engine(self.url, creator=connect, poolclass=sa.QueuePool, **_JSON)

    def _connect(self, mode: str) -> sqlite3.Connection:
        connection = sqlite3.connect(
            f"{sqlite_uri(self._path)}?{mode}",
            uri=True,
            timeout=0.25,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            _patiently(connection, "PRAGMA foreign_keys = ON")
            # With a write-ahead log this is safe from corruption, and spares a sync per trial.
            _patiently(connection, "PRAGMA synchronous = NORMAL")
        except BaseException:
            connection.close()
            raise
        return connection

    def _begin(self, connection: sa.Connection, *, write: bool) -> None:
        driver = connection.connection.driver_connection
        assert driver is not None
        if not write:
            driver.execute("BEGIN")
            _patiently(driver, "PRAGMA schema_version")  # the first read takes the snapshot
        elif self._writable():
            _patiently(driver, "BEGIN IMMEDIATE")
        else:
            raise Fault.READ_ONLY.error(self.location)

    def writing(self) -> AbstractContextManager[sa.Connection]:
        if not self._path.exists():  # SQLite would go on writing to the unlinked file
            raise Fault.MISSING.error(self.location)
        return super().writing()

    def prepare_for_writing(self) -> None:
        with self.explaining(), closing(self._connect("mode=rw")) as connection:
            small = self._path.stat().st_size < _CHECKED_BYTES
            if small and _patiently(connection, "PRAGMA quick_check(1)") != [("ok",)]:
                raise Fault.DAMAGED.error(self.location)
            _patiently(connection, "PRAGMA journal_mode = WAL")


def _patiently(connection: sqlite3.Connection, statement: str) -> list[Any]:
    """Wait for a lock in short spells, since Ctrl-C cannot interrupt SQLite's own waiting."""
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            return connection.execute(statement).fetchall()
        except sqlite3.OperationalError as error:
            if diagnose(error) is not Fault.LOCKED or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


class PostgreSQL(Backend):
    def __init__(self, url: sa.URL, location: str) -> None:
        self.location = location
        self.url = url.set(query={"connect_timeout": "10", **url.query})
        self.engine_options = {}
        try:
            # The ping replaces a connection that the server dropped during a long run.
            self._reader = self._writer = sa.create_engine(self.url, pool_pre_ping=True, **_JSON)
        except ImportError:
            raise Fault.NO_DRIVER.error(location) from None
        except sa.exc.ArgumentError:
            raise Fault.BAD_URL.error(location) from None

    def _begin(self, connection: sa.Connection, *, write: bool) -> None:
        run = connection.exec_driver_sql
        if not write:
            run("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        run(f"SET LOCAL lock_timeout = {round(1000 * LOCK_WAIT_SECONDS)}")
        if write:
            run(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")

    def prepare_for_writing(self) -> None:
        with self.writing() as connection:
            if connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on":
                raise Fault.READ_ONLY.error(self.location)

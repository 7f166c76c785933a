import io
import socket
import sys
import traceback
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from postgres import PASSWORD
from stored_samples import TRIAL, assert_filled, connect, fill, run_sql

from autores_storage import StorageError, backends, open_database


@contextmanager
def untouched(folder):
    def contents():
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    before = contents()
    yield
    assert contents() == before


def refusal(location, *, create=True):
    """Everything that a failed opening could print."""
    with pytest.raises(StorageError) as caught:
        open_database(location, create=create)
    return "".join(traceback.format_exception(caught.value))


def another_programs(path):
    path.unlink()
    run_sql(path, "CREATE TABLE studies (patient TEXT)")


@pytest.mark.parametrize("create", [True, False])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("claim,size\n1,2\n"), "not a SQLite file"),
        (lambda path: path.write_text("x"), "not a SQLite file"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "is damaged"),
        (lambda path: run_sql(path, "DROP TABLE autores_stages"), "is damaged"),
        (lambda path: run_sql(path, "DROP TABLE autores_version"), "is damaged"),
        (lambda path: run_sql(path, "UPDATE autores_version SET version_num = '9999'"), "newer"),
        (another_programs, "another program"),
    ],
)
def test_an_unusable_file_is_explained_and_left_alone(filled_file, spoil, cause, create):
    spoil(filled_file)
    with untouched(filled_file.parent):
        assert cause in refusal(filled_file, create=create)


def test_damage_deep_in_a_file_is_found_before_anything_is_written(filled_file):
    filled_file.write_bytes(filled_file.read_bytes()[:-4096] + b"\xff" * 4096)
    with untouched(filled_file.parent):
        assert "is damaged" in refusal(filled_file)


def test_damaged_or_pickled_values_are_refused(filled_file):
    pickled = io.BytesIO()
    np.savez(pickled, levels=np.array([{}], dtype=object))
    run_sql(filled_file, "UPDATE autores_plans SET arrays = :data", data=pickled.getvalue())
    run_sql(filled_file, "UPDATE autores_trials SET settings = '{'")
    run_sql(filled_file, "UPDATE autores_tunings SET seed = 'x'")
    with open_database(filled_file, create=False) as database:
        for read in (database.plan, database.trials, database.tunings):
            with pytest.raises(StorageError, match="is damaged"):
                read(1)


def test_a_wrong_path_creates_nothing(tmp_path):
    with untouched(tmp_path):
        assert "does not exist" in refusal(tmp_path / "a.db", create=False)
        assert "folder that does not exist" in refusal(tmp_path / "missing" / "a.db")
        assert "is not a file" in refusal(tmp_path)
        assert "cannot be opened" in refusal(tmp_path / ("a" * 300))


def test_any_file_name_will_do(tmp_path):
    path = tmp_path / "50% {é} a?b#c.db"
    with open_database(path, create=True) as database:
        database.mirror_to_optuna(fill(database))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("protected", ["file", "folder"])
def test_a_read_only_database_can_be_read_but_not_written(filled_file, protected):
    path = filled_file if protected == "file" else filled_file.parent
    path.chmod(0o555)
    with untouched(filled_file.parent):
        assert "is read-only" in refusal(filled_file)
        with open_database(filled_file, create=False) as database:
            assert_filled(database)
            with pytest.raises(StorageError, match="is read-only"):
                database.delete_study(1)
    path.chmod(0o755)


def test_reading_leaves_no_trace(filled_file):
    empty = filled_file.with_name("empty.db")
    empty.touch()
    with untouched(filled_file.parent):
        for path, studies in ((filled_file, 1), (empty, 0)):
            with open_database(path, create=False) as database:
                assert len(database.overview()) == studies


def test_a_lock_stops_writers_but_not_readers(database, location, monkeypatch):
    fill(database)
    monkeypatch.setattr(backends, "LOCK_WAIT_SECONDS", 0.05)
    with connect(location) as other:
        lock = "LOCK autores_trials IN EXCLUSIVE MODE" if "://" in location else "BEGIN EXCLUSIVE"
        other.exec_driver_sql(lock)
        with pytest.raises(StorageError, match="is locked"):
            database.add_trial(TRIAL)
        with open_database(location, create=False) as reader:
            assert_filled(reader)
    assert database.add_trial(TRIAL) > 2


def test_a_full_database_keeps_what_it_had(filled_file):
    with open_database(filled_file, create=True) as database:
        with database._backend.writing() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
        with pytest.raises(StorageError, match="is full"):
            database.add_trial(replace(TRIAL, note="x" * 100_000))
        assert_filled(database)


@pytest.fixture
def closed_port():
    """A loopback port of our own on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("postgresql://me:{password}@{host}/db", "cannot be reached"),
        ("postgres://me@{host}/db?password={password}", "cannot be reached"),
        ("postgresql://me:a@{password}@{host}/db", "%40"),
        ("postgresql://me:a?b@{password}@{host}/db", "%40"),
        ("postgresql://me:{password}@{host}x/db", "not a usable address"),
        ("postgresql://me:{password}", "not a usable address"),
        ("mysql://me:{password}@{host}/db", "not a usable address"),
        ("host={host} password={password}", "not a usable address"),
    ],
)
def test_a_bad_address_is_explained_without_its_password(address, cause, closed_port):
    address = address.format(password=PASSWORD, host=f"127.0.0.1:{closed_port}")
    if cause == "cannot be reached":
        pytest.importorskip("psycopg")
    for location in (address, Path(address)) if address.startswith("postgres") else (address,):
        message = refusal(location)
        assert cause in message
        assert PASSWORD not in message


def test_a_missing_driver_names_the_extra(monkeypatch, closed_port):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    assert "autores[postgresql]" in refusal(f"postgresql://127.0.0.1:{closed_port}/db")


def test_a_server_explains_its_refusals(postgres_url):
    wrong = refusal(postgres_url.replace(PASSWORD, PASSWORD + "x"))
    assert "authentication failed" in wrong
    assert PASSWORD not in wrong
    read_only = postgres_url + "?options=-c%20default_transaction_read_only%3Don"
    with open_database(postgres_url, create=True) as database:
        assert PASSWORD not in database.location
        fill(database)
    assert "is read-only" in refusal(read_only)
    with open_database(read_only, create=False) as database:
        assert_filled(database)

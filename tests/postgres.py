"""A throwaway PostgreSQL server on loopback. Import both fixtures into a conftest.py."""

import importlib.util
import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from pathlib import Path

import pytest

PASSWORD = "s3cret-word"


def _programs():
    """The folder of PostgreSQL's server programs. Debian keeps them off the PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if found[-1] and importlib.util.find_spec("psycopg"):
        return Path(found[-1]).resolve().parent
    reason = "PostgreSQL's server programs or psycopg are not installed"
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI must run these tests")
    pytest.skip(reason)


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def postgres_server():
    """The URL of a running server, without a database name."""
    programs, port = _programs(), _free_port()
    user = "nobody" if os.geteuid() == 0 else None  # the server refuses to run as root
    # Not under tmp_path, which only the tests' own user may enter.
    with tempfile.TemporaryDirectory(prefix="autores-postgres-") as folder:

        def run(command):
            program, *arguments = command.split()
            subprocess.run([programs / program, *arguments], cwd=folder, user=user, check=True)

        password_file = Path(folder, "password")
        password_file.write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
            shutil.chown(password_file, user)
        run("initdb -D data -U tester -A password --pwfile password -E UTF8 --no-locale --no-sync")
        Path(folder, "data", "postgresql.auto.conf").write_text(
            f"listen_addresses = '127.0.0.1'\nport = {port}\n"
            "unix_socket_directories = ''\nfsync = off\n"
        )
        run("pg_ctl start -D data -l log --wait")
        try:
            yield f"postgresql://tester:{PASSWORD}@127.0.0.1:{port}"
        finally:
            run("pg_ctl stop -D data -m immediate")


@pytest.fixture
def postgres_url(postgres_server):
    """The URL of a new, empty database."""
    import psycopg

    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(f"{postgres_server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{postgres_server}/{name}"

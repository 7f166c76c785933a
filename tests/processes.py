"""Running the `autores` command, in this process or as a process of its own."""

import functools
import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from click.testing import CliRunner
from harness import STUDIES

import autores
from autores._cli import cli
from autores_storage import open_database

# An M/M/1 queue at half load holds k or more customers for a share 2^-k of the time.
QUEUE = STUDIES / "mm1.toml"
EASY_QUEUE = (QUEUE, "--set", "k=6")
EASY_ANSWER = 2.0**-6
PATIENCE_SECONDS = 90
# The command, made to save often, so that short runs will do.
EAGER = """
from autores._cli import main, process
with process.owned():
    from autores._api import estimate
estimate.CHECKPOINT_SECONDS = 0.02
main()
"""


def easy_queue():
    return autores.load(QUEUE, k=6)


@functools.cache
def _blank_bytes():
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder, "blank.db")
        with open_database(db, create=True) as database:
            database.mirror_to_optuna(1)
        return db.read_bytes()


def blank_database(path):
    """A new database with all its tables, which take longer to make than a short tuning does."""
    path.write_bytes(_blank_bytes())
    return path


@functools.cache
def _tuned_bytes():
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder, "tuned.db")
        autores.tune(easy_queue(), method="crude", budget="1e6steps", seed=1, db=db)
        return db.read_bytes()


def tuned_database(path):
    """A new database that holds one tuning of the easy queue."""
    path.write_bytes(_tuned_bytes())
    return path


def stored(db, kind):
    """The records of one kind, such as "estimates", of all studies."""
    with open_database(db, create=False) as database:
        read = getattr(database, kind)
        return [record for study in database.studies() for record in read(study.id)]


def invoke(*words):
    """The result has `exit_code`, `stdout` and `stderr`. An unexpected exception is raised."""
    runner = CliRunner(env={"AUTORES_TRACEBACK": "1"})
    return runner.invoke(cli, list(map(str, words)), catch_exceptions=False)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def figures(result):
    """What must be the same, to the last bit, in two runs of one plan and seed."""
    keys = result if isinstance(result, dict) else result.to_dict()
    return [keys[key] for key in ("estimate", "std_error", "interval", "samples", "steps")]


@contextmanager
def started(*words, program=("-c", EAGER), **options):
    """A running command, which is ended with all its children if the test leaves it running."""
    command = [sys.executable, *program, *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with psutil.Popen(command, start_new_session=True, **pipes | options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()


def until(condition):
    """Wait for the condition to give something true, and return that."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came"
        time.sleep(0.01)
    return value


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def workers_of(process, count=2):
    """Its children, once there are so many, less those that only track its semaphores."""

    def found():
        with suppress(psutil.NoSuchProcess):
            workers = [child for child in process.children() if "--pipe" in child.cmdline()]
            return len(workers) >= count and workers

    return until(found)

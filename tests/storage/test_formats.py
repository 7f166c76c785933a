import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from alembic import command
from stored_samples import EVALUATIONS, assert_filled, connect, fill, run_sql

from autores_storage import open_database
from autores_storage.migrations import configuration, upgrade
from autores_storage.tables import REVISION, metadata

HERE = Path(__file__).parent
MANUAL = (HERE.parents[1] / "docs" / "database.md").read_text(encoding="utf-8")


def test_the_migrations_make_the_tables(location):
    with connect(location) as connection:
        upgrade(connection)
        command.check(configuration(connection))


def test_a_new_database_is_as_the_migrations_would_make_it_but_for_optunas_tables(
    database, location
):
    database.mirror_to_optuna(fill(database))
    assert run_sql(location, "SELECT * FROM autores_version") == [(REVISION,)]
    with connect(location) as connection:
        command.check(configuration(connection))


@pytest.mark.parametrize("number", range(1, int(REVISION) + 1))
def test_every_past_format_opens(number, tmp_path):
    copy = shutil.copyfile(HERE / f"format-{number:04}.db", tmp_path / "old.db")
    evaluations, before = EVALUATIONS if number >= 2 else [], copy.read_bytes()
    with open_database(copy, create=False) as database:
        assert_filled(database, evaluations)
    assert copy.read_bytes() == before
    with open_database(copy, create=True) as database:
        assert_filled(database, evaluations)
        assert fill(database, name="new") == 2
    with connect(copy) as connection:
        command.check(configuration(connection))


def test_opening_a_current_database_imports_nothing_heavy(filled_file):
    script = """if True:
        import sys, autores_storage
        for create in (True, False):
            autores_storage.open_database(sys.argv[1], create=create).overview()
        print(*{"alembic", "optuna", "psycopg", "autores"} & sys.modules.keys())
    """
    assert subprocess.check_output([sys.executable, "-c", script, filled_file]).strip() == b""


def test_the_manuals_sql_examples_find_the_sample_study(database, location):
    fill(database)
    examples = re.findall(r"```sql\n(.*?)```", MANUAL, re.DOTALL)
    assert examples
    for example in examples:
        assert run_sql(location, example), example


def test_the_manual_names_every_column():
    for table in metadata.tables.values():
        row = next(line for line in MANUAL.splitlines() if line.startswith(f"| `{table.name}`"))
        assert set(table.c.keys()) - {"id", "created"} <= set(re.findall(r"`(\w+)`", row))

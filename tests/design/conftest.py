import shutil

import pytest

from autores._api import points
from autores._engine.budget import Budget
from autores_storage import open_database


@pytest.fixture(scope="session")
def blank(tmp_path_factory):
    """A database with all its tables, which take longer to make than a tuning does."""
    db = tmp_path_factory.mktemp("blank") / "autores.db"
    with open_database(db, create=True) as database:
        database.mirror_to_optuna(1)
    return db


@pytest.fixture(autouse=True)
def own_folder(blank, tmp_path, monkeypatch):
    shutil.copy(blank, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def short_tunings(monkeypatch):
    monkeypatch.setattr(points, "tuning_budget", lambda _: Budget(3e6, in_steps=True))

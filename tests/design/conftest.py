import pytest

from autores._api import points
from autores._engine.budget import Budget


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """With a new default database."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def short_tunings(monkeypatch):
    monkeypatch.setattr(points, "_tuning_budget", lambda _: Budget(3e6, in_steps=True))

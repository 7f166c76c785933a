import pytest
from processes import blank_database

from autores._design import points
from autores._engine.budget import Budget
from autores._tuning.checks import Examiner, Findings


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    blank_database(tmp_path / "autores.db")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def short_tunings(monkeypatch):
    monkeypatch.setattr(points, "tuning_budget", lambda _: Budget(3e6, in_steps=True))


@pytest.fixture(autouse=True)
def no_cross_checks(monkeypatch):
    """They would be half the work here, and have tests of their own."""
    monkeypatch.setattr(Examiner, "examine", lambda *_: Findings())

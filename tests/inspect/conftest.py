"""One database for all these tests: ruin tuned and estimated at capital 3, and then at 2."""

import shutil

import pytest
from processes import STUDIES

import autores


@pytest.fixture(scope="session")
def tuned(tmp_path_factory):
    db = tmp_path_factory.mktemp("tuned") / "autores.db"
    shared = {"db": db, "seed": 1, "workers": 1}
    for capital, methods in ((3, ["crude", "branching", "splitting"]), (2, ["tilting"])):
        study = autores.load(STUDIES / "ruin-exponential.toml", capital=capital)
        autores.tune(study, method=methods, budget="1e7steps", **shared)
        autores.estimate(study, precision=0.05, budget="1e8steps", **shared)
    return db


@pytest.fixture
def db(tuned, tmp_path, monkeypatch):
    """A copy, as the default database of an otherwise empty working folder."""
    monkeypatch.chdir(tmp_path)
    return shutil.copy(tuned, tmp_path / "autores.db")

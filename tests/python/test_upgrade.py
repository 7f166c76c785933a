"""An upgrade of Python changes a study's bytecode, and so its fingerprint and its family."""

import sqlite3
from contextlib import closing

import pytest
from processes import blank_database

import autores
from autores import Final, Static, Study
from autores._api import store


def study_with(shift):
    measure = Final(score=lambda x: x + shift, level=1)
    return Study("shifted", Static({"x": "normal(mean=0, sd=1)"}), measure)


@pytest.fixture
def usual(tmp_path):
    return {"db": blank_database(tmp_path / "runs.db"), "workers": 1}


def test_an_estimate_from_before_an_upgrade_is_reproduced(usual, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(store.versions(), "python", "3.10.0")
        first = autores.estimate(study_with(0.0), method="crude", budget="2e4steps", **usual)
    with closing(sqlite3.connect(usual["db"])) as connection, connection:
        connection.execute("UPDATE autores_studies SET fingerprint = 'old', family = 'older'")

    assert autores.reproduce(study_with(0.0), **usual).matched
    assert autores.reproduce(study_with(0.0), id=first.id, **usual).matched
    edited = autores.reproduce(study_with(0.5), **usual)
    assert not edited.matched
    assert "python was 3.10.0" in edited.reason and "may have changed" in edited.reason


def test_without_an_upgrade_another_fingerprint_is_another_study(usual):
    autores.estimate(study_with(0.0), method="crude", budget="2e4steps", **usual)
    with pytest.raises(autores.InputError, match="has no estimate"):
        autores.reproduce(study_with(0.5), **usual)

import pytest
from postgres import postgres_server, postgres_url
from processes import easy_queue, tuned_database

import autores

__all__ = ["postgres_server", "postgres_url"]


@pytest.fixture
def db(tmp_path):
    return tuned_database(tmp_path / "autores.db")


@pytest.fixture
def estimate(db):
    def estimate(**options):
        return autores.estimate(easy_queue(), **{"db": db, "seed": 5, "workers": 1} | options)

    return estimate

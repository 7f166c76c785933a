from decimal import Decimal

import pytest
from postgres import postgres_server, postgres_url
from processes import blank_database, easy_queue, tuned_database, until

import autores
from autores._running import pool

__all__ = ["postgres_server", "postgres_url"]


@pytest.fixture
def from_workers(monkeypatch):
    """Makes even a short run wait for its workers, and lists the results that they give."""
    results, has_result, result = [], pool._Executor.has_result, pool._Executor.result

    def awaited(executor, timeout=0):
        return until(lambda: has_result(executor, 0.1))

    def listed(executor):
        results.append(result(executor))
        return results[-1]

    monkeypatch.setattr(pool.Pool, "worthwhile_seconds", 0)
    monkeypatch.setattr(pool._Executor, "has_result", awaited)
    monkeypatch.setattr(pool._Executor, "result", listed)
    return results


@pytest.fixture
def db(tmp_path):
    return tuned_database(tmp_path / "autores.db")


@pytest.fixture
def estimate(db):
    def estimate(**options):
        return autores.estimate(easy_queue(), **{"db": db, "seed": 5, "workers": 1} | options)

    return estimate


@pytest.fixture
def estimate_python(tmp_path):
    """Estimates a model that Numba cannot compile, and that no other process can import."""

    def step(level, rng):
        return level + (Decimal(1) if rng.random() < 0.4 else Decimal(-1))

    measure = autores.Reach(score=lambda level: float(level), level=5, stop=lambda level: level < 1)
    study = autores.Study("walk", autores.Process(initial=Decimal(1), step=step), measure)
    fixed = {"method": "crude", "seed": 5, "db": blank_database(tmp_path / "python.db")}
    autores.tune(study, budget="2e4steps", **fixed)
    return lambda **options: autores.estimate(study, budget="3e4steps", **fixed, **options)

import pytest
from processes import blank_database

import autores


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Tune and estimate under budgets in steps, so that the outcome is the same each time."""
    monkeypatch.setattr("autores._api.plans._may_do_better", lambda *_: False)  # tuned once only
    db = blank_database(tmp_path / "runs.db")

    def run(study, method, steps, tuning=None, **options):
        usual = {"db": db, "seed": 1, "workers": 1, "progress": False} | options
        autores.tune(study, method=method, budget=f"{tuning or steps}steps", **usual)
        return autores.estimate(study, method=method, budget=f"{steps}steps", **usual)

    return run


@pytest.fixture
def agrees():
    def agrees(result, exact, precision):
        assert result.relative_error < precision
        assert abs(result.estimate - exact) < 4.5 * result.std_error

    return agrees

import pytest
from processes import blank_database

import autores


class Logged:
    """A limit state that notes its calls in a file, which neither workers nor fingerprints mind."""

    def __init__(self, score, file):
        self._score, self._file = score, str(file)
        file.touch()

    def __call__(self, x):
        with open(self._file, "a") as log:
            log.write(f"{[float(value) for value in x]}\n")
        return self._score(x)

    @property
    def calls(self):
        with open(self._file) as log:
            return log.readlines()


@pytest.fixture
def logged(tmp_path):
    return lambda score: Logged(score, tmp_path / "calls.log")


@pytest.fixture
def usual(tmp_path):
    return {"db": blank_database(tmp_path / "runs.db"), "workers": 1, "progress": False}


@pytest.fixture
def estimate(usual):
    """Of the chance that a function of standard normal inputs reaches the level."""

    def estimate(score, level, size=2, on_error=None, **options):
        model = autores.Static({"x": f"normal(mean=0, sd=1, size={size})"}, on_error=on_error)
        study = autores.Study("costly", model, autores.Final(score=score, level=level))
        given = {"precision": 0.1, "max_calls": 600, "seed": 1} | usual | options
        return autores.estimate(study, **given)

    return estimate

import math
import time

import numpy as np
import pytest
from scipy import stats

from autores import Final, InputError, Static, Study

VECTOR = Static({"x": "normal(mean=0, sd=1, size=4)", "unused": stats.poisson(3)})
SUMS = {"sum": sum}


@pytest.mark.parametrize(
    ("score", "is_slow"),
    [
        (lambda x: x.sum(axis=0), False),
        (lambda x: x.sum(axis=1), False),  # for arrays of points alone
        (lambda x: x.sum(), False),  # takes arrays, and gets them wrong
        (lambda x: SUMS["sum"](x.ravel()), True),
    ],
)
def test_any_way_of_writing_a_function_gives_its_values(score, is_slow):
    study = Study("sum", VECTOR, Final(score=score, level=1))
    points = np.random.default_rng(1).normal(size=(5, 300))
    values, scores = study._measure.typical_task().responses(points)
    assert scores == pytest.approx(points[:4].sum(axis=0))
    assert (values == (points[:4].sum(axis=0) >= 1)).all()
    assert bool(study._notices) == is_slow


def test_a_correlation_matrix_and_a_condition(run, agrees):
    model = Static({"a": stats.norm(), "b": stats.norm()}, correlation=[[1, 0.6], [0.6, 1]])
    study = Study("mean", model, Final(reward=lambda b: b, given=lambda a: a > 0))
    agrees(run(study, "crude", 1e5), 0.6 * math.sqrt(2 / math.pi), 0.03)


def test_a_fault_in_the_tail_shows_the_point(run):
    measure = Final(score=lambda x: -math.sqrt(3.5 - x), level=0)
    with pytest.raises(InputError, match=r"score: it raised ValueError.* at x = [34]\."):
        run(Study("root", Static({"x": stats.norm()}), measure), "crude", 1e6)


def test_a_function_that_waits_is_charged_for_it(run, agrees):
    def solver(r, s):
        time.sleep(0.001)
        return float(s - r)

    model = Static({"r": stats.norm(8, 1), "s": stats.norm(1, 1)})
    result = run(Study("solver", model, Final(score=solver, level=0)), "cross-entropy", 500, 3000)
    agrees(result, stats.norm.sf(7 / math.sqrt(2)), 0.3)
    assert result.cpu_seconds > 0.001 * result.steps

import math
import time

import numpy as np
import pytest
from scipy import stats

import autores
from autores import Final, InputError, Static, Study
from autores._python import probes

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


@pytest.mark.slow
def test_a_function_that_waits_is_charged_for_it(run, agrees):
    def solver(r, s):
        time.sleep(0.001)
        return float(s - r)

    model = Static({"r": stats.norm(8, 1), "s": stats.norm(1, 1)})
    result = run(Study("solver", model, Final(score=solver, level=0)), "cross-entropy", 500, 3000)
    agrees(result, stats.norm.sf(7 / math.sqrt(2)), 0.3)
    assert result.cpu_seconds > 0.001 * result.steps


MEMBERS = Static({"a": stats.norm(8, 1), "b": stats.norm(8, 1), "load": stats.norm(2, 1)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "target",
    [
        lambda a, b, load: np.min([a, b]) < load,  # on arrays, too many hits
        lambda a, b, load: (np.max([a, b]) < load) | (load > 7),  # too few, beside right ones
    ],
)
def test_a_target_that_arrays_get_wrong_only_where_it_holds(target):
    study = Study("series", MEMBERS, Final(target=target))
    task = study._measure.typical_task()
    assert not study._notices  # it is compiled
    points = 4 * np.random.default_rng(1).normal(size=(3, 2000))
    expected = [target(*point) for point in points.T + np.array([8, 8, 2])]
    assert task.values(points).tolist() == expected


def test_arrays_are_used_for_a_rare_target_that_they_get_right():
    model = Static({"x": "normal(mean=0, sd=1, size=30)"})
    study = Study("all", model, Final(target=lambda x: SUMS["sum"](x > 3) == 30))
    assert study._measure.typical_task().values(np.full((30, 9), 4.0)).all()
    assert not study._notices


@pytest.mark.slow
def test_a_run_that_finds_arrays_wrong_starts_again_without_them(tmp_path, monkeypatch):
    def in_band(x):  # on arrays it is wider by half, too little for any probe to fall there
        return (x > 9) | (abs(x - 3) < SUMS["width"] * (1.5 if np.ndim(x) else 1))

    monkeypatch.setitem(SUMS, "width", 0.002)
    monkeypatch.setenv("AUTORES_CACHE", str(tmp_path))
    usual = {"db": tmp_path / "runs.db", "method": "crude", "seed": 1, "workers": 1}
    study = Study("band", Static({"x": stats.norm(3, 1)}), Final(target=in_band))
    with monkeypatch.context() as patch:  # as if the tuning had missed it too
        patch.setattr(probes, "spot_checks", lambda values: [])
        autores.tune(study, budget="1e5steps", **usual)
    assert not study._notices

    result = autores.estimate(study, budget="3e5steps", **usual)
    assert "where a plain call gives 0" in study._notices[0]
    exact = stats.norm.cdf(0.002) - stats.norm.cdf(-0.002)
    assert abs(result.estimate - exact) < 4.5 * result.std_error < 0.25 * exact
    assert autores.estimate(study, budget="3e5steps", **usual).estimate == result.estimate

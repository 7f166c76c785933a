"""SciPy's newer distribution objects as inputs."""

import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import stats

from autores import Final, InputError, Static, Study
from autores._python.fingerprint import fingerprint

pytestmark = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="they came with SciPy 1.15")


def study_of(variable):
    return Study("one", Static({"x": variable}), Final(score=lambda x: x, level=1))


def law_of(variable):
    return study_of(variable)._measure.typical_task().model.blocks["x"].distribution


@pytest.mark.parametrize(
    ("make", "level", "chance"),
    [
        (lambda: stats.Normal(mu=1, sigma=2), 21, stats.norm.sf(10)),
        (lambda: stats.truncate(stats.Normal(), lb=0), 10, 2 * stats.norm.sf(10)),
        (lambda: 3 * stats.make_distribution(stats.gamma)(a=2), 150, 51 * np.exp(-50)),
        (lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=5)]), 15, stats.norm.sf(10) / 2),
    ],
    ids=["normal", "truncated", "made", "mixture"],
)
def test_a_far_quantile(make, level, chance):
    law = pickle.loads(cloudpickle.dumps(law_of(make())))  # as a worker gets it
    assert law.upper_quantile(np.array([chance])) == pytest.approx(level, rel=1e-4)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it came with SciPy 1.16")
def test_a_discrete_one():
    assert law_of(stats.Binomial(n=10, p=0.1)).survival(np.array([9.0])) == pytest.approx(1e-10)


def test_it_is_identified_by_its_law_and_not_by_its_caches():
    one, other = (stats.make_distribution(law)(c=2) for law in (stats.weibull_min, stats.lomax))
    before = fingerprint(one)
    one.mean()
    assert fingerprint(one) == before != fingerprint(other)


@pytest.mark.parametrize("parameters", [{"sigma": -1}, {"mu": [0, 1]}])
def test_bad_parameters(parameters):
    with pytest.raises(InputError, match=r"inputs\.x: its parameters"):
        study_of(stats.Normal(**parameters))

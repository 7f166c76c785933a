import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from autores._models.notation import Sources, read_input
from autores._models.samplers import sampler_for
from autores._spec.expressions import Scope


def read(text):
    return read_input(text, Scope(), Sources(Path())).distribution


CONTINUOUS = {
    "exponential(mean=4)": stats.expon(scale=4),
    "Gamma(shape=0.8, rate=3.2)": stats.gamma(0.8, scale=1 / 3.2),
    "gamma(shape=2, scale=3)": stats.gamma(2, scale=3),
    "normal(mean=-1, sd=2)": stats.norm(-1, 2),
    "lognormal(mu=1, sigma=0.5)": stats.lognorm(0.5, scale=math.e),
    "uniform(low=2, high=5)": stats.uniform(2, 3),
    "gumbel(loc=1, scale=2)": stats.gumbel_r(1, 2),
    "weibull(shape=1.5, scale=2)": stats.weibull_min(1.5, scale=2),
    "pareto(shape=3, scale=2)": stats.pareto(3, scale=2),
    "lomax(shape=5, scale=4)": stats.lomax(5, scale=4),
    "scipy.logistic(loc=1, scale=2)": stats.logistic(1, 2),
}


@pytest.mark.parametrize("text", CONTINUOUS)
def test_quantiles_tails_and_mean_are_scipy_s(text):
    ours, theirs, shares = read(text), CONTINUOUS[text], np.array([1e-30, 1e-9, 0.01, 0.4])
    assert ours.quantile(shares) == pytest.approx(theirs.ppf(shares))
    assert ours.upper_quantile(shares) == pytest.approx(theirs.isf(shares))
    assert ours.survival(theirs.isf(shares[1:])) == pytest.approx(shares[1:], rel=1e-5)
    if theirs.ppf(0) <= 0:  # near any other bound, floats are too coarse
        assert ours.cumulative(ours.quantile(shares)) == pytest.approx(shares, rel=1e-6, abs=0)
    assert ours.expectation() == pytest.approx(theirs.mean())
    assert sampler_for(ours).mean(0) == pytest.approx(theirs.mean(), rel=1e-6)


@pytest.mark.parametrize("text", ["lognormal(mean=8, sd=6)", "gumbel(mean=8, sd=6)"])
def test_a_spelling_by_moments_has_those_moments(text):
    scores = np.linspace(-9, 9, 2001)
    values, weights = read(text).from_normal(scores), stats.norm.pdf(scores)
    assert np.average(values, weights=weights) == pytest.approx(8)
    assert np.average((values - 8) ** 2, weights=weights) == pytest.approx(36)


def test_discrete_tails_are_exact():
    poisson = read("poisson(mean=3)")
    assert poisson.survival(np.array([14, 60])) == pytest.approx(
        stats.poisson.sf([14, 60], 3), rel=1e-9, abs=0
    )
    assert poisson.upper_quantile(np.array([1e-6])) == stats.poisson.isf(1e-6, 3)
    assert read("scipy.binom(n=10, p=0.3)").survival(np.array(9)) == pytest.approx(0.3**10)


def test_a_mixture_s_quantile_lands_on_its_atoms():
    mixed = read("mixture(components=[-2, exponential(rate=1)], weights=[0.25, 0.75])")
    assert mixed.quantile(np.array([0.1, 0.25, 0.625])) == pytest.approx([-2, -2, math.log(2)])
    assert mixed.upper_quantile(np.array([0.75e-20])) == pytest.approx([20 * math.log(10)])


@pytest.mark.parametrize(
    ("text", "heavy"),
    [
        ("lognormal(mu=0, sigma=0.1)", True),
        ("weibull(shape=0.9, scale=1)", True),
        ("scipy.t(df=5)", True),
        ("mixture(components=[1, pareto(shape=9, scale=1)], weights=[0.9, 0.1])", True),
        ("weibull(shape=1, scale=1)", False),
        ("gumbel(loc=0, scale=1)", False),
        ("scipy.chi2(df=0.4)", False),
        ("uniform(low=0, high=1)", False),
    ],
)
def test_heavy_tails_are_recognised(text, heavy):
    assert read(text).is_heavy() == heavy


def test_a_tabulated_tilt_has_nearly_the_exact_cumulant_and_can_be_solved_for():
    sampler, law = sampler_for(read("weibull(shape=1.5, scale=2)")), stats.weibull_min(1.5, scale=2)
    exact = math.log(integrate.quad(lambda x: math.exp(0.8 * x) * law.pdf(x), 0, 100)[0])
    assert sampler.cumulant(0.8) == pytest.approx(exact, rel=1e-3)
    assert sampler.tilt_for(sampler.mean(0.8)) == pytest.approx(0.8)

"""Tails that 1 − p, or SciPy's own quantiles, would lose. The references are closed forms."""

import math

import numpy as np
import pytest
from harness import Rig, assert_agrees, study_of, task_of
from scipy import special, stats

from autores._models.composite import Mixture, from_scipy
from autores._models.distributions import Discrete, Gamma, Lomax, Normal

CHANCES = np.array([0.4, 1e-3, 1e-12, 1e-20, 1e-100, 1e-290])


class DensityOnly(stats.rv_continuous):
    def _pdf(self, x):
        return x * np.exp(-x)


@pytest.mark.parametrize(
    ("frozen", "side", "tail"),
    [
        (stats.pearson3(2, loc=1), 1, lambda x: np.exp(-x)),
        (stats.pearson3(-1), -1, lambda x: special.gammaincc(4, 4 - 2 * x)),
        (stats.skewnorm(1), -1, lambda x: special.ndtr(x) ** 2),
        (stats.foldcauchy(0, scale=3), 1, lambda x: np.arctan(3 / x) * 2 / math.pi),
        (stats.rice(0), 1, lambda x: np.exp(-(x**2) / 2)),
        (stats.triang(0.2), -1, lambda x: np.where(x < 0.2, 5 * x**2, 1 - (1 - x) ** 2 / 0.8)),
        (stats.beta(0.5, 1), -1, np.sqrt),
        (DensityOnly(a=0)(), 1, lambda x: (1 + x) * np.exp(-x)),
    ],
)
def test_a_tail_is_built_from_the_density(frozen, side, tail):
    law = from_scipy(frozen)
    values = (law.upper_quantile if side > 0 else law.quantile)(CHANCES)
    chances, values = CHANCES[values != 0], values[values != 0]  # less those that underflow
    assert tail(values) == pytest.approx(chances, rel=1e-5, abs=0)
    found = (law.survival if side > 0 else law.cumulative)(values)
    assert found == pytest.approx(chances, rel=1e-5, abs=0)
    assert law.unreached < 1e-300


def test_a_density_that_ends_without_notice_is_not_continued_on_trust():
    class Capped(stats.rv_continuous):
        def _pdf(self, x):
            return np.where(x < 1e4, 2 / x**3, 0.0)

    assert from_scipy(Capped(a=1)()).unreached == pytest.approx(1e-8, rel=0.1)


def test_a_bound_that_floats_blur_is_not_out_of_reach():
    law = from_scipy(stats.truncnorm(35, math.inf))
    assert law.unreached < 1e-300
    beyond = math.exp(special.log_ndtr(-37) - special.log_ndtr(-35))
    assert law.survival(np.array([37.0])) == pytest.approx([beyond], rel=1e-6, abs=0)


def test_a_discrete_tail_says_where_it_was_cut():
    law = from_scipy(stats.yulesimon(3))
    beyond = law.values[-1] * special.beta(law.values[-1], 4)
    assert beyond < law.unreached < 10 * beyond


def test_the_lower_tail_of_a_mixture():
    law = Mixture((Normal(0, 1), Normal(0, 2)), (0.5, 0.5))
    assert law.quantile(np.array([special.ndtr(-9) / 2])) == pytest.approx([-18])
    law = Mixture((Gamma(1, 1), Gamma(1, 3)), (0.5, 0.5))
    assert law.quantile(np.array([1e-200])) == pytest.approx([0.5e-200], rel=1e-9, abs=0)


def test_many_quantiles_of_a_mixture_are_those_found_one_by_one():
    law = Mixture((Discrete.of([0]), Normal(9, 0.1), Lomax(2, 1)), (0.3, 0.699, 0.001))
    scores = np.append(np.linspace(-4, 4, 301), np.linspace(-37, 37, 100))
    apart = np.concatenate([law.from_normal(few) for few in np.array_split(scores, 10)])
    assert law.from_normal(scores) == pytest.approx(apart, rel=1e-7, abs=0)


@pytest.mark.parametrize("level", [60, 500])
def test_a_process_draws_from_the_whole_tail(level):
    model = {"kind": "recursion", "state": {"x": 0}, "update": {"x": "x + rain"}}
    model["inputs"] = {"rain": "scipy.pearson3(skew=2, loc=1, scale=1)"}
    rig = Rig(study_of(model, kind="reach", target=f"x >= {level}", steps=2))
    assert_agrees(rig.estimate("tilting", steps=1e6), (1 + level) * math.exp(-level))


@pytest.mark.parametrize(
    ("update", "least"),
    [
        ({"x": "x + hit * claim"}, 1e-9),
        ({"x": "x + (claim if z > 7 and z < 7.1 else 0)"}, 1e-9),
        ({"x": "x + max(z - 4, 0) * claim"}, 1e-16),
        ({"x": "x + y", "y": "claim"}, 1e-9),
        ({"x": "x + y * claim", "y": "max(y, hit)"}, 1e-9),
        ({"x": "x + max(y - 500, 0) * claim", "y": "y + 1"}, 1e-9),
        ({"x": "x + 1 - hit * claim"}, None),
        ({"x": "x + min(claim, 2)"}, None),
        ({"x": "x + z", "y": "claim"}, None),
    ],
)
def test_a_heavy_tail_is_seen_wherever_it_hides(update, least):
    inputs = {"hit": "bernoulli(p=1e-4)", "claim": "lomax(shape=3, scale=1)"}
    inputs["z"] = "normal(mean=0, sd=1)"
    model = {"kind": "recursion", "state": {"x": 0, "y": 0}, "inputs": inputs, "update": update}
    task = task_of(model, kind="reach", target="x > 2000", steps=1000)
    assert task.heavy_inputs == (["claim"] if least else [])
    assert task.jump_chance >= least if least else not task.jump_chance


@pytest.mark.parametrize(
    ("claim", "is_heavy"),
    [
        ("pareto(shape=3 + x / 1e6, scale=1)", True),
        ("1 / u", True),
        ("exp(0.2 * normal)", False),
        ("1 / (u + 0.1)", False),
        ("1 if u < 1e-40 else log(1 + u)", False),
    ],
)
def test_a_formula_can_make_a_light_tail_heavy(claim, is_heavy):
    inputs = {"u": "uniform(low=0, high=1)", "normal": "normal(mean=0, sd=1)"}
    drawn = claim.startswith("pareto")
    inputs |= {"claim": claim} if drawn else {}
    update = {"x": "x + claim" if drawn else f"x + ({claim})"}
    model = {"kind": "recursion", "state": {"x": 0}, "inputs": inputs, "update": update}
    assert bool(task_of(model, kind="reach", target="x > 2000", steps=9).heavy_inputs) == is_heavy

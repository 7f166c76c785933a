"""The generator's own answers are right, as exact solving and plain simulation show."""

import itertools
import math

import numpy as np
import pytest
from plain_simulation import simulate, simulate_python

import autores
from validation.answers import integrals
from validation.answers.gates import random_gate
from validation.answers.markov import Moves
from validation.as_python import as_python
from validation.as_toml import as_toml
from validation.description import Measure, Problem, Recursion
from validation.generate import FAMILIES, generate, seeds
from validation.laws import law
from validation.random_studies.static import SCIPY_FAMILIES
from validation.rewritings import mirrored, other_unit

COMMON = 0.1
# Their long runs outlast a quick simulation, so they are left to `autores.exact`.
SLOW_TO_MIX = {"regimes", "routes"}


@pytest.mark.parametrize("seed", [0, 1, 2, 6, 25, 27, 50, 56, 75, 78, 79, 92, 128, 177])
def test_a_small_chain_has_the_answer_that_exact_finds(seed, tmp_path):
    problem = generate(seed).problem
    (file := tmp_path / "chain.toml").write_text(as_toml(problem))
    assert autores.exact(file).value == pytest.approx(problem.answer, rel=1e-8, abs=0)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name not in SLOW_TO_MIX])
def test_plain_simulation_agrees_at_a_common_level(family):
    problems = (generate(seed, COMMON).problem for seed in seeds(50, [family]))
    problem = next(p for p in problems if p.rarity > COMMON / 3)  # some cannot be made common
    estimate, error = simulate(problem, count=1000, steps=200)
    assert abs(estimate - problem.answer) <= 4 * error < 0.8 * problem.answer


@pytest.mark.parametrize("seed", [7, 8, 44, 49, 115, 127, 137, 171, 180])
def test_a_study_in_python_keeps_its_answer(seed):
    study, module = generate(seed, COMMON), {"__name__": "generated"}
    exec(as_python(study.problem, declare_inputs=seed % 2 == 0), module)
    estimate, error = simulate_python(study.problem, module, count=300, steps=200)
    assert abs(estimate - study.problem.answer) <= 4 * error


@pytest.mark.parametrize("name", SCIPY_FAMILIES)
def test_quadrature_gives_the_tails_that_scipy_does_where_those_are_sound(name):
    given = law(f"scipy.{name}", **{k: sum(ends) / 2 for k, ends in SCIPY_FAMILIES[name].items()})
    low, high = given.scipy.ppf([1e-6, 1 - 1e-6])
    assert integrals.tail(given, high) == pytest.approx(1e-6, rel=1e-6)
    assert integrals.tail(given, low, upper=False) == pytest.approx(1e-6, rel=1e-6)


def test_tiny_values_keep_their_relative_accuracy():
    normal = law("normal", mean=0, sd=1)
    assert integrals.tail(normal, 20) / integrals.normal_tail(20) == pytest.approx(1)
    assert integrals.tail(law("lomax", shape=2.5, scale=1), 1e16) / 1e-40 == pytest.approx(1)
    poisson = Moves(np.eye(80, k=1), continuous=True).at(0.5)
    assert poisson[60] * math.factorial(60) / (0.5**60 * math.exp(-0.5)) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(10))
def test_a_gate_has_the_chance_that_enumeration_gives(seed):
    rng = np.random.default_rng(seed)
    gate, chances = random_gate(rng, 7), 10 ** rng.uniform(-9, 0, 7)
    code = compile(gate.text([f"x[{leaf}]" for leaf in range(7)]), "gate", "eval")
    failures = [x for x in itertools.product((0, 1), repeat=7) if eval(code, {"x": x})]
    total = np.where(failures, chances, 1 - chances).prod(axis=1).sum()
    assert gate.chance(chances) / total == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_rewritings_in_a_row_do_not_round_the_start(seed):
    model = Recursion({"x": 1}, {"dx": law("normal", mean=0, sd=1)}, {"x": "x + dx"})
    problem, rng = Problem(model, Measure("reach", "x == 0"), 1.0), np.random.default_rng(seed)
    start = mirrored(rng, other_unit(rng, problem)).model.state["x"]
    assert math.frexp(start)[0] == -0.5  # a power of two

import itertools

import numpy as np
import pytest

from autores._analysis.circuit import Condition, circuit_of, formula_of, nodes_of
from autores._measures.scores import derive_score, ways_into
from autores._spec.expressions import Scope
from autores._spec.formulas import evaluate, variable

VALUES = {**dict.fromkeys("abcd", (0.0, 1.0)), "w": (0.0, 1.0, 2.0, 3.0)}
SCOPE = Scope({name: variable(name) for name in [*VALUES, "q"]})
GRID = np.array(list(itertools.product(*VALUES.values(), range(7))), dtype=float)
STATES = dict(zip([*VALUES, "q"], GRID.T, strict=True))
START = dict.fromkeys(STATES, 0.0)

SPELLINGS = [
    "(a == 1 and b == 1) or (c == 1 and d == 1)",
    "(a + b >= 2) + (c + d > 1) >= 1",
    "max(min(a, b), min(c, d)) == 1",
    "a * b + c * d > 0",
    "1 - (1 - a * b) * (1 - c * d) >= 1",
    "not ((a == 0 or b == 0) and (c < 1 or d != 1))",
    "(0.1 * a + 0.2 * b >= 0.25) or 2 <= c + d",
]


def shape(node):
    if isinstance(node, Condition):
        return tuple(evaluate(node.formula, STATES))
    return node.least, frozenset(zip(map(shape, node.inputs), node.weights, strict=True))


@pytest.mark.parametrize("text", SPELLINGS[1:])
def test_the_spelling_of_a_gate_changes_neither_circuit_nor_score(text):
    first, other = SCOPE.read(SPELLINGS[0]), SCOPE.read(text)
    assert shape(circuit_of(other, VALUES)) == shape(circuit_of(first, VALUES))
    scores = [evaluate(derive_score(t, START, VALUES).formula, STATES) for t in (first, other)]
    assert np.corrcoef(*scores)[0, 1] == pytest.approx(1)  # the same, but for its units
    assert len(ways_into(other, START, VALUES)) == 2


def random_quantity(rng, depth):
    if depth == 0:
        return rng.choice([*VALUES, "(q >= 3)", "2", "(w == 2)"])
    a, b, c = (random_quantity(rng, rng.integers(depth)) for _ in range(3))
    sign, level = rng.choice(["<", "<=", ">", ">=", "==", "!="]), rng.integers(4)
    forms = [f"{a} + {b} + {c}", f"{a} - 2 * {b}", f"{a} * {b}", f"min({a}, {b})", f"{a} / 2"]
    forms += [f"max({a}, {b})", f"{a} if {b} else {c}", f"{a} {sign} {level}", f"{a} {sign} {b}"]
    forms += [f"{a} and {b}", f"{a} or not {b}", f"{a} * {b} * {c} {sign} {level}"]
    return f"({rng.choice(forms)})"


@pytest.mark.parametrize("values", [VALUES, {}])
def test_a_circuit_is_true_just_where_its_formula_is(values):
    rng = np.random.default_rng(1)
    for _ in range(300):
        text = f"{random_quantity(rng, 3)} {rng.choice(['>=', '<', '==', '>'])} {rng.integers(3)}"
        target = SCOPE.read(text)
        found = evaluate(formula_of(circuit_of(target, values)), STATES)
        assert np.all(found == evaluate(target, STATES)), text
        derive_score(target, START, values)


def test_a_condition_that_two_gates_share_is_one_node():
    circuit = circuit_of(SCOPE.read("a + b + c >= 2 or (a == 1 and q > 4)"), VALUES)
    assert sum(isinstance(node, Condition) for node in nodes_of(circuit)) == 4


def test_a_sum_of_conditions_scores_progress_within_them():
    score = derive_score(SCOPE.read("(q >= 6) + (w >= 3) + (a + b >= 2) >= 2"), START)
    at = [evaluate(score.formula, START | state) for state in ({}, {"q": 3}, {"q": 6, "w": 2})]
    assert at[0] < at[1] < at[2] < score.goal
    assert evaluate(score.formula, START | {"q": 6, "w": 3}) == score.goal


@pytest.mark.parametrize("text", ["a + b + w >= 3", "max(w, q) >= 3", "(a == 1) + b + c >= 3"])
def test_a_graded_quantity_stays_its_own_score(text):
    target = SCOPE.read(text)
    score = derive_score(target, START, VALUES)
    assert (score.formula, score.goal) == (target.operands[0], 3)

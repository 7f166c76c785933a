import itertools

import numpy as np
import pytest

from autores._analysis.circuit import Condition, circuit_of, nodes_of
from autores._analysis.diagram import Group, diagram_of
from autores._spec.expressions import Scope
from autores._spec.formulas import evaluate, variable

NAMES = "abcde"
SCOPE = Scope({name: variable(name) for name in NAMES})
VALUES = dict.fromkeys(NAMES, (0.0, 1.0, 2.0))
BRIDGE = "a * b + c * d + a * e * d + c * e * b > 0"


def diagram_for(target, most_edges=1000):
    circuit, groups = circuit_of(target, VALUES), []
    for name in NAMES:
        own = [n for n in nodes_of(circuit) if isinstance(n, Condition)]
        own = [one for one in own if name in one.formula.variables]
        held = [[one for one in own if evaluate(one.formula, {name: v})] for v in VALUES[name]]
        groups.append(Group(frozenset(own), list(map(frozenset, held))))
    return diagram_of(circuit, groups, most_edges)


@pytest.mark.parametrize("text", [BRIDGE, "3 * a + 2 * b + c - e >= 6", "a == 1 or b + a >= 3"])
def test_its_chance_is_exact_though_gates_share_variables(text):
    target = SCOPE.read(text)
    chances = np.random.default_rng(1).dirichlet([5, 0.2, 0.1], len(NAMES))
    states = np.array(list(itertools.product(range(3), repeat=len(NAMES))))
    holds = evaluate(target, dict(zip(NAMES, states.T, strict=True)))
    truth = holds @ chances[np.arange(len(NAMES)), states].prod(axis=1)
    diagram = diagram_for(target)
    outcomes = np.bincount(np.concatenate(diagram.outcomes), chances.ravel())
    assert diagram.chance(outcomes) == pytest.approx(truth, rel=1e-12)


def test_one_that_is_too_large_or_constant_is_not_built():
    assert diagram_for(SCOPE.read(BRIDGE), most_edges=10) is None
    assert diagram_for(SCOPE.read("a >= 1 or a == 0")) is None

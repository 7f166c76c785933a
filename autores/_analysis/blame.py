"""What a target can be blamed on: its cut sets or branches, and its simple conditions, by name."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from autores._analysis.circuit import Circuit, Condition, Gate, circuit_of, formula_of, nodes_of
from autores._analysis.values import Values
from autores._errors import shortened
from autores._spec.formulas import Formula
from autores._spec.spelling import spelled

MOST_CAUSES, MOST_PARTS = 24, 48  # more would not be read, and each costs a run
_MOST_CHOICES = 200  # among one gate's inputs, that are worth listing
_LONGEST_NAME = 120

CutSet = frozenset[Circuit]


@dataclass(frozen=True)
class Suspects:
    causes: dict[str, Formula]  # wherever the target holds, one of these does
    parts: dict[str, Formula]


def suspects_of(target: Formula, values: Values, helpers: Mapping[str, Formula]) -> Suspects:
    """`values` are those of the variables that are 0 or 1; `helpers` the user's own names."""
    circuit = circuit_of(target, values)
    if isinstance(circuit, Condition) or not circuit.inputs:
        return Suspects({}, {})
    leaves: list[Circuit] = [node for node in nodes_of(circuit) if isinstance(node, Condition)]
    names = {formula: name for name, formula in helpers.items() if formula.operands}

    @functools.cache
    def named(node: Circuit) -> str:
        if isinstance(node, Condition):
            return _condition(node.formula, values, names)
        inner = [f"({named(one)})" if isinstance(one, Gate) else named(one) for one in node.inputs]
        if node.is_or or node.is_and:
            return shortened((" or " if node.is_or else " and ").join(inner), _LONGEST_NAME)
        needed = f"{node.least:g}" if set(node.weights) == {1.0} else "enough"
        return shortened(f"{needed} of {', '.join(inner)}", _LONGEST_NAME)

    ways: list[Circuit] = list(circuit.inputs) if circuit.is_or else []
    if cut_sets := _cut_sets(circuit):
        ordered = sorted(sorted(leaves.index(one) for one in cut) for cut in cut_sets)
        ways = [_all_of([leaves[place] for place in places]) for places in ordered]
    causes = _by_name(ways, map(named, ways)) if 1 < len(ways) <= MOST_CAUSES else {}
    is_telling = not circuit.is_and or len(leaves) > len(circuit.inputs)
    is_telling &= set(leaves) != set(ways) and len(leaves) <= MOST_PARTS
    return Suspects(causes, _by_name(leaves, map(named, leaves)) if is_telling else {})


def _all_of(inputs: Sequence[Circuit]) -> Circuit:
    return Gate(tuple(inputs), (1.0,) * len(inputs), len(inputs)) if inputs[1:] else inputs[0]


def _by_name(nodes: Sequence[Circuit], names: Iterable[str]) -> dict[str, Formula]:
    """Long names are cut, and may then need a number to tell them apart."""
    found: dict[str, Formula] = {}
    for number, (node, name) in enumerate(zip(nodes, names, strict=True), 1):
        found[f"{name} ({number})" if name in found else name] = formula_of(node)
    return found


def _condition(formula: Formula, values: Values, names: Mapping[Formula, str]) -> str:
    """A variable that is 0 or 1 stands for itself."""
    (left, right), sign = formula.operands, formula.operation
    if right.is_constant:
        is_flag = left.operation == "variable" and values.get(left.name) == (0, 1)
        if (sign, right.value) == ("!=", 0) or (is_flag and sign == ">="):
            return shortened(spelled(left, names), _LONGEST_NAME)
        if is_flag and sign == "<=":
            return f"not {left.name}"
    return shortened(spelled(formula, names), _LONGEST_NAME)


def _cut_sets(circuit: Circuit) -> list[CutSet] | None:
    """The least sets of conditions that make the circuit true; None if there are many."""
    found: dict[Circuit, list[CutSet]] = {}
    for node in nodes_of(circuit):
        if isinstance(node, Condition):
            found[node] = [frozenset([node])]
            continue
        count, least = len(node.inputs), math.ceil(node.least)
        if set(node.weights) != {1.0} or math.comb(count, least) > _MOST_CHOICES:
            return None
        sets: set[CutSet] = set()
        for chosen in itertools.combinations([found[one] for one in node.inputs], least):
            if len(sets) + math.prod(map(len, chosen)) > _MOST_CHOICES:
                return None
            sets.update(frozenset().union(*picks) for picks in itertools.product(*chosen))
        found[node] = [one for one in sets if not any(other < one for other in sets)]
    return found[circuit] if len(found[circuit]) <= MOST_CAUSES else None

"""Find the formulas that differ only in their variables and constants.

The time to compile grows with the length of the code. A large model repeats a few shapes many
times, so one loop over a table can stand for hundreds of lines.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autores._spec.formulas import Formula, apply, evaluate, evaluate_together, variable

Column = tuple[Formula, ...]  # what each member of a group has at one place
_LARGEST = 60  # nodes; a larger part is likely to be shared, and is better worked out once


@dataclass(frozen=True)
class Family:
    """Formulas of one shape. Each variable of `formula` is a key of one of the three mappings."""

    indices: list[int]
    formula: Formula
    shared: dict[str, Formula]  # the same in every member
    constants: dict[str, np.ndarray]  # a number for each member
    slots: dict[str, np.ndarray]  # for each member, where its variable is in the state


def families(formulas: Sequence[Formula], slots: Mapping[str, int]) -> list[Family]:
    found = []
    for indices in _group_by_shape(formulas, slots):
        formula, columns = _template([formulas[index] for index in indices])
        found.append(family := Family(indices, formula, {}, {}, {}))
        for name, column in columns.items():
            if len(set(column)) == 1:
                family.shared[name] = column[0]
            elif column[0].is_constant:
                family.constants[name] = np.array([node.value for node in column])
            else:
                family.slots[name] = np.array([slots[node.name] for node in column])
    return found


def family_values(
    found: Sequence[Family], states: np.ndarray, slots: Mapping[str, int]
) -> np.ndarray:
    """[state, formula], with one round of NumPy calls for each family."""
    values = np.empty((len(states), sum(len(family.indices) for family in found)))
    shared = [formula for family in found for formula in family.shared.values()]
    names = {name for formula in shared for name in formula.variables}
    with np.errstate(all="ignore"):
        results = iter(evaluate_together(shared, {v: states[:, slots[v], None] for v in names}))
    for family in found:
        known = {name: next(results) for name in family.shared} | family.constants
        known |= {name: states[:, at] for name, at in family.slots.items()}
        values[:, family.indices] = evaluate(family.formula, known)
    return values


def _group_by_shape(formulas: Sequence[Formula], exchangeable: Collection[str]) -> list[list[int]]:
    """Their indices. Only the `exchangeable` variables may stand in for each other."""
    shapes: dict[Hashable, int] = {}

    @functools.cache
    def visit(node: Formula) -> tuple[int, int]:
        """The number of its shape, and its size."""
        parts = [visit(operand) for operand in node.operands]
        size = 1 + sum(size for _, size in parts)
        key: Hashable = (node.operation, *(shape for shape, _ in parts))
        if node.is_constant:
            key = "constant"
        elif size > _LARGEST or node.operation == "index":
            key, size = node, 1
        elif node.operation == "variable" and node.name not in exchangeable:
            key = node
        return shapes.setdefault(key, len(shapes)), size

    groups = defaultdict(list)
    for index, formula in enumerate(formulas):
        groups[visit(formula)[0]].append(index)
    return list(groups.values())


def _template(members: Sequence[Formula]) -> tuple[Formula, dict[str, Column]]:
    """One formula for a group, and the column that each of its variables stands for.

    A column holds one formula throughout, or else constants, or else variables.
    """
    columns: dict[str, Column] = {}

    @functools.cache
    def visit(column: Column) -> Formula:
        first = column[0]
        if all(node.operation == "number" and node.value == first.value for node in column):
            return first
        if first.operands and len(set(column)) > 1:
            operands = zip(*(node.operands for node in column), strict=True)
            return apply(first.operation, *map(visit, operands))
        columns[name := str(len(columns))] = column
        return variable(name)

    return visit(tuple(members)), columns

"""Find the formulas that differ only in their variables and constants.

The time to compile grows with the length of the code. A large model repeats a few shapes many
times, so one loop over a table can stand for hundreds of lines.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence

from autores._spec.formulas import Formula, apply, variable

Column = tuple[Formula, ...]  # what each member of a group has at one place
_LARGEST = 60  # nodes; a larger part is likely to be shared, and is better worked out once


def group_by_shape(formulas: Sequence[Formula], exchangeable: Collection[str]) -> list[list[int]]:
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


def template(members: Sequence[Formula]) -> tuple[Formula, dict[str, Column]]:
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

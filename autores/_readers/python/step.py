"""A step as formulas: the next state, in terms of the present one and the draws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from autores._models.distributions import Distribution
from autores._readers.python.source import Unreadable
from autores._readers.terms import element, make, variable
from autores._spec.formulas import Formula, nodes_of

PLACE = "step"  # for messages


@dataclass(frozen=True)
class Step:
    start: Mapping[str, float]
    inputs: Mapping[str, Distribution]
    update: Mapping[str, Formula]
    duration: Formula | None


def changed(update: Mapping[str, Formula]) -> dict[str, Formula]:
    return {name: value for name, value in update.items() if value is not variable(name)}


def refuse_divisions(formulas: Iterable[Formula]) -> None:
    """Python would stop at a divisor of 0, where a formula might go on unnoticed."""
    for node in nodes_of(*formulas):
        if node.operation in ("/", "//", "%"):
            divisor = node.operands[1]
            if divisor.variables or not divisor.value:
                raise Unreadable("a division may fail")


def rewriter(
    names: frozenset[str], rule: Callable[[Formula], Formula]
) -> Callable[[Formula], Formula]:
    """Applies the rule from the leaves up, to the operations that read any of these variables.

    The side of a choice that is not taken is left out, since it need not make sense.
    """
    known: dict[Formula, Formula] = {}

    def visit(node: Formula) -> Formula:
        if node.variables.isdisjoint(names):
            return node
        if node not in known:
            known[node] = rebuilt(node)
        return known[node]

    def rebuilt(node: Formula) -> Formula:
        if not node.operands:
            return rule(node)
        first = visit(node.operands[0])
        if node.operation == "if" and first.is_constant:
            return visit(node.operands[1 if first.value else 2])
        if node.operation == "index" and first.is_constant:
            if first.value not in range(len(node.operands) - 1):
                raise Unreadable("a position can be out of range")
            return visit(node.operands[1 + int(first.value)])
        rest = list(map(visit, node.operands[1:]))
        if node.operation == "index":
            return element(node.name, first, rest)
        return rule(make(node.operation, first, *rest))

    return visit

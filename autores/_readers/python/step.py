"""A step as formulas: the next state, in terms of the present one and the draws."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from autores._models.distributions import Distribution
from autores._readers.python.linear import nodes_of
from autores._readers.python.source import Unreadable
from autores._readers.terms import variable
from autores._spec.formulas import Formula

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
    for node in nodes_of(formulas):
        if node.operation in ("/", "//", "%"):
            divisor = node.operands[1]
            if divisor.variables or not divisor.value:
                raise Unreadable("a division may fail")

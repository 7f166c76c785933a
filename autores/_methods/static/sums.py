"""Recognise a target that is a weighted sum of independent inputs above a level."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from autores._measures.static import FormulaTask, StaticTask
from autores._models.distributions import Array, Distribution
from autores._spec.formulas import Formula, apply, number

_MOST_TERMS = 100_000  # shared helper expressions can spell out exponentially many


@dataclass(frozen=True)
class Summands:
    """Terms that are alike: one weight on inputs of one distribution."""

    distribution: Distribution
    weight: float
    members: dict[str, Array]  # the elements of each input; [0] for a scalar


@dataclass(frozen=True)
class Sum:
    """The summands add up to more than `level`, which depends on none of them."""

    groups: list[Summands]
    level: Formula
    inclusive: bool  # reaching the level is enough


def sum_of(task: StaticTask, signed: bool = False) -> Sum | None:
    """An input with a negative weight counts as part of the level, unless `signed`."""
    if not isinstance(task, FormulaTask):
        return None
    target, model = task.value, task.model
    if target.operation not in ("<", "<=", ">", ">="):
        return None
    high, low = target.operands if target.operation.startswith(">") else target.operands[::-1]
    terms = list(islice(_terms(apply("-", high, low), 1), _MOST_TERMS))
    if len(terms) == _MOST_TERMS:
        return None
    weights = {name: np.zeros(max(block.size, 1)) for name, block in model.blocks.items()}
    barred = {
        name
        for name, block in model.blocks.items()
        if np.any((block.rows.start <= model.correlated) & (model.correlated < block.rows.stop))
    }
    for weight, term in terms:
        if term.operation == "variable":
            weights[term.name] += weight
        elif term.operation == "element" and term.operands[0].operation == "variable":
            weights[term.operands[0].name][int(term.value)] += weight
        else:
            barred |= term.variables
    chosen = [
        name
        for name, own in weights.items()
        if name not in barred and own.any() and (signed or own.min() >= 0)
    ]
    groups: dict[tuple[Distribution, float], dict[str, Array]] = {}
    for name in chosen:
        for weight in np.unique(weights[name][weights[name] != 0]).tolist():
            members = groups.setdefault((model.blocks[name].distribution, weight), {})
            members[name] = np.flatnonzero(weights[name] == weight)
    rest = [
        apply("*", -weight, apply("sum", term))
        for weight, term in terms
        if term.variables.isdisjoint(chosen)
    ]
    summands = [Summands(law, weight, members) for (law, weight), members in groups.items()]
    level = apply("sum", number(0), *rest)
    return Sum(summands, level, target.operation.endswith("=")) if summands else None


def _terms(node: Formula, weight: float, length: int = 0) -> Iterator[tuple[float, Formula]]:
    """The node as a weighted sum of terms, a vector standing for the sum of its elements."""
    if length and not node.size:  # a scalar added to each element of a vector
        weight, length = weight * length, 0
    varying = [operand for operand in node.operands if not operand.is_constant]
    if node.operation == "sum":
        for operand in node.operands:
            yield from _terms(operand, weight, length or operand.size)
    elif node.operation == "-":
        yield from _terms(node.operands[0], weight, length)
        yield from _terms(node.operands[1], -weight, length)
    elif node.operation == "negative":
        yield from _terms(node.operands[0], -weight, length)
    elif node.operation == "/" and node.operands[1].is_constant and node.operands[1].value:
        yield from _terms(node.operands[0], weight / node.operands[1].value, length)
    elif node.operation == "*" and len(varying) == 1:
        factor = np.prod([operand.value for operand in node.operands if operand.is_constant])
        yield from _terms(varying[0], weight * float(factor), length)
    else:
        yield weight, node

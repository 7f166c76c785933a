"""The branches of a formula: where a condition, a choice, `min` or `max` goes one way or another.

However a reward spells a rare loss, the loss lies on such a branch. So no algebra is needed to find
it: list the branches, and see what the reward would be on each.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

from autores._spec.formulas import Formula, apply, as_condition, number

_MOST_BRANCHES = 2000  # of one operation; shared helpers can spell out exponentially many
_MOST_COMBINED = 64  # ways for all the factors of a product to branch at once
_INEQUALITIES = ("<", "<=", ">", ">=")


@dataclass(frozen=True)
class Branch:
    conditions: tuple[Formula, ...]  # it is taken where all of these hold
    value: Formula  # what the formula would be if it were taken
    jumps: bool  # whether the value can jump on entering it; at `min` and `max` it only bends


def all_of(conditions: Sequence[Formula]) -> Formula:
    return apply("and", *conditions) if len(conditions) > 1 else conditions[0]


def any_of(conditions: Sequence[Formula]) -> Formula:
    return apply("or", *conditions) if len(conditions) > 1 else conditions[0]


def branches(formula: Formula) -> list[Branch]:
    @functools.cache
    def visit(node: Formula) -> list[Branch]:
        return [] if node.is_constant else list(islice(found_in(node), _MOST_BRANCHES))

    def found_in(node: Formula) -> Iterator[Branch]:
        if node.is_condition:
            yield Branch((node,), _spread(number(1), node), jumps=True)
            yield Branch((apply("not", node),), _spread(number(0), node), jumps=True)
        elif node.operation == "if" or (node.operation in ("min", "max") and node.operands[1:]):
            for index in range(node.operation == "if", len(node.operands)):
                yield _chosen(node, index, node.operands[index])
                for inner in visit(node.operands[index]):
                    choice = _chosen(node, index, inner.value)
                    yield _joined([choice, inner], choice.value)
        else:
            for index, operand in enumerate(node.operands):
                for inner in visit(operand):
                    yield replace(inner, value=_with_operand(node, index, inner.value))
            if node.operation == "*":
                yield from _at_once(node, [visit(factor) for factor in node.operands])

    return [
        replace(branch, conditions=(_anywhere(all_of(branch.conditions)),))
        if any(condition.size for condition in branch.conditions)
        else branch
        for branch in visit(formula)
    ]


def _chosen(node: Formula, index: int, value: Formula) -> Branch:
    """The branch on which a choice takes the operand at the index, if that has this value."""
    if node.operation == "if":
        test = as_condition(node.operands[0])
        return Branch((test if index == 1 else apply("not", test),), _spread(value, node), True)
    others = [*node.operands[:index], *node.operands[index + 1 :]]
    rival = apply(node.operation, *others) if len(others) > 1 else others[0]
    wins = _exceeds(value, rival) if node.operation == "max" else _exceeds(rival, value)
    return Branch((wins,), _spread(value, node), False)


def _spread(value: Formula, node: Formula) -> Formula:
    """The value, for each element if the node is a vector."""
    if value.size == node.size:
        return value
    return apply("*", value, apply("**", _vector_in(node), 0))


def _vector_in(node: Formula) -> Formula:
    """One of its vector inputs, which unlike the node itself has no branches."""
    return next((_vector_in(operand) for operand in node.operands if operand.size), node)


def _exceeds(high: Formula, low: Formula) -> Formula:
    """`high > low`, with `n - 20 > 0` as `n > 20`, whose score is in the model's own terms."""
    if high.operation == "sum" and low.is_constant:
        varying = [term for term in high.operands if not term.is_constant]
        fixed = [term for term in high.operands if term.is_constant]
        if fixed and varying:
            rest = apply("sum", *varying) if len(varying) > 1 else varying[0]
            return apply(">", rest, apply("-", low, apply("sum", *fixed)))
    return apply(">", high, low)


def _with_operand(node: Formula, index: int, value: Formula) -> Formula:
    if node.operation == "sum" and len(node.operands) > 2:  # long sums are not copied for each term
        return apply("sum", apply("-", node, node.operands[index]), value)
    operands = (*node.operands[:index], value, *node.operands[index + 1 :])
    return apply(node.operation, *operands, position=int(node.value))


def _joined(parts: Sequence[Branch], value: Formula) -> Branch:
    conditions = tuple(condition for part in parts for condition in part.conditions)
    return Branch(conditions, value, any(part.jumps for part in parts))


def _at_once(node: Formula, own: list[list[Branch]]) -> Iterator[Branch]:
    """A product is 0 until all its factors are switched on, which each alone may often be."""
    switched_on = [
        [one for one in found if one.value.variables or one.value.value] for found in own
    ]
    if sum(map(bool, switched_on)) > 1:
        options = [
            found or [Branch((), factor, False)]
            for found, factor in zip(switched_on, node.operands, strict=True)
        ]
        for parts in islice(product(*options), _MOST_COMBINED):
            yield _joined(parts, apply("*", *(part.value for part in parts)))


def _anywhere(condition: Formula) -> Formula:
    """That a condition on vectors holds for some element."""
    inner = condition.operands[0] if condition.operation == "not" else condition
    if inner.operation not in _INEQUALITIES:
        return apply(">", apply("max", condition), 0)
    upward = inner.operation.startswith(">") == (inner is condition)
    inclusive = inner.operation.endswith("=") == (inner is condition)
    margins = apply("-", *(inner.operands if upward else inner.operands[::-1]))
    return apply(">=" if inclusive else ">", apply("max", margins), 0)


def alternatives(condition: Formula) -> list[Formula]:
    """Conditions of which one holds wherever this one does, as far as its form shows."""

    @functools.cache
    def visit(node: Formula) -> list[Formula]:
        operation, operands = node.operation, node.operands
        if operation == "or":
            return [way for part in operands for way in visit(part)][:_MOST_BRANCHES]
        if operation == "and":  # of its parts, the one with the most alternatives is spelled out
            widest = max(operands, key=lambda part: len(visit(part)))
            rest = [part for part in operands if part is not widest]
            return [all_of([way, *rest]) for way in visit(widest)]
        if operation in _INEQUALITIES:
            high, low = operands if operation.startswith(">") else operands[::-1]
            above = operation.replace("<", ">")
            if high.operation == "abs":
                high = apply("max", high.operands[0], apply("negative", high.operands[0]))
            if high.operation == "max" and len(high.operands) > 1:
                return visit(any_of([apply(above, one, low) for one in high.operands]))
            if low.operation == "min" and len(low.operands) > 1:
                return visit(any_of([apply(above, high, one) for one in low.operands]))
        return [node]

    return [way for way in visit(condition) if way.variables]

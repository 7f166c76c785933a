"""Where a formula is not 0, and where it is not defined, as far as its form shows."""

from __future__ import annotations

import functools

from autores._spec.formulas import COMPARISONS, Formula, apply, as_condition


def support(value: Formula) -> Formula | None:
    """A condition outside which the value is 0, where its form shows one."""
    if value.is_condition:
        return value
    varying = [operand for operand in value.operands if not _is_zero(operand)]
    if any(operand.size for operand in varying):
        return None
    match value.operation:
        case "max" if len(varying) == 1 < len(value.operands):
            return apply(">", varying[0], 0)
        case "if" if _is_zero(value.operands[2]):
            return as_condition(value.operands[0])
        case "if" if _is_zero(value.operands[1]):
            return apply("not", value.operands[0])
        case "sum" if len(varying) > 1:
            events = [event for term in varying if (event := support(term))]
            return apply("or", *events) if len(events) == len(varying) else None
        case "*" | "min" | "/" | "negative":
            factors = varying[:1] if value.operation == "/" else varying
            if value.operation == "min":  # a cap, as on a layer of reinsurance
                factors = [f for f in factors if not (f.is_constant and f.value > 0)]
                factors = factors if len(factors) == 1 else []
            found = [event for factor in factors if (event := support(factor))]
            return apply("and", *found) if len(found) > 1 else next(iter(found), None)
    return None


def _is_zero(formula: Formula) -> bool:
    return formula.is_constant and formula.value == 0


def undefined(formula: Formula) -> Formula:
    """Where the formula rests on a NaN. As in Python, what a choice or `and` skips is no matter."""

    @functools.cache
    def visit(node: Formula) -> Formula:
        if not node.operands:
            return apply("!=", node, node)
        first, *others = node.operands
        if node.operation == "if":
            return apply("max", visit(first), apply("if", first, *map(visit, others)))
        if node.operation in ("and", "or"):
            rest = visit(node.operands[-1])
            for operand in reversed(node.operands[:-1]):
                sides = (rest, 0) if node.operation == "and" else (0, rest)
                rest = apply("max", visit(operand), apply("if", operand, *sides))
            return rest
        if node.operation == "element":
            return apply("element", visit(first), position=int(node.value))
        inner = apply("max", *map(visit, node.operands), *([0] if node.size else []))
        return (
            inner if node.operation in COMPARISONS else apply("max", inner, apply("!=", node, node))
        )

    return visit(formula)

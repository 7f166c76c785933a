"""Derive from a target how close a state is to it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from autores._spec.formulas import COMPARISONS, Formula, apply, evaluate, parameter

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_OPPOSITE |= {"and": "or", "or": "and"}


@dataclass(frozen=True)
class Score:
    formula: Formula  # higher is closer
    goal: float | None = None  # where the target starts, if that is known
    sign: int = 1  # −1 if the score is the negative of the quantity in the target
    straight: Formula | None = None  # for an equality: the score on the start's side of it
    strict: bool = False  # whether the target starts only beyond the goal


def derive_score(target: Formula, start: Mapping[str, float], negated: bool = False) -> Score:
    operation, operands = target.operation, target.operands
    if operation == "not":
        return derive_score(operands[0], start, not negated)
    if not target.is_condition:
        return (
            derive_score(apply("!=", target, 0), start, negated)
            if target.variables
            else Score(target)
        )
    operation = _OPPOSITE[operation] if negated else operation
    if operation in COMPARISONS:
        return _compared(operation, operands[0], operands[1], start)

    parts = [derive_score(part, start, negated) for part in operands if part.variables]
    if len(parts) == 1:
        return parts[0]
    scaled = [_progress(part, start) for part in parts]
    if operation == "or":
        return Score(apply("sum", apply("max", *scaled), 1), 1.0)
    return Score(apply("sum", *(apply("min", margin, 0) for margin in scaled), 1), 1.0)


def ways_into(target: Formula, start: Mapping[str, float]) -> list[Formula]:
    """A score for each alternative that the target spells out."""
    if target.operation == "if":  # a value where `given` holds
        return ways_into(target.operands[1], start)
    if target.operation == "or":
        return [way for part in target.operands for way in ways_into(part, start)]
    score = derive_score(target, start).formula
    if score.operation == "abs":
        score = apply("max", score.operands[0], apply("negative", score.operands[0]))
    parts = score.operands if score.operation == "max" else (score,)
    return [part for part in parts if part.variables]


def _progress(part: Score, start: Mapping[str, float]) -> Formula:
    """From −1 at the start to 0 at the goal, so that unlike quantities compare."""
    margin = apply("-", part.formula, parameter(part.goal or 0))
    gap = -float(np.min(evaluate(margin, start)))
    if part.strict and gap in range(20):  # most likely a count, which has one more to go
        margin, gap = apply("-", margin, apply("<=", margin, 0)), gap + 1
    return apply("*", margin, parameter(1 / gap if 0 < gap < np.inf else 1))


def _compared(operation: str, left: Formula, right: Formula, start: Mapping[str, float]) -> Score:
    if operation in ("==", "!="):
        difference = apply("-", left, right)
        if operation == "!=":
            return Score(apply("abs", difference), strict=True)
        side = _compared(
            "<" if np.min(evaluate(difference, start)) > 0 else ">", left, right, start
        )
        peaked = apply("-", parameter(side.goal or 0), apply("abs", difference))
        return Score(peaked, side.goal, side.sign, side.formula)
    high, low = (left, right) if operation.startswith(">") else (right, left)
    strict = not operation.endswith("=")
    if low.is_constant:
        return Score(high, low.value, strict=strict)
    if high.is_constant:
        return Score(apply("negative", low), -high.value, -1, strict=strict)
    return Score(apply("-", high, low), 0.0, strict=strict)

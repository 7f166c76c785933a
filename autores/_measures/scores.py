"""Derive from a target how close a state is to it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autores._analysis.circuit import (
    Circuit,
    Condition,
    Gate,
    circuit_of,
    formula_of,
    nodes_of,
)
from autores._analysis.values import Ranges, Values
from autores._spec.formulas import (
    COMPARISONS,
    OPPOSITE,
    Formula,
    apply,
    as_condition,
    evaluate,
    linear_form,
    parameter,
)

_LARGEST_VOTE = 200  # inputs × those needed, which is about the length of the score's code
_MOST_CHOICES = 6  # of a vote's inputs, that are worth telling apart as ways of their own


@dataclass(frozen=True)
class Score:
    formula: Formula  # higher is closer
    goal: float | None = None  # where the target starts, if that is known
    sign: int = 1  # −1 if the score is the negative of the quantity in the target
    straight: Formula | None = None  # for an equality: the score on the start's side of it
    strict: bool = False  # whether the target starts only beyond the goal


def derive_score(
    target: Formula, start: Mapping[str, float], values: Values | None = None
) -> Score:
    """`values` are those of the variables that have few, which can then act as conditions."""
    if target.is_constant:
        return Score(target)
    own, is_graded = _own_score(target, start, Ranges(values or {}))
    if own and is_graded:
        return own
    score = _circuit_score(circuit_of(target, values), start)
    return _in_units_of(own, score, start) if own else score


def ways_into(
    target: Formula, start: Mapping[str, float], values: Values | None = None
) -> list[Formula]:
    """A score for each alternative in the target."""
    if target.operation == "if":  # a target where `given` holds, or a reward where an event does
        condition, value = target.operands[:2]
        return ways_into(value if value.is_condition else condition, start, values)
    circuit = circuit_of(target, values)
    alternatives = _alternatives(circuit)
    scores = [_circuit_score(way, start) for way in alternatives]
    ways: list[Formula] = []
    for score in scores if len(scores) > 1 else [derive_score(target, start, values)]:
        formula = score.formula
        if formula.operation == "abs":
            formula = apply("max", formula.operands[0], apply("negative", formula.operands[0]))
        ways += formula.operands if formula.operation == "max" else [formula]
    return [way for way in ways if way.variables]


def _alternatives(circuit: Circuit) -> Sequence[Circuit]:
    """The inputs of an `or`, or the choices among a small vote's inputs that can each progress."""
    if isinstance(circuit, Condition) or not circuit.inputs:
        return [circuit]
    if circuit.is_or:
        return circuit.inputs
    least, is_vote = int(circuit.least), set(circuit.weights) == {1.0}
    if not is_vote or math.comb(len(circuit.inputs), least) > _MOST_CHOICES:
        return [circuit]
    choices = itertools.combinations(circuit.inputs, least)
    return [Gate(chosen, (1.0,) * least, least) for chosen in choices]


def _own_score(
    target: Formula, start: Mapping[str, float], ranges: Ranges
) -> tuple[Score | None, bool]:
    """The quantity in a comparison, and whether it shows every step towards the target."""
    negated = False
    while target.operation == "not":
        target, negated = target.operands[0], not negated
    target = as_condition(target)
    if target.operation not in COMPARISONS:
        return None, False

    def is_graded(quantity: Formula) -> bool:
        if ranges.of(quantity) is None or linear_form(quantity):
            return True
        if quantity.operation == "max":
            return all(map(is_graded, quantity.operands))
        # A count of conditions says all that there is, if none of them can be partly met.
        return quantity.operation == "sum" and all(
            len(term.variables) <= 1
            and all(len(ranges.values.get(v, ())) == 2 for v in term.variables)
            for term in quantity.operands
        )

    sign, (left, right) = target.operation, target.operands
    score = _compared(OPPOSITE[sign] if negated else sign, left, right, start)
    return score, is_graded(left) and is_graded(right)


def _in_units_of(own: Score, score: Score, start: Mapping[str, float]) -> Score:
    """Scaled to agree with the target's quantity at the start and the goal, as levels are given."""
    at_start, own_start = (float(np.min(evaluate(one.formula, start))) for one in (score, own))
    if own.goal is None or score.goal is None or at_start >= score.goal or own_start >= own.goal:
        return score
    scale = (own.goal - own_start) / (score.goal - at_start)
    scaled = apply("*", apply("-", score.formula, parameter(score.goal)), parameter(scale))
    return Score(apply("sum", scaled, parameter(own.goal)), own.goal, own.sign, strict=score.strict)


def _circuit_score(circuit: Circuit, start: Mapping[str, float]) -> Score:
    scores: dict[Circuit, Score] = {}
    for node in nodes_of(circuit):
        if isinstance(node, Condition):
            left, right = node.formula.operands
            scores[node] = _compared(node.formula.operation, left, right, start)
        elif not node.inputs:
            scores[node] = Score(formula_of(node))
        else:
            scores[node] = _gate_score(node, [_progress(scores[one], start) for one in node.inputs])
    return scores[circuit]


def _gate_score(gate: Gate, margins: list[Formula]) -> Score:
    """How near to true its nearest inputs are, of as many as it needs."""
    if gate.is_or:
        return Score(apply("sum", apply("max", *margins), 1), 1.0)
    margins = [apply("min", margin, 0) for margin in margins]
    if gate.is_and:
        return Score(apply("sum", *margins, 1), 1.0)
    # An input of weight 2 is two inputs of weight 1.
    copies = np.array(gate.weights) / min(gate.weights)
    needed = math.ceil(gate.least / min(gate.weights))
    if np.any(copies % 1) or copies.sum() * needed > _LARGEST_VOTE:
        total, least = formula_of(gate).operands
        return Score(total, least.value)
    margins = [margin for margin, n in zip(margins, copies, strict=True) for _ in range(int(n))]
    return Score(apply("sum", _largest_sums(margins, needed)[-1], 1), 1.0)


def _largest_sums(terms: list[Formula], most: int) -> list[Formula]:
    """The largest sum of one of the terms, of two, and so on up to `most`."""
    if len(terms) == 1:
        return terms
    half = len(terms) // 2
    left, right = _largest_sums(terms[:half], most), _largest_sums(terms[half:], most)
    sums = []
    for count in range(1, min(most, len(terms)) + 1):
        ways = [side[count - 1] for side in (left, right) if count <= len(side)]
        splits = range(max(1, count - len(right)), min(count - 1, len(left)) + 1)
        ways += [apply("sum", left[taken - 1], right[count - taken - 1]) for taken in splits]
        sums.append(apply("max", *ways) if len(ways) > 1 else ways[0])
    return sums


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

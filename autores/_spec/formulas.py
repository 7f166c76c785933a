"""Formulas as graphs of operations, and their values on NumPy arrays.

Named helper expressions are shared nodes of the graph, so they cost nothing to substitute.
Whatever depends on no variable is folded at once: into a `number` if it is made of literals, and
into a `parameter` otherwise. Generated code reads parameters from an array, which is why a change
of parameter does not recompile.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from autores._errors import InputError

MAX_DEPTH = 150
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# The comparison that holds where one fails, and the one that says the same of swapped sides.
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
FUNCTIONS = ("abs", "exp", "log", "sqrt", "sin", "cos", "tan", "floor", "ceil")
REDUCTIONS = ("min", "max", "sum")


@dataclass(frozen=True, eq=False)
class Formula:
    operation: str
    operands: tuple[Formula, ...] = field(default=(), repr=False)  # shared ones could fill pages
    value: float = 0.0  # of a constant, or the position of an element
    name: str = ""  # of a variable, or of the array that is indexed
    size: int = 0  # the length of a vector; 0 for a scalar
    variables: frozenset[str] = frozenset()
    depth: int = 0
    function: Callable[..., Any] | None = None  # what the operation `call` applies, in NumPy only
    has_index: bool = False  # whether it looks up an element at a position that varies

    @property
    def is_constant(self) -> bool:
        return not self.variables

    @property
    def is_condition(self) -> bool:
        return self.operation in (*COMPARISONS, "and", "or", "not")


def number(value: float) -> Formula:
    return Formula("number", value=float(value))


def parameter(value: float) -> Formula:
    return Formula("parameter", value=float(value))


def variable(name: str, size: int = 0) -> Formula:
    return Formula("variable", name=name, size=size, variables=frozenset([name]))


def apply(operation: str, *given: Formula | float, position: int = 0, **details: Any) -> Formula:
    """The formula for an operation; `sum`, `min`, `max`, `*`, `and`, `or` take many operands.

    `index` takes a position and then the elements to choose from. It is NaN out of range.
    """
    operands = tuple(item if isinstance(item, Formula) else number(item) for item in given)
    sizes = {operand.size for operand in operands} - {0}
    if len(sizes) > 1:
        raise InputError(f"it mixes vectors of sizes {sorted(sizes)}. Give them one size.")
    reduces = operation == "element" or (operation in REDUCTIONS and len(operands) == 1)
    formula = Formula(
        operation,
        operands,
        value=position,
        **details,
        size=0 if reduces else max(sizes, default=0),
        variables=_union([operand.variables for operand in operands]),
        depth=1 + max(operand.depth for operand in operands),
        has_index=operation == "index" or any(operand.has_index for operand in operands),
    )
    if formula.depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
    if formula.variables:
        return formula
    literal = all(operand.operation == "number" for operand in operands)
    with np.errstate(all="ignore"):
        value = _operate(formula, [np.float64(operand.value) for operand in operands])
    return (number if literal else parameter)(float(value))


def _union(sets: list[frozenset[str]]) -> frozenset[str]:
    """The largest itself if it holds the rest, or a family would copy it for each member."""
    largest = max(sets, key=len)
    rest = [one for one in sets if one is not largest and not one <= largest]
    return largest.union(*rest) if rest else largest


def as_condition(formula: Formula) -> Formula:
    return formula if formula.is_condition else apply("!=", formula, 0)


def nodes_of(*formulas: Formula) -> list[Formula]:
    """Each once, after its operands."""
    seen: dict[Formula, None] = {}

    def visit(node: Formula) -> None:
        if node not in seen:
            for operand in node.operands:
                visit(operand)
            seen[node] = None

    for formula in formulas:
        visit(formula)
    return list(seen)


def conjuncts(condition: Formula) -> list[Formula]:
    """The conditions that `and` joins."""
    if condition.operation != "and":
        return [condition]
    return [part for operand in condition.operands for part in conjuncts(operand)]


def cases(formula: Formula) -> list[Formula]:
    """What a choice, or a choice of choices, may come to."""
    if formula.operation != "if":
        return [formula]
    return [one for side in formula.operands[1:] for one in cases(side)]


_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS},
    "sum": np.add,
    "min": np.minimum,
    "max": np.maximum,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "negative": np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


def evaluate(formula: Formula, values: Mapping[str, Any]) -> Any:
    """The formula's value as floats. A vector's elements lie along the first axis."""
    # Both sides of a choice are computed, so a NaN on the side not taken is no news.
    with np.errstate(all="ignore"):
        return evaluate_together([formula], values)[0]


def evaluate_together(formulas: Sequence[Formula], values: Mapping[str, Any]) -> list[Any]:
    """Their values, with shared parts computed once, under the caller's `np.errstate`."""
    known: dict[Formula, Any] = {}
    return [_visit(formula, values, known) for formula in formulas]


def _visit(node: Formula, values: Mapping[str, Any], known: dict[Formula, Any]) -> Any:
    """Not a closure: one that calls itself would keep large arrays alive in a cycle."""
    if node not in known:
        if node.operation == "variable":
            result = values[node.name]
        elif node.operands:
            result = _operate(node, [_visit(operand, values, known) for operand in node.operands])
        else:
            result = node.value
        known[node] = np.asarray(result, dtype=float)
    return known[node]


def _operate(node: Formula, operands: list[Any]) -> Any:
    if node.operation == "element":
        return operands[0][int(node.value)]
    if node.function:
        return node.function(*operands)
    if node.operation == "index":
        position, *choices = np.broadcast_arrays(*operands)
        valid = (position >= 0) & (position < len(choices)) & (position % 1 == 0)
        places = np.where(valid, position, 0).astype(int)[None]
        # 0 / 0 also raises the processor's flag, by which a static model knows of a NaN.
        return np.take_along_axis(np.array(choices), places, 0)[0] + 0.0 / valid
    if node.operation == "if":
        return np.where(operands[0] != 0, operands[1], operands[2])
    function: Any = _NUMPY[node.operation]
    if len(operands) > 1:
        return functools.reduce(function, operands)
    if node.operation in REDUCTIONS:
        return function.reduce(operands[0], axis=0) if node.operands[0].size else operands[0]
    return function(operands[0])


def _like(node: Formula, operands: Sequence[Formula]) -> Formula:
    return apply(
        node.operation, *operands, position=int(node.value), name=node.name, function=node.function
    )


def substitute(
    formula: Formula,
    replacements: Mapping[str, Formula],
    rebuild: Callable[[Formula, Sequence[Formula]], Formula] = _like,
) -> Formula:
    """The formula with other formulas in place of some variables.

    `rebuild` makes a node again from new operands.
    """

    @functools.cache
    def visit(node: Formula) -> Formula:
        if node.variables.isdisjoint(replacements):
            return node
        if node.operation == "variable":
            return replacements[node.name]
        return rebuild(node, [visit(operand) for operand in node.operands])

    return visit(formula)


@functools.lru_cache(maxsize=16)  # several methods ask it of one score, which may be huge
def linear_form(formula: Formula) -> tuple[dict[str, Formula], Formula] | None:
    """The constant coefficient of each variable and the constant term, if the formula is linear."""

    @functools.cache
    def visit(node: Formula) -> dict[str, Formula] | None:
        if node.is_constant:
            return {"": node}
        if node.operation == "variable":
            return {node.name: number(1)}
        terms = _weighted_terms(node)
        if terms is None:
            return None
        total: dict[str, Formula] = {}
        for weight, term in terms:
            if (inner := visit(term)) is None:
                return None
            for name, coefficient in inner.items():
                total[name] = apply("sum", total.get(name, 0), apply("*", weight, coefficient))
        return total

    if (form := visit(formula)) is None:
        return None
    return {name: value for name, value in form.items() if name}, form.get("", number(0))


def _weighted_terms(node: Formula) -> list[tuple[Formula | float, Formula]] | None:
    first, last = node.operands[0], node.operands[-1]
    varying = [operand for operand in node.operands if not operand.is_constant]
    if any(operand.size for operand in node.operands):
        return None
    if node.operation == "sum":
        return [(1, operand) for operand in node.operands]
    if node.operation == "-":
        return [(1, first), (-1, last)]
    if node.operation == "negative":
        return [(-1, first)]
    if node.operation == "/" and last.is_constant:
        return [(apply("/", 1, last), first)]
    if node.operation == "*" and len(varying) == 1:
        return [(apply("*", 1, *(o for o in node.operands if o.is_constant)), varying[0])]
    return None

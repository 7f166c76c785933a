"""Arrays in expressions.

An array exists only while an expression is read: it is a tuple of formulas, one for each element.
So nothing that analyses or compiles a formula has to know of arrays, but for the operation
`index`, which stands where the position depends on the state. (A static model's vector is one
formula, since NumPy works on all of it at once.)
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

from autores._errors import InputError
from autores._spec.formulas import Formula, apply, as_condition, number

Elements = tuple[Formula, ...]
Term = Formula | Elements
MAX_ELEMENTS = 100_000
_NEUTRAL = {"sum": 0.0, "any": 0.0, "all": 1.0, "min": math.inf, "max": -math.inf}
REDUCERS = tuple(_NEUTRAL)


class OutOfRange(InputError):
    """An index is wrong whatever the state, which is no fault in a choice that is never taken."""


def elements(term: Term) -> Elements:
    if isinstance(term, tuple):
        return term
    if not term.size:
        raise InputError("this is one number, and has no elements. Declare it with a size.")
    return tuple(apply("element", term, position=index) for index in range(term.size))


def elementwise(operation: str, *terms: Term) -> Term:
    if not any(isinstance(term, tuple) for term in terms):
        return apply(operation, *terms)  # type: ignore[arg-type]
    spread = [one if isinstance(one, Formula) and not one.size else elements(one) for one in terms]
    sizes = {len(one) for one in spread if isinstance(one, tuple)}
    if len(sizes) > 1:
        raise InputError(f"it mixes arrays of sizes {sorted(sizes)}. Give them one size.")
    return tuple(
        apply(operation, *(one[index] if isinstance(one, tuple) else one for one in spread))
        for index in range(sizes.pop())
    )


def reduced(reducer: str, term: Term) -> Formula:
    if isinstance(term, Formula) and reducer not in ("any", "all"):
        return apply(reducer, term)
    if isinstance(term, Formula):
        return _quantified(reducer, as_condition(term))
    if not term and not math.isfinite(_NEUTRAL[reducer]):
        raise InputError(f"{reducer} got no values. Give it at least one.")
    if reducer in ("any", "all"):
        term = tuple(map(as_condition, term))
    if len(term) < 2:
        return term[0] if term else number(_NEUTRAL[reducer])
    return apply({"any": "or", "all": "and"}.get(reducer, reducer), *term)


def only_if(reducer: str, condition: Formula, value: Formula) -> Formula:
    """The value, or else one that leaves the reducer's result as it is."""
    if reducer in ("any", "all"):
        connective = ("and", condition) if reducer == "any" else ("or", apply("not", condition))
        return apply(*connective, value)
    return apply("if", condition, value, _NEUTRAL[reducer])


def _quantified(reducer: str, condition: Formula) -> Formula:
    """As one comparison of the extreme element, which also tells how close a point is."""
    extreme, sign = "max" if reducer == "any" else "min", condition.operation
    if not condition.size:
        return condition
    if sign not in ("<", "<=", ">", ">="):
        return apply(">", apply(extreme, condition), 0)
    high, low = condition.operands[:: 1 if ">" in sign else -1]
    return apply(sign.replace("<", ">"), apply(extreme, apply("-", high, low)), 0)


def element(term: Term, position: Formula, name: str) -> Formula:
    size = len(term) if isinstance(term, tuple) else term.size
    if not size:
        raise InputError(f"'{name}' has no elements. Declare it with a size.")
    if position.size:
        raise InputError("an index is one number. Write a loop, as in 'sum(… for i in range(n))'.")
    if not position.is_constant:
        return apply("index", position, *elements(term), name=name)
    index = constant_index(position.value, size, name)
    return term[index] if isinstance(term, tuple) else apply("element", term, position=index)


def constant_index(value: float, size: int, name: str) -> int:
    """As in Python, a negative one counts from the end."""
    if not (value.is_integer() and -size <= value < size):
        raise OutOfRange(
            f"no such element: '{name}[{value:g}]'. Use a whole number from 0 to {size - 1}."
        )
    return int(value) % size


def lookups(formula: Formula, when: Formula | None) -> Iterator[tuple[Formula, Formula]]:
    """Each `index` in the formula, with the condition under which it is out of range.

    As in Python, what a choice, `and` or `or` skips is no matter; nor is anything unless `when`.
    """
    for lookup, reached in _reached(formula).items():
        position, size = lookup.operands[0], len(lookup.operands) - 1
        whole = apply("==", position, apply("floor", position))
        valid = apply("and", whole, apply(">=", position, 0), apply("<", position, size))
        yield lookup, apply("and", *filter(None, (when, reached)), apply("not", valid), 1)


@functools.lru_cache(maxsize=1024)
def _reached(node: Formula) -> dict[Formula, Formula | None]:
    """The condition under which each `index` in it is worked out; None for always."""
    found: dict[Formula, Formula | None] = {node: None} if node.operation == "index" else {}
    for place, operand in enumerate(node.operands):
        if not operand.has_index:
            continue
        guard = _guard(node.operation, node.operands[:place])
        for lookup, inner in _reached(operand).items():
            both = apply("and", guard, inner) if guard and inner else guard or inner
            earlier = found.get(lookup, both)
            found[lookup] = (
                earlier and both and (both if earlier is both else apply("or", earlier, both))
            )
    return found


def _guard(operation: str, before: Sequence[Formula]) -> Formula | None:
    """When an operand is worked out, given those before it."""
    if not before or operation not in ("if", "and", "or"):
        return None
    if operation == "if":
        return before[0] if len(before) == 1 else apply("not", before[0])
    return apply("and", *before, 1) if operation == "and" else apply("not", apply("or", *before, 0))

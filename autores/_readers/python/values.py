"""What the user's code computes with while it is read, and Python's operators on that.

A number that depends on the state or on a draw is a `Term`. All else is what it would be in a real
call, except that lists and arrays are of our own kinds, so that no object of the user's is changed.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from autores._readers import terms
from autores._readers.python.source import Unreadable
from autores._readers.terms import literal, make
from autores._spec.formulas import COMPARISONS, Formula

Value = Any
TRUTHS = (bool, np.bool_)
_NUMBERS = (*TRUTHS, int, float, np.int64, np.float64)  # narrower ones overflow and round otherwise
_MOST_ELEMENTS = 5000
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
    "and": operator.and_,
    "or": operator.or_,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


@dataclass(frozen=True, eq=False)
class Term:
    formula: Formula
    kind: type  # that it would have in a real call, on which the meaning of an operator may turn

    def __bool__(self) -> bool:
        raise Unreadable("a value that varies is used where it must be fixed")


class Items(list[Value]):
    """A list that the code has made."""


class Vector(np.ndarray[Any, Any]):
    """The state, or an array that the code has made. It holds terms and NumPy's numbers."""


def term(formula: Formula, kind: type) -> Value:
    return kind(formula.value) if formula.is_constant else Term(formula, kind)


def kind_of(value: Value) -> type:
    if (kind := value.kind if isinstance(value, Term) else type(value)) not in _NUMBERS:
        raise Unreadable(f"it computes with a {kind.__name__}")
    return kind


def formula_of(value: Value) -> Formula:
    kind_of(value)
    return value.formula if isinstance(value, Term) else literal(value)


def truth(value: Value) -> Formula:
    if not isinstance(value, Term):
        return literal(bool(value))
    return value.formula if value.formula.is_condition else make("!=", value.formula, 0)


def common_kind(values: Sequence[Value]) -> type:
    kinds = set(map(kind_of, values))
    return kinds.pop() if len(kinds) == 1 else type(sum((one(1) for one in kinds), False))


def numpy_kind(kind: type) -> type:
    return np.dtype(kind).type


def cast(value: Value, kind: type) -> Value:
    kind_of(kind(1))
    if kind in TRUTHS:
        return term(truth(value), kind)
    cuts = issubclass(kind_of(value), float) and not issubclass(kind, float)
    return term(terms.truncated(formula_of(value)) if cuts else formula_of(value), kind)


def vector(values: Value, kind: type | None = None) -> Vector:
    """A new array, as `numpy.array` would make it."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        kind = kind or values.dtype.type
    held = np.array(values, dtype=object)
    if not held.ndim or not 0 < held.size <= _MOST_ELEMENTS:
        raise Unreadable("an array is empty, or too large")
    kind, made = numpy_kind(kind or common_kind(list(held.flat))), Vector(held.shape, object)
    for place in np.ndindex(held.shape):
        made[place] = cast(held[place], kind)
    return made


def is_array(value: Value) -> bool:
    return isinstance(value, np.ndarray | list | tuple)


def each(function: Callable[..., Value], *operands: Value) -> Value:
    """Of numbers, or of the elements of arrays as NumPy pairs them."""
    if not any(map(is_array, operands)):
        return function(*operands)
    arrays = np.broadcast(*(vector(one) if is_array(one) else _boxed(one) for one in operands))
    found = np.array([function(*elements) for elements in arrays], dtype=object)
    return vector(found.reshape(arrays.shape))


def _boxed(number: Value) -> np.ndarray:
    box = np.empty((), object)
    box[()] = number
    return box


def operate(sign: str, left: Value, right: Value) -> Value:
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return each(functools.partial(operate, sign), left, right)
    if is_array(left) or is_array(right):
        if sign not in ("+", "*"):
            raise Unreadable("it compares sequences")
        joined = _OPERATORS[sign](left, right)
        return Items(joined) if isinstance(joined, list) else joined
    if not (isinstance(left, Term) or isinstance(right, Term)):
        return _OPERATORS[sign](left, right)
    kind = type(_OPERATORS[sign](kind_of(left)(1), kind_of(right)(1)))
    return term(_formula(sign, left, right, kind), kind)


def _formula(sign: str, left: Value, right: Value, kind: type) -> Formula:
    first, second = formula_of(left), formula_of(right)
    if sign in COMPARISONS:
        return make(sign, first, second)
    if sign in ("and", "or") and kind in TRUTHS:
        return make(sign, truth(left), truth(right))
    if sign in ("and", "or") or (sign == "+" and kind is np.bool_):
        raise Unreadable("it works on bits, or adds NumPy's truth values")
    if sign in ("+", "-"):  # one flat sum, however many terms are added in turn
        return terms.total([first, second if sign == "+" else make("negative", second)])
    is_safe_power = (second.is_constant and second.value >= 0 and second.value.is_integer()) or (
        first.is_constant and first.value > 0 and issubclass(kind, float)
    )
    if sign == "**" and not is_safe_power and kind is not np.float64:
        raise Unreadable("a power may fail")
    return make(sign, first, second)


def negative(value: Value) -> Value:
    return term(make("negative", formula_of(value)), type(-kind_of(value)(1)))


def chosen(test: Formula, then: Formula, otherwise: Formula) -> Formula:
    """A choice that stays shallow through a long row of cases, and a condition where it is one."""
    if otherwise.operation == "if" and otherwise.operands[1] is then:
        return chosen(terms.any_of([test, otherwise.operands[0]]), then, otherwise.operands[2])
    if then is terms.FALSE and (otherwise is terms.TRUE or otherwise.is_condition):
        return terms.all_of([terms.negated(test), otherwise])
    if otherwise is terms.TRUE and then.is_condition:
        return terms.any_of([terms.negated(test), then])
    return terms.choice(test, then, otherwise)


def select(test: Formula, then: Value, otherwise: Value) -> Value:
    """Of two numbers."""
    formula = chosen(test, formula_of(then), formula_of(otherwise))
    return term(formula, common_kind([then, otherwise]))


def looked_up(elements: Sequence[Value], position: Term) -> Value:
    """A position that is negative, or too large, is a fault when a run meets it."""
    if not issubclass(position.kind, int | np.int64):
        raise Unreadable("a position is not an int")
    if all(map(is_array, elements)):
        found = [looked_up(column, position) for column in zip(*elements, strict=True)]
        return frozen(vector(found)) if isinstance(elements[0], np.ndarray) else tuple(found)
    formulas = list(map(formula_of, elements))
    return term(terms.element("a sequence", position.formula, formulas), common_kind(elements))


def frozen(array: Vector) -> Vector:
    """For a copy that stands for one of several arrays, which a change would not reach."""
    array.flags.writeable = False
    return array

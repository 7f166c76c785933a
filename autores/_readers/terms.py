"""Build formulas that are as plain as they can be.

Imported formulas are generated, and full of `true & …`, `1 * …` and nested binary operators. Here
such things are folded away, and equal formulas are one object, so that `is` compares them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from weakref import WeakValueDictionary

from autores._errors import InputError
from autores._spec import formulas
from autores._spec.formulas import Formula

_WIDEST = 1000  # operands; opening shared sums without a limit could double them at each level
_made: WeakValueDictionary[Hashable, Formula] = WeakValueDictionary()


def _once(key: Hashable, build: Callable[[], Formula]) -> Formula:
    if (formula := _made.get(key)) is None:
        formula = _made[key] = build()
    return formula


def literal(value: float) -> Formula:
    try:
        plain = float(value) + 0.0
    except OverflowError:
        raise InputError("a number is too large. Stay below 1e308.") from None
    return _once(plain, lambda: formulas.number(plain))


def variable(name: str) -> Formula:
    return _once(name, lambda: formulas.variable(name))


ZERO = FALSE = literal(0)
ONE = TRUE = literal(1)
UNDEFINED = literal(math.nan)


def _node(operation: str, operands: Sequence[Formula]) -> Formula:
    formula = _once((operation, *operands), lambda: formulas.apply(operation, *operands))
    return literal(formula.value) if formula.operation == "number" else formula


def _opened(operation: str, operands: Iterable[Formula]) -> list[Formula]:
    flat: list[Formula] = []
    for one in operands:
        opens = one.operation == operation and len(flat) + len(one.operands) <= _WIDEST
        flat += one.operands if opens else [one]
    return flat


def _junction(operation: str, operands: Iterable[Formula], decisive: Formula) -> Formula:
    flat = dict.fromkeys(_opened(operation, operands))
    if any(one.is_constant and bool(one.value) == bool(decisive.value) for one in flat):
        return decisive
    if any(one.operation == "not" and one.operands[0] in flat for one in flat):
        return decisive
    varying = [one for one in flat if not one.is_constant]
    if len(varying) > 1:
        return _node(operation, varying)
    return varying[0] if varying else negated(decisive)


def all_of(conditions: Iterable[Formula]) -> Formula:
    return _junction("and", conditions, FALSE)


def any_of(conditions: Iterable[Formula]) -> Formula:
    return _junction("or", conditions, TRUE)


def negated(condition: Formula) -> Formula:
    if condition.is_constant:
        return FALSE if condition.value else TRUE
    return condition.operands[0] if condition.operation == "not" else _node("not", [condition])


def at_least(count: int, conditions: Sequence[Formula]) -> Formula:
    count -= sum(bool(one.value) for one in conditions if one.is_constant)
    varying = [one for one in conditions if not one.is_constant]
    if not 0 < count <= len(varying):
        return TRUE if count <= 0 else FALSE
    if count in (1, len(varying)):
        return any_of(varying) if count == 1 else all_of(varying)
    return make(">=", total(varying), count)


def choice(condition: Formula, then: Formula, otherwise: Formula) -> Formula:
    if condition.is_constant or then is otherwise:
        return then if condition.value else otherwise
    if (then, otherwise) == (TRUE, FALSE):
        return condition
    if then.is_condition or otherwise.is_condition:
        if otherwise is FALSE:
            return all_of([condition, then])
        if then is TRUE:
            return any_of([condition, otherwise])
    return _node("if", [condition, then, otherwise])


def total(terms: Iterable[Formula]) -> Formula:
    flat = [one for one in _opened("sum", terms) if one is not ZERO]
    return _node("sum", flat) if len(flat) > 1 else flat[0] if flat else ZERO


def product(factors: Iterable[Formula]) -> Formula:
    flat = [one for one in _opened("*", factors) if one is not ONE]
    if ZERO in flat:
        return ZERO
    return _node("*", flat) if len(flat) > 1 else flat[0] if flat else ONE


_MANY = {"and": all_of, "or": any_of, "sum": total, "*": product}


def make(operation: str, *given: Formula | float) -> Formula:
    """Like `formulas.apply`."""
    operands = [one if isinstance(one, Formula) else literal(one) for one in given]
    first, last = operands[0], operands[-1]
    if operation in _MANY:
        return _MANY[operation](operands)
    if operation == "not":
        return negated(first)
    if operation == "if":
        return choice(*operands)
    if operation in ("min", "max") and len(operands) == 1:
        return first
    if operation in ("/", "**") and last is ONE:
        return first
    if operation in ("==", "!=") and first.is_condition and last in (TRUE, FALSE):
        return first if (operation == "==") == (last is TRUE) else negated(first)
    if operation == ">=" and first.is_condition and last is ONE:
        return first
    return _node(operation, operands)


def element(array: str, position: Formula, elements: Sequence[Formula]) -> Formula:
    """A position that is out of range stops a run, unless a guard has ruled it out."""
    if position.is_constant and position.value in range(len(elements)):
        return elements[int(position.value)]
    key = ("index", array, position, *elements)
    return _once(key, lambda: formulas.apply("index", position, *elements, name=array))


def truncated(value: Formula) -> Formula:
    return choice(make("<", value, 0), make("ceil", value), make("floor", value))


def replaced(formula: Formula, values: Mapping[str, Formula]) -> Formula:
    return formulas.substitute(formula, values, _like)


def _like(node: Formula, operands: Sequence[Formula]) -> Formula:
    if node.operation == "index":
        return element(node.name, operands[0], operands[1:])
    return make(node.operation, *operands)


def condition(formula: Formula) -> Formula:
    """The formula, which must be true or false."""
    if formula.is_condition or (formula.is_constant and formula.value in (0, 1)):
        return formula
    if formula.operation in ("if", "index"):  # a choice among conditions
        for choosable in formula.operands[1:]:
            if choosable.operation not in ("if", "index"):
                condition(choosable)
        return make(">=", formula, 1)
    raise InputError("a number stands where a condition is needed. Compare it, as in x > 0.")

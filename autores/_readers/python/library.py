"""The functions of Python, `math` and NumPy that have formulas."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from autores._readers.python.source import Unreadable
from autores._readers.python.values import (
    TRUTHS,
    Items,
    Term,
    Value,
    Vector,
    cast,
    common_kind,
    each,
    formula_of,
    kind_of,
    numpy_kind,
    operate,
    select,
    term,
    truth,
    vector,
)
from autores._readers.terms import choice, literal, make

_add = partial(operate, "+")


def _elements(values: Value) -> list[Value]:
    return list(vector(values).flat)


def _real(name: str, kind: type, value: Value) -> Value:
    return term(make(name, formula_of(value)), kind)


def _absolute(value: Value) -> Value:
    return term(make("abs", formula_of(value)), type(abs(kind_of(value)(1))))


def _extreme(name: str, *values: Value) -> Value:
    listed = list(values[0] if len(values) == 1 else values)
    return term(make(name, *map(formula_of, listed)), common_kind(listed))


def _pairwise(name: str, *pair: Value) -> Value:
    return each(lambda *two: cast(_extreme(name, *two), numpy_kind(common_kind(two))), *pair)


def _place_of_extreme(name: str, values: Value) -> Value:
    formulas = list(map(formula_of, _elements(values)))
    best, none = make(name, *formulas), literal(len(formulas))
    places = [choice(make("==", one, best), literal(at), none) for at, one in enumerate(formulas)]
    return term(make("min", *places), np.int64)


def _logical(name: str, kind: type, values: Value) -> Value:
    return term(make(name, *map(truth, values)), kind)


def _sum(values: Value, start: Value = 0) -> Value:
    return reduce(_add, values, start)


def _partial_sums(values: Value) -> Vector:
    return vector(list(itertools.accumulate(_elements(values), _add, initial=0))[1:])


def _sorted_place(rising: Value, value: Value, side: str = "left") -> Value:
    sign = {"left": "<", "right": "<="}[side]
    return _sum((operate(sign, one, value) for one in _elements(rising)), np.int64(0))


def _filled(fill: Value, shape: Value, dtype: type | None = None) -> Vector:
    return vector(np.full(shape, fill, dtype=object), dtype)


def _array(values: Value, dtype: type | None = None) -> Vector:
    return vector(values, dtype)


def _where(tests: Value, then: Value, otherwise: Value) -> Value:
    return each(lambda test, *sides: select(truth(test), *sides), tests, then, otherwise)


def product(left: Value, right: Value) -> Value:
    """A vector or a matrix, times a vector."""
    left, right = vector(left), vector(right)
    if left.shape[-1:] != right.shape or left.ndim > 2 or kind_of(right[0]) in TRUTHS:
        raise Unreadable("it multiplies matrices")
    if left.ndim == 2:
        return vector([product(row, right) for row in left])
    return _sum(operate("*", left, right))


# What `math` refuses for some numbers, as a root or a logarithm, has no formula: it could not fail.
_FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{kind: partial(cast, kind=kind) for kind in (bool, int, float, np.int64, np.float64)},
    **{plain: plain for plain in (len, range, tuple)},
    list: Items,
    zip: lambda *sequences, strict=False: tuple(zip(*sequences, strict=strict)),
    enumerate: lambda values, start=0: tuple(enumerate(values, start)),
    abs: partial(each, _absolute),
    min: partial(_extreme, "min"),
    max: partial(_extreme, "max"),
    sum: _sum,
    any: partial(_logical, "or", bool),
    all: partial(_logical, "and", bool),
    **{getattr(math, name): partial(_real, name, float) for name in ("exp", "sin", "cos")},
    **{getattr(math, name): partial(_real, name, int) for name in ("floor", "ceil")},
    **{
        getattr(np, name): partial(each, partial(_real, name, np.float64))
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "floor", "ceil")
    },
    np.abs: partial(each, _absolute),
    np.minimum: partial(_pairwise, "min"),
    np.maximum: partial(_pairwise, "max"),
    np.clip: lambda value, low, high: _pairwise("min", _pairwise("max", value, low), high),
    np.where: _where,
    np.dot: product,
    np.array: _array,
    np.copy: _array,
    np.zeros: partial(_filled, 0.0),
    np.ones: partial(_filled, 1.0),
    np.min: lambda values: _extreme("min", _elements(values)),
    np.max: lambda values: _extreme("max", _elements(values)),
    np.argmin: partial(_place_of_extreme, "min"),
    np.argmax: partial(_place_of_extreme, "max"),
    np.sum: lambda values: _sum(_elements(values)),
    np.count_nonzero: lambda values: _sum(vector(values, bool).flat),
    np.any: lambda values: _logical("or", np.bool_, _elements(values)),
    np.all: lambda values: _logical("and", np.bool_, _elements(values)),
    np.cumsum: _partial_sums,
    np.searchsorted: _sorted_place,
}


def function_for(called: Value) -> Callable[..., Value] | None:
    """What stands in for a library's function."""
    is_math = getattr(called, "__module__", None) == "math"
    return partial(_of_math, called) if is_math else _FUNCTIONS.get(called)


def _of_math(called: Callable[..., Value], *arguments: Value) -> Value:
    if not any(isinstance(one, Term) for one in arguments):
        return called(*arguments)
    if called not in _FUNCTIONS:
        raise Unreadable(f"it calls math.{called.__name__}")
    return _FUNCTIONS[called](*arguments)


def attribute_of(array: np.ndarray, name: str) -> Value:
    if name in ("shape", "size", "T"):
        return getattr(array, name)
    if getattr(np, name, None) not in _FUNCTIONS:
        raise Unreadable(f"it uses an array's {name}")
    return partial(getattr(np, name), array)

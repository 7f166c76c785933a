"""The values of an inline function that runs in lanes, and arithmetic on them.

Besides constants and vectors there are *choices*: trees of conditions with constants for leaves.
Arithmetic on a choice is done on its leaves, at once. So a rate that depends on a phase, or a
table's entry for the transition that was picked, costs a blend or two and no look-up in memory.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable
from dataclasses import dataclass

from llvmlite import ir

from autores._engine import instructions
from autores._engine.compiler import operations
from autores._engine.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    Scalar,
    Type,
    Value,
    common_type,
    is_constant,
    lowered,
    type_of,
)
from autores._engine.inlining import LANES

_MOST_PLACES = 32  # leaves of an index; with more, a look-up is quicker than the blends


@dataclass(frozen=True, eq=False)
class Vector(Scalar):
    """A number for each lane."""


@dataclass(frozen=True, eq=False)
class Choice:
    condition: Vector
    if_true: Value
    if_false: Value

    @functools.cached_property
    def leaves(self) -> list[Value]:
        return [*leaves_of(self.if_true), *leaves_of(self.if_false)]


def leaves_of(value: Value) -> list[Value]:
    return value.leaves if isinstance(value, Choice) else [value]


def is_foldable(value: Value) -> bool:
    return is_constant(value) or isinstance(value, Choice)


def kind_of(value: Value) -> Type:
    return common_type(*leaves_of(value))


def vector_type(kind: Type) -> ir.VectorType:
    return ir.VectorType(kind.llvm, LANES)


def _are_same(one: Value, other: Value) -> bool:
    if isinstance(one, Choice) and isinstance(other, Choice):
        pairs = (one.if_true, other.if_true), (one.if_false, other.if_false)
        return one.condition is other.condition and all(_are_same(*pair) for pair in pairs)
    return one is other or (is_constant(one) and is_constant(other) and one == other)


def _given(value: Value, condition: Vector, holds: bool) -> Value:
    """What is left of a choice once one of its conditions is known."""
    if not isinstance(value, Choice):
        return value
    if value.condition is condition:
        return value.if_true if holds else value.if_false
    sides = (_given(side, condition, holds) for side in (value.if_true, value.if_false))
    return _choice(value.condition, *sides)


def _choice(condition: Vector, if_true: Value, if_false: Value) -> Value:
    return if_true if _are_same(if_true, if_false) else Choice(condition, if_true, if_false)


def on_leaves(function: Callable[..., Value], *values: Value) -> Value:
    """The function of constants, for every way in which the values' conditions can fall."""
    first = next((value for value in values if isinstance(value, Choice)), None)
    if first is None:
        return function(*values)
    sides = (
        on_leaves(function, *(_given(value, first.condition, holds) for value in values))
        for holds in (True, False)
    )
    return _choice(first.condition, *sides)


class Arithmetic:
    """Operations on the values of lanes. What has been worked out once is not written again."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder
        self._written: dict[tuple[object, ...], Value] = {}

    def vector(self, value: Value, kind: Type | None = None) -> Vector:
        kind = kind or kind_of(value)
        if isinstance(value, Choice):
            sides = (self.vector(side, kind).llvm for side in (value.if_true, value.if_false))
            return Vector(self.builder.select(value.condition.llvm, *sides), kind)
        held = lowered(self.builder, value, kind)
        if isinstance(value, Vector):
            return value if value.type is kind else Vector(held, kind)
        if is_constant(value):
            return Vector(vector_type(kind)([held] * LANES), kind)
        first = self.builder.insert_element(vector_type(kind)(None), held, ir.IntType(32)(0))
        everywhere = ir.VectorType(ir.IntType(32), LANES)(None)
        return Vector(self.builder.shuffle_vector(first, first, everywhere), kind)

    def folded(self, function: Callable[..., Value], *values: Value, most: int = 0) -> Value | None:
        """`on_leaves`, unless that gives over `most` leaves: by default, all the operands'."""
        if not all(map(is_foldable, values)):
            return None
        result = on_leaves(function, *values)
        most = most or sum(len(leaves_of(value)) for value in values)
        most = max(most, _MOST_PLACES) if kind_of(result) is INT else most
        return result if len(leaves_of(result)) <= most else None

    def operate(self, sign: type, left: Value, right: Value) -> Value:
        is_comparison = issubclass(sign, ast.cmpop)
        write = operations.comparison if is_comparison else operations.arithmetic
        operation = functools.partial(write, self.builder, sign)
        if (result := self.folded(operation, left, right)) is not None:
            return result
        if (result := _shortcut(sign, left, right)) is not None:
            return result
        if not any(isinstance(one, Vector | Choice) for one in (left, right)):
            return operation(left, right)
        key = sign, *(repr(one) if is_constant(one) else one for one in (left, right))
        if key not in self._written:
            written = operation(self.vector(left), self.vector(right))
            self._written[key] = Vector(written.llvm, written.type)
        return self._written[key]

    def truth(self, value: Value) -> Value:
        return value if kind_of(value) is BOOL else self.operate(ast.NotEq, value, 0)

    def where(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        if is_constant(condition := self.truth(condition)):
            return if_true if condition else if_false
        if _are_same(if_true, if_false):
            return if_true
        picked = self.folded(lambda holds, *sides: sides[not holds], condition, if_true, if_false)
        if picked is not None:
            return picked
        mask = self.vector(condition)
        if is_foldable(if_true) and is_foldable(if_false):
            return _choice(mask, _given(if_true, mask, True), _given(if_false, mask, False))
        kind = common_type(*leaves_of(if_true), *leaves_of(if_false))
        sides = (self.vector(side, kind).llvm for side in (if_true, if_false))
        return Vector(self.builder.select(mask.llvm, *sides), kind)

    def intrinsic(self, name: str, *values: Value) -> Vector:
        """One of LLVM's functions of floats. It calls C's in each lane if it has no better way."""
        operands = (self.vector(value, FLOAT).llvm for value in values)
        name = f"llvm.{name}.v{LANES}f64"
        return Vector(instructions.call(self.builder, name, vector_type(FLOAT), *operands), FLOAT)

    def fork(self) -> Arithmetic:
        """For a loop, whose values are not there for what follows it."""
        inner = Arithmetic(self.builder)
        inner._written = dict(self._written)
        return inner


def _shortcut(sign: type, left: Value, right: Value) -> Value | None:
    """Where a constant settles the result. Masks stay simple that way, and choices stay whole."""
    for constant, other in ((left, right), (right, left)):
        if not is_constant(constant):
            continue
        if sign in (ast.BitAnd, ast.BitOr) and type_of(constant) is kind_of(other) is BOOL:
            return other if bool(constant) == (sign is ast.BitAnd) else constant
        if sign is ast.Add and constant == 0 and kind_of(other) is type_of(constant) is not BOOL:
            return other
    return None

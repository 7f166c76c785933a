"""The values of a kernel as it is being compiled, and conversions between their types.

A value is a Python constant, which is folded at once; a `Scalar`, known only when the kernel runs;
an `Array`; or a tuple of values.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

Value = Any


class Unsupported(TypeError):
    """A kernel uses more of Python than the compiler knows. The fault is never the user's."""


@dataclass(frozen=True, eq=False)
class Type:
    name: str
    llvm: ir.Type
    code: str = ""  # the `struct` module's letter for it
    element: Type | None = None  # what a pointer points to


BOOL = Type("bool", ir.IntType(1), "?")
INT = Type("int", ir.IntType(64), "q")
WORD = Type("word", ir.IntType(64), "Q")  # unsigned
FLOAT = Type("float", ir.DoubleType(), "d")
_NUMBERS = [BOOL, INT, WORD, FLOAT]  # where two meet, the later one holds both
POINTERS = {
    np.dtype(one.code): Type(f"{one.name}*", one.llvm.as_pointer(), "P", one)
    for one in (INT, WORD, FLOAT)
}
Shape = Type | tuple["Shape", ...]


@dataclass(frozen=True, eq=False)
class Scalar:
    llvm: ir.Value
    type: Type


@dataclass(frozen=True, eq=False)
class Array:
    """A contiguous NumPy array of one or two axes."""

    data: Scalar
    length: Value
    width: Value = None  # of a row


def is_constant(value: Value) -> bool:
    return isinstance(value, bool | int | float | np.number | np.bool_)


def shape_of(value: Value) -> Shape:
    if isinstance(value, Scalar):
        return value.type
    if isinstance(value, tuple):
        return tuple(map(shape_of, value))
    if isinstance(value, bool | np.bool_):
        return BOOL
    if isinstance(value, int | np.integer):
        return WORD if isinstance(value, np.uint64) else INT
    if isinstance(value, float):
        return FLOAT
    raise Unsupported(f"{value!r} cannot vary as the kernel runs")


def type_of(value: Value) -> Type:
    if isinstance(shape := shape_of(value), tuple):
        raise Unsupported("a tuple stands where a number is wanted")
    return shape


def common_shape(first: Shape, second: Shape) -> Shape:
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return tuple(map(common_shape, first, second))
    if first in _NUMBERS and second in _NUMBERS:
        return max(first, second, key=_NUMBERS.index)
    if first is not second:
        raise Unsupported(f"a value is both {first} and {second}")
    return first


def common_type(*values: Value, at_least: Type = BOOL) -> Type:
    types = [at_least, *map(type_of, values)]
    if not set(types) <= set(_NUMBERS):
        raise Unsupported("a pointer stands where a number is wanted")
    return max(types, key=_NUMBERS.index)


def lowered(builder: ir.IRBuilder, value: Value, wanted: Type) -> ir.Value:
    """The value as LLVM holds it, in the type wanted."""
    if is_constant(value):
        python = {BOOL: bool, FLOAT: float}.get(wanted, int)
        return wanted.llvm(python(value))
    given = type_of(value)
    if given.llvm == wanted.llvm:
        return value.llvm
    if given.element or wanted.element:
        raise Unsupported(f"{given.name} cannot become {wanted.name}")
    held = value.llvm.type
    if wanted is BOOL:
        compare = builder.fcmp_unordered if given is FLOAT else builder.icmp_signed
        return compare("!=", value.llvm, held(0))
    kind = ir.VectorType(wanted.llvm, held.count) if hasattr(held, "count") else wanted.llvm
    if wanted is FLOAT:
        return (builder.sitofp if given is INT else builder.uitofp)(value.llvm, kind)
    return (builder.zext if given is BOOL else builder.fptosi)(value.llvm, kind)


def converted(builder: ir.IRBuilder, value: Value, wanted: Type) -> Scalar:
    return Scalar(lowered(builder, value, wanted), wanted)


def empty_phi(builder: ir.IRBuilder, shape: Shape) -> Value:
    """A value that depends on the block that control came from; `add_incoming` fills it."""
    if isinstance(shape, tuple):
        return tuple(empty_phi(builder, part) for part in shape)
    return Scalar(builder.phi(shape.llvm), shape)


def add_incoming(phi: Value, value: Value, block: ir.Block) -> None:
    """`value` is None for a variable that is not assigned on the way through that block."""
    if isinstance(phi, tuple):
        for index, part in enumerate(phi):
            add_incoming(part, value and value[index], block)
        return
    builder = ir.IRBuilder(block)
    builder.position_before(block.terminator)
    incoming = phi.type.llvm(None) if value is None else lowered(builder, value, phi.type)
    phi.llvm.add_incoming(incoming, block)

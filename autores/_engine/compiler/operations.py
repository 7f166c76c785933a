"""Python's operators and functions, and the primitives of `inlining`, as LLVM instructions."""

from __future__ import annotations

import ast
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder as Builder

from autores._engine import instructions
from autores._engine.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    POINTERS,
    WORD,
    Array,
    Scalar,
    Type,
    Unsupported,
    Value,
    common_shape,
    common_type,
    converted,
    is_constant,
    lowered,
    type_of,
)
from autores._engine.inlining import inline, where

# Each operator: its meaning in Python, and its instruction on integers and on floats.
_ARITHMETIC: dict[type, tuple[Callable[..., Any], str, str]] = {
    ast.Add: (operator.add, "add", "fadd"),
    ast.Sub: (operator.sub, "sub", "fsub"),
    ast.Mult: (operator.mul, "mul", "fmul"),
    ast.Div: (np.true_divide, "", "fdiv"),
    ast.BitAnd: (operator.and_, "and_", ""),
    ast.BitOr: (operator.or_, "or_", ""),
    ast.BitXor: (operator.xor, "xor", ""),
    ast.LShift: (operator.lshift, "shl", ""),
    ast.RShift: (operator.rshift, "ashr", ""),
    ast.FloorDiv: (np.floor_divide, "", ""),
    ast.Mod: (np.mod, "", ""),
    ast.Pow: (operator.pow, "", ""),
}
_COMPARISONS: dict[type, tuple[Callable[..., Any], str]] = {
    ast.Lt: (operator.lt, "<"),
    ast.LtE: (operator.le, "<="),
    ast.Gt: (operator.gt, ">"),
    ast.GtE: (operator.ge, ">="),
    ast.Eq: (operator.eq, "=="),
    ast.NotEq: (operator.ne, "!="),
}
_INTRINSICS = ("exp", "log", "log2", "log10", "sqrt", "sin", "cos", "pow", "fabs", "copysign")
_FROM_C = ("tan", "log1p", "expm1", "erf", "erfc", "lgamma", "tanh", "atan", "hypot", "fmod")


def arithmetic(builder: Builder, sign: type, left: Value, right: Value) -> Value:
    fold, on_integers, on_floats = _ARITHMETIC[sign]
    if is_constant(left) and is_constant(right):
        with np.errstate(all="ignore"):
            return fold(left, right)
    if sign is ast.Pow and is_constant(right) and right == 2:
        return arithmetic(builder, ast.Mult, *[converted(builder, left, FLOAT)] * 2)
    if sign is ast.Pow:
        return _call_float(builder, "llvm.pow.f64", left, right)
    is_logic = sign in (ast.BitAnd, ast.BitOr, ast.BitXor)
    kind = common_type(left, right, at_least=BOOL if is_logic else INT if on_integers else FLOAT)
    name = on_floats if kind is FLOAT else on_integers
    if not name:
        raise Unsupported(f"{sign.__name__} does not take floats")
    instruction = getattr(builder, "lshr" if name == "ashr" and kind is WORD else name)
    return Scalar(instruction(lowered(builder, left, kind), lowered(builder, right, kind)), kind)


def comparison(builder: Builder, sign: type, left: Value, right: Value) -> Value:
    fold, symbol = _COMPARISONS[sign]
    if is_constant(left) and is_constant(right):
        return bool(fold(left, right))
    kind = common_type(left, right, at_least=INT)
    on_floats = builder.fcmp_unordered if sign is ast.NotEq else builder.fcmp_ordered
    compare = {FLOAT: on_floats, INT: builder.icmp_signed, WORD: builder.icmp_unsigned}[kind]
    operands = lowered(builder, left, kind), lowered(builder, right, kind)
    return Scalar(compare(symbol, *operands), BOOL)


def negative(builder: Builder, value: Value) -> Value:
    if is_constant(value) or type_of(value) is not FLOAT:
        return -value if is_constant(value) else arithmetic(builder, ast.Sub, 0, value)
    return Scalar(builder.fneg(value.llvm), FLOAT)


def truth(builder: Builder, value: Value) -> Value:
    return converted(builder, value, BOOL) if isinstance(value, Scalar) else bool(value)


@inline
def _floor_divmod(dividend: float, divisor: float) -> tuple[float, float]:
    """Python rounds a quotient down, where the processor rounds it towards 0."""
    rest = math.fmod(dividend, divisor)
    wraps = (rest != 0) & ((rest < 0) != (divisor < 0))
    quotient = np.floor((dividend - rest) / divisor - wraps + 0.5)
    return where(divisor == 0, dividend / divisor, quotient), where(wraps, rest + divisor, rest)


def _integer_divmod(builder: Builder, left: Value, right: Value) -> tuple[Value, Value]:
    kind = common_type(left, right, at_least=INT)
    dividend, divisor = lowered(builder, left, kind), lowered(builder, right, kind)
    # The processor would end the program for a division by 0.
    divisor = builder.select(
        builder.icmp_signed("==", divisor, kind.llvm(0)), kind.llvm(1), divisor
    )
    if kind is WORD:
        quotient, rest = builder.udiv(dividend, divisor), builder.urem(dividend, divisor)
        return Scalar(quotient, WORD), Scalar(rest, WORD)
    rest, zero = builder.srem(dividend, divisor), INT.llvm(0)
    wraps = builder.and_(
        builder.icmp_signed("!=", rest, zero),
        builder.icmp_signed("<", builder.xor(rest, divisor), zero),
    )
    quotient = builder.sub(builder.sdiv(dividend, divisor), builder.zext(wraps, INT.llvm))
    rest = builder.add(rest, builder.select(wraps, divisor, zero))
    return Scalar(quotient, INT), Scalar(rest, INT)


def divmod_for(*kinds: Type) -> Callable[..., Any]:
    return _floor_divmod if FLOAT in kinds else divmod


def _call_float(builder: Builder, name: str, *arguments: Value) -> Scalar:
    operands = (lowered(builder, one, FLOAT) for one in arguments)
    return Scalar(instructions.call(builder, name, FLOAT.llvm, *operands), FLOAT)


def _on_floats(name: str, result: Type = FLOAT) -> Callable[..., Value]:
    return lambda builder, *given: converted(builder, _call_float(builder, name, *given), result)


def _cast(wanted: Type, python: Callable[[Any], Any]) -> Callable[..., Value]:
    return lambda builder, one: python(one) if is_constant(one) else converted(builder, one, wanted)


def _where(builder: Builder, condition: Value, if_true: Value, if_false: Value) -> Value:
    if is_constant(condition):
        return if_true if condition else if_false
    if isinstance(if_true, tuple):
        return tuple(map(functools.partial(_where, builder, condition), if_true, if_false))
    kind = common_shape(type_of(if_true), type_of(if_false))
    assert isinstance(kind, Type)
    choices = (lowered(builder, one, kind) for one in (if_true, if_false))
    return Scalar(instructions.where(builder, lowered(builder, condition, BOOL), *choices), kind)


def _extreme(sign: type) -> Callable[..., Value]:
    """As in Python, the first stays unless another is beyond it, also where one is NaN."""

    def better(builder: Builder, first: Value, other: Value) -> Value:
        return _where(builder, comparison(builder, sign, other, first), other, first)

    return lambda builder, *given: functools.reduce(functools.partial(better, builder), given)


def _abs(builder: Builder, value: Value) -> Value:
    if type_of(value) is FLOAT:
        return _call_float(builder, "llvm.fabs.f64", value)
    return _extreme(ast.Gt)(builder, value, negative(builder, value))


def shifted(builder: Builder, start: Scalar, offset: Value) -> Scalar:
    if type_of(offset) is FLOAT:
        raise Unsupported("an index is a float")
    return Scalar(builder.gep(start.llvm, [lowered(builder, offset, INT)]), start.type)


def _primitive(name: str, result: Type, *takes: Type) -> Callable[..., Value]:
    def call(builder: Builder, *given: Value) -> Value:
        operands = (lowered(builder, one, kind) for one, kind in zip(given, takes, strict=True))
        return Scalar(getattr(instructions, name)(builder, *operands), result)

    return call


_FLOATS, _WORDS = POINTERS[np.dtype(float)], POINTERS[np.dtype(np.uint64)]
PRIMITIVES: dict[str, Callable[..., Value]] = {
    "scratch": lambda builder, size: Scalar(instructions.scratch(builder, int(size)), _FLOATS),
    "pointer": lambda builder, array: array.data,
    "shifted": shifted,
    "where": _where,
    "whole": _cast(INT, int),
    "seldom": _primitive("seldom", BOOL, BOOL),
    "loose_sum": _primitive("loose_sum", FLOAT, FLOAT, FLOAT),
    "open_stream": lambda builder, words: Scalar(
        instructions.open_stream(builder, words.data.llvm), _WORDS
    ),
    "random_bits": _primitive("random_bits", INT, _WORDS),
    "uniform": _primitive("uniform", FLOAT, _WORDS),
}
FUNCTIONS: dict[Any, Callable[..., Value]] = {
    **{getattr(math, name): _on_floats(f"llvm.{name}.f64") for name in _INTRINSICS},
    **{getattr(math, name): _on_floats(name) for name in _FROM_C},
    math.floor: _on_floats("llvm.floor.f64", INT),
    math.ceil: _on_floats("llvm.ceil.f64", INT),
    np.floor: _on_floats("llvm.floor.f64"),
    np.ceil: _on_floats("llvm.ceil.f64"),
    math.isnan: lambda builder, one: comparison(builder, ast.NotEq, one, one),
    math.isfinite: lambda builder, one: comparison(builder, ast.Lt, _abs(builder, one), math.inf),
    min: _extreme(ast.Lt),
    max: _extreme(ast.Gt),
    abs: _abs,
    divmod: _integer_divmod,
    len: lambda builder, one: one.length if isinstance(one, Array) else len(one),
    bool: truth,
    int: _cast(INT, int),
    float: _cast(FLOAT, float),
    np.int64: _cast(INT, int),
    np.uint64: _cast(WORD, np.uint64),
}

"""The primitives as Numba calls them, in kernels that hold a user's own function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from autores._engine import instructions


def _by(instruction: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, arguments: instruction(builder, *arguments)


def _on_data(instruction: Callable[..., Any]) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        return instruction(builder, array.data)

    return build


@intrinsic(prefer_literal=True)
def scratch(typing: Any, size: Any) -> Any:
    build = _by(lambda builder, _: instructions.scratch(builder, size.literal_value))
    return types.CPointer(types.float64)(size), build


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    return types.CPointer(array.dtype)(array), _on_data(lambda _, data: data)


@intrinsic
def shifted(typing: Any, start: Any, offset: Any) -> Any:
    return start(start, types.int64), _by(lambda builder, at, by: builder.gep(at, [by]))


@intrinsic
def where(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    result = typing.unify_types(types.unliteral(if_true), types.unliteral(if_false))
    return result(types.boolean, result, result), _by(instructions.where)


@intrinsic
def seldom(typing: Any, condition: Any) -> Any:
    return types.boolean(types.boolean), _by(instructions.seldom)


@intrinsic
def loose_sum(typing: Any, total: Any, term: Any) -> Any:
    return types.float64(types.float64, types.float64), _by(instructions.loose_sum)


@intrinsic
def whole(typing: Any, value: Any) -> Any:
    return types.int64(types.float64), _by(lambda builder, one: builder.fptosi(one, ir.IntType(64)))


@intrinsic
def open_stream(typing: Any, words: Any) -> Any:
    return types.CPointer(types.uint64)(words), _on_data(instructions.open_stream)


@intrinsic
def random_bits(typing: Any, rng: Any) -> Any:
    return types.int64(rng), _by(instructions.random_bits)


@intrinsic
def uniform(typing: Any, rng: Any) -> Any:
    return types.float64(rng), _by(instructions.uniform)

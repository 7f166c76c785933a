"""The compiled form of each primitive. Written as LLVM IR, they cost no time to compile."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)
_STREAM = types.CPointer(types.uint64)


@intrinsic(prefer_literal=True)
def scratch(typing: Any, size: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=max(size.literal_value, 1))

    return types.CPointer(types.float64)(size), build


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), build


@intrinsic
def shifted(typing: Any, start: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return start(start, types.int64), build


@intrinsic
def where(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    result = typing.unify_types(types.unliteral(if_true), types.unliteral(if_false))
    return result(types.boolean, result, result), build


@intrinsic
def seldom(typing: Any, condition: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        kind = ir.FunctionType(bit, [bit, bit])
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [arguments[0], bit(0)])

    return types.boolean(types.boolean), build


@intrinsic
def loose_sum(typing: Any, total: Any, term: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc", "nsz"))

    return types.float64(types.float64, types.float64), build


@intrinsic
def whole(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fptosi(arguments[0], _WORD)

    return types.int64(types.float64), build


@intrinsic
def open_stream(typing: Any, words: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(words)(context, builder, arguments[0]).data
        state = cgutils.alloca_once(builder, _WORD, size=6)  # the last two are for `confine`
        for index in map(_WORD, range(4)):
            builder.store(builder.load(builder.gep(data, [index])), builder.gep(state, [index]))
        return state

    return _STREAM(words), build


def next_word(builder: Any, state: Any) -> Any:
    """One step of xoshiro256++ (Blackman and Vigna)."""

    def rotated(word: Any, bits: int) -> Any:
        return builder.or_(builder.shl(word, _WORD(bits)), builder.lshr(word, _WORD(64 - bits)))

    places = [builder.gep(state, [_WORD(index)]) for index in range(4)]
    s0, s1, s2, s3 = map(builder.load, places)
    result = builder.add(rotated(builder.add(s0, s3), 23), s0)
    s2, s3 = builder.xor(s2, s0), builder.xor(s3, s1)
    following = (
        builder.xor(s0, s3),
        builder.xor(s1, s2),
        builder.xor(s2, builder.shl(s1, _WORD(17))),
        rotated(s3, 45),
    )
    for word, place in zip(following, places, strict=True):
        builder.store(word, place)
    return result


@intrinsic
def random_bits(typing: Any, rng: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.lshr(next_word(builder, arguments[0]), _WORD(2))

    return types.int64(rng), build


@intrinsic
def uniform(typing: Any, rng: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        top = builder.lshr(next_word(builder, arguments[0]), _WORD(11))
        return builder.fmul(builder.sitofp(top, ir.DoubleType()), ir.DoubleType()(2.0**-53))

    return types.float64(rng), build

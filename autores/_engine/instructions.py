"""The primitives of `inlining` and `random` as LLVM instructions, for either compiler."""

from __future__ import annotations

from llvmlite import ir

_WORD, _FLOAT, _BIT = ir.IntType(64), ir.DoubleType(), ir.IntType(1)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *operands: ir.Value) -> ir.Value:
    """Of one of LLVM's or C's functions, which is declared if it is new."""
    module, kind = builder.module, ir.FunctionType(result, [one.type for one in operands])
    return builder.call(module.globals.get(name) or ir.Function(module, kind, name), operands)


def on_stack(
    builder: ir.IRBuilder, kind: ir.Type, count: int, first: ir.Value | None = None
) -> ir.Value:
    """In the first block, where LLVM looks for what it can keep in registers."""
    entry = builder.function.entry_basic_block
    with builder.goto_block(entry):
        builder.position_at_start(entry)
        room = builder.alloca(kind, size=_WORD(max(count, 1)))
        if first is not None:
            builder.store(first, room)
        return room


def scratch(builder: ir.IRBuilder, size: int) -> ir.Value:
    return on_stack(builder, _FLOAT, size)


def where(
    builder: ir.IRBuilder, condition: ir.Value, if_true: ir.Value, if_false: ir.Value
) -> ir.Value:
    choice = builder.select(condition, if_true, if_false)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


def seldom(builder: ir.IRBuilder, condition: ir.Value) -> ir.Value:
    return call(builder, "llvm.expect.i1", _BIT, condition, _BIT(0))


def loose_sum(builder: ir.IRBuilder, total: ir.Value, term: ir.Value) -> ir.Value:
    return builder.fadd(total, term, flags=("reassoc", "nsz"))


def open_stream(builder: ir.IRBuilder, words: ir.Value) -> ir.Value:
    state = on_stack(builder, _WORD, 6)  # the last two are for `confine`
    for index in map(_WORD, range(4)):
        builder.store(builder.load(builder.gep(words, [index])), builder.gep(state, [index]))
    return state


def _rotated(builder: ir.IRBuilder, word: ir.Value, bits: int) -> ir.Value:
    left, right = builder.shl(word, word.type(bits)), builder.lshr(word, word.type(64 - bits))
    return builder.or_(left, right)


def _advanced(builder: ir.IRBuilder, state: ir.Value) -> tuple[ir.Value, ir.Value]:
    """One step of xoshiro256 (Blackman and Vigna). Gives the old state's first and last words."""
    places = [builder.gep(state, [_WORD(index)]) for index in range(4)]
    s0, s1, s2, last = map(builder.load, places)
    s2, s3 = builder.xor(s2, s0), builder.xor(last, s1)
    following = (
        builder.xor(s0, s3),
        builder.xor(s1, s2),
        builder.xor(s2, builder.shl(s1, s1.type(17))),
        _rotated(builder, s3, 45),
    )
    for word, place in zip(following, places, strict=True):
        builder.store(word, place)
    return s0, last


def next_word(builder: ir.IRBuilder, state: ir.Value) -> ir.Value:
    """xoshiro256++, all of whose bits are good."""
    first, last = _advanced(builder, state)
    return builder.add(_rotated(builder, builder.add(first, last), 23), first)


def two_uniforms(builder: ir.IRBuilder, state: ir.Value) -> list[ir.Value]:
    """Of streams side by side, from one word of xoshiro256+: as it is, and with its halves swapped.

    Each has 52 random bits, and their first 32 are independent. They go to different paths in the
    same step, so every path still has exactly its law.
    """
    words = builder.add(*_advanced(builder, state))
    floats = ir.VectorType(_FLOAT, words.type.count)

    def share(bits: ir.Value) -> ir.Value:
        one_to_two = builder.or_(builder.lshr(bits, bits.type(12)), bits.type(1023 << 52))
        return builder.fsub(builder.bitcast(one_to_two, floats), floats(1.0))

    return [share(words), share(_rotated(builder, words, 32))]


def random_bits(builder: ir.IRBuilder, state: ir.Value) -> ir.Value:
    return builder.lshr(next_word(builder, state), _WORD(2))


def uniform(builder: ir.IRBuilder, state: ir.Value) -> ir.Value:
    top = builder.lshr(next_word(builder, state), _WORD(11))
    return builder.fmul(builder.sitofp(top, _FLOAT), _FLOAT(2.0**-53))

"""The primitives of `devices` and `random` as LLVM instructions, for either compiler."""

from __future__ import annotations

from llvmlite import ir

_WORD, _FLOAT, _BIT = ir.IntType(64), ir.DoubleType(), ir.IntType(1)


def declared(module: ir.Module, name: str, kind: ir.FunctionType) -> ir.Function:
    return module.globals.get(name) or ir.Function(module, kind, name)


def _on_stack(builder: ir.IRBuilder, kind: ir.Type, count: int) -> ir.Value:
    """In the first block, where LLVM looks for what it can keep in registers."""
    first = builder.function.entry_basic_block
    with builder.goto_block(first):
        builder.position_at_start(first)
        return builder.alloca(kind, size=_WORD(max(count, 1)))


def scratch(builder: ir.IRBuilder, size: int) -> ir.Value:
    return _on_stack(builder, _FLOAT, size)


def where(
    builder: ir.IRBuilder, condition: ir.Value, if_true: ir.Value, if_false: ir.Value
) -> ir.Value:
    choice = builder.select(condition, if_true, if_false)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


def seldom(builder: ir.IRBuilder, condition: ir.Value) -> ir.Value:
    expect = declared(builder.module, "llvm.expect.i1", ir.FunctionType(_BIT, [_BIT, _BIT]))
    return builder.call(expect, [condition, _BIT(0)])


def loose_sum(builder: ir.IRBuilder, total: ir.Value, term: ir.Value) -> ir.Value:
    return builder.fadd(total, term, flags=("reassoc", "nsz"))


def open_stream(builder: ir.IRBuilder, words: ir.Value) -> ir.Value:
    state = _on_stack(builder, _WORD, 6)  # the last two are for `confine`
    for index in map(_WORD, range(4)):
        builder.store(builder.load(builder.gep(words, [index])), builder.gep(state, [index]))
    return state


def next_word(builder: ir.IRBuilder, state: ir.Value) -> ir.Value:
    """One step of xoshiro256++ (Blackman and Vigna)."""

    def rotated(word: ir.Value, bits: int) -> ir.Value:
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


def random_bits(builder: ir.IRBuilder, state: ir.Value) -> ir.Value:
    return builder.lshr(next_word(builder, state), _WORD(2))


def uniform(builder: ir.IRBuilder, state: ir.Value) -> ir.Value:
    top = builder.lshr(next_word(builder, state), _WORD(11))
    return builder.fmul(builder.sitofp(top, _FLOAT), _FLOAT(2.0**-53))

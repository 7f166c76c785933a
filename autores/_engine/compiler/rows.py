"""LLVM instructions that move values between lanes and memory."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder

from autores._engine import instructions
from autores._engine.cache import has_instructions
from autores._engine.compiler import operations
from autores._engine.compiler.narrowing import WIDTH, is_needed, part_of
from autores._engine.compiler.values import BOOL, FLOAT, INT, Scalar, Value, lowered, type_of
from autores._engine.compiler.vectors import Vector, vector_type
from autores._engine.inlining import LANES

_HALF = ir.IntType(32)
_FLOATS, _MASK, _BITS = vector_type(FLOAT), vector_type(BOOL), ir.IntType(LANES)


def read(builder: Builder, start: Scalar) -> Vector:
    return Vector(builder.load(builder.bitcast(start.llvm, _FLOATS.as_pointer()), align=8), FLOAT)


def write(builder: Builder, start: Scalar, values: Vector) -> None:
    builder.store(values.llvm, builder.bitcast(start.llvm, _FLOATS.as_pointer()), align=8)


def count(builder: Builder, mask: Vector) -> Scalar:
    counts = (builder.ctpop(_as_bits(builder, part)) for part in _registers(builder, mask))
    return Scalar(functools.reduce(builder.add, counts), INT)


def any_lane(builder: Builder, mask: Vector) -> Scalar:
    bits = _as_bits(builder, functools.reduce(builder.or_, _registers(builder, mask)))
    return Scalar(builder.icmp_signed("!=", bits, INT.llvm(0)), BOOL)


def _registers(builder: Builder, mask: Vector) -> list[ir.Value]:
    return _parts(builder, mask, WIDTH) if is_needed() else [mask.llvm]


def _parts(builder: Builder, row: Vector, width: int) -> list[ir.Value]:
    return [part_of(builder, row.llvm, first, width) for first in range(0, LANES, width)]


def gather(builder: Builder, start: Scalar, places: Vector) -> Vector:
    """By plain loads, since the instruction for it is slower on many processors."""
    values = _FLOATS(None)
    for lane in map(INT.llvm, range(LANES)):
        place = builder.gep(start.llvm, [builder.extract_element(places.llvm, lane)])
        values = builder.insert_element(values, builder.load(place), lane)
    return Vector(values, FLOAT)


def write_some(builder: Builder, start: Scalar, values: Vector, mask: Vector) -> None:
    """LLVM's own way branches on each lane, or uses a store that is very slow on AMD's chips."""
    width, pack = next((way for name, way in _PACKING.items() if has_instructions(name)), (1, None))
    place = start.llvm
    parts = zip(_parts(builder, values, width), _parts(builder, mask, width), strict=True)
    for part, wanted in parts:  # the next one overwrites what is unwanted of this
        packed = pack(builder, part, wanted) if pack else part
        builder.store(packed, builder.bitcast(place, packed.type.as_pointer()), align=8)
        place = builder.gep(place, [builder.ctpop(_as_bits(builder, wanted))])


def _as_bits(builder: Builder, mask: ir.Value) -> ir.Value:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), INT.llvm)


def _compressed(builder: Builder, part: ir.Value, wanted: ir.Value) -> ir.Value:
    name = "llvm.x86.avx512.mask.compress.v8f64"
    return instructions.call(builder, name, part.type, part, part, wanted)


def _permuted(builder: Builder, part: ir.Value, wanted: ir.Value) -> ir.Value:
    """AVX2 moves the halves of floats, in an order that a table gives for each mask."""
    halves = ir.VectorType(_HALF, 8)
    if not (table := builder.module.globals.get("orders")):
        orders = [sorted(range(8), key=lambda i: not bits >> i // 2 & 1) for bits in range(16)]
        table = ir.GlobalVariable(builder.module, ir.ArrayType(halves, len(orders)), "orders")
        table.linkage, table.global_constant = "private", True
        table.initializer = table.value_type([*map(halves, orders)])
    order = builder.load(builder.gep(table, [INT.llvm(0), _as_bits(builder, wanted)]))
    part = builder.bitcast(part, halves)
    return instructions.call(builder, "llvm.x86.avx2.permd", halves, part, order)


# For each set of instructions, the floats in a register and how the wanted ones get to its front.
_PACKING = {"avx512f": (8, _compressed), "avx2": (4, _permuted)}


def until_accepted(builder: Builder, attempt: Callable[[], Iterable[Vector]]) -> Vector:
    before, body = builder.block, builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    kept, done = builder.phi(_FLOATS), builder.phi(_MASK)
    value, accepted = attempt()
    chosen, finished = builder.select(done, kept, value.llvm), builder.or_(done, accepted.llvm)
    for phi, following in ((kept, chosen), (done, finished)):
        phi.add_incoming(phi.type(None), before)
        phi.add_incoming(following, builder.block)
    everyone = builder.icmp_signed("==", builder.bitcast(finished, _BITS), _BITS(-1))
    builder.cbranch(everyone, after := builder.append_basic_block(), body)
    builder.position_at_end(after)
    return Vector(chosen, FLOAT)


@contextmanager
def counting(builder: Builder, end: int) -> Iterator[ir.Value]:
    """A loop from 0 up to `end`."""
    before, body = builder.block, builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(INT.llvm)
    yield index
    following = builder.add(index, INT.llvm(1))
    index.add_incoming(INT.llvm(0), before)
    index.add_incoming(following, builder.block)
    more = builder.icmp_signed("<", following, INT.llvm(end))
    builder.cbranch(more, body, after := builder.append_basic_block())
    builder.position_at_end(after)


def lane_by_lane(
    builder: Builder, one_lane: Callable[[Sequence[Value]], Value], arguments: Sequence[Value]
) -> Value:
    """The numbers that scalar code gives for each lane. A pair stands for a pointer and offset."""

    def own(value: Value) -> Value:
        if isinstance(value, tuple):
            return operations.shifted(builder, value[0], own(value[1]))
        if isinstance(value, Vector):
            return Scalar(builder.extract_element(value.llvm, lane), value.type)
        return value

    with counting(builder, LANES) as lane:
        result = one_lane([*map(own, arguments)])
        numbers = result if isinstance(result, tuple) else (result,)
        stored = [instructions.scratch(builder, LANES) for _ in numbers]
        for number, row in zip(numbers, stored, strict=True):
            builder.store(lowered(builder, number, FLOAT), builder.gep(row, [lane]))
    vectors = [
        Vector(lowered(builder, read(builder, Scalar(row, FLOAT)), type_of(one)), type_of(one))
        for one, row in zip(numbers, stored, strict=True)
    ]
    return tuple(vectors) if isinstance(result, tuple) else vectors[0]

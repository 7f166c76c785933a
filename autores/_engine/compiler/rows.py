"""LLVM instructions that move values between lanes and memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from llvmlite import ir
from llvmlite.ir import IRBuilder as Builder

from autores._engine import instructions
from autores._engine.cache import has_avx512
from autores._engine.compiler import operations
from autores._engine.compiler.values import BOOL, FLOAT, INT, Scalar, Value, lowered, type_of
from autores._engine.compiler.vectors import Vector, vector_type
from autores._engine.inlining import LANES

_REGISTER = 8  # floats in one of AVX-512
_STOCK = 16  # rows, so that the stocks of 32 inputs stay near the processor
_FLOATS, _MASK, _BITS = vector_type(FLOAT), vector_type(BOOL), ir.IntType(LANES)


def read(builder: Builder, start: Scalar) -> Vector:
    return Vector(builder.load(builder.bitcast(start.llvm, _FLOATS.as_pointer()), align=8), FLOAT)


def write(builder: Builder, start: Scalar, values: Vector) -> None:
    builder.store(values.llvm, builder.bitcast(start.llvm, _FLOATS.as_pointer()), align=8)


def count(builder: Builder, mask: Vector) -> Scalar:
    bits = builder.zext(builder.bitcast(mask.llvm, _BITS), INT.llvm)
    return Scalar(builder.ctpop(bits), INT)


def gather(builder: Builder, start: Scalar, places: Vector) -> Vector:
    """By plain loads, since the instruction for it is slower on many processors."""
    values = _FLOATS(None)
    for lane in map(INT.llvm, range(LANES)):
        place = builder.gep(start.llvm, [builder.extract_element(places.llvm, lane)])
        values = builder.insert_element(values, builder.load(place), lane)
    return Vector(values, FLOAT)


def write_some(builder: Builder, start: Scalar, values: Vector, mask: Vector) -> None:
    """LLVM's own way branches on each lane, or uses a store that is very slow on AMD's chips."""
    place = start.llvm
    if has_avx512():
        for first in range(0, LANES, _REGISTER):
            lanes = ir.VectorType(ir.IntType(32), _REGISTER)([*range(first, first + _REGISTER)])
            part, wanted = (builder.shuffle_vector(v.llvm, v.llvm, lanes) for v in (values, mask))
            name = f"llvm.x86.avx512.mask.compress.v{_REGISTER}f64"
            packed = instructions.call(builder, name, part.type, part, part, wanted)
            builder.store(packed, builder.bitcast(place, part.type.as_pointer()), align=8)
            bits = builder.zext(builder.bitcast(wanted, ir.IntType(_REGISTER)), INT.llvm)
            place = builder.gep(place, [builder.ctpop(bits)])
        return
    for lane in map(INT.llvm, range(LANES)):  # the next value overwrites one that is unwanted
        builder.store(builder.extract_element(values.llvm, lane), place)
        wanted = builder.zext(builder.extract_element(mask.llvm, lane), INT.llvm)
        place = builder.gep(place, [wanted])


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
def _counting(builder: Builder, end: int) -> Iterator[ir.Value]:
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


def from_stock(builder: Builder, make: Callable[[], Vector]) -> Vector:
    """The next row of a stock, which is made anew when it has run out."""
    stock = instructions.on_stack(builder, _FLOATS, _STOCK)
    used = instructions.on_stack(builder, INT.llvm, 1, first=INT.llvm(_STOCK))
    with builder.if_then(builder.icmp_signed("==", builder.load(used), INT.llvm(_STOCK))):
        with _counting(builder, _STOCK) as row:
            builder.store(make().llvm, builder.gep(stock, [row]))
        builder.store(INT.llvm(0), used)
    builder.store(builder.add(row := builder.load(used), INT.llvm(1)), used)
    return Vector(builder.load(builder.gep(stock, [row])), FLOAT)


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

    with _counting(builder, LANES) as lane:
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

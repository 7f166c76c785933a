"""The function by which Python calls a kernel: its arguments, and where it leaves its results."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from autores._engine.compiler.narrowing import narrow
from autores._engine.compiler.signatures import Record, Signature
from autores._engine.compiler.translator import Translation, Widened
from autores._engine.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    POINTERS,
    Array,
    Scalar,
    Shape,
    Type,
    Value,
    lowered,
    type_of,
)

_SCALARS = {"?": BOOL, "q": INT, "d": FLOAT}
_CACHE_LINE = 64  # bytes


def build_module(function: Any, signature: Signature, name: str) -> tuple[ir.Module, str]:
    """The module, and the `struct` letters of what the kernel returns, with a comma if a tuple.

    The function takes two rows of 8-byte fields, the arguments and room for the results.
    """
    loop_shapes: dict[Any, Shape] = {}
    while True:
        module, fields = ir.Module(), INT.llvm.as_pointer()
        entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [fields, fields]), name)
        entry.attributes.add("nounwind")
        entry.attributes.alignstack = _CACHE_LINE  # or vectors that spill may straddle two
        builder = ir.IRBuilder(entry.append_basic_block())
        builder.branch(body := entry.append_basic_block())  # the first block is for scratch
        builder.position_at_end(body)
        given, results = (_fields(builder, row) for row in entry.args)
        arguments = [_argument(builder, letters, given) for letters in signature]
        try:
            returned = Translation(builder, loop_shapes).call(function, arguments)
        except Widened:
            continue
        is_tuple = isinstance(returned, tuple)
        values = returned if is_tuple else [] if returned is None else [returned]
        for value, field in zip(values, results, strict=False):
            kind = FLOAT if type_of(value) is FLOAT else INT
            builder.store(lowered(builder, value, kind), _as(builder, field, kind))
        builder.ret_void()
        narrow(entry)
        return module, "".join(type_of(value).code for value in values) + "," * is_tuple


def _fields(builder: ir.IRBuilder, row: ir.Value) -> Iterator[ir.Value]:
    index = 0
    while True:
        yield builder.gep(row, [INT.llvm(index)])
        index += 1


def _as(builder: ir.IRBuilder, field: ir.Value, kind: Type) -> ir.Value:
    return builder.bitcast(field, kind.llvm.as_pointer())


def _argument(builder: ir.IRBuilder, letters: str | Record, fields: Iterator[ir.Value]) -> Value:
    def read(kind: Type) -> Scalar:
        if kind is BOOL:
            return Scalar(lowered(builder, read(INT), BOOL), BOOL)
        return Scalar(builder.load(_as(builder, next(fields), kind)), kind)

    if isinstance(letters, Record):
        return letters.kind(*(_argument(builder, one, fields) for one in letters.fields))
    if len(letters) == 1:
        return read(_SCALARS[letters])
    return Array(read(POINTERS[np.dtype(letters[0])]), *(read(INT) for _ in letters[1:]))

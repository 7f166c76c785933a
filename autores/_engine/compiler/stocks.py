"""Random numbers for lanes, drawn many rows ahead by loops of their own.

A step then only loads its draws. It need not wait for a long series, nor share its registers with
the generator's state and the series' coefficients.
"""

from __future__ import annotations

from collections.abc import Callable

from llvmlite import ir

from autores._engine import instructions
from autores._engine.compiler.rows import counting
from autores._engine.compiler.values import FLOAT, INT, Scalar
from autores._engine.compiler.vectors import Vector, vector_type
from autores._engine.lanes import STREAMS

_ROWS = 16  # in a stock, so that those of 32 inputs stay near the processor
_WORDS = ir.VectorType(INT.llvm, STREAMS)
_HALVES = ir.ArrayType(ir.VectorType(FLOAT.llvm, STREAMS), 2)  # of a row


class Stocks:
    """One for each draw of the code that follows. They run out together, and are filled first."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self._builder = builder
        used = instructions.on_stack(builder, INT.llvm, 1, first=INT.llvm(_ROWS))
        are_empty = builder.icmp_signed("==", builder.load(used), INT.llvm(_ROWS))
        with builder.if_then(are_empty, likely=False):
            builder.store(INT.llvm(0), used)
            self._filling = builder.block
        self._row = builder.load(used)
        builder.store(builder.add(self._row, INT.llvm(1)), used)

    def draw(
        self, rng: Scalar, count: int = 1, transform: Callable[..., Vector] | None = None
    ) -> Vector:
        """The transform of so many uniform numbers; without one, a uniform number."""
        builder, here = self._builder, self._builder.block
        stocks = [instructions.on_stack(builder, vector_type(FLOAT), _ROWS) for _ in range(count)]
        onward, self._filling.terminator = self._filling.instructions.pop(), None
        builder.position_at_end(self._filling)
        for stock in stocks:
            filler = _filler(builder.module)
            builder.call(filler, [*map(builder.bitcast, (rng.llvm, stock), filler.ftype.args)])
        if transform:
            with counting(builder, _ROWS) as row:
                value = transform(*(self._read(stock, row) for stock in stocks))
                builder.store(value.llvm, builder.gep(stocks[0], [row]))
        self._filling = builder.block
        builder.branch(*onward.operands)
        builder.position_at_end(here)
        return self._read(stocks[0], self._row)

    def _read(self, stock: ir.Value, row: ir.Value) -> Vector:
        return Vector(self._builder.load(self._builder.gep(stock, [row])), FLOAT)


def _filler(module: ir.Module) -> ir.Function:
    """A function that fills a stock with uniform numbers, and advances the streams."""
    if function := module.globals.get("fill_stock"):
        return function
    kind = ir.FunctionType(ir.VoidType(), [INT.llvm.as_pointer(), _HALVES.as_pointer()])
    function = ir.Function(module, kind, "fill_stock")
    function.linkage = "private"
    function.attributes.add("noinline")
    function.attributes.add("nounwind")
    builder, (words, stock) = ir.IRBuilder(function.append_basic_block()), function.args
    kept = builder.bitcast(builder.gep(words, [INT.llvm(4)]), _WORDS.as_pointer())
    state = builder.alloca(_WORDS, size=4)
    _copy_state(builder, state, kept)
    with counting(builder, _ROWS) as row:
        for half, shares in enumerate(instructions.two_uniforms(builder, state)):
            builder.store(shares, builder.gep(stock, [row, INT.llvm(half)]))
    _copy_state(builder, kept, state)
    builder.ret_void()
    return function


def _copy_state(builder: ir.IRBuilder, target: ir.Value, source: ir.Value) -> None:
    for index in map(INT.llvm, range(4)):
        words = builder.load(builder.gep(source, [index]), align=8)
        builder.store(words, builder.gep(target, [index]), align=8)

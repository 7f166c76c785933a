"""Translate a linked kernel's syntax tree into one LLVM function, with every function inlined.

A kernel may use numbers, pointers, tuples and flat arrays; `if`, `while` and `for` over a `range`;
and the functions in `operations`. Whatever depends only on hooks and globals is decided here, so
a branch that a model never takes need not even make sense for it.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from autores._engine.compiler import operations
from autores._engine.compiler.evaluator import Evaluator, Variables
from autores._engine.compiler.values import (
    INT,
    POINTERS,
    Array,
    Scalar,
    Shape,
    Unsupported,
    Value,
    add_incoming,
    common_shape,
    empty_phi,
    is_constant,
    lowered,
    shape_of,
    type_of,
)
from autores._engine.inlining import Primitive

_RESULT = "<result>"  # a name that no variable has


class Widened(Exception):
    """A loop made a variable's type wider than it was taken to be. Translate again."""


class _Edge(NamedTuple):
    """A block that has yet to be told where it leads, and the variables at its end."""

    block: ir.Block
    variables: Variables


@dataclass
class _Loop:
    breaks: list[_Edge] = field(default_factory=list)
    continues: list[_Edge] = field(default_factory=list)


@dataclass
class Translation:
    """What all the inline functions of one kernel share."""

    builder: ir.IRBuilder
    loop_shapes: dict[tuple[ast.AST, str, Shape], Shape]  # as earlier attempts found them
    tables: dict[int, Array] = field(default_factory=dict)  # global arrays, by their id

    def call(self, function: Any, arguments: Sequence[Value]) -> Value:
        if isinstance(function, Primitive) and function.name == "in_lanes":
            from autores._engine.compiler.lanes import run_in_lanes

            return run_in_lanes(self, *arguments)
        if isinstance(function, Primitive):
            return operations.PRIMITIVES[function.name](self.builder, *arguments)
        if function in operations.FUNCTIONS:
            return operations.FUNCTIONS[function](self.builder, *arguments)
        if not isinstance(function, FunctionType):
            raise Unsupported(f"{function!r} cannot be called")
        return _Body(self, function, arguments).run()

    def table(self, array: np.ndarray) -> Array:
        if id(array) not in self.tables:
            content, module = bytearray(array.tobytes()), self.builder.module
            kind = ir.ArrayType(ir.IntType(8), len(content))
            stored = ir.GlobalVariable(module, kind, f"table{len(self.tables)}")
            stored.initializer, stored.global_constant = kind(content), True
            stored.linkage, stored.align = "private", 64
            pointer = POINTERS[array.dtype]
            self.tables[id(array)] = Array(
                Scalar(stored.bitcast(pointer.llvm), pointer), *array.shape
            )
        return self.tables[id(array)]


@functools.lru_cache(maxsize=512)
def _assigned_in(loop: ast.AST) -> list[str]:
    names = (node for node in ast.walk(loop) if isinstance(node, ast.Name))
    return list(dict.fromkeys(name.id for name in names if isinstance(name.ctx, ast.Store)))


class _Body(Evaluator):
    """One call of a function, for one path."""

    def __init__(self, shared: Translation, function: Any, arguments: Sequence[Value]) -> None:
        super().__init__(function, arguments)
        self.shared, self.builder = shared, shared.builder
        self.returns: list[_Edge] = []
        self.loops: list[_Loop] = []

    def run(self) -> Value:
        self._statements(self.tree.body)
        self.variables = {}
        self._join([*self.returns, *self._leave()])
        return self.variables.get(_RESULT)

    # Control flow. Variables are never stored: where two ways meet, each becomes a phi node.

    def _leave(self) -> list[_Edge]:
        """End the current block, if control comes here at all."""
        edges = [_Edge(self.builder.block, self.variables)] if self.reachable else []
        self.reachable = False
        return edges

    def _enter(self, block: ir.Block, variables: Variables) -> None:
        self.builder.position_at_end(block)
        self.variables, self.reachable = dict(variables), True

    def _join(self, edges: list[_Edge]) -> None:
        if len(edges) < 2:
            for edge in edges:
                self._enter(*edge)
            return
        block = self.builder.append_basic_block()
        for edge in edges:
            ir.IRBuilder(edge.block).branch(block)
        self._enter(block, {})
        for name in {name: None for edge in edges for name in edge.variables}:
            values = [edge.variables.get(name) for edge in edges]
            if all(value is values[0] for value in values):
                self.variables[name] = values[0]
                continue
            try:
                shapes = [shape_of(value) for value in values if value is not None]
                shape = functools.reduce(common_shape, shapes)
            except Unsupported:
                continue  # which matters only if it is read again
            self.variables[name] = empty_phi(self.builder, shape)
            for edge, value in zip(edges, values, strict=True):
                add_incoming(self.variables[name], value, edge.block)

    def _fork(self, condition: Value) -> tuple[list[_Edge], list[_Edge]]:
        """The way on if it holds, and if not."""
        if is_constant(condition):
            return (self._leave(), []) if condition else ([], self._leave())
        blocks = self.builder.append_basic_block(), self.builder.append_basic_block()
        self.builder.cbranch(condition.llvm, *blocks)
        self.reachable = False
        return [_Edge(blocks[0], self.variables)], [_Edge(blocks[1], self.variables)]

    def _test(self, node: ast.expr) -> tuple[list[_Edge], list[_Edge]]:
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return self._test(operand)[::-1]
            case ast.BoolOp(sign, [first, *others]):
                holds, fails = self._test(first)
                for other in others:
                    undecided = holds if isinstance(sign, ast.And) else fails
                    if undecided:
                        self._join(undecided)
                        undecided.clear()
                        more = self._test(other)
                        holds, fails = holds + more[0], fails + more[1]
                return holds, fails
        return self._fork(operations.truth(self.builder, self._value(node)))

    def _choose(self, ways: Sequence[list[_Edge]], *branches: Callable[[], None]) -> None:
        ends = []
        for edges, branch in zip(ways, branches, strict=True):
            if edges:
                self._join(edges)
                branch()
                ends += self._leave()
        self._join(ends)

    def _loop(
        self,
        node: ast.While | ast.For,
        test: Callable[[], tuple[list[_Edge], list[_Edge]]],
        *counters: str,
    ) -> None:
        header, [entry] = self.builder.append_basic_block(), self._leave()
        self.builder.branch(header)
        self._enter(header, entry.variables)
        phis = {}
        for name in (*_assigned_in(node), *counters):
            if name in entry.variables:
                key = node, name, shape_of(entry.variables[name])
                phi = empty_phi(self.builder, self.shared.loop_shapes.get(key, key[2]))
                phis[key] = self.variables[name] = phi
                add_incoming(phi, entry.variables[name], entry.block)
        inside, outside = test()
        self.loops.append(loop := _Loop())
        self._join(inside)
        self._statements(node.body)
        self.loops.pop()
        self._join(loop.continues + self._leave())
        for end in self._leave():
            self.builder.branch(header)
            for key, phi in phis.items():
                value = end.variables[key[1]]
                if (shape := common_shape(shape_of(phi), shape_of(value))) != shape_of(phi):
                    self.shared.loop_shapes[key] = shape
                    raise Widened
                add_incoming(phi, value, end.block)
        self._join(outside + loop.breaks)

    def _count(self, node: ast.For, name: str, bounds: list[Value]) -> None:
        start, stop, step = [0, *bounds, 1] if len(bounds) == 1 else [*bounds, 1][:3]
        counter = f"<counter {len(self.loops)}>"
        self.variables[counter] = start
        sign = ast.Gt if is_constant(step) and step < 0 else ast.Lt

        def test() -> tuple[list[_Edge], list[_Edge]]:
            index = self.variables[counter]
            ways = self._fork(operations.comparison(self.builder, sign, index, stop))
            self._join(ways[0])
            following = self.builder.add(
                index.llvm, lowered(self.builder, step, INT), flags=["nsw"]
            )
            self.variables |= {name: index, counter: Scalar(following, INT)}
            return self._leave(), ways[1]

        if operations.comparison(self.builder, sign, start, stop) is not False:
            self._loop(node, test, counter)

    def _control(self, node: ast.stmt) -> None:
        match node:
            case ast.If(test, body, otherwise):
                branches = (functools.partial(self._statements, one) for one in (body, otherwise))
                self._choose(self._test(test), *branches)
            case ast.While(test, _, []):
                self._loop(node, functools.partial(self._test, test))
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds), _, []):
                self._count(node, name, [self._value(bound) for bound in bounds])
            case ast.Return(source):
                self.variables = {_RESULT: self._value(source) if source else None}
                self.returns += self._leave()
            case ast.Break():
                self.loops[-1].breaks += self._leave()
            case ast.Continue():
                self.loops[-1].continues += self._leave()
            case _:
                raise Unsupported("no kernel may hold such a statement")

    # Expressions

    def _choice(self, node: ast.IfExp | ast.BoolOp) -> Value:
        if isinstance(node, ast.IfExp):
            return self._either(self._test(node.test), node.body, node.orelse)
        first, *others = node.values
        rest = ast.BoolOp(node.op, others) if len(others) > 1 else others[0]
        known: ast.expr = ast.Constant(value := self._value(first))
        choices = (rest, known) if isinstance(node.op, ast.And) else (known, rest)
        return self._either(self._fork(operations.truth(self.builder, value)), *choices)

    def _either(self, ways: Sequence[list[_Edge]], *choices: ast.expr) -> Value:
        def keep(choice: ast.expr) -> None:
            value = self._value(choice)
            self.variables[_RESULT] = value

        self._choose(ways, *(functools.partial(keep, choice) for choice in choices))
        return self.variables.pop(_RESULT)

    def _look_up(self, name: str) -> Value:
        value = super()._look_up(name)
        return self.shared.table(value) if isinstance(value, np.ndarray) else value

    def _call(self, function: Any, arguments: Sequence[Value]) -> Value:
        return self.shared.call(function, arguments)

    def _negative(self, value: Value) -> Value:
        return operations.negative(self.builder, value)

    def _operate(self, sign: ast.operator | ast.cmpop, left: Value, right: Value) -> Value:
        if isinstance(sign, ast.cmpop):
            return operations.comparison(self.builder, type(sign), left, right)
        if isinstance(sign, ast.FloorDiv | ast.Mod) and not (
            is_constant(left) & is_constant(right)
        ):
            both = self._call(operations.divmod_for(type_of(left), type_of(right)), [left, right])
            return both[isinstance(sign, ast.Mod)]
        return operations.arithmetic(self.builder, type(sign), left, right)

    def _element(self, base: Value, index: Value) -> Value:
        if isinstance(base, tuple) and is_constant(index):
            return base[index]
        if isinstance(base, Array) and base.width is not None and not isinstance(index, tuple):
            return Array(self._place(base, (index, 0)), base.width)
        place = self._place(base, index)
        assert place.type.element
        return Scalar(self.builder.load(place.llvm), place.type.element)

    def _place(self, base: Value, index: Value) -> Scalar:
        if isinstance(base, Array):
            if isinstance(index, tuple):
                row = self._operate(ast.Mult(), index[0], base.width)
                index = self._operate(ast.Add(), row, index[1])
            elif is_constant(index) and index < 0:
                index = self._operate(ast.Add(), base.length, index)
            base = base.data
        if not isinstance(base, Scalar) or not base.type.element:
            raise Unsupported("only a pointer or an array takes an index that varies")
        return operations.shifted(self.builder, base, index)

    def _store(self, base: Value, index: Value, value: Value) -> None:
        place = self._place(base, index)
        assert place.type.element
        self.builder.store(lowered(self.builder, value, place.type.element), place.llvm)

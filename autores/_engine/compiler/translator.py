"""Translate a linked kernel's syntax tree into one LLVM function, with every device inlined.

A kernel may use numbers, pointers, tuples and flat arrays; `if`, `while` and `for` over a `range`;
and the functions in `operations`. Whatever depends only on hooks and globals is decided here, so
a branch that a model never takes need not even make sense for it.
"""

from __future__ import annotations

import ast
import builtins
import functools
import inspect
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from autores._engine.compiler import operations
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
)
from autores._engine.devices import Primitive

Variables = dict[str, Value]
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
    """What all the devices of one kernel share."""

    builder: ir.IRBuilder
    loop_shapes: dict[tuple[ast.AST, str, Shape], Shape]  # as earlier attempts found them
    tables: dict[int, Array] = field(default_factory=dict)  # global arrays, by their id

    def call(self, function: Any, arguments: Sequence[Value]) -> Value:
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
def _syntax_tree(code: CodeType, source: str | None) -> ast.FunctionDef:
    tree = ast.parse(source or textwrap.dedent(inspect.getsource(code))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return tree


@functools.lru_cache(maxsize=512)
def _assigned_in(loop: ast.AST) -> list[str]:
    names = (node for node in ast.walk(loop) if isinstance(node, ast.Name))
    return list(dict.fromkeys(name.id for name in names if isinstance(name.ctx, ast.Store)))


class _Body:
    """One call of a function. `variables` is None where control cannot come."""

    def __init__(self, whole: Translation, function: Any, arguments: Sequence[Value]) -> None:
        self.whole, self.builder, self.function = whole, whole.builder, function
        self.tree = _syntax_tree(function.__code__, getattr(function, "source", None))
        names = [argument.arg for argument in self.tree.args.args]
        self.variables: Variables = dict(zip(names, arguments, strict=True))
        self.reachable = True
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
                phi = empty_phi(self.builder, self.whole.loop_shapes.get(key, key[2]))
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
                    self.whole.loop_shapes[key] = shape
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

    # Statements

    def _statements(self, nodes: list[ast.stmt]) -> None:
        for node in nodes:
            if not self.reachable:
                return
            try:
                self._statement(node)
            except Unsupported as error:
                error.add_note(f"in {self.tree.name}: {ast.unparse(node).splitlines()[0]}")
                raise

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets, source):
                value = self._value(source)
                for target in targets:
                    self._assign(target, value)
            case ast.AnnAssign(target, _, ast.expr() as source):
                self._assign(target, self._value(source))
            case ast.AugAssign(ast.Name() as target, sign, source):
                self._assign(target, self._operate(sign, self._value(target), self._value(source)))
            case ast.AugAssign(ast.Subscript(base, index), sign, source):
                place = self._place(self._value(base), self._value(index))
                self._store(place, self._operate(sign, self._load(place), self._value(source)))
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
            case ast.Expr(source):
                self._value(source)
            case ast.Pass():
                pass
            case _:
                raise Unsupported("no kernel may hold such a statement")

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self.variables[name] = value
            case ast.Tuple(targets):
                for part, item in zip(targets, value, strict=True):
                    self._assign(part, item)
            case ast.Subscript(base, index):
                self._store(self._place(self._value(base), self._value(index)), value)
            case _:
                raise Unsupported("nothing can be assigned to that")

    # Expressions

    def _value(self, node: ast.expr) -> Value:
        builder = self.builder
        match node:
            case ast.Name(name):
                return self._look_up(name)
            case ast.Constant(value):
                return value
            case ast.BinOp(left, sign, right):
                return self._operate(sign, self._value(left), self._value(right))
            case ast.Subscript(base, index):
                return self._element(self._value(base), self._value(index))
            case ast.Call(function, arguments, []):
                return self.whole.call(self._value(function), [*map(self._value, arguments)])
            case ast.Tuple(items):
                return tuple(map(self._value, items))
            case ast.Attribute(base, name):
                return getattr(self._value(base), name)
            case ast.Compare(left, signs, others):
                result, sides = True, [*map(self._value, (left, *others))]
                for relation, one, other in zip(signs, sides, sides[1:], strict=False):
                    holds = operations.comparison(builder, type(relation), one, other)
                    result = holds if result is True else self._operate(ast.BitAnd(), result, holds)
                return result
            case ast.UnaryOp(ast.USub(), operand):
                return operations.negative(builder, self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                holds = operations.truth(builder, self._value(operand))
                return self._operate(ast.BitXor(), holds, True)
            case ast.IfExp(test, if_true, if_false):
                return self._either(self._test(test), if_true, if_false)
            case ast.BoolOp(connective, [first, *others]):
                rest = ast.BoolOp(connective, others) if len(others) > 1 else others[0]
                known: ast.expr = ast.Constant(value := self._value(first))
                choices = (rest, known) if isinstance(connective, ast.And) else (known, rest)
                return self._either(self._fork(operations.truth(builder, value)), *choices)
        raise Unsupported(f"no kernel may hold '{ast.unparse(node)}'")

    def _either(self, ways: Sequence[list[_Edge]], *choices: ast.expr) -> Value:
        def keep(choice: ast.expr) -> None:
            value = self._value(choice)
            self.variables[_RESULT] = value

        self._choose(ways, *(functools.partial(keep, choice) for choice in choices))
        return self.variables.pop(_RESULT)

    def _look_up(self, name: str) -> Value:
        if name in self.variables:
            return self.variables[name]
        if name in self.function.__code__.co_varnames:
            raise Unsupported(f"'{name}' may be unassigned here, or has no one type")
        known = self.function.__globals__
        value = known[name] if name in known else getattr(builtins, name)
        return self.whole.table(value) if isinstance(value, np.ndarray) else value

    def _operate(self, sign: ast.operator, left: Value, right: Value) -> Value:
        if isinstance(sign, ast.FloorDiv | ast.Mod) and not (
            is_constant(left) & is_constant(right)
        ):
            both = self.whole.call(operations.divmod_for(left, right), [left, right])
            return both[isinstance(sign, ast.Mod)]
        return operations.arithmetic(self.builder, type(sign), left, right)

    def _element(self, base: Value, index: Value) -> Value:
        if isinstance(base, tuple) and is_constant(index):
            return base[index]
        if isinstance(base, Array) and base.width is not None and not isinstance(index, tuple):
            return Array(self._place(base, (index, 0)), base.width)
        return self._load(self._place(base, index))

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

    def _load(self, place: Scalar) -> Scalar:
        assert place.type.element
        return Scalar(self.builder.load(place.llvm), place.type.element)

    def _store(self, place: Scalar, value: Value) -> None:
        assert place.type.element
        self.builder.store(lowered(self.builder, value, place.type.element), place.llvm)

"""Translate an inline function for all lanes at once, as code without a branch.

Loops are written out, and `scratch` is a list of values, so only small models fit. Both sides of an
`if` run, and their results are blended. A `while` must be in a `lane_by_lane` function.
"""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from autores._engine.compiler import operations, rows
from autores._engine.compiler.evaluator import Evaluator
from autores._engine.compiler.stocks import Stocks
from autores._engine.compiler.values import FLOAT, INT, Scalar, Unsupported, Value, is_constant
from autores._engine.compiler.vectors import (
    Arithmetic,
    Choice,
    Vector,
    is_foldable,
    kind_of,
    leaves_of,
    on_leaves,
    vector_type,
)
from autores._engine.inlining import LANES, Primitive

if TYPE_CHECKING:
    from autores._engine.compiler.translator import Translation

_LONGEST_LOOP = 256
_INTRINSICS = (math.sqrt, math.exp, math.log, math.sin, math.cos, math.pow, np.floor, np.ceil)


@dataclass(frozen=True)
class _Memory:
    """A pointer to what all lanes share, and none writes."""

    start: Scalar
    offset: Value = 0
    content: tuple[float, ...] = ()  # if it is known


@dataclass(frozen=True)
class _Scratch:
    """A pointer to each lane's own values. None stands for one that has not been set."""

    values: list[Value]
    offset: int = 0


def run_in_lanes(outer: Translation, function: Any, *arguments: Value) -> Value:
    pointers = [_Memory(one) if _is_pointer(one) else one for one in arguments]
    lanes = _Lanes(outer, Arithmetic(outer.builder), Stocks(outer.builder))
    return lanes.call(function, pointers, True)


def _is_pointer(value: Value) -> bool:
    return isinstance(value, Scalar) and value.type.element is not None


class _Lanes:
    """What the functions under one `in_lanes` share. Each primitive is a method of its name."""

    def __init__(self, outer: Translation, arithmetic: Arithmetic, stocks: Stocks) -> None:
        self._outer, self._builder, self.arithmetic = outer, outer.builder, arithmetic
        self._stocks = stocks

    def call(self, function: Any, arguments: Sequence[Value], mask: Value) -> Value:
        """Only the lanes in the mask may change anything."""
        if isinstance(function, Primitive):
            if not hasattr(self, function.name):
                raise Unsupported(f"{function.name} does not run in lanes")
            return getattr(self, function.name)(*arguments)
        if not isinstance(function, FunctionType):
            return self._library(function, arguments)
        if getattr(function, "lane_by_lane", False):
            return self._lane_by_lane(function, arguments)
        return _Body(self, function, arguments, mask).run()

    def _library(self, function: Any, arguments: Sequence[Value]) -> Value:
        arithmetic, first = self.arithmetic, arguments[0]
        if function is len or function is bool:
            return len(first) if function is len else arithmetic.truth(first)
        if function in (min, max):
            return functools.reduce(functools.partial(self._extreme, function), arguments)
        exact = getattr(np, "power" if function is math.pow else function.__name__, None)
        with np.errstate(all="ignore"):
            if exact and (result := arithmetic.folded(exact, *arguments)) is not None:
                return result
        if function in _INTRINSICS:
            return arithmetic.intrinsic(function.__name__, *arguments)
        if function is abs and kind_of(first) is FLOAT:
            return arithmetic.intrinsic("fabs", first)
        return self._lane_by_lane(function, arguments)

    def _extreme(self, which: Callable[..., Any], first: Value, other: Value) -> Value:
        beyond = self.arithmetic.operate(ast.Lt if which is min else ast.Gt, other, first)
        return self.where(beyond, other, first)

    def _lane_by_lane(self, function: Any, arguments: Sequence[Value]) -> Value:
        def spread(value: Value) -> Value:
            if isinstance(value, _Scratch):
                raise Unsupported("a loop of unknown length cannot use scratch in lanes")
            if isinstance(value, _Memory):
                return value.start, spread(value.offset)
            return self.arithmetic.vector(value) if isinstance(value, Choice) else value

        one_lane = functools.partial(self._outer.call, function)
        return rows.lane_by_lane(self._builder, one_lane, [*map(spread, arguments)])

    def load(self, base: Value, index: Value) -> Value:
        if isinstance(base, _Scratch):
            if is_constant(index):
                return base.values[base.offset + index]
            chosen = None
            for place, value in enumerate(base.values[base.offset :]):
                chosen = self.where(self.arithmetic.operate(ast.Eq, index, place), value, chosen)
            return chosen
        if not isinstance(base, _Memory):
            raise Unsupported("in lanes, only a pointer takes an index that varies")
        memory = self.shifted(base, index)
        if memory.content and is_foldable(memory.offset):
            # A leaf that no lane can come to may lie beyond the end.
            return on_leaves(lambda at: memory.content[at % len(memory.content)], memory.offset)
        if isinstance(memory.offset, Vector | Choice):
            return rows.gather(self._builder, memory.start, self.arithmetic.vector(memory.offset))
        return Scalar(self._builder.load(self._address(memory).llvm), FLOAT)

    def _address(self, memory: _Memory) -> Scalar:
        return operations.shifted(self._builder, memory.start, memory.offset)

    def where(self, condition: Value, if_true: Value, if_false: Value) -> Value:
        if if_true is None or if_false is None or if_true is if_false:
            return if_false if if_true is None else if_true
        if is_constant(condition):
            return if_true if condition else if_false
        if isinstance(if_true, tuple):
            return tuple(map(functools.partial(self.where, condition), if_true, if_false))
        if isinstance(if_true, _Memory) and if_true.start is getattr(if_false, "start", None):
            return replace(if_true, offset=self.where(condition, if_true.offset, if_false.offset))
        if isinstance(if_true, _Memory | _Scratch):
            raise Unsupported("lanes cannot choose between two arrays")
        return self.arithmetic.where(condition, if_true, if_false)

    def scratch(self, size: int) -> _Scratch:
        return _Scratch([None] * size)

    def shifted(self, start: Value, offset: Value) -> Value:
        if isinstance(start, _Scratch) and not is_constant(offset):
            raise Unsupported("lanes cannot move within scratch by unequal steps")
        return replace(start, offset=self.arithmetic.operate(ast.Add, start.offset, offset))

    def known(self, start: _Memory, content: tuple[float, ...]) -> _Memory:
        return replace(start, content=content)

    def whole(self, value: Value) -> Value:
        if is_foldable(value):
            return on_leaves(lambda leaf: int(leaf) if math.isfinite(leaf) else 0, value)
        return self.arithmetic.vector(value, INT)

    def seldom(self, condition: Value) -> Value:
        return condition

    def uniform(self, rng: _Memory) -> Value:
        return self.drawn_ahead(None, rng)

    def lane_number(self) -> Vector:
        return Vector(vector_type(INT)([*map(INT.llvm, range(LANES))]), INT)

    def count_lanes(self, condition: Value) -> Scalar:
        return rows.count(self._builder, self.arithmetic.vector(condition))

    def any_lane(self, condition: Value) -> Scalar:
        return rows.any_lane(self._builder, self.arithmetic.vector(condition))

    def read_row(self, start: _Memory) -> Vector:
        return rows.read(self._builder, self._address(start))

    def write_row(self, start: _Memory, value: Value) -> None:
        rows.write(self._builder, self._address(start), self.arithmetic.vector(value, FLOAT))

    def write_some(self, start: _Memory, value: Value, condition: Value) -> None:
        values, mask = self.arithmetic.vector(value, FLOAT), self.arithmetic.vector(condition)
        rows.write_some(self._builder, self._address(start), values, mask)

    def drawn_ahead(self, transform: Any, rng: _Memory) -> Vector:
        if transform is None:
            return self._stocks.draw(rng.start)
        inner = _Lanes(self._outer, Arithmetic(self._builder), self._stocks)
        count = transform.__code__.co_argcount
        return self._stocks.draw(rng.start, count, lambda *own: inner.call(transform, own, True))

    def until_accepted(self, attempt: Any, *arguments: Value) -> Vector:
        def once() -> Iterable[Vector]:
            inner = _Lanes(self._outer, self.arithmetic.fork(), Stocks(self._builder))
            return map(inner.arithmetic.vector, inner.call(attempt, arguments, True))

        return rows.until_accepted(self._builder, once)

    def covers(self, share: Value, total: Value, part: Value) -> Value:
        with np.errstate(all="ignore"):
            least = self.arithmetic.folded(np.divide, part, total, most=len(leaves_of(part)))
        if least is None:
            share, least = self.arithmetic.operate(ast.Mult, share, total), part
        return self.arithmetic.operate(ast.LtE, least, share)

    def multiply_add(self, *operands: Value) -> Vector:
        return self.arithmetic.intrinsic("fmuladd", *operands)

    def bits_of(self, value: Value) -> Value:
        if is_constant(value):
            return int(np.float64(value).view(np.int64))
        floats = self.arithmetic.vector(value, FLOAT)
        return Vector(self._builder.bitcast(floats.llvm, vector_type(INT)), INT)

    def float_with(self, bits: Value) -> Vector:
        words = self.arithmetic.vector(bits, INT)
        return Vector(self._builder.bitcast(words.llvm, vector_type(FLOAT)), FLOAT)


class _Body(Evaluator):
    """One call of a function, in all lanes."""

    def __init__(
        self, shared: _Lanes, function: Any, arguments: Sequence[Value], mask: Value
    ) -> None:
        super().__init__(function, arguments)
        self._shared, self._arithmetic = shared, shared.arithmetic
        self._running = mask  # the lanes that have made this call, and not returned yet
        self._inside: Value = True  # those that meet the conditions of all enclosing `if`s
        self._returns: list[tuple[Value, Value]] = []

    def run(self) -> Value:
        self._statements(self.tree.body)
        result = None
        for mask, value in reversed(self._returns):
            result = self._shared.where(mask, value, result)
        return result

    @property
    def _mask(self) -> Value:
        return self._both(self._running, self._inside)

    def _both(self, one: Value, other: Value) -> Value:
        return self._arithmetic.operate(ast.BitAnd, one, other)

    def _not(self, condition: Value) -> Value:
        return self._arithmetic.operate(ast.BitXor, condition, True)

    def _control(self, node: ast.stmt) -> None:
        match node:
            case ast.If(test, body, otherwise):
                self._branch(self._arithmetic.truth(self._value(test)), body, otherwise)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), given), body, []):
                bounds = [self._value(bound) for bound in given]
                if not all(map(is_constant, bounds)) or len(range(*bounds)) > _LONGEST_LOOP:
                    raise Unsupported("in lanes, a loop must be short, and its length known")
                for index in range(*bounds):
                    self.variables[name] = index
                    self._statements(body)
            case ast.Return(source):
                self._returns.append((self._inside, self._value(source) if source else None))
                self._running = self._both(self._running, self._not(self._inside))
                self.reachable = False
            case _:
                raise Unsupported("no function may hold such a statement in lanes")

    def _branch(self, holds: Value, body: list[ast.stmt], otherwise: list[ast.stmt]) -> None:
        if is_constant(holds):
            self._statements(body if holds else otherwise)
            return
        before, inside, ends = self.variables, self._inside, []
        for condition, statements in ((holds, body), (self._not(holds), otherwise)):
            self.variables, self.reachable = dict(before), True
            self._inside = self._both(inside, condition)
            self._statements(statements)
            ends.append(self.variables if self.reachable else None)
        self._inside, self.reachable = inside, ends != [None, None]
        first, second = (end or {} for end in ends)
        self.variables = {
            name: self._shared.where(holds, first.get(name), second.get(name))
            for name in first | second
        }

    def _choice(self, node: ast.IfExp | ast.BoolOp) -> Value:
        if isinstance(node, ast.IfExp):
            if is_constant(holds := self._value(node.test)):
                return self._value(node.body if holds else node.orelse)
            return self._shared.where(holds, self._value(node.body), self._value(node.orelse))
        is_and = isinstance(node.op, ast.And)
        result: Value = is_and
        for operand in node.values:
            if is_constant(result) and bool(result) != is_and:
                break
            holds = self._arithmetic.truth(self._value(operand))
            result = self._arithmetic.operate(ast.BitAnd if is_and else ast.BitOr, result, holds)
        return result

    def _call(self, function: Any, arguments: Sequence[Value]) -> Value:
        return self._shared.call(function, arguments, self._mask)

    def _operate(self, sign: ast.operator | ast.cmpop, left: Value, right: Value) -> Value:
        if isinstance(sign, ast.Pow) and not (is_constant(left) and is_constant(right)):
            return self._call(math.pow, [left, right])
        if isinstance(sign, ast.FloorDiv | ast.Mod) and not (
            is_foldable(left) & is_constant(right)
        ):
            both = self._call(operations.divmod_for(kind_of(left), kind_of(right)), [left, right])
            return both[isinstance(sign, ast.Mod)]
        return self._arithmetic.operate(type(sign), left, right)

    def _negative(self, value: Value) -> Value:
        return self._arithmetic.operate(ast.Mult, value, -1)

    def _element(self, base: Value, index: Value) -> Value:
        if isinstance(base, tuple | np.ndarray) and is_constant(index):
            return base[index]
        return self._shared.load(base, index)

    def _store(self, base: Value, index: Value, value: Value) -> None:
        if not isinstance(base, _Scratch) or not is_constant(index):
            raise Unsupported("lanes write only to fixed places in scratch")
        as_float = self._arithmetic.operate(ast.Mult, value, 1.0)
        place, value = base.offset + index, value if kind_of(value) is FLOAT else as_float
        base.values[place] = self._shared.where(self._mask, value, base.values[place])

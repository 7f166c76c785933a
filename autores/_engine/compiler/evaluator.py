"""The walk over an inline function's syntax tree, which is the same for one path and for lanes."""

from __future__ import annotations

import ast
import builtins
import functools
import inspect
import linecache
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import CodeType
from typing import Any

from autores._engine.compiler.values import Unsupported, Value

Variables = dict[str, Value]


@functools.lru_cache(maxsize=512)
def _parsed(code: CodeType, source: str | None) -> ast.FunctionDef:
    # `inspect.getsource` would first look through all that is imported, for the module.
    onward = linecache.getlines(code.co_filename)[code.co_firstlineno - 1 :]
    tree = ast.parse(source or textwrap.dedent("".join(inspect.getblock(onward)))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return tree


def syntax_tree(function: Any) -> ast.FunctionDef:
    return _parsed(function.__code__, getattr(function, "source", None))


class Evaluator(ABC):
    """One call of a function. Subclasses say what branching, memory and the operators mean."""

    def __init__(self, function: Any, arguments: Sequence[Value]) -> None:
        self.function, self.tree = function, syntax_tree(function)
        names = [argument.arg for argument in self.tree.args.args]
        self.variables: Variables = dict(zip(names, arguments, strict=True))
        self.reachable = True  # false after a `return`, `break` or `continue`

    @abstractmethod
    def _control(self, node: ast.stmt) -> None:
        """A statement that branches, loops or returns."""

    @abstractmethod
    def _choice(self, node: ast.IfExp | ast.BoolOp) -> Value: ...

    @abstractmethod
    def _call(self, function: Any, arguments: Sequence[Value]) -> Value: ...

    @abstractmethod
    def _operate(self, sign: ast.operator | ast.cmpop, left: Value, right: Value) -> Value: ...

    @abstractmethod
    def _negative(self, value: Value) -> Value: ...

    @abstractmethod
    def _element(self, base: Value, index: Value) -> Value: ...

    @abstractmethod
    def _store(self, base: Value, index: Value, value: Value) -> None: ...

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
            case ast.AugAssign(ast.Subscript(array, position), sign, source):
                base, index = self._value(array), self._value(position)
                old = self._element(base, index)
                self._store(base, index, self._operate(sign, old, self._value(source)))
            case ast.Expr(source):
                self._value(source)
            case ast.Pass():
                pass
            case _:
                self._control(node)

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self.variables[name] = value
            case ast.Tuple(targets):
                for part, item in zip(targets, value, strict=True):
                    self._assign(part, item)
            case ast.Subscript(base, index):
                self._store(self._value(base), self._value(index), value)
            case _:
                raise Unsupported("nothing can be assigned to that")

    def _value(self, node: ast.expr) -> Value:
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
                return self._call(self._value(function), [*map(self._value, arguments)])
            case ast.Tuple(items):
                return tuple(map(self._value, items))
            case ast.Attribute(base, name):
                return getattr(self._value(base), name)
            case ast.Compare(left, signs, others):
                sides = [*map(self._value, (left, *others))]
                holds = map(self._operate, signs, sides, sides[1:])
                return functools.reduce(functools.partial(self._operate, ast.BitAnd()), holds)
            case ast.UnaryOp(ast.USub(), operand):
                return self._negative(self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self._operate(ast.BitXor(), self._call(bool, [self._value(operand)]), True)
            case ast.IfExp() | ast.BoolOp():
                return self._choice(node)
        raise Unsupported(f"no kernel may hold '{ast.unparse(node)}'")

    def _look_up(self, name: str) -> Value:
        if name in self.variables:
            return self.variables[name]
        if name in self.function.__code__.co_varnames:
            raise Unsupported(f"'{name}' may be unassigned here, or has no one type")
        known = self.function.__globals__
        return known[name] if name in known else getattr(builtins, name)

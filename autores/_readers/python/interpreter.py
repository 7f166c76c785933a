"""Run a user's function on terms in place of numbers, so that its result is a formula."""

from __future__ import annotations

import ast
import builtins
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import FunctionType, MethodType

import numpy as np

from autores._readers.python import library
from autores._readers.python.draws import Draws
from autores._readers.python.memory import UNKNOWN, Frame, Memory, Snapshot
from autores._readers.python.source import Unreadable, body_of
from autores._readers.python.values import (
    TRUTHS,
    Items,
    Term,
    Value,
    Vector,
    cast,
    each,
    kind_of,
    looked_up,
    negative,
    operate,
    select,
    term,
    truth,
    vector,
)
from autores._readers.terms import all_of, negated
from autores._spec.expressions import OPERATORS
from autores._spec.formulas import Formula

_MOST_WORK = 200_000  # expressions, which take about a second
_RESULT = "·result"  # no user's name can clash with it
_SIGNS = OPERATORS | {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.BitAnd: "and", ast.BitOr: "or"}


@dataclass
class _Call:
    function: FunctionType
    frame: Frame
    # The paths that have left by `return`, `break` or `continue`, until they meet the others.
    waiting: dict[type, list[Snapshot]] = field(default_factory=dict)


class Interpreter:
    """Each method for a statement says whether any path goes on after it."""

    def __init__(self) -> None:
        self._memory, self._work = Memory(), 0
        self._calls: list[_Call] = []
        self.rng = Draws(lambda: all_of(self._memory.path))

    def call(self, called: Value, *arguments: Value, **named: Value) -> Value:
        if isinstance(called, _Ours):
            return called.function(*arguments, **named)
        if isinstance(called, partial):
            return self.call(called.func, *called.args, *arguments, **called.keywords | named)
        if isinstance(called, MethodType):
            return self.call(called.__func__, called.__self__, *arguments, **named)
        if isinstance(called, type) and issubclass(called, tuple) and hasattr(called, "_make"):
            return called(*arguments, **named)
        if own := library.function_for(called):
            return own(*arguments, **named)
        if not isinstance(called, FunctionType):
            raise Unreadable(f"it calls {getattr(called, '__name__', 'an object')}")
        bound = inspect.signature(called, follow_wrapped=False).bind(*arguments, **named)
        bound.apply_defaults()
        self._calls.append(_Call(called, frame := Frame(bound.arguments)))
        self._until(ast.Return, partial(self._block, [*body_of(called.__code__), ast.Return(None)]))
        self._memory.forget(self._calls.pop().frame)
        return _known(frame[_RESULT])

    def _block(self, statements: Sequence[ast.stmt]) -> bool:
        return all(map(self._statement, statements))

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Assign(targets, value):
                found = self._value(value)
                for target in targets:
                    self._assign(target, found)
            case ast.AnnAssign(target, _, ast.expr() as value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, op, value):
                self._augment(target, op, value)
            case ast.If(test, body, orelse):
                sides = partial(self._block, body), partial(self._block, orelse)
                return self._branch(truth(self._value(test)), *sides)
            case ast.For(target, values, body, []):
                return self._until(ast.Break, partial(self._loop, target, values, body))
            case ast.Return() | ast.Break() | ast.Continue():
                if isinstance(node, ast.Return):
                    self._set(_RESULT, node.value and self._value(node.value))
                self._calls[-1].waiting[type(node)].append(self._memory.snapshot())
                return False
            case ast.Expr(value):
                self._value(value)
            case ast.Pass():
                pass
            case _:
                raise Unreadable(f"it has a statement of the kind {type(node).__name__}")
        return True

    def _loop(self, target: ast.expr, values: ast.expr, body: list[ast.stmt]) -> bool:
        for value in _iterated(self._value(values)):
            self._assign(target, value)
            if not self._until(ast.Continue, partial(self._block, body)):
                return False
        return True

    def _until(self, leaving: type, run: Callable[[], bool]) -> bool:
        """Run some code, and then take up the paths that left it by this kind of statement."""
        waiting = self._calls[-1].waiting
        outer, waiting[leaving] = waiting.get(leaving, []), []
        goes_on = self._gather(waiting[leaving], run())
        waiting[leaving] = outer
        return goes_on

    def _branch(
        self, test: Formula, then: Callable[[], bool], otherwise: Callable[[], bool]
    ) -> bool:
        if test.is_constant:
            return then() if test.value else otherwise()
        memory, before = self._memory, self._memory.snapshot()
        memory.path += (test,)
        ended = [memory.snapshot()] if then() else []
        memory.restore(before)
        memory.path += (negated(test),)
        return self._gather(ended, otherwise())

    def _gather(self, others: list[Snapshot], goes_on: bool) -> bool:
        for other in reversed(others):
            (self._memory.join if goes_on else self._memory.restore)(other)
            goes_on = True
        return goes_on

    def _choose(self, test: Formula, *sides: Callable[[], Value]) -> Value:
        """Only the side that is taken makes its draws."""
        self._branch(test, *(partial(self._hold, side) for side in sides))
        return _known(self._calls[-1].frame.pop(_RESULT))

    def _hold(self, side: Callable[[], Value]) -> bool:
        self._set(_RESULT, side())
        return True

    def _set(self, name: str, value: Value) -> None:
        self._memory.changing(self._calls[-1].frame)[name] = value

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self._set(name, value)
            case ast.Tuple(targets) | ast.List(targets):
                for one, part in zip(targets, list(_iterated(value)), strict=True):
                    self._assign(one, part)
            case ast.Subscript(container, key):
                self._store(self._value(container), self._value(key), value)
            case _:
                raise Unreadable("it sets an attribute")

    def _augment(self, target: ast.expr, op: ast.operator, value: ast.expr) -> None:
        if isinstance(target, ast.Subscript):
            container, key = self._value(target.value), self._value(target.slice)
            self._store(container, key, _binary(op, _item(container, key), self._value(value)))
        elif isinstance(old := self._value(target), np.ndarray | list):  # these change in place
            self._store(old, slice(None), _binary(op, old, self._value(value)))
        else:
            self._assign(target, _binary(op, old, self._value(value)))

    def _store(self, container: Value, key: Value, value: Value) -> None:
        self._memory.changing(container)
        if isinstance(container, Vector):
            value = each(partial(cast, kind=kind_of(container.flat[0])), value)
        if not isinstance(key, Term):
            container[key] = value
            return
        position = looked_up(range(len(container)), key)
        for place, old in enumerate(container):
            container[place] = select(truth(operate("==", position, place)), value, old)

    def _value(self, node: ast.expr) -> Value:
        self._work += 1
        if self._work > _MOST_WORK:
            raise Unreadable("it is too long")
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return _known(self._named(name))
            case ast.Tuple(items):
                return tuple(map(self._value, items))
            case ast.List(items):
                return Items(map(self._value, items))
            case ast.ListComp(item, [loop]) | ast.GeneratorExp(item, [loop]) if not loop.ifs:
                return self._comprehension(item, loop)
            case ast.BinOp(left, op, right):
                return _binary(op, self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return each(negative, self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return term(negated(truth(self._value(operand))), bool)
            case ast.BoolOp(op, [first, *rest]):
                others = rest[0] if len(rest) == 1 else ast.BoolOp(op, rest)
                return self._lazily(op, self._value(first), partial(self._value, others))
            case ast.Compare(left, ops, rights):
                return self._compared(self._value(left), ops, rights)
            case ast.IfExp(test, then, otherwise):
                sides = partial(self._value, then), partial(self._value, otherwise)
                return self._choose(truth(self._value(test)), *sides)
            case ast.Subscript(container, key):
                return _item(self._value(container), self._value(key))
            case ast.Slice(lower, upper, step):
                return slice(*(end and self._value(end) for end in (lower, upper, step)))
            case ast.Attribute(owner, name):
                return self._attribute(self._value(owner), name)
            case ast.Call(function, arguments, keywords):
                called, given = self._value(function), list(map(self._value, arguments))
                return self.call(called, *given, **dict(map(self._keyword, keywords)))
        raise Unreadable(f"it has an expression of the kind {type(node).__name__}")

    def _keyword(self, keyword: ast.keyword) -> tuple[str, Value]:
        if keyword.arg is None:
            raise Unreadable("it unpacks keywords")
        return keyword.arg, self._value(keyword.value)

    def _named(self, name: str) -> Value:
        frame, function = self._calls[-1].frame, self._calls[-1].function
        code = function.__code__
        if name in frame or name in code.co_varnames or name in code.co_cellvars:
            return frame[name]
        if function.__closure__ and name in code.co_freevars:
            return function.__closure__[code.co_freevars.index(name)].cell_contents
        return function.__globals__[name] if name in function.__globals__ else vars(builtins)[name]

    def _attribute(self, owner: Value, name: str) -> Value:
        if owner is self.rng:
            return _Ours(self.rng.method(name))
        if isinstance(owner, np.ndarray):
            return library.attribute_of(owner, name)
        if isinstance(owner, Items) and name == "append":
            return _Ours(lambda item: self._memory.changing(owner).append(item))
        if isinstance(owner, tuple) and name == "_replace":
            return _Ours(getattr(owner, name))
        if isinstance(owner, Term):
            raise Unreadable(f"it uses a number's {name}")
        return getattr(owner, name)

    def _comprehension(self, item: ast.expr, loop: ast.comprehension) -> Items:
        frame, found = self._calls[-1].frame, Items()
        own = [one.id for one in ast.walk(loop.target) if isinstance(one, ast.Name)]
        hidden = {name: frame[name] for name in own if name in frame}
        for value in _iterated(self._value(loop.iter)):
            self._assign(loop.target, value)
            found.append(self._value(item))
        for name in own:
            frame.pop(name, None)
        frame.update(hidden)
        return found

    def _lazily(self, op: ast.boolop, first: Value, second: Callable[[], Value]) -> Value:
        is_or = isinstance(op, ast.Or)
        decided = first.kind(is_or) if isinstance(first, Term) and first.kind in TRUTHS else first
        sides = lambda: decided, second
        return self._choose(truth(first), *(sides if is_or else sides[::-1]))

    def _compared(self, left: Value, ops: list[ast.cmpop], rights: list[ast.expr]) -> Value:
        found = _binary(ops[0], left, right := self._value(rights[0]))
        rest = partial(self._compared, right, ops[1:], rights[1:])
        return self._lazily(ast.And(), found, rest) if ops[1:] else found


@dataclass(frozen=True)
class _Ours:
    """A function that is to be called, where the user's are read."""

    function: Callable[..., Value]


def _known(value: Value) -> Value:
    if value is UNKNOWN:
        raise Unreadable("the kind of a value varies")
    return value


def _iterated(values: Value) -> Iterator[Value]:
    """Not of the user's iterators, which would be used up."""
    if not isinstance(values, range | tuple | list | np.ndarray):
        raise Unreadable(f"it loops over a {type(values).__name__}")
    return map(_known, values)


def _binary(op: ast.AST, left: Value, right: Value) -> Value:
    if isinstance(op, ast.MatMult):
        return library.product(left, right)
    if type(op) not in _SIGNS:
        raise Unreadable(f"it uses the operator {type(op).__name__}")
    return operate(_SIGNS[type(op)], left, right)


def _item(container: Value, key: Value) -> Value:
    if isinstance(key, Term):
        return looked_up(list(_iterated(container)), key)
    if isinstance(key, tuple) and any(isinstance(one, Term) for one in key):
        [row, column] = key
        if not isinstance(container, np.ndarray) or isinstance(row, slice):
            raise Unreadable("it looks up a column, or a pair that varies")
        return _item(_item(container, row), column)
    found = container[key]
    if isinstance(found, Vector) and not np.may_share_memory(found, container):
        return vector(found)  # a copy, whose owner must be of our kind
    return Items(found) if isinstance(key, slice) and isinstance(found, list) else _known(found)

"""Read users' expressions into formulas. Only what is listed here gets through."""

from __future__ import annotations

import ast
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

from autores._errors import InputError, located, nearest, shortened
from autores._spec import arrays
from autores._spec.arrays import MAX_ELEMENTS, REDUCERS, Elements, OutOfRange, Term, elementwise
from autores._spec.formulas import FUNCTIONS, MAX_DEPTH, Formula, number, parameter
from autores._spec.syntax import plain_name, syntax_tree, undisguised

Source = str | float
CALLABLE = (*REDUCERS, "len", *FUNCTIONS)
MAX_ROUNDS = 1_000_000  # of all the loops in one expression, or in one family
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "inf": math.inf}
OPERATORS: dict[type, str] = {
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.USub: "negative",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


@dataclass
class _Reading:
    """What all the rounds of a loop share."""

    rounds: int = 0
    # The parts that do not depend on the loop's names, which are read once and then shared.
    known: dict[ast.expr, Term] = field(default_factory=dict)


@dataclass(frozen=True)
class Scope:
    """The names that an expression may use."""

    names: Mapping[str, Formula] = field(default_factory=dict)
    barred: Mapping[str, str] = field(default_factory=dict)  # known names, and why not here
    arrays: Mapping[str, Elements] = field(default_factory=dict)
    counters: Mapping[str, Formula] = field(default_factory=dict)  # of the loops that it is in
    _reading: _Reading | None = None

    def plus(self, name: str, term: Term) -> Scope:
        if (name := plain_name(name)) in self.names or name in self.arrays:
            raise InputError(f"the name '{name}' is defined twice. Rename one of the two.")
        if isinstance(term, tuple):
            return replace(self, arrays={**self.arrays, name: term})
        return replace(self, names={**self.names, name: term})

    def plus_helpers(self, helpers: Mapping[str, Source]) -> Scope:
        scope = self
        for name, source in helpers.items():
            with located(f"model.let.{name}"):
                scope = scope.plus(name, scope.read_term(source))
        return scope

    def plus_known_helpers(self, helpers: Mapping[str, Source]) -> Scope:
        """The scope with those helpers that need no names beyond it."""
        scope = self
        for name, source in helpers.items():
            with suppress(InputError):
                scope = scope.plus_helpers({name: source})
        return scope

    def without(self, variables: set[str], reason: str) -> Scope:
        """The scope less every name that depends on the variables."""
        terms = {name: (formula,) for name, formula in self.names.items()} | dict(self.arrays)
        lost = {name for name, term in terms.items() if any(f.variables & variables for f in term)}
        return Scope(
            {name: formula for name, formula in self.names.items() if name not in lost},
            {**self.barred, **dict.fromkeys(lost, reason)},
            {name: array for name, array in self.arrays.items() if name not in lost},
        )

    def read_term(self, source: Source | ast.expr | Sequence[Source]) -> Term:
        """One number, a vector or an array."""
        if isinstance(source, Sequence) and not isinstance(source, str):
            return tuple(map(self.read, source))
        if isinstance(source, str):
            source = syntax_tree(source)
        term = self._read(source, 0) if isinstance(source, ast.expr) else _literal(source)
        for formula in term if isinstance(term, tuple) else (term,):
            if formula.is_constant and not math.isfinite(formula.value):
                raise InputError(f"it comes to {formula.value}. Give a finite number.")
        return term

    def read(self, source: Source | ast.expr) -> Formula:
        return _one(self.read_term(source))

    def constant(self, source: Source | ast.expr) -> Formula:
        """A value that is fixed for the study, but free to change without recompiling."""
        return fixed(self.read(source))

    def extended(self, source: ast.expr) -> Formula:
        """The same as `read`, but it may be infinite."""
        return _one(self._read(source, 0))

    def members(self, loop: str) -> Iterator[Scope]:
        """The scope in each round of a loop such as 'i in range(n)'."""
        try:
            tree = syntax_tree(f"[0 for {loop.strip().removeprefix('for ')}]")
        except InputError:
            tree = None
        if not isinstance(tree, ast.ListComp):
            raise InputError(f"cannot read '{shortened(loop)}'. Write it as 'i in range(n)'.")
        for scope, conditions in self._rounds(tree.generators, 0):
            if conditions:
                raise InputError("its 'if' depends on the state. Put that condition in 'when'.")
            yield scope

    def _read(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
        if not self._reading or not _names_in(node).isdisjoint(self.counters):
            return self._read_anew(node, depth)
        if node not in self._reading.known:
            self._reading.known[node] = self._read_anew(node, depth)
        return self._reading.known[node]

    def _read_anew(self, node: ast.expr, depth: int) -> Term:
        def read(child: ast.expr) -> Term:
            return self._read(child, depth + 1)

        match node:
            case ast.Constant(value=int() | float() as value):
                return _literal(value)
            case ast.Name(id=name):
                return self._look_up(undisguised(name))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = (
                    (minus, read(term)) for minus, term in _flattened(node, (ast.Add, ast.Sub))
                )
                return elementwise(
                    "sum",
                    *(elementwise("negative", term) if minus else term for minus, term in terms),
                )
            case ast.BinOp(op=ast.Mult()):
                return elementwise("*", *(read(term) for _, term in _flattened(node, (ast.Mult,))))
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return elementwise(OPERATORS[type(op)], read(left), read(right))
            case ast.UnaryOp(ast.UAdd(), operand):
                return read(operand)
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return elementwise(OPERATORS[type(op)], read(operand))
            case ast.BoolOp(op, values):
                operands: list[Term] = []
                for value_node in values:
                    is_skipped = any(_is_always(one, isinstance(op, ast.Or)) for one in operands)
                    operands.append(_leniently(read, value_node, is_skipped))
                return elementwise(OPERATORS[type(op)], *operands)
            case ast.Compare(left, ops, rest) if all(type(op) in OPERATORS for op in ops):
                pairs = zip(ops, pairwise(map(read, [left, *rest])), strict=True)
                links = [elementwise(OPERATORS[type(op)], *pair) for op, pair in pairs]
                return elementwise("and", *links) if len(links) > 1 else links[0]
            case ast.IfExp(test, body, orelse):
                condition = read(test)
                if_true = _leniently(read, body, _is_always(condition, False))
                if_false = _leniently(read, orelse, _is_always(condition, True))
                return elementwise("if", condition, if_true, if_false)
            case ast.Call(ast.Name(id=name), [ast.GeneratorExp() | ast.ListComp() as loop], []) if (
                name.lower() in REDUCERS
            ):
                return arrays.reduced(name.lower(), self._comprehension(loop, depth, name.lower()))
            case ast.Call(ast.Name(id=name), arguments, []):
                return _call(undisguised(name), [read(argument) for argument in arguments])
            case ast.Subscript(array, position) if not isinstance(position, ast.Slice):
                name = undisguised(array.id) if isinstance(array, ast.Name) else "the array"
                return arrays.element(read(array), _one(read(position)), name)
            case ast.List([_, *_] as items):
                return tuple(_one(read(item)) for item in items)
            case ast.ListComp():
                return self._comprehension(node, depth)
        raise InputError(
            "it holds something that is not allowed. Use numbers, names, + - * / ^, comparisons, "
            f"and, or, not, 'a if c else b' and {', '.join(CALLABLE)}."
        )

    def _comprehension(
        self, node: ast.GeneratorExp | ast.ListComp, depth: int, reducer: str = ""
    ) -> Elements:
        values = []
        for scope, conditions in self._rounds(node.generators, depth):
            value = _one(scope._read(node.elt, depth + 1))
            if conditions and not reducer:
                raise InputError("a list's length cannot depend on the state. Use 'a if c else 0'.")
            for condition in reversed(conditions):
                value = arrays.only_if(reducer, condition, value)
            values.append(value)
        return tuple(values)

    def _rounds(
        self, loops: Sequence[ast.comprehension], depth: int
    ) -> Iterator[tuple[Scope, list[Formula]]]:
        """The scope of each round, and those of its conditions that depend on the state."""
        if not loops:
            yield self, []
            return
        loop, reading = loops[0], self._reading or _Reading()
        assert isinstance(loop.target, ast.Name)  # or else `for` would have been a name
        values = self._looped_over(loop.iter, depth + 1)
        reading.rounds += len(values)
        if reading.rounds > MAX_ROUNDS:
            raise InputError(
                f"its loops make over {MAX_ROUNDS:,} rounds. Name what they share in [model.let]."
            )
        for value in values:
            counters = {**self.counters, undisguised(loop.target.id): value}
            scope = Scope(self.names, self.barred, self.arrays, counters, reading)
            conditions = [_one(scope._read(test, depth + 1)) for test in loop.ifs]
            if not any(_is_always(condition, False) for condition in conditions):
                open_ones = [condition for condition in conditions if not condition.is_constant]
                for inner, more in scope._rounds(loops[1:], depth + 1):
                    yield inner, open_ones + more

    def _looped_over(self, node: ast.expr, depth: int) -> Elements:
        match node:
            case ast.Call(ast.Name(id=name), bounds, []) if name.lower() == "range":
                values = [fixed(_one(self._read(bound, depth))).value for bound in bounds]
                if not 1 <= len(values) <= 3 or values[2:] == [0] or any(v % 1 for v in values):
                    raise InputError("range takes whole numbers, as in range(n) or range(1, n).")
                rounds = range(*map(int, values))
                if rounds[MAX_ELEMENTS:]:
                    raise InputError(f"its range has over {MAX_ELEMENTS:,} values. Use fewer.")
                return tuple(map(number, rounds))
        return arrays.elements(self._read(node, depth))

    def _look_up(self, name: str) -> Term:
        for known in (self.counters, self.names, self.arrays):
            if name in known:
                return known[name]
        if name in self.barred:
            raise InputError(f"'{name}' {self.barred[name]}")
        if name.lower() in _CONSTANTS:
            return number(_CONSTANTS[name.lower()])
        remedy = nearest(name, [*self.counters, *self.names, *self.arrays])
        raise InputError(f"unknown name '{shortened(name)}'. {remedy}")


def fixed(formula: Formula) -> Formula:
    if not formula.is_constant:
        raise InputError(
            f"it depends on '{min(formula.variables)}'. Use only numbers and parameters here."
        )
    return parameter(formula.value)


def _one(term: Term) -> Formula:
    if isinstance(term, tuple) or term.size:
        kind = "an array" if isinstance(term, tuple) else "a vector"
        raise InputError(f"it is {kind}. Make it one number with sum, min, max, any, all or x[0].")
    return term


@functools.lru_cache(maxsize=4096)
def _names_in(node: ast.expr) -> frozenset[str]:
    return frozenset(undisguised(one.id) for one in ast.walk(node) if isinstance(one, ast.Name))


def _is_always(term: Term, truth: bool) -> bool:
    return isinstance(term, Formula) and term.is_constant and bool(term.value) == truth


def _leniently(read: Callable[[ast.expr], Term], node: ast.expr, is_skipped: bool) -> Term:
    """So that 'x[i + 1] if i < n - 1 else 0' holds for the last i too."""
    try:
        return read(node)
    except OutOfRange:
        if is_skipped:
            return number(0)
        raise


def _literal(value: float) -> Formula:
    try:
        return number(value)
    except OverflowError:
        raise InputError("a number in it is too large. Stay below 1e308.") from None


def _flattened(node: ast.expr, operators: tuple[type, ...]) -> list[tuple[bool, ast.expr]]:
    """The terms of a long sum or product, each with whether it is subtracted."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        terms.append((isinstance(node.op, ast.Sub), node.right))
        node = node.left
    return [(False, node), *reversed(terms)]


def _call(name: str, arguments: list[Term]) -> Term:
    function = name.lower()
    if function not in CALLABLE:
        raise InputError(f"unknown function '{shortened(name)}'. {nearest(name, CALLABLE)}")
    if not arguments or (function not in REDUCERS and len(arguments) > 1):
        wanted = "one or more arguments" if function in REDUCERS else "one argument"
        raise InputError(f"{function} got {len(arguments)} arguments. Give it {wanted}.")
    if function == "len":
        return number(len(arrays.elements(arguments[0])))
    if function in REDUCERS and len(arguments) == 1:
        return arrays.reduced(function, arguments[0])
    return elementwise({"any": "or", "all": "and"}.get(function, function), *arguments)

"""Read users' expressions into formulas. Only what is listed here gets through."""

from __future__ import annotations

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

from autores._errors import InputError, located, nearest, shortened
from autores._spec.formulas import (
    FUNCTIONS,
    MAX_DEPTH,
    REDUCTIONS,
    Formula,
    apply,
    number,
    parameter,
)
from autores._spec.slips import NO_COMMAS, comma_slip, equals_slip

MAX_LENGTH = 20_000
Source = str | float

_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_WORDS = ("and", "or", "not", "if", "else")
# Python's other keywords, `lambda` above all, are names here: they wear this suffix while parsed.
_DISGUISE = "__keyword"
_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_TOKEN = re.compile(rf"{_QUOTED.pattern}|\w+|\^|\s+|#")
_THOUSAND = re.compile(r"\b\d+,000")
_AS_IN_PYTHON = "Write it as in Python, such as '2*x + 1' or 'n == 0 and m > 1'."
_OPERATORS: dict[type, str] = {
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
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">=", "≠": "!=", "‘": "'", "’": "'"}
)


def plain_name(name: str) -> str:
    """A name as expressions spell it: the micro sign and Greek mu, say, are one letter."""
    plain = unicodedata.normalize("NFKC", name).strip()
    if not plain.isidentifier() or plain in _WORDS or plain.endswith(_DISGUISE):
        raise InputError(
            f"'{shortened(name)}' cannot be a name. Use letters, digits and _, a letter first."
        )
    return plain


def syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than {MAX_LENGTH:,} characters. Split it with [model.let].")
    try:
        with warnings.catch_warnings(action="ignore"):
            source = _TOKEN.sub(_as_python, text.translate(_TYPOGRAPHY)).strip()
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError("it is nested too deeply. Split it with [model.let].") from None
    except (SyntaxError, ValueError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else error
        remedy = equals_slip(text) or comma_slip(text) or _AS_IN_PYTHON
        raise InputError(
            f"cannot read '{shortened(text)}' ({shortened(cause)}). {remedy}"
        ) from None
    # Python reads 1,5 as a pair, and min(n, 1,000) as the least of n, 1 and 0.
    if (isinstance(tree, ast.Tuple) and comma_slip(text)) or _THOUSAND.search(
        _QUOTED.sub("", text)
    ):
        raise InputError(f"'{shortened(text)}' has a number in pieces. {NO_COMMAS}")
    return tree


def _as_python(match: re.Match[str]) -> str:
    token = match[0]
    if token.isspace():
        return " "
    if token[0] in "'\"":
        return token.replace("\\", "\\\\")  # a Windows path holds no escapes
    if keyword.iskeyword(token) and token not in _WORDS:
        return token + _DISGUISE
    return {"^": "**", "#": "?"}.get(token, token)


def undisguised(name: str) -> str:
    return name.removesuffix(_DISGUISE)


@dataclass(frozen=True)
class Scope:
    """The names that an expression may use."""

    names: Mapping[str, Formula] = field(default_factory=dict)
    barred: Mapping[str, str] = field(default_factory=dict)  # known names, and why not here

    def plus(self, name: str, formula: Formula) -> Scope:
        if (name := plain_name(name)) in self.names:
            raise InputError(f"the name '{name}' is defined twice. Rename one of the two.")
        return replace(self, names={**self.names, name: formula})

    def plus_helpers(self, helpers: Mapping[str, Source]) -> Scope:
        scope = self
        for name, source in helpers.items():
            with located(f"model.let.{name}"):
                scope = scope.plus(name, scope.read(source, vector=True))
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
        lost = {name for name, formula in self.names.items() if formula.variables & variables}
        names = {name: formula for name, formula in self.names.items() if name not in lost}
        return Scope(names, {**self.barred, **dict.fromkeys(lost, reason)})

    def read(self, source: Source | ast.expr, vector: bool = False) -> Formula:
        if isinstance(source, str):
            source = syntax_tree(source)
        formula = self._read(source, 0) if isinstance(source, ast.expr) else _literal(source)
        if formula.size and not vector:
            raise InputError("it is a vector. Make it one number with sum, min, max or x[0].")
        if formula.is_constant and not math.isfinite(formula.value):
            raise InputError(f"it comes to {formula.value}. Give a finite number.")
        return formula

    def constant(self, source: Source | ast.expr) -> Formula:
        """A value that is fixed for the study, but free to change without recompiling."""
        formula = self.read(source)
        if not formula.is_constant:
            raise InputError(
                f"it depends on '{min(formula.variables)}'. Use only numbers and parameters here."
            )
        return parameter(formula.value)

    def _read(self, node: ast.expr, depth: int) -> Formula:
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")

        def read(child: ast.expr) -> Formula:
            return self._read(child, depth + 1)

        match node:
            case ast.Constant(value=int() | float() as value):
                return _literal(value)
            case ast.Name(id=name):
                return self._look_up(undisguised(name))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = _flattened(node, (ast.Add, ast.Sub))
                return apply(
                    "sum", *(apply("negative", read(t)) if minus else read(t) for minus, t in terms)
                )
            case ast.BinOp(op=ast.Mult()):
                return apply("*", *(read(term) for _, term in _flattened(node, (ast.Mult,))))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], read(left), read(right))
            case ast.UnaryOp(ast.UAdd(), operand):
                return read(operand)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], read(operand))
            case ast.BoolOp(op, values):
                return apply(_OPERATORS[type(op)], *map(read, values))
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                pairs = zip(ops, pairwise(map(read, [left, *rest])), strict=True)
                links = [apply(_OPERATORS[type(op)], *pair) for op, pair in pairs]
                return apply("and", *links) if len(links) > 1 else links[0]
            case ast.IfExp(test, body, orelse):
                return apply("if", read(test), read(body), read(orelse))
            case ast.Call(ast.Name(id=name), arguments, []):
                return _call(undisguised(name), [read(argument) for argument in arguments])
            case ast.Subscript(value, position):
                return _element(read(value), read(position))
        raise InputError(
            "it holds something that is not allowed. Use numbers, names, + - * / ^, comparisons, "
            f"and, or, not, 'a if c else b' and {', '.join(REDUCTIONS + FUNCTIONS)}."
        )

    def _look_up(self, name: str) -> Formula:
        if name in self.names:
            return self.names[name]
        if name in self.barred:
            raise InputError(f"'{name}' {self.barred[name]}")
        if name.lower() in _CONSTANTS:
            return number(_CONSTANTS[name.lower()])
        raise InputError(f"unknown name '{shortened(name)}'. {nearest(name, self.names)}")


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


def _call(name: str, arguments: list[Formula]) -> Formula:
    function = name.lower()
    if function not in FUNCTIONS + REDUCTIONS:
        remedy = nearest(name, FUNCTIONS + REDUCTIONS)
        raise InputError(f"unknown function '{shortened(name)}'. {remedy}")
    if not arguments or (function in FUNCTIONS and len(arguments) > 1):
        wanted = "one argument" if function in FUNCTIONS else "one or more arguments"
        raise InputError(f"{function} got {len(arguments)} arguments. Give it {wanted}.")
    return apply(function, *arguments)


def _element(vector: Formula, position: Formula) -> Formula:
    if not vector.size:
        raise InputError("only a vector has elements. Declare one with size=N in a static model.")
    if not position.is_constant or position.value not in range(-vector.size, vector.size):
        raise InputError(f"no such element. Use a whole number from 0 to {vector.size - 1}.")
    return apply("element", vector, position=int(position.value) % vector.size)

"""JANI's expressions as formulas. An array is a tuple of them, so its length is fixed."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

from autores._errors import InputError, Unset, nearest, shortened
from autores._readers.jani.document import Node
from autores._readers.source import Source, at_line, fixed
from autores._readers.terms import (
    choice,
    condition,
    element,
    literal,
    make,
    negated,
    truncated,
)
from autores._spec.formulas import Formula

Value: TypeAlias = "Formula | tuple[Value, ...]"
MAX_LENGTH = 10_000  # of an array
_ELEMENTS_PER_TERM = 4  # naming an array costs less than building its elements
_CONSTANTS = {"e": math.e, "π": math.pi}
_CHAINED = {"∧": "and", "∨": "or", "+": "sum", "*": "*"}
_SIGNS = {"=": "==", "≠": "!=", "≤": "<=", "≥": ">=", "pow": "**"}
_SIGNS |= {sign: sign for sign in ("<", ">", "-", "/", "%", "min", "max")}
_BINARY: dict[str, Callable[..., Formula]] = {
    **{sign: partial(make, operation) for sign, operation in _SIGNS.items()},
    "⇒": lambda left, right: make("or", negated(condition(left)), condition(right)),
    "log": lambda left, right: make("/", make("log", left), make("log", right)),
}
_UNARY: dict[str, Callable[..., Formula]] = {
    **{name: partial(make, name) for name in ("floor", "ceil", "abs", "exp", "sin", "cos", "tan")},
    "¬": lambda value: negated(condition(value)),
    "sgn": lambda value: make("-", make(">", value, 0), make("<", value, 0)),
    "trc": truncated,
}


@dataclass(frozen=True)
class Expressions:
    source: Source
    names: Mapping[str, Value | Unset]
    functions: Mapping[str, tuple[Node, Expressions]]  # each with the scope that declares it

    def plus(self, names: Mapping[str, Value | Unset]) -> Expressions:
        return replace(self, names=ChainMap(names, self.names))  # type: ignore[arg-type]

    def with_functions(self, owner: Node) -> Expressions:
        functions = dict(self.functions)
        scope = replace(self, functions=functions)
        functions |= {one.get("name", str): (one, scope) for one in owner.each("functions", Node)}
        return scope

    def scalar(self, expression: object) -> Formula:
        if not isinstance(value := self.read(expression), Formula):
            raise InputError("an array stands where one value is needed. Give an element.")
        return value

    def condition(self, expression: object) -> Formula:
        return condition(self.scalar(expression))

    def number(self, expression: object, what: str) -> float:
        return fixed(self.scalar(expression), what)

    def read(self, expression: object) -> Value:
        if isinstance(expression, bool | int | float):
            return literal(expression)
        if isinstance(expression, str):
            return self._counted(self._named(expression))
        if not isinstance(expression, Node):
            raise InputError("a list or null stands where an expression is needed. Give one.")
        with at_line(expression.line), self.source.nested():
            return self._operation(expression)

    def _counted(self, value: Value) -> Value:
        """Arrays of named arrays could otherwise double in size at each step, at no cost."""
        if isinstance(value, tuple):
            self.source.spend(sum(1 for _ in leaves(value)) // _ELEMENTS_PER_TERM)
        return value

    def _named(self, name: str) -> Value:
        if name not in self.names:
            raise InputError(f"unknown name '{shortened(name)}'. {nearest(name, self.names)}")
        if isinstance(value := self.names[name], Unset):
            raise value
        return value

    def _operation(self, node: Node) -> Value:
        if (constant := node.get("constant", str, "")) in _CONSTANTS:
            return literal(_CONSTANTS[constant])
        if "distribution" in node:
            raise InputError("sampling from a distribution is not read. Use destinations.")
        sign = node.get("op", str)
        if sign in _CHAINED:
            return self._chain(node, sign)
        if sign in _BINARY:
            return _BINARY[sign](self.scalar(node["left"]), self.scalar(node["right"]))
        if sign in _UNARY:
            return _UNARY[sign](self.scalar(node["exp"]))
        match sign:
            case "ite":
                test = self.condition(node["if"])
                if test.is_constant:  # which lets a recursive function end
                    return self.read(node["then" if test.value else "else"])
                return chosen(test, self.read(node["then"]), self.read(node["else"]))
            case "call":
                return self._call(node)
            case "aa":
                array = node["exp"]
                name = array if isinstance(array, str) else "array"
                return _element(name, self.read(array), self.scalar(node["index"]))
            case "av":
                return tuple(map(self.read, node.get("elements", list)))
            case "ac":
                length = self.number(node["length"], "an array's length")
                name = node.get("var", str)
                if length not in range(MAX_LENGTH + 1):
                    raise InputError(f"an array's length is {length:g}. Give 0 to {MAX_LENGTH:,}.")
                self.source.spend(int(length))
                scopes = (self.plus({name: literal(index)}) for index in range(int(length)))
                return tuple(scope.read(node["exp"]) for scope in scopes)
        raise InputError(
            f"the operator '{shortened(sign)}' is not read here. Use only expressions in the state."
        )

    def _chain(self, node: Node, sign: str) -> Formula:
        """A run of one operator, however deeply its pairs are nested."""
        waiting: list[object] = [node]
        operands = []
        while waiting:
            item = waiting.pop()
            if isinstance(item, Node) and item.members.get("op") == sign:
                self.source.spend(1)
                waiting += [item["right"], item["left"]]
            else:
                operands.append(self.condition(item) if sign in "∧∨" else self.scalar(item))
        return make(_CHAINED[sign], *operands)

    def _call(self, node: Node) -> Value:
        if (name := node.get("function", str)) not in self.functions:
            raise InputError(
                f"unknown function '{shortened(name)}'. {nearest(name, self.functions)}"
            )
        function, scope = self.functions[name]
        formal = [one.get("name", str) for one in function.each("parameters", Node)]
        if len(actual := node.get("args", list)) != len(formal):
            raise InputError(f"{name} got {len(actual)} arguments. Give it {len(formal)}.")
        arguments = dict(zip(formal, map(self.read, actual), strict=True))
        return scope.plus(arguments).read(function["body"])


def leaves(value: Value) -> Iterator[Formula]:
    if isinstance(value, Formula):
        yield value
    else:
        for item in value:
            yield from leaves(item)


def mapped(function: Callable[..., Formula], *values: Value) -> Value:
    """The function of values of one shape, element by element."""
    arrays = [value for value in values if isinstance(value, tuple)]
    if not arrays:
        return function(*values)
    if len(arrays) < len(values) or len(set(map(len, arrays))) > 1:
        raise InputError("arrays of different lengths meet here. Keep each array at one length.")
    return tuple(mapped(function, *items) for items in zip(*arrays, strict=True))


def chosen(test: Formula, then: Value, otherwise: Value) -> Value:
    return mapped(partial(choice, test), then, otherwise)


def _element(name: str, array: Value, position: Formula) -> Value:
    if not isinstance(array, tuple) or not array:
        raise InputError("only an array has elements, and this is none or an empty one.")
    if position.is_constant and position.value in range(len(array)):
        return array[int(position.value)]
    return mapped(lambda *items: element(name, position, items), *array)

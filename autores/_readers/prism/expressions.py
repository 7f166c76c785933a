"""PRISM's expressions as formulas, and the constants, formulas and labels that they name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial

from lark import Token

from autores._errors import InputError, Unset, nearest, shortened
from autores._readers.parsing import Syntax, line_of
from autores._readers.ranges import BOOLEAN, INTEGER, Range
from autores._readers.source import Source, at_line, fixed
from autores._readers.terms import FALSE, TRUE, condition, literal, make, negated, product, total
from autores._spec.formulas import Formula

_TYPES = {None: INTEGER, "int": INTEGER, "bool": BOOLEAN}  # any other is a real number
_OPERATIONS = {"equal": "==", "unequal": "!=", "power": "**", "negative": "negative"}
_OPERATIONS |= {"subtracted": "negative"}
_LOGIC = {"conjunction": "and", "disjunction": "or", "negated": "not", "equivalence": "=="}
# Each function: how many arguments it takes (0 for any number), and its formula.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Formula]]] = {
    "min": (0, partial(make, "min")),
    "max": (0, partial(make, "max")),
    "floor": (1, partial(make, "floor")),
    "ceil": (1, partial(make, "ceil")),
    "round": (1, lambda x: make("floor", make("sum", x, 0.5))),
    "pow": (2, partial(make, "**")),
    "mod": (2, partial(make, "%")),
    "log": (2, lambda x, base: make("/", make("log", x), make("log", base))),
}


class Names:
    """Definitions may come in any order, so each is read when it is first used."""

    def __init__(self, source: Source, numbered: bool = True) -> None:
        self.source, self.numbered = source, numbered
        self.values: dict[str, Formula] = {}
        self.unset: dict[str, str] = {}
        self.labels: dict[str, Formula] = {}
        self.definitions: dict[str, Syntax] = {}  # a label's name is in its quotes

    def check_new(self, name: str) -> None:
        if name in self.values or name in self.definitions:
            raise InputError(f"{shortened(repr(str(name)))} is declared twice. Rename one.")

    def define(self, item: Syntax) -> None:
        """Take note of a constant, a formula or a label."""
        name = str(item.children[-2])
        with at_line(line_of(item)):
            self.check_new(name)
        self.definitions[name] = item
        if item.data == "constant":
            self.source.constants.add(name)

    def read_all(self) -> None:
        """Fill `values` and `labels`, or else `unset`."""
        reader = Expressions(self)
        for name, item in self.definitions.items():
            try:
                value = reader.named(name)
                if item.data == "label":
                    self.labels[name.strip('"')] = value
                else:
                    self.values[name] = value
            except Unset as error:
                self.unset[name] = str(error)


class Expressions:
    """As one module sees them: in a renamed module, formulas are written out and then renamed."""

    def __init__(self, names: Names, renaming: Mapping[str, str] | None = None) -> None:
        self._names, self.renaming = names, renaming or {}
        self._plain: Expressions = Expressions(names) if renaming else self
        self._known: dict[str, Formula] = {}

    def condition(self, node: Syntax) -> Formula:
        with self._at(node):
            return condition(self.read(node))

    def number(self, node: Syntax, what: str) -> float:
        with self._at(node):
            return fixed(self.read(node), what)

    def _at(self, node: Syntax) -> AbstractContextManager[None]:
        return at_line(line_of(node) if self._names.numbered else None)

    def read(self, node: Syntax) -> Formula:
        with self._at(node), self._names.source.nested():
            kind, parts = str(node.data), node.children
            if kind in _OPERATIONS:
                return make(_OPERATIONS[kind], *map(self.read, parts))
            if kind in _LOGIC:
                return make(_LOGIC[kind], *map(self.condition, parts))
            match kind:
                case "number":
                    return literal(float(parts[0]))
                case "true" | "false":
                    return TRUE if kind == "true" else FALSE
                case "name" | "quoted":
                    return self.named(str(parts[0]))
                case "relation":
                    return make(str(parts[1]), self.read(parts[0]), self.read(parts[2]))
                case "sum":
                    return total(map(self.read, parts))
                case "product":
                    return self._product(parts)
                case "implication":
                    return make("or", negated(self.condition(parts[0])), self.condition(parts[1]))
                case "choice":
                    return make("if", self.condition(parts[0]), *map(self.read, parts[1:]))
            return self._call(parts[0], parts[1:])

    def _product(self, parts: list[Syntax]) -> Formula:
        """Division is that of real numbers, even between integers."""
        factors: list[Formula] = []
        for part in parts:
            if part.data == "divisor":
                factors = [make("/", product(factors), self.read(part.children[0]))]
            else:
                factors.append(self.read(part))
        return product(factors)

    def _call(self, function: Token, arguments: list[Syntax]) -> Formula:
        name = str(function)
        if name == "func":  # the old spelling, func(floor, x)
            name, arguments = "".join(map(str, arguments[0].children[:1])), arguments[1:]
        if name not in _FUNCTIONS:
            raise InputError(f"unknown function '{shortened(name)}'. {nearest(name, _FUNCTIONS)}")
        count, build = _FUNCTIONS[name]
        if not arguments or count not in (0, len(arguments)):
            raise InputError(f"{name} got {len(arguments)} arguments. Give it {count or 'some'}.")
        return build(*map(self.read, arguments))

    def named(self, name: str) -> Formula:
        names = self._names
        if name in self.renaming:
            return self._plain.named(self.renaming[name])
        if name in names.definitions:
            if name not in self._known:
                self._known[name] = self._defined(name, names.definitions[name])
            return self._known[name]
        is_label = name.startswith('"')
        known, bare = names.labels if is_label else names.values, name.strip('"')
        if bare in known:
            return known[bare]
        if name in names.unset:
            raise Unset(names.unset[name])
        others = [one.strip('"') for one in names.definitions if one.startswith('"') == is_label]
        raise InputError(
            f"unknown {'label' if is_label else 'name'} '{shortened(bare)}'. "
            f"{nearest(bare, [*known, *others])}"
        )

    def _defined(self, name: str, item: Syntax) -> Formula:
        body = item.children[-1]
        if item.data != "constant":
            return self.condition(body) if item.data == "label" else self.read(body)
        if self._plain is not self:
            return self._plain.named(name)
        with self._at(item):
            allowed = _TYPES.get(item.children[0], Range())
            return self._names.source.constant(name, allowed, body and partial(self.read, body))

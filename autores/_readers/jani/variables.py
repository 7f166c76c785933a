"""JANI's constants and variables, and assignments to them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial

from autores._errors import InputError, Unset, nearest, shortened
from autores._readers.checked import Requirement
from autores._readers.jani.document import Node
from autores._readers.jani.expressions import Expressions, Value, leaves, mapped
from autores._readers.ranges import BOOLEAN, INTEGER, Range, Variable, only_state, reading
from autores._readers.source import Source, at_line, fixed
from autores._readers.terms import TRUE, all_of, choice, literal, make
from autores._spec.formulas import Formula

MAX_VARIABLES = 5_000
_BASIC = {"bool": BOOLEAN, "int": INTEGER, "real": Range()}


def _range(kind: object, scope: Expressions) -> Range:
    """Of a variable, or of an array's elements."""
    while isinstance(kind, Node) and kind.get("kind", str) == "array":
        kind = kind["base"]
    if isinstance(kind, str) and kind in _BASIC:
        return _BASIC[kind]
    if not isinstance(kind, Node) or kind["kind"] != "bounded":
        name = kind["kind"] if isinstance(kind, Node) else kind
        raise InputError(
            f"the type '{shortened(name)}' is not read. Use bool, int, real or arrays."
        )
    low, high = (
        scope.number(kind[key], "a variable's bound") if key in kind else default
        for key, default in (("lower-bound", -math.inf), ("upper-bound", math.inf))
    )
    return Range(low, high, kind["base"] == "int")


def read_constants(model: Node, source: Source) -> dict[str, Value | Unset]:
    constants: dict[str, Value | Unset] = {}
    scope = Expressions(source, constants, {}).with_functions(model)
    for node in model.each("constants", Node):
        with at_line(node.line):
            name, kind = node.get("name", str), node["type"]
            _check_new(name, constants)
            own = partial(scope.scalar, node["value"]) if "value" in node else None
            try:
                if isinstance(kind, Node) and kind["kind"] == "array":
                    constants[name] = scope.read(node["value"])
                else:
                    constants[name] = source.constant(name, _range(kind, scope), own)
            except Unset as error:
                constants[name] = error
    return constants


def _check_new(name: str, names: Mapping[str, object]) -> None:
    if name in names:
        raise InputError(f"'{shortened(name)}' is declared twice. Rename one of the two.")


class Variables:
    """Those of the whole model, by full names such as `Queue.length` and `slot[2]`."""

    def __init__(self) -> None:
        self.ranges: dict[str, Range] = {}
        self.initial: dict[str, float] = {}
        self.transients: dict[str, Formula] = {}  # with their initial values

    def declare(self, owner: Node, prefix: str, scope: Expressions) -> dict[str, Value]:
        declared: dict[str, Value] = {}
        for node in owner.each("variables", Node):
            with at_line(node.line):
                node.only("name type transient initial-value")
                name, kind = node.get("name", str), node["type"]
                _check_new(name, declared)
                is_transient = node.get("transient", bool, False)
                is_array = isinstance(kind, Node) and kind["kind"] == "array"
                has_value = is_array or is_transient or "initial-value" in node
                initial = scope.read(node["initial-value"]) if has_value else None
                declared[name] = self.add(prefix + name, _range(kind, scope), initial, is_transient)
        return declared

    def add(self, name: str, allowed: Range, initial: Value | None, is_transient: bool) -> Value:
        if isinstance(initial, tuple):
            items = enumerate(initial)
            return tuple(self.add(f"{name}[{i}]", allowed, one, is_transient) for i, one in items)
        _check_new(name, self.ranges)
        _check_new(name, self.transients)
        if len(self.ranges) + len(self.transients) >= MAX_VARIABLES:
            raise InputError(f"the model has over {MAX_VARIABLES:,} variables, the limit.")
        if initial is not None:
            value = Variable(name, fixed(initial, "an initial value"), allowed).initial
            if is_transient:
                self.transients[name] = initial
            else:
                self.initial[name] = value
        if not is_transient:
            self.ranges[name] = allowed
        return reading(name, allowed is BOOLEAN)

    def at_start(self, restrictions: list[Formula]) -> list[Variable]:
        given = {name: Range(value, value) for name, value in self.initial.items()}
        start = only_state(self.ranges | given, restrictions)
        return [Variable(name, start[name], allowed) for name, allowed in self.ranges.items()]


def assigned(
    node: Node, writable: Mapping[str, Value], scope: Expressions
) -> tuple[dict[str, Formula], list[Requirement]]:
    """The new value of each variable that an assignment may set, and its demands on indices."""
    with at_line(node.line):
        reference, indices = node["ref"], list[Formula]()
        while isinstance(reference, Node) and reference.members.get("op") == "aa":
            indices.insert(0, scope.scalar(reference["index"]))
            reference = reference["exp"]
        if not isinstance(reference, str) or reference not in writable:
            name = reference if isinstance(reference, str) else ""
            raise InputError(f"'{shortened(name)}' is no variable. {nearest(name, writable)}")
        value, requirements = scope.read(node["value"]), []
        places = [(TRUE, writable[reference])]
        for index in indices:
            arrays = [(when, array) for when, array in places if isinstance(array, tuple)]
            if len(arrays) < len(places) or not arrays:
                raise InputError(f"'{reference}' has too many indices. Remove one.")
            length = min(len(array) for _, array in arrays)
            remedy = f"Keep it from 0 to {length - 1}."
            before = f"an index of '{reference}' is"
            is_inside = all_of([make(">=", index, 0), make("<", index, length)])
            requirements.append(Requirement(is_inside, index, before, remedy))
            places = [place for when, array in arrays for place in _elements(when, array, index)]
        updates: dict[str, Formula] = {}
        for when, old in places:
            news = leaves(mapped(partial(choice, when), value, old))
            updates |= {min(one.variables): new for one, new in zip(leaves(old), news, strict=True)}
        scope.source.spend(len(updates))
        return updates, requirements


def _elements(
    when: Formula, array: tuple[Value, ...], index: Formula
) -> Iterator[tuple[Formula, Value]]:
    """Those that the index may pick, each with when it does."""
    for place, item in enumerate(array):
        picked = all_of([when, make("==", index, literal(place))])
        if picked.variables or picked.value:
            yield picked, item

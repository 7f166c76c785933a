"""SBML's MathML as formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

from autores._errors import InputError, nearest, shortened
from autores._readers.sbml.document import Element, libsbml
from autores._readers.source import Source, fixed
from autores._readers.terms import (
    FALSE,
    TRUE,
    UNDEFINED,
    ZERO,
    all_of,
    any_of,
    choice,
    literal,
    make,
    negated,
    product,
    total,
    truncated,
    variable,
)
from autores._spec.formulas import MIRRORED, Formula, as_condition

# Time is not part of a state. It may only be compared with constants, and each such comparison is
# a variable, which is 1 from that moment on.
TIME = variable("time·")
_LARGEST_FACTORIAL = 170  # that a float holds


def _truth(value: Formula) -> Formula:
    return (TRUE if value.value else FALSE) if value.is_constant else as_condition(value)


def _minus(*values: Formula) -> Formula:
    return make("negative" if len(values) == 1 else "-", *values)


def _piecewise(*parts: Formula) -> Formula:
    value = parts[-1] if len(parts) % 2 else UNDEFINED
    for then, test in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        value = choice(_truth(test), then, value)
    return value


def _factorial(value: Formula) -> Formula:
    if (count := fixed(value, "factorial")) not in range(_LARGEST_FACTORIAL + 1):
        raise InputError(f"factorial of {count:g} is not defined. Give 0 to {_LARGEST_FACTORIAL}.")
    return literal(math.factorial(int(count)))


def _quotient(left: Formula, right: Formula) -> Formula:
    return truncated(make("/", left, right))


def _tanh(x: Formula) -> Formula:
    return make("-", 1, make("/", 2, make("sum", make("exp", make("*", 2, x)), 1)))


def _hyperbolic(sign: str, x: Formula) -> Formula:
    return make("/", make(sign, make("exp", x), make("exp", make("negative", x))), 2)


# By libSBML's name for the node: how many operands it takes (None for any number), and its formula.
_OPERATORS: dict[str, tuple[tuple[int, ...] | None, Callable[..., Formula]]] = {
    "PLUS": (None, lambda *terms: total(terms)),
    "TIMES": (None, lambda *factors: product(factors)),
    "MINUS": ((1, 2), _minus),
    "DIVIDE": ((2,), partial(make, "/")),
    "POWER": ((2,), partial(make, "**")),
    "LOGICAL_AND": (None, lambda *tests: all_of(map(_truth, tests))),
    "LOGICAL_OR": (None, lambda *tests: any_of(map(_truth, tests))),
    "LOGICAL_XOR": (None, lambda *tests: make("==", make("%", total(map(_truth, tests)), 2), 1)),
    "LOGICAL_NOT": ((1,), lambda test: negated(_truth(test))),
    "LOGICAL_IMPLIES": ((2,), lambda a, b: any_of([negated(_truth(a)), _truth(b)])),
    "FUNCTION_PIECEWISE": (None, _piecewise),
    "FUNCTION_POWER": ((2,), partial(make, "**")),
    "FUNCTION_ROOT": ((2,), lambda degree, x: make("**", x, make("/", 1, degree))),
    "FUNCTION_LOG": ((2,), lambda base, x: make("/", make("log", x), make("log", base))),
    "FUNCTION_LN": ((1,), partial(make, "log")),
    "FUNCTION_CEILING": ((1,), partial(make, "ceil")),
    "FUNCTION_FACTORIAL": ((1,), _factorial),
    "FUNCTION_QUOTIENT": ((2,), _quotient),
    "FUNCTION_REM": ((2,), lambda a, b: make("-", a, make("*", b, _quotient(a, b)))),
    "FUNCTION_MIN": (tuple(range(1, 100)), partial(make, "min")),
    "FUNCTION_MAX": (tuple(range(1, 100)), partial(make, "max")),
    "FUNCTION_SINH": ((1,), partial(_hyperbolic, "-")),
    "FUNCTION_COSH": ((1,), partial(_hyperbolic, "sum")),
    "FUNCTION_TANH": ((1,), _tanh),
    **{
        f"FUNCTION_{name.upper()}": ((1,), partial(make, name))
        for name in ("abs", "exp", "floor", "sin", "cos", "tan")
    },
    "CONSTANT_TRUE": ((0,), lambda: TRUE),
    "CONSTANT_FALSE": ((0,), lambda: FALSE),
    "CONSTANT_PI": ((0,), lambda: literal(math.pi)),
    "CONSTANT_E": ((0,), lambda: literal(math.e)),
    "NAME_AVOGADRO": ((0,), lambda: literal(6.02214179e23)),  # the value that level 3 fixes
}
_BY_TYPE = {getattr(libsbml, f"AST_{name}"): entry for name, entry in _OPERATORS.items()}
_RELATIONS = {
    getattr(libsbml, f"AST_RELATIONAL_{name}"): sign
    for name, sign in {
        "EQ": "==",
        "NEQ": "!=",
        "LT": "<",
        "LEQ": "<=",
        "GT": ">",
        "GEQ": ">=",
    }.items()
}
Lookup = Callable[[str], Formula]


class MathReader:
    def __init__(self, model: Element, source: Source) -> None:
        self._source = source
        self._functions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self.moments: dict[str, float] = {}  # by the variable that says they have passed

    def read(self, node: Element, look_up: Lookup, at_start: bool) -> Formula:
        if node is None:
            raise InputError("its math is missing. Add it.")
        formula = self._read(node, look_up, ZERO if at_start else TIME)
        if TIME.variables & formula.variables:
            raise InputError("time is read only where it is compared with a constant, as t >= 25.")
        return formula

    def _read(self, node: Element, look_up: Lookup, time: Formula) -> Formula:
        with self._source.nested():
            kind = node.getType()
            if node.isNumber():
                return literal(node.getValue())
            if kind == libsbml.AST_NAME_TIME:
                return time
            if kind == libsbml.AST_NAME:
                return look_up(node.getName())
            operands = [self._read(child, look_up, time) for child in _children(node)]
            if kind == libsbml.AST_FUNCTION:
                return self._call(node.getName(), operands, time)
            if kind in _RELATIONS:
                return all_of(self._compared(_RELATIONS[kind], *two) for two in pairwise(operands))
            name = shortened(node.getName() or node.getOperatorName())
            if kind not in _BY_TYPE:
                name = "delay" if kind == libsbml.AST_FUNCTION_DELAY else name
                raise InputError(f"the function '{name}' is not read. Write the math without it.")
            counts, build = _BY_TYPE[kind]
            if counts and len(operands) not in counts:
                raise InputError(f"{name} got {len(operands)} operands. Give it {counts[0]}.")
            return build(*operands)

    def _call(self, name: str, arguments: list[Formula], time: Formula) -> Formula:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise InputError(f"unknown function '{shortened(name)}'. Define it.")
        formal = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(formal) != len(arguments):
            raise InputError(f"{name} got {len(arguments)} arguments. Give it {len(formal)}.")
        given = partial(_argument, dict(zip(formal, arguments, strict=True)))
        return self._read(function.getBody(), given, time)

    def _compared(self, sign: str, left: Formula, right: Formula) -> Formula:
        is_ordering = sign not in ("==", "!=")
        if is_ordering and right is TIME:
            sign, left, right = MIRRORED[sign], right, left
        if not is_ordering or left is not TIME or not right.is_constant:
            return make(sign, left, right)
        moment = right.value
        if moment < 0 or not math.isfinite(moment) or (moment == 0 and sign in (">=", "<")):
            return make(sign, 0, moment)
        self.moments[name := f"past time {moment!r}"] = moment
        has_passed = make(">=", variable(name), 1)
        return has_passed if sign.startswith(">") else negated(has_passed)


def _argument(arguments: Mapping[str, Formula], name: str) -> Formula:
    if name not in arguments:
        raise InputError(f"a function uses '{shortened(name)}'. {nearest(name, arguments)}")
    return arguments[name]


def _children(node: Element) -> list[Element]:
    """libSBML holds a long sum or product as nested pairs, which are opened here."""
    waiting, found = [node], []
    chains = node.getType() in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    while waiting:
        one = waiting.pop()
        if one is node or (chains and one.getType() == node.getType()):
            waiting += [one.getChild(i) for i in reversed(range(one.getNumChildren()))]
        else:
            found.append(one)
    return found

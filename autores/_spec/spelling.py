"""A formula as text, for a reader."""

from __future__ import annotations

import functools
from collections.abc import Mapping

from autores._spec.formulas import COMPARISONS, Formula

_LONGEST = 200  # shared helpers can spell out exponentially much
# How tightly each operator binds, as in Python.
_BINDING = {"if": 0, "or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "sum": 5, "-": 5}
_BINDING |= {"*": 6, "/": 6, "//": 6, "%": 6, "negative": 7, "**": 8}
_ATOM = 9
_SIGNS = {"sum": "+", "**": "^"}


def spelled(formula: Formula, names: Mapping[Formula, str]) -> str:
    """With parameters as their values, and the user's `names` for the parts that have one."""

    def within(node: Formula, binding: int) -> str:
        text, own = visit(node)
        text = text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…"
        return text if own >= binding else f"({text})"

    def joined(operation: str, operand: Formula) -> str:
        text = within(operand, _BINDING[operation] + 1)
        if operation == "sum" and not operand.operands and text.startswith("-"):
            return f" - {text[1:]}"
        return f" {_SIGNS.get(operation, operation)} {text}"

    @functools.cache
    def visit(node: Formula) -> tuple[str, int]:
        operation, operands = node.operation, node.operands
        if node in names or not operands:
            return names.get(node) or node.name or f"{node.value:.8g}", _ATOM
        if operation == "element":
            return f"{within(operands[0], _ATOM)}[{node.value:g}]", _ATOM
        if operation == "index":
            return f"{node.name}[{within(operands[0], 0)}]", _ATOM
        binding = _BINDING.get(operation, _ATOM)
        if operation == "if":
            test, first, second = (within(one, 1) for one in operands)
            return f"{first} if {test} else {second}", binding
        if operation in ("not", "negative"):
            return ("not " if operation == "not" else "-") + within(operands[0], binding), binding
        if binding == _ATOM or len(operands) == 1:
            return f"{node.name or operation}({', '.join(within(o, 0) for o in operands)})", _ATOM
        first = within(operands[0], binding + (operation == "**"))
        return first + "".join(joined(operation, one) for one in operands[1:]), binding

    return visit(formula)[0]

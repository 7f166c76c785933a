"""Write formulas as device functions.

Nothing that a user wrote reaches the source: variables become places in the state `x`, and
parameters places in the constants `c`. The code has no branches, one operation to a line.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from autores._engine.devices import device, shifted, where, whole
from autores._spec.formulas import COMPARISONS, Formula, parameter

_LIBRARY = {"math": math, "np": np, "where": where, "whole": whole, "shifted": shifted}
_PATTERNS = {
    "sum": "{} + {}",
    "min": "where({1} < {0}, {1}, {0})",
    "max": "where({1} > {0}, {1}, {0})",
    "and": "{} & {}",
    "or": "{} | {}",
    "not": "not {}",
    "negative": "-{}",
    "abs": "abs({})",
    **{name: f"np.{name}({{}})" for name in ("floor", "ceil")},
    **{name: f"math.{name}({{}})" for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
    **{sign: f"{{}} {sign} {{}}" for sign in ("-", "*", "/", "//", "%", "**", *COMPARISONS)},
}


class Coder:
    """Collects the constants of all the functions written for one task."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self.variables = variables  # each name's place, as source
        self._places: dict[Formula, int] = {}
        self._blocks: dict[int, np.ndarray] = {}

    def place(self, constant: Formula) -> int:
        return self._places.setdefault(constant, len(self._places))

    def block(self, values: np.ndarray) -> int:
        """Store an array. `c[result]` says where it starts, so its size is not in the code."""
        place = self.place(parameter(0))
        self._blocks[place] = np.ravel(values)
        return place

    def constants(self) -> np.ndarray:
        head = np.array([constant.value for constant in self._places] + [0.0])
        end = len(head)
        for place, values in self._blocks.items():
            head[place], end = end, end + len(values)
        return np.concatenate([head, *self._blocks.values()])

    def function(self, signature: str, **variables: str) -> Body:
        return Body(self, signature, {**self.variables, **variables})

    def formula(self, name: str, formula: Formula) -> Callable[..., Any]:
        """A function of the state that returns the formula's value."""
        body = self.function(f"{name}(x, c)")
        body.add(f"return {body.number(formula)}")
        return body.build()


class Body:
    def __init__(self, coder: Coder, signature: str, variables: Mapping[str, str]) -> None:
        self.variables = dict(variables)
        self._coder = coder
        self._signature = signature
        self._lines: list[str] = []
        self._values: dict[Formula, str] = {}
        self._names: dict[str, str] = {}

    def add(self, *lines: str) -> None:
        self._lines += lines

    def forget(self) -> None:
        """Call after the state has changed, so that formulas are worked out again."""
        self._values.clear()
        self._names.clear()

    def temporary(self, source: str) -> str:
        if source not in self._names:
            self._names[source] = f"t{len(self._lines)}"
            self._lines.append(f"{self._names[source]} = {source}")
        return self._names[source]

    def number(self, formula: Formula) -> str:
        value = self._value(formula)
        return self.temporary(f"where({value}, 1.0, 0.0)") if formula.is_condition else value

    def condition(self, formula: Formula) -> str:
        if formula.operation == "number":
            return str(formula.value != 0)
        value = self._value(formula)
        return value if formula.is_condition else self.temporary(f"{value} != 0.0")

    def _value(self, formula: Formula) -> str:
        if formula not in self._values:
            self._values[formula] = self._write(formula)
        return self._values[formula]

    def _write(self, formula: Formula) -> str:
        operation, operands = formula.operation, formula.operands
        if operation == "number" and math.isfinite(formula.value):
            return f"({formula.value!r})"
        if formula.is_constant:
            return self.temporary(f"c[{self._coder.place(formula)}]")
        if operation == "variable":
            return self.temporary(self.variables[formula.name])
        if operation == "if":
            choices = ", ".join(map(self.number, operands[1:]))
            return self.temporary(f"where({self.condition(operands[0])}, {choices})")
        logical = operation in ("and", "or", "not")
        values = [(self.condition if logical else self.number)(operand) for operand in operands]
        pattern = _PATTERNS[operation]
        if operation in ("sum", "min", "max") or len(values) > 1:
            return functools.reduce(lambda a, b: self.temporary(pattern.format(a, b)), values)
        return self.temporary(pattern.format(values[0]))

    def build(self, **names: Any) -> Callable[..., Any]:
        """The device; `names` are the further devices, hooks and constants that it uses."""
        source = "\n    ".join([f"def {self._signature}:", *self._lines])
        namespace = {**_LIBRARY, **names}
        exec(source, namespace)
        return device(namespace[self._signature.partition("(")[0]])

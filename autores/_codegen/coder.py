"""Write formulas as inline functions.

Nothing that a user wrote reaches the source: variables become places in the state `x`, and
parameters places in the constants `c`. The code has no branches, one operation to a line. Long
lists of formulas become loops, so that a large model compiles about as soon as a small one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from autores._engine.inlining import Generated, inline, loose_sum, scratch, shifted, where, whole
from autores._engine.shapes import Family, families
from autores._spec.formulas import COMPARISONS, Formula

MANY = 64  # items, from which on a loop is written; fewer run faster written out
LONG = 128  # terms, from which on a sum gains from vector instructions
_FEWEST_ALIKE = 4
_LIBRARY = {"math": math, "np": np, "where": where, "whole": whole}
_LIBRARY |= {"scratch": scratch, "shifted": shifted, "loose_sum": loose_sum}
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

    def __init__(self, state: Sequence[str] = ()) -> None:
        self.slots = {name: slot for slot, name in enumerate(state)}
        self._head: list[float] = []
        self._places: dict[Formula, int] = {}
        self._blocks: dict[int, np.ndarray] = {}

    def row(self, values: Iterable[float]) -> int:
        """Store numbers side by side, from `c[result]` on."""
        start = len(self._head)
        self._head += values
        return start

    def place(self, constant: Formula) -> int:
        if constant not in self._places:
            self._places[constant] = self.row([constant.value])
        return self._places[constant]

    def block(self, values: np.ndarray) -> int:
        """Store an array. `c[result]` says where it starts, so its size is not in the code."""
        place = self.row([0.0])
        self._blocks[place] = np.ravel(values)
        return place

    def constants(self) -> np.ndarray:
        head = np.array([*self._head, 0.0], dtype=float)
        end = len(head)
        for place, values in self._blocks.items():
            head[place], end = end, end + len(values)
        return np.concatenate([head, *self._blocks.values()])

    def function(self, signature: str, **variables: str) -> Body:
        return Body(self, signature, variables)

    def rewritten(self, formula: Formula) -> Formula:
        """What is written in its place."""
        return formula

    def formula(self, name: str, formula: Formula) -> Generated:
        """A function of the state that returns the formula's value."""
        body = self.function(f"{name}(x, c)")
        body.add(f"return {body.number(formula)}")
        return body.build()


class Body:
    def __init__(
        self, coder: Coder, signature: str, variables: Mapping[str, str], prefix: str = "t"
    ) -> None:
        self.variables = dict(variables)  # the source of those that are not in the state
        self._coder, self._signature, self._prefix = coder, signature, prefix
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
            self._names[source] = self._assigned(source)
        return self._names[source]

    def _assigned(self, source: str) -> str:
        name = f"{self._prefix}{len(self._lines)}"
        self.add(f"{name} = {source}")
        return name

    def number(self, formula: Formula) -> str:
        value = self._value(formula)
        return self.temporary(f"where({value}, 1.0, 0.0)") if formula.is_condition else value

    def condition(self, formula: Formula) -> str:
        if formula.operation == "number":
            return str(formula.value != 0)
        value = self._value(formula)
        return value if formula.is_condition else self.temporary(f"{value} != 0.0")

    def fill(self, target: str, formulas: Sequence[Formula]) -> None:
        """Put the formulas' values in `target[0]`, `target[1]`, and so on."""
        found = families(formulas, self._coder.slots) if len(formulas) >= MANY else []
        looped = [family for family in found if len(family.indices) >= _FEWEST_ALIKE]
        for family in looped:
            self._fill_alike(target, family)
        done = {index for family in looped for index in family.indices}
        for index, formula in enumerate(formulas):
            if index not in done:
                self.add(f"{target}[{index}] = {self.number(formula)}")

    def array(self, formulas: Sequence[Formula]) -> str:
        """The name of a new array that holds their values."""
        name = self._assigned(f"scratch({len(formulas)})")
        self.fill(name, formulas)
        return name

    def _fill_alike(self, target: str, family: Family) -> None:
        sources = {name: self.number(formula) for name, formula in family.shared.items()}
        for name, column in family.constants.items():
            sources[name] = f"c[{self._coder.row(column.tolist())} + i]"
        for name, column in family.slots.items():
            sources[name] = f"x[{self._index(column.tolist())}]"
        loop = Body(self._coder, "", sources, prefix=f"t{len(self._lines)}_")
        loop.add(f"{target}[{self._index(family.indices)}] = {loop.number(family.formula)}")
        self.add(f"for i in range({len(family.indices)}):", *(f"    {one}" for one in loop._lines))

    def _index(self, indices: list[int]) -> str:
        if len(strides := set(np.diff(indices).tolist())) == 1:
            return f"{indices[0]} + {strides.pop()} * i"
        return f"whole(c[{self._coder.row(indices)} + i])"

    def _reduced(self, formula: Formula) -> str:
        """An operation on many operands."""
        loose = formula.operation == "sum" and len(formula.operands) >= LONG
        pattern = "loose_sum({}, {})" if loose else _PATTERNS[formula.operation]
        terms, test = self.array(formula.operands), " != 0.0" * formula.is_condition
        result = self._assigned(f"{terms}[0]{test}")
        step = pattern.format(result, f"({terms}[i]{test})")
        self.add(f"for i in range(1, {len(formula.operands)}):", f"    {result} = {step}")
        return result

    def _indexed(self, position: Formula, elements: Sequence[Formula]) -> str:
        at = self.number(position)
        valid = self.temporary(f"({at} >= 0) & ({at} < {len(elements)}) & ({at} == np.floor({at}))")
        first = self._coder.slots.get(elements[0].name, 0)
        places = [self._place(one.name) for one in elements if one.operation == "variable"]
        if all(element.is_constant for element in elements):
            array, first = "c", self._coder.row(element.value for element in elements)
        elif places == [f"x[{first + offset}]" for offset in range(len(elements))]:
            array = "x"
        else:
            array, first = self.array(elements), 0
        element = f"{array}[{first} + whole(where({valid}, {at}, 0.0))]"
        return self.temporary(f"where({valid}, {element}, math.nan)")

    def _place(self, name: str) -> str:
        return self.variables.get(name) or f"x[{self._coder.slots[name]}]"

    def _value(self, formula: Formula) -> str:
        if formula not in self._values:
            self._values[formula] = self._write(self._coder.rewritten(formula))
        return self._values[formula]

    def _write(self, formula: Formula) -> str:
        operation, operands = formula.operation, formula.operands
        if operation == "number" and math.isfinite(formula.value):
            return f"({formula.value!r})"
        if formula.is_constant:
            return self.temporary(f"c[{self._coder.place(formula)}]")
        if operation == "variable":
            return self.temporary(self._place(formula.name))
        if operation == "if":
            choices = ", ".join(map(self.number, operands[1:]))
            return self.temporary(f"where({self.condition(operands[0])}, {choices})")
        if operation == "index":
            return self._indexed(operands[0], operands[1:])
        if len(operands) >= MANY:
            return self._reduced(formula)
        logical = operation in ("and", "or", "not")
        values = [(self.condition if logical else self.number)(operand) for operand in operands]
        pattern = _PATTERNS[operation]
        if operation in ("sum", "min", "max") or len(values) > 1:
            return functools.reduce(lambda a, b: self.temporary(pattern.format(a, b)), values)
        return self.temporary(pattern.format(values[0]))

    def build(self, **names: object) -> Generated:
        """The function; `names` are the other functions, hooks and constants that it uses."""
        source = "\n    ".join([f"def {self._signature}:", *self._lines])
        namespace: dict[str, Any] = {**_LIBRARY, **names}
        exec(source, namespace)
        function = namespace[self._signature.partition("(")[0]]
        function.source = source  # for the compiler, since no file holds it
        return inline(function)

"""Which variables and formulas only ever hold whole numbers."""

from __future__ import annotations

from collections.abc import Collection

from autores._models.changes import ChangeModel
from autores._spec.formulas import Formula

_KEEP_WHOLE = {"sum", "-", "*", "negative", "abs", "min", "max"}


class WholeNumbers:
    """Tells whether a formula is whole, given the variables that are."""

    def __init__(self, variables: Collection[str]) -> None:
        self.variables = set(variables)
        self._known: dict[Formula, bool] = {}

    def __contains__(self, formula: Formula) -> bool:
        if formula not in self._known:
            self._known[formula] = self._is_whole(formula)
        return self._known[formula]

    def _is_whole(self, formula: Formula) -> bool:
        if formula.is_constant:
            return formula.value.is_integer()
        if formula.operation == "variable":
            return formula.name in self.variables
        if formula.operation == "if":
            return all(side in self for side in formula.operands[1:])
        is_closed = formula.operation in _KEEP_WHOLE
        return formula.is_condition or (is_closed and all(one in self for one in formula.operands))


def whole_numbers(model: ChangeModel) -> WholeNumbers:
    starts = model.initial_values.items()
    found = WholeNumbers([name for name, value in starts if value.is_integer()])
    assigned = [pair for change in model.changes for pair in change.assignments.items()]
    while spoiled := found.variables & {name for name, value in assigned if value not in found}:
        found = WholeNumbers(found.variables - spoiled)
    return found

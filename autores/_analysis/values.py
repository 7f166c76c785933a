"""The values that variables and formulas can take, where those are few.

The sets may hold values that never occur, since each variable is looked at alone.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from autores._analysis.events import Event, events_of
from autores._models.base import PathModel
from autores._spec.formulas import Formula, apply, conjuncts, evaluate, variable

Values = Mapping[str, tuple[float, ...]]  # in rising order; a variable with many is left out
FEW_VALUES = 8  # more than a part has stages of wear; fewer than a queue has places
_MOST_RESULTS = 1024  # of a formula
_MOST_TRIED, _MOST_AXES = 1_000_000, 32  # combinations of values; what NumPy allows
_A, _B = variable("a"), variable("b")


def values_of(model: PathModel, most: int = FEW_VALUES) -> Values:
    """The values of each variable that has no more than `most`."""
    events = events_of(model)
    if not events:
        return {}
    start = model.initial_values.items()
    known: dict[str, tuple[float, ...]] = {name: (value,) for name, value in start}
    stale = set(model.variables)
    while stale:
        before, stale = stale, set()
        for event in events:
            for name, formula in event.assignments.items():
                depends_on = {name, *formula.variables, *event.possible.variables}
                if name not in known or before.isdisjoint(depends_on):
                    continue
                more = _assigned(event, name, known)
                if more is None or len({*known[name], *more}) > most:
                    del known[name]
                    stale.add(name)
                elif not set(more) <= set(known[name]):
                    known[name] = tuple(sorted({*known[name], *more}))
                    stale.add(name)
    return known


def _assigned(event: Event, name: str, known: Values) -> tuple[float, ...] | None:
    formula = event.assignments[name]
    reads = formula.variables | event.possible.variables
    allowed = {one: known[one] for one in reads if one in known}
    for condition in conjuncts(event.possible):
        if len(condition.variables) == 1 and condition.variables <= allowed.keys():
            [read] = condition.variables
            values = np.array(allowed[read])
            allowed[read] = tuple(values[evaluate(condition, {read: values}) != 0].tolist())
            if not allowed[read]:
                return ()
    return Ranges(allowed).of(formula)


def may_hold(condition: Formula, values: Values) -> bool:
    """False only if its variables have few values, and it is false for them all."""
    names = sorted(condition.variables)
    sizes = [len(values[name]) if name in values else math.inf for name in names]
    if len(names) > _MOST_AXES or math.prod(sizes) > _MOST_TRIED:
        return True
    grids = np.meshgrid(*(values[name] for name in names), sparse=True)
    return bool(np.any(evaluate(condition, dict(zip(names, grids, strict=True)))))


class Ranges:
    """The values of formulas, given those of their variables."""

    def __init__(self, values: Values) -> None:
        self.values = values
        self._found: dict[Formula, tuple[float, ...] | None] = {}

    def of(self, formula: Formula) -> tuple[float, ...] | None:
        """In rising order; None if they are many or not known."""
        if formula not in self._found:
            found = self._find(formula)
            if found is None or not np.isfinite(found).all():
                self._found[formula] = None
            else:
                self._found[formula] = tuple(np.unique(found).tolist())
        return self._found[formula]

    def _find(self, formula: Formula) -> np.ndarray | None:
        if formula.is_constant:
            return np.array([formula.value])
        if len(formula.variables) == 1 and formula.variables <= self.values.keys():
            [name] = formula.variables
            return np.asarray(evaluate(formula, {name: np.array(self.values[name])}))
        if formula.is_condition and not formula.size:
            return np.array([0.0, 1.0])
        if not formula.operands or any(operand.size for operand in formula.operands):
            return None
        chooses = formula.operation == "if"
        ranges = [self.of(operand) for operand in formula.operands[chooses:]]
        sets = [np.array(found) for found in ranges if found is not None]
        if len(sets) < len(ranges):
            return None
        if chooses:
            return np.concatenate(sets)
        if len(sets) == 1:
            return np.asarray(evaluate(apply(formula.operation, _A), {"a": sets[0]}))
        total, operation = sets[0], apply(formula.operation, _A, _B)
        for more in sets[1:]:
            total = np.unique(evaluate(operation, {"a": total[:, None], "b": more}))
            if len(total) > _MOST_RESULTS:
                return None
        return total

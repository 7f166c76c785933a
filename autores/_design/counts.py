"""Whether a parameter counts something, as a buffer's size does, or is continuous."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from autores._design.points import Points
from autores._errors import InputError
from autores._measures.path_task import PathTask
from autores._measures.static import FormulaTask
from autores._measures.tracing import trace
from autores._spec.formulas import COMPARISONS, Formula, apply, evaluate, nodes_of
from autores._study import Study

_STATES = 200


def why_whole(points: Points, low: float, high: float) -> str | None:
    """A clause on why the parameter takes whole values; None if nothing shows that it does."""
    usual = points.base.parameters.get(points.parameter, 0) if points.base else 0
    first = math.ceil(low)
    if isinstance(usual, list) or usual % 1 or first + 1 > high:
        return None
    study = points.study(first)
    try:
        between = points.study(first + 0.5)
    except (InputError, TypeError):  # the latter from range() or the like, in a Python model
        return "the model refuses a fraction"
    pairs = zip(_whole_margins(study), _whole_margins(between), strict=False)
    if any(before and not after for before, after in pairs):
        return "the model compares it with a count"
    return None


def _whole_margins(study: Study) -> list[bool]:
    """For each comparison in the study, whether its two sides always differ by a whole number."""
    task, rng = study._measure.typical_task(), np.random.default_rng(0)
    if isinstance(task, PathTask):
        rules, states = task.rules, trace(task, rng, _STATES).states
        guards = [change.when for change in getattr(task.model, "changes", ())]
        margins = _margins([rules.payoff, rules.rate, rules.entry, rules.ends, *guards])
        values = [task.model.values(margin, states) for margin in margins]
    elif isinstance(task, FormulaTask):
        inputs = task.model.inputs(rng.normal(size=(task.dimension, _STATES)))
        values = [evaluate(margin, inputs) for margin in _margins([task.value])]
    else:
        values = []
    return [bool(np.all(np.round(value) == value)) for value in values]


def _margins(formulas: Iterable[Formula | None]) -> list[Formula]:
    """In an order that their form fixes, so that those of two studies line up."""
    nodes = reversed(nodes_of(*filter(None, formulas)))
    return [apply("-", *node.operands) for node in nodes if node.operation in COMPARISONS]

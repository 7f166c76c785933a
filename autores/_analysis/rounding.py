"""Keep rounding from deciding a tie, so that the unit of time never changes an answer.

Three ticks of 0.1 end just after 0.3 in floating point, and three ticks of 1 end exactly at 3.
"""

from __future__ import annotations

import numpy as np

from autores._models.base import PathModel
from autores._models.gsmp import TIE, Gsmp
from autores._models.inputs import DrivenModel
from autores._models.recursion import Queue, Ruin
from autores._spec.formulas import COMPARISONS, Formula, apply, evaluate, linear_form, parameter


def horizon_slack(model: PathModel, horizon: float) -> float:
    """How far past the horizon an event still counts as on it; 0 where none can fall on it."""
    if isinstance(model, Gsmp):
        has_atoms = not all(delay.distribution.is_continuous for delay in model.delays)
    elif isinstance(model, DrivenModel) and model.continuous:
        has_atoms = not (model.duration and model.inputs[model.duration].is_continuous)
    else:
        has_atoms = False
    return TIE * horizon if has_atoms else 0.0


def resolution(model: PathModel) -> np.ndarray:
    """For each slot of a state's key, by how much two values may differ and still be the same."""
    if isinstance(model, Gsmp):
        return model.resolution
    return np.full(len(model.keys(model.start)), _lattice_resolution(model))


def _lattice_resolution(model: PathModel) -> float:
    """That of a wait or a surplus, which is a sum of times, if these have atoms."""
    if not isinstance(model, Queue | Ruin) or any(d.is_continuous for d in model.inputs.values()):
        return 0.0
    shares = np.linspace(0.01, 0.99, 25)
    values = {name: law.quantile(shares) for name, law in model.inputs.items()}
    values["interarrival"] = values["interarrival"][::-1]  # so as to give the largest steps
    name, start = model.variables[0], model.start[0]
    steps = evaluate(model.whole_step()[name], {**values, name: start}) - start
    return TIE * float(np.abs(steps[np.isfinite(steps)]).max(initial=0.0))


def with_exact_ties(formula: Formula, model: PathModel) -> Formula:
    """The formula, with a wait or a surplus taken to be at any level that it is all but at."""
    if not (tolerance := _lattice_resolution(model)):
        return formula

    def visit(node: Formula) -> Formula:
        if not node.operands:
            return node
        if node.operation in COMPARISONS and (form := linear_form(apply("-", *node.operands))):
            slack = parameter(tolerance * sum(abs(slope.value) for slope in form[0].values()))
            gap = apply("-", *node.operands)
            is_tie = apply("<=", apply("abs", gap), slack)
            return apply(node.operation, apply("if", is_tie, 0, gap), 0)
        return apply(node.operation, *map(visit, node.operands))

    return visit(formula)

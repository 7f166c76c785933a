"""A stable linear recursion with normal inputs has a normal equilibrium, in which it can start."""

from __future__ import annotations

import numpy as np

from autores._models.distributions import Normal
from autores._models.recursion import Recursion
from autores._spec.formulas import Formula, apply, linear_form, parameter, variable

Array = np.ndarray
_MOST_VARIABLES = 60  # the start takes as many terms as their square
_DOUBLINGS = 40  # a memory of more than about 1e10 steps is as good as none that ends
_FORGOTTEN = 1e-30


def equilibrium_of(model: Recursion) -> tuple[dict[str, Formula], list[str]] | None:
    """Each variable at a typical moment, in terms of standard normal inputs, and their names."""
    names, count = [*model.variables, *model.inputs], len(model.variables)
    laws = [law for law in model.inputs.values() if isinstance(law, Normal)]
    if model.continuous or count > _MOST_VARIABLES or not 0 < len(laws) == len(model.inputs):
        return None
    rows = []
    for name in model.variables:
        if (form := linear_form(model.update.get(name, variable(name)))) is None:
            return None
        rows.append([*(form[0][n].value if n in form[0] else 0.0 for n in names), form[1].value])
    memory, drive, offset = np.split(np.array(rows), [count, len(names)], axis=1)
    mean = offset[:, 0] + drive @ [law.mean for law in laws]
    drive = drive * [law.sd for law in laws]
    covariance = drive @ drive.T
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):  # each round doubles the steps since the start
            mean, covariance = mean + memory @ mean, covariance + memory @ covariance @ memory.T
            memory = memory @ memory
    if not (np.abs(memory).max() < _FORGOTTEN and np.isfinite(covariance).all()):
        return None
    draws = [f"·start{index}" for index in range(count)]  # no user's name can clash with them
    starts = {}
    for name, centre, row in zip(model.variables, mean, _root(covariance), strict=True):
        terms = (apply("*", parameter(a), variable(z)) for a, z in zip(row, draws, strict=True))
        starts[name] = apply("sum", parameter(centre), *terms)
    return starts, draws


def _root(covariance: Array) -> Array:
    """By way of the correlations, since the variables' units may be far apart."""
    scales = np.sqrt(covariance.diagonal())
    units = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    return scales[:, None] * vectors * np.sqrt(values.clip(0))

"""A stable linear recursion with normal inputs: its equilibrium, and how soon it gets there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from autores._models.distributions import FARTHEST_SCORE, Normal
from autores._models.recursion import Recursion
from autores._spec.formulas import Formula, apply, linear_form, parameter, variable

Array = np.ndarray
_MOST_VARIABLES = 60  # the start takes as many terms as their square
_DOUBLINGS = 40  # a memory of more than about 1e10 steps is as good as none that ends
_FORGOTTEN = 1e-30
_LEAST_SPREAD = 1e-7  # in standard deviations, for a direction that no noise reaches
_SETTLED = 1e-3  # the relative change in the chance of an event that is left to come


@dataclass(frozen=True)
class Equilibrium:
    model: Recursion
    memory: Array  # each variable's coefficients on the last state
    mean: Array
    covariance: Array

    def as_formulas(self) -> tuple[dict[str, Formula], list[str]]:
        """Each variable at a typical moment, from standard normal inputs; and their names."""
        names, starts = self.model.variables, {}
        draws = [f"·start{index}" for index in range(len(names))]  # unlike any user's name
        for name, centre, row in zip(names, self.mean, _root(self.covariance), strict=True):
            terms = (apply("*", parameter(a), variable(z)) for a, z in zip(row, draws, strict=True))
            starts[name] = apply("sum", parameter(centre), *terms)
        return starts, draws

    def settling_steps(self, most: int) -> int | None:
        """After which neither the start nor a usual state bears on any event, however rare."""
        scales = np.sqrt(self.covariance.diagonal())
        if not scales.all():
            return None
        left = np.c_[_root(self.covariance), FARTHEST_SCORE * (self.model.start - self.mean)]
        # Collinear variables can hide a difference, on which a target may turn.
        axes, spreads, _ = np.linalg.svd(left[:, :-1] / scales[:, None])
        whitening = axes.T / np.maximum(spreads, _LEAST_SPREAD)[:, None] / scales
        for steps in range(1, most):
            left = self.memory @ left
            if np.linalg.norm(whitening @ left) < _SETTLED:
                return steps
        return None


def equilibrium_of(model: Recursion) -> Equilibrium | None:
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
    drive, power = drive * [law.sd for law in laws], memory
    covariance = drive @ drive.T
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):  # each round doubles the steps since the start
            mean, covariance = mean + power @ mean, covariance + power @ covariance @ power.T
            power = power @ power
    if not (np.abs(power).max() < _FORGOTTEN and np.isfinite(covariance).all()):
        return None
    return Equilibrium(model, memory, mean, covariance)


def _root(covariance: Array) -> Array:
    """By way of the correlations, since the variables' units may be far apart."""
    scales = np.sqrt(covariance.diagonal())
    units = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    return scales[:, None] * vectors * np.sqrt(values.clip(0))

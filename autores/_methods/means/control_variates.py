"""Control variates: subtract what quantities with known means reveal of a sample's luck.

The pilot regresses the value on all the controls at once. Its coefficients are then frozen, so the
samples of a run are independent and unbiased.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._errors import InputError
from autores._kernels.given_uniforms import Outcomes
from autores._methods.base import Configuration
from autores._methods.means.base import MeanMethod, completed, pilot_size
from autores._methods.means.integrands import Integrand, Seed
from autores._models.distributions import Array

_MISFIT = 5.0  # standard errors, by which a control may miss its declared mean


class ControlVariates(MeanMethod):
    name = "control-variates"

    def prepare(
        self, integrand: Integrand, steps: float, context: PilotContext
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        count = pilot_size(integrand, steps, context)
        seen = _checked(integrand, context.seed(), count, int(20 * count * steps))
        completed(seen, count, context)
        gaps, spreads = seen.controls.mean(axis=0), seen.controls.std(axis=0)
        used = spreads > 1e-12 * np.abs(gaps)
        if not used.any():
            raise PilotFailed("no control varies, and no input has a finite variance")
        for index in np.flatnonzero(used[: integrand.declared]):
            if abs(gaps[index]) > _MISFIT * spreads[index] / math.sqrt(count):
                raise PilotFailed(
                    f"control {index + 1} in measure.controls averages {gaps[index]:+.3g} "
                    "from its declared mean, so that mean is probably wrong"
                )
        coefficients = np.zeros(len(used))
        scaled = (seen.controls[:, used] - gaps[used]) / spreads[used]
        slopes, explained = _regression(scaled, seen.values - seen.values.mean())
        coefficients[used] = slopes / spreads[used]
        context.stage(self.name, samples=count, explained=explained)
        return {"controls": int(used.sum()), "explained": explained}, {"coefficients": coefficients}

    def samples(
        self, integrand: Integrand, config: Configuration, seed: Seed, count: int, max_steps: int
    ) -> tuple[Array, int]:
        found = _checked(integrand, seed, count, max_steps)
        return found.values - found.controls @ config.arrays["coefficients"], found.steps


def _checked(integrand: Integrand, seed: Seed, count: int, max_steps: int) -> Outcomes:
    found = integrand.sample(seed, count, max_steps, controls=True)
    if not (finite := np.isfinite(found.controls[:, : integrand.declared]).all(axis=0)).all():
        raise InputError(
            f"measure.controls: control {np.argmin(finite) + 1} is not always a finite number. "
            "Guard it with 'a if c else b', or remove it."
        )
    return found


def _regression(controls: Array, values: Array) -> tuple[Array, float]:
    """The slopes, shrunk by what chance alone would explain, and the variance's share explained."""
    count, unknowns = controls.shape
    unit = float(np.abs(values).max())
    if not unit or count <= unknowns + 1:
        return np.zeros(unknowns), 0.0
    values = values / unit
    slopes = np.linalg.lstsq(controls, values, rcond=1e-8)[0]
    total, left = values @ values, np.square(values - controls @ slopes).sum()
    by_chance = unknowns * left / (count - unknowns - 1)
    real = max(total - left - by_chance, 0.0)
    return slopes * unit * (real / (total - left) if real else 0.0), float(real / total)

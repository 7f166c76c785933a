"""Stratified sampling along the direction in which the value changes most.

Normal space is cut across that direction into slices of equal probability, and a block has one
point in each. This removes whatever the position along the direction explains, linear or not.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from autores._engine.pilots import PilotContext
from autores._kernels.given_uniforms import Outcomes
from autores._methods.base import Configuration
from autores._methods.means.base import BlockMethod, completed, pilot_size
from autores._methods.means.integrands import Integrand
from autores._models.distributions import Array


class Stratified(BlockMethod):
    name = "stratified"

    def prepare(
        self, integrand: Integrand, steps: float, context: PilotContext
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        block = self.block_size(integrand, steps, context)
        rng, count = np.random.default_rng(context.seed()), pilot_size(integrand, steps, context)
        points = rng.standard_normal((count, integrand.dimension))
        seen = integrand.in_normal_space(points, rng, int(20 * count * steps))
        values = completed(seen, count, context).values - seen.values.mean()
        direction = np.ones(integrand.dimension)
        if values.any():
            values /= np.abs(values).max()
            direction = values @ points / count
            if count > 4 * integrand.dimension:  # two more sweeps come close to least squares
                for _ in range(2):
                    direction += (values - points @ direction) @ points / count
        return {"block": block}, {"direction": direction / np.linalg.norm(direction)}

    def blocks(
        self,
        integrand: Integrand,
        config: Configuration,
        rng: np.random.Generator,
        count: int,
        steps: int,
    ) -> Outcomes:
        from scipy.special import ndtri

        block, direction = config.settings["block"], config.arrays["direction"]
        shares = (np.arange(block) + rng.random((count, block))).ravel() / block
        points = rng.standard_normal((len(shares), integrand.dimension))
        along = ndtri(shares.clip(2.0**-60, 1 - 2.0**-53))
        points += np.outer(along - points @ direction, direction)
        return integrand.in_normal_space(points, rng, steps)

"""Latin hypercube sampling: within a block, every coordinate is stratified at once.

This removes the part of the variance that is a sum of effects of single coordinates.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from autores._engine.pilots import PilotContext
from autores._kernels.given_uniforms import Outcomes
from autores._methods.base import Configuration
from autores._methods.means.base import BlockMethod
from autores._methods.means.integrands import Integrand
from autores._models.distributions import Array


class LatinHypercube(BlockMethod):
    name = "latin-hypercube"

    def prepare(
        self, integrand: Integrand, steps: float, context: PilotContext
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"block": self.block_size(integrand, steps, context)}, {}

    def blocks(
        self,
        integrand: Integrand,
        config: Configuration,
        rng: np.random.Generator,
        count: int,
        steps: int,
    ) -> Outcomes:
        block = config.settings["block"]
        slices = rng.random((count, integrand.dimension, block))
        slices += np.arange(block)
        points = rng.permuted(slices, axis=2, out=slices).transpose(0, 2, 1)
        return integrand.in_cube(points.reshape(-1, integrand.dimension) / block, rng, steps)

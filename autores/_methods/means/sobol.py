"""Randomised quasi-Monte Carlo with a scrambled Sobol' net.

The pilot scrambles one net. Each block is that net under a random digital shift of its own, which
keeps the points evenly spread and makes the blocks independent and unbiased.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from autores._engine.budget import compiling
from autores._engine.pilots import PilotContext, PilotFailed
from autores._kernels.given_uniforms import Outcomes
from autores._methods.base import Configuration
from autores._methods.means.base import BlockMethod
from autores._methods.means.integrands import Integrand
from autores._models.distributions import Array

_NET_BITS, _BITS = 30, 52


class Sobol(BlockMethod):
    name = "sobol"

    def prepare(
        self, integrand: Integrand, steps: float, context: PilotContext
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        block = self.block_size(integrand, steps, context)
        if block & (block - 1):
            raise PilotFailed(f"a block of {block:,} points is no power of 2, as a net must be")
        with compiling:
            from scipy.stats import qmc

        rng = np.random.default_rng(context.seed())
        net = qmc.Sobol(integrand.dimension, bits=_NET_BITS, seed=rng).random(block)
        return {"block": block}, {"net": (net * 2**_NET_BITS).astype(np.int32)}

    def blocks(
        self,
        integrand: Integrand,
        config: Configuration,
        rng: np.random.Generator,
        count: int,
        steps: int,
    ) -> Outcomes:
        net = config.arrays["net"].astype(np.int64) << (_BITS - _NET_BITS)
        shifts = rng.integers(2**_BITS, size=(count, 1, integrand.dimension))
        points = (net ^ shifts).reshape(-1, integrand.dimension) * 2.0**-_BITS
        return integrand.in_cube(points, rng, steps)

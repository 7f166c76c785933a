"""Antithetic variates: one sample is the mean at a point and at its mirror image.

Where the value rises or falls with each input, the luck of the one offsets that of the other.
"""

from __future__ import annotations

from autores._methods.base import Configuration
from autores._methods.means.base import MeanMethod
from autores._methods.means.integrands import Integrand, Seed
from autores._models.distributions import Array


class Antithetic(MeanMethod):
    name = "antithetic"

    def samples(
        self, integrand: Integrand, config: Configuration, seed: Seed, count: int, max_steps: int
    ) -> tuple[Array, int]:
        one = integrand.sample(seed, count, max_steps)
        other = integrand.sample(seed, count, max_steps - one.steps, mirrored=True)
        pairs = min(len(one.values), len(other.values))
        return (one.values[:pairs] + other.values[:pairs]) / 2, one.steps + other.steps

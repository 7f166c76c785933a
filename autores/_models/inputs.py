"""Models driven by independent inputs, drawn afresh each step, and the tilts of those inputs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from autores._models.base import PathModel, Tilts
from autores._models.distributions import Discrete, Distribution
from autores._models.samplers import build_law, sampler_for
from autores._spec.formulas import Formula


class InputTilts(Tilts):
    """One exponential tilt θ for each input. A path notes its steps and each input's sum."""

    def __init__(self, inputs: Mapping[str, Distribution], gentle: bool = False) -> None:
        self.names = list(inputs)
        self.samplers = [sampler_for(law, gentle) for law in inputs.values()]
        self.neutral = np.zeros(len(inputs))
        self._varies = [
            not (isinstance(d, Discrete) and len(d.values) == 1) for d in inputs.values()
        ]
        self.statistics = 1 + len(inputs)

    def law(self, tilt: np.ndarray, weigh_only: bool = False) -> np.ndarray:
        return build_law(self.samplers, tilt, weigh_only)

    def fit(self, statistics: np.ndarray, weights: np.ndarray, previous: np.ndarray) -> np.ndarray:
        steps, *sums = weights @ statistics
        if not steps:
            return previous
        # A constant has no tilt, though rounding may move its mean.
        triples = zip(self.samplers, sums, self._varies, strict=True)
        return np.array([s.tilt_for(t / steps) if varies else 0.0 for s, t, varies in triples])

    def scaled(self, tilt: np.ndarray, strength: float) -> np.ndarray:
        highest = np.array([sampler.bounds[1] for sampler in self.samplers])
        return np.minimum(tilt * strength, (tilt + highest) / 2)

    def describe(self, tilt: np.ndarray) -> dict[str, object]:
        triples = zip(self.names, self.samplers, tilt.tolist(), strict=True)
        return {"inputs": {name: sampler.describe(theta) for name, sampler, theta in triples}}


class DrivenModel(PathModel):
    """Its event is the tuple of the inputs' values."""

    inputs: Mapping[str, Distribution]
    duration: str | None = None  # the input that is the time until the event
    duration_variable: str | None = None  # or the variable that is
    always_tilted = True

    @cached_property
    def input_tilts(self) -> InputTilts:
        return InputTilts(self.inputs)

    def tilts(self, visited: np.ndarray) -> Tilts | None:
        return InputTilts(self.inputs, gentle=True) if self.inputs else None

    def true_law(self) -> np.ndarray:
        return self.input_tilts.law(self.input_tilts.neutral)

    def random_walk(self, score: Formula) -> tuple[np.ndarray, float] | None:
        """If a step adds a·inputs + b to the score, away from any barrier: a and b."""
        return None

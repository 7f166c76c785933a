"""What the static methods share: their random numbers and their report."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np

from autores._engine.pilots import Inconclusive, PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Method
from autores._models.distributions import Array

MANY_DIMENSIONS = 30  # with fewer, hits alone show a region's place and shape well
_MOST_NUMBERS = 4e6  # in the points that a pilot holds at once, which bounds memory


def generator(seed: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))  # the fastest that NumPy has


def affordable(
    task: StaticTask, allowed: int, wanted: int, fewest: int = 30, numbers: float = 0
) -> int:
    """How many points a pilot takes at once: fewer if they are dear, or have many dimensions."""
    held = max((numbers or 200 * wanted) / task.dimension, wanted / 20)
    return int(max(fewest, min(allowed, wanted, held, _MOST_NUMBERS / task.dimension)))


def sizes_at(task: StaticTask, context: PilotContext, points: Array) -> Array:
    """The magnitude of the value at each point; 0 where it is undefined."""
    context.spend(points.shape[1])
    return np.fmax(np.abs(task.values(points, strict=False)), 0)


def hit_among(task: StaticTask, context: PilotContext, points: Array) -> Array:
    return sizes_at(task, context, points) > 0


def weighted_tally(found: Iterable[tuple[Array, Array]], size: int, cut_off: bool = False) -> Tally:
    """Of `size` points, from the values and log weights of the hits in each chunk of them."""
    values, logs = map(np.concatenate, zip(*found, strict=True))
    exponent = int(logs.max() / math.log(2)) if len(logs) else 0
    values *= np.exp(logs - exponent * math.log(2))
    return Tally.of(values, size, exponent, steps=size, cut_off=int(cut_off))


class StaticMethod(Method[StaticTask]):
    serves = StaticTask

    def audit(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        try:
            return self.missed(task, config, tally, context)
        except PilotFailed as failure:
            raise Inconclusive(f"a search for what it misses failed, since {failure}") from None

    @abstractmethod
    def missed(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        """A sentence on a part of the mean that the configuration misses, if a search finds one.

        Raises `PilotFailed` if the search cannot be made.
        """

    def details(self, task: StaticTask, config: Configuration, tally: Tally) -> dict[str, object]:
        found: dict[str, Any] = {}
        if task.is_probability and task.alone and 0 < tally.mean < 1:
            found["reliability_index"] = -NormalDist().inv_cdf(tally.mean)
        if "design_points" in config.arrays:
            pairs = zip(config.arrays["design_points"], config.arrays["design_shares"], strict=True)
            found["design_points"] = [
                {
                    "share": float(share),
                    "distance": float(np.linalg.norm(point)),
                    "inputs": task.model.describe(point),
                }
                for point, share in pairs
            ]
        if "importance" in config.arrays:
            shares = config.arrays["importance"].tolist()
            found["importance"] = dict(zip(task.model.blocks, shares, strict=True))
        return found

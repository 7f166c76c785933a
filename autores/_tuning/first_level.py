"""Where the search for a quantile starts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from autores._measures.static import StaticTask

_SEEN = 30  # plain values above the level
_KEPT = 0.2  # of the points, at each stage of subset simulation
_MOVES = 5  # of each point, at each stage
_MOST_POINTS, _FEWEST_POINTS, _MOST_NUMBERS = 2000, 100, 2e6
_ACCEPTED = 0.4  # the share of moves at which they mix best (Papaioannou and others)
_STREAM = 4


class Start(NamedTuple):
    level: float
    scale: float  # about the rise in the level that makes the tail e times rarer
    steps: int = 0  # that it took


def from_plain(values: np.ndarray, tail: float) -> Start:
    """As far out as plain values can tell."""
    share = min(max(tail, _SEEN / len(values)), max(tail, 0.5))
    level = float(np.quantile(values, 1 - share, method="lower"))
    beyond = values[values > level] - level
    return Start(level, float(np.median(beyond) / math.log(2) if len(beyond) else 0) or 1.0)


def by_subsets(task: StaticTask, tail: float, seed: int, steps: float) -> Start | None:
    """Subset simulation (Au and Beck) on the task's value, in about so many steps, if that will do.

    The pilots of static methods are dear, and this spares them the way out to the quantile.
    """
    stages = math.ceil(math.log(tail) / math.log(_KEPT))
    count = int(min(steps / (stages * _MOVES), _MOST_POINTS, _MOST_NUMBERS / task.dimension))
    if count < _FEWEST_POINTS:
        return None
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
    points = rng.normal(size=(task.dimension, count))
    values, chance, spread, spent = task.values(points), 1.0, 0.6, count
    while chance * _KEPT > tail:
        level = np.quantile(values, 1 - _KEPT, method="lower")
        if not len(above := np.flatnonzero(values > level)):
            break
        chance *= len(above) / count
        chosen = np.resize(rng.permutation(above), count)
        points, values = points[:, chosen], values[chosen]
        for _ in range(_MOVES):
            moved = math.sqrt(1 - spread**2) * points + spread * rng.normal(size=points.shape)
            found = task.values(moved, strict=False)
            taken = found > level
            points[:, taken], values[taken] = moved[:, taken], found[taken]
            spread = min(spread * math.exp(taken.mean() - _ACCEPTED), 1.0)
        spent += _MOVES * count
    return from_plain(values, min(tail / chance, 0.9))._replace(steps=spent)

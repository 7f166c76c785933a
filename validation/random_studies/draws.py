"""Random choices, rounded so that a study reads like one that a person wrote."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeVar

from numpy.random import Generator

from validation.laws import Law, law

T = TypeVar("T")


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[rng.integers(len(choices))]


def whole(rng: Generator, low: int, high: int) -> int:
    return int(rng.integers(low, high + 1))


def between(rng: Generator, low: float, high: float) -> float:
    return round(rng.uniform(low, high), 2)


def spread(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return rounded(math.exp(rng.uniform(math.log(low), math.log(high))))


def duration(rng: Generator, mean: float) -> Law:
    """A continuous time that is not exponential."""
    shape = pick(
        rng,
        [
            law("weibull", shape=between(rng, 0.7, 3), scale=1),
            law("lognormal", mu=0, sigma=between(rng, 0.3, 1.2)),
            law("gamma", shape=between(rng, 0.7, 4), scale=1),
            law("uniform", low=between(rng, 0, 0.8), high=1),
        ],
    )
    return shape.times(rounded(mean / shape.mean))

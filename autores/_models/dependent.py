"""Inputs of a static model whose distribution depends on earlier inputs in more than its scale.

Each is a function of a standard normal draw and of its arguments, at every point anew.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from autores._engine.libraries import scipy

Array = np.ndarray
_ROUND_TRIP = 1e-4  # by which the tail beyond a quantile may miss, relatively
_RESOLUTION = 1e-9  # a quantile this close to a value is as good as floats allow
_MOST_DOUBLINGS = 60


@dataclass(frozen=True)
class DependentQuantile:
    """NaN where the arguments are invalid, or SciPy cannot compute the value."""

    family: str  # in `scipy.stats`
    keywords: tuple[str, ...]  # the names of the last arguments

    def __call__(self, score: Array, *arguments: Array) -> Array:
        family = getattr(scipy("stats"), self.family)
        score, *given = np.broadcast_arrays(score, *arguments)
        tail, values = scipy("special").ndtr(-np.abs(score)), np.empty(score.shape)
        find = _whole_quantile if hasattr(family, "pmf") else _real_quantile
        unnamed = len(given) - len(self.keywords)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for upper, side in ((True, score > 0), (False, ~(score > 0))):
                own = [argument[side] for argument in given]
                law = _Law(
                    family, own[:unnamed], dict(zip(self.keywords, own[unnamed:], strict=True))
                )
                values[side] = find(law, np.maximum(tail[side], 1e-300), upper)
        return values + 0.0 / (values == values)  # raises the flag by which a NaN is noticed


@dataclass(frozen=True)
class _Law:
    """Quicker to make than a frozen distribution."""

    family: Any
    unnamed: list[Array]
    named: dict[str, Array]

    def __call__(self, function: str, *at: Array) -> Any:
        return getattr(self.family, function)(*at, *self.unnamed, **self.named)


def _real_quantile(law: _Law, tail: Array, upper: bool) -> Array:
    values = law("isf" if upper else "ppf", tail)
    blur = _RESOLUTION * np.abs(values) + 1e-300
    tails = np.sort(
        [law("sf" if upper else "cdf", values + step) for step in (-blur, blur)], axis=0
    )
    is_right = (tails[0] <= tail * (1 + _ROUND_TRIP)) & (tails[1] >= tail * (1 - _ROUND_TRIP))
    return np.where(is_right, values, np.nan)


def _whole_quantile(law: _Law, tail: Array, upper: bool) -> Array:
    """By bisection, since SciPy's own works from 1 − tail."""

    def is_enough(values: Array) -> Array:
        return law("sf", values) <= tail if upper else law("cdf", values) >= tail

    mean, least = np.floor(law("mean")), law("support")[0]
    middle = np.where(np.isfinite(mean), mean, least) + np.zeros(tail.shape)
    low, high = middle - 2, middle + 2
    for _ in range(_MOST_DOUBLINGS):
        too_high, too_low = is_enough(low), ~is_enough(high) & np.isfinite(middle)
        if not (too_high | too_low).any():
            break
        low, high = low - too_high * (high - low), high + too_low * (high - low)
    for _ in range(_MOST_DOUBLINGS):
        if not (high - low > 1).any():
            break
        enough = is_enough(half := np.floor((low + high) / 2))
        low, high = np.where(enough, low, half), np.where(enough, half, high)
    return high

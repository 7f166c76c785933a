"""The points at which a fast way of calling a static function is compared with plain calls."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

Array = np.ndarray
SPREADS = (2, 4, 8, 16)  # the standard deviations of the far points, in normal space
FAR_POINTS = 128  # at each of those
_FARTHEST = 37  # beyond this, a normal tail is 0 in floating point
_POINTS_PER_CHECK = 2048  # besides the highest and the lowest value of each call
_FEWEST_PER_CHECK = 8  # so that small calls of a costly function do not pay double


def far_points(dimension: int, count: int) -> Iterator[Array]:
    """Half of them lean one way in every input, as a target that needs all of many inputs does."""
    rng = np.random.default_rng(1)
    for spread in SPREADS:
        points = rng.standard_normal((dimension, count))
        points[:, ::2] *= spread
        points[:, 1::2] += spread * rng.standard_normal(count // 2)
        yield points.clip(-_FARTHEST, _FARTHEST)


def extremes_first(values: Array) -> Array:
    """The places of the values, from both ends by turns: for a target, hits and misses."""
    order = np.argsort(values, kind="stable")
    return np.column_stack([order[::-1], order]).ravel()[: len(order)]


def spot_checks(values: Array) -> Array:
    """The places to check during a run. They depend on the values alone, so a seed fixes them."""
    if not (most := len(values) // _FEWEST_PER_CHECK):
        return np.arange(0)
    places = [values.argmax(), values.argmin(), *range(len(values) - 1, -1, -_POINTS_PER_CHECK)]
    return np.array(places[:most])

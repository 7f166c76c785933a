"""Fit a normal law to weighted points, keeping only what stands out from the noise.

In d dimensions a plain fit to n points multiplies the variance by about exp(d² / 2n). So the
covariance here is a diagonal plus a few axes, and every figure is shrunk.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autores._models.distributions import Array

_NARROWEST = 1e-10  # a variance; below it the density would lose its digits
_MOST_FOR_AXES = 200  # dimensions in which every axis is looked at


@dataclass(frozen=True)
class Gaussian:
    """mean + scale × y, where y has `variances` along the rows of `axes` and 1 across them."""

    mean: Array
    scale: Array
    axes: Array
    variances: Array
    settled: bool = False  # known more closely than a fit to points would know it

    @classmethod
    def upright(cls, mean: Array, sd: Array | float = 1.0) -> Gaussian:
        return cls(mean, np.full(len(mean), sd), np.empty((0, len(mean))), np.empty(0))

    def transform(self, points: Array) -> None:
        """Turn standard normal points into points of this law, in place."""
        if len(self.axes):
            points += np.dot(self.axes.T * (np.sqrt(self.variances) - 1), self.axes @ points)
        points *= self.scale[:, None]
        points += self.mean[:, None]

    def widened(self, factor: float) -> Gaussian:
        """With more room where it is narrow, since too little there makes weights explode."""

        def wider(variances: Array) -> Array:
            return np.maximum(variances, np.minimum(variances * factor, 0.6))

        return replace(self, scale=np.sqrt(wider(self.scale**2)), variances=wider(self.variances))


def shrunk(estimates: Array, noise: float, kin: Sequence[Array]) -> Array:
    """Estimates of variance `noise`, drawn towards 0 or their kin's mean (James and Stein)."""
    result = estimates.copy()
    for rows in kin:
        own = estimates[rows]
        limit = noise * (2 * math.log(len(rows)) + 3)
        centre = float(np.median(own)) if len(rows) >= 8 else 0.0
        ordinary = (own - centre) ** 2 < limit
        if not (count := np.count_nonzero(ordinary)):
            continue
        centre = float(own[ordinary].mean())
        centre *= count >= 8 and centre**2 > 6 * noise / count
        gaps = own[ordinary] - centre
        kept = max(0.0, 1 - noise * max(int(count) - 2, 0) / float(gaps @ gaps + 1e-300))
        result[rows[ordinary]] = centre + kept * gaps
    return result


def fit_gaussian(
    points: Array, weights: Array, kin: Sequence[Array], previous: Gaussian | None = None
) -> Gaussian:
    """Where the points are too few to show a shape, it keeps the previous one."""
    dimension, count = points.shape
    # Capping the largest weights keeps a poor first guess from collapsing onto a few points.
    weights = np.minimum(weights, np.sort(weights)[-1 - int(math.sqrt(count) / 2)])
    weights = weights / weights.sum()
    effective = 1 / (weights @ weights)
    centre = points @ weights
    gaps = points - centre[:, None]
    variances = np.maximum(gaps**2 @ weights, _NARROWEST)
    mean = shrunk(centre, 1 / effective, kin)
    if effective < 8:
        return replace(previous, mean=mean) if previous else Gaussian.upright(mean)
    mean = np.where(variances < 0.25, centre, mean)  # these are known more closely than the rest
    logs = shrunk(np.log(variances) + 2 / effective, 2.5 / effective, kin)
    scale = np.exp(logs / 2)
    gaps *= np.sqrt(weights) / scale[:, None]
    return Gaussian(mean, scale, *_axes(gaps, effective, mean * scale, dimension))


def fit_by_kin(points: Array, kin: Sequence[Array]) -> Gaussian:
    """A law that treats each set of kin alike, but for coordinates that stand far out.

    It serves where the dimensions are many, and the points too alike to tell them apart.
    """
    mean = points.mean(axis=1)
    scale = np.ones_like(mean)
    for rows in kin:
        if len(rows) >= 8:
            own, centre = points[rows], float(np.mean(mean[rows]))
            ordinary = (mean[rows] - centre) ** 2 < 2 * math.log(len(rows))
            mean[rows[ordinary]] = own[ordinary].mean() if ordinary.any() else 0.0
            variance = float(own[ordinary].var()) if ordinary.any() else 1.0
            # Less than this could be the chance of a single point.
            if abs(variance - 1) > 3 * math.sqrt(2 / len(rows)):
                scale[rows] = math.sqrt(max(variance, _NARROWEST))
    return Gaussian.upright(mean, scale)


def _axes(gaps: Array, effective: float, shift: Array, dimension: int) -> tuple[Array, Array]:
    """The axes along which the variance is further from 1 than chance would put it."""
    if dimension <= _MOST_FOR_AXES and effective > 8 * dimension:
        variances, columns = np.linalg.eigh(gaps @ gaps.T)
        axes, blur = columns.T, math.sqrt(dimension / effective)  # Marchenko and Pastur's edge
    else:  # only the likeliest one is tried: straight across the boundary
        axes = shift[None] / (np.linalg.norm(shift) or 1)
        variances, blur = ((axes @ gaps) ** 2).sum(axis=1), math.sqrt(2 / effective)
    kept = (np.abs(np.sqrt(np.abs(variances)) - 1) > 1.2 * blur + 0.05) & axes.any(axis=1)
    return axes[kept], np.maximum(variances[kept] / (1 - blur**2), _NARROWEST)

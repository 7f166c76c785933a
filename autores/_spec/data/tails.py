"""Whether a sample's upper tail is clearly heavier than an exponential one."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

_LEAST_EXCESSES = 10
# Large samples tell even a gamma tail from an exponential one, so the shape must matter too.
_LEAST_SHAPE = 0.2
# Twice the log likelihood ratio: four standard errors.
_LEAST_EVIDENCE = 16.0


def looks_heavy_tailed(values: NDArray[np.float64]) -> bool:
    """Test a generalised Pareto law against the exponential, on the excesses over a threshold."""
    count = min(len(values) // 4, 3 * math.isqrt(len(values)))
    threshold = np.partition(values, -count - 1)[-count - 1]
    excesses = values[values > threshold] - threshold
    if len(excesses) < _LEAST_EXCESSES:
        return False
    excesses /= excesses.mean()
    # For a given ratio of shape to scale, the likeliest shape has a closed form.
    ratios = np.geomspace(1e-2, 1e6, 200)
    shapes = np.log1p(np.outer(ratios, excesses)).mean(axis=1)
    evidence = 2 * len(excesses) * (np.log(ratios / shapes) - shapes)
    best = evidence.argmax()
    return bool(shapes[best] > _LEAST_SHAPE and evidence[best] > _LEAST_EVIDENCE)

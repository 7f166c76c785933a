"""SciPy's newer distribution objects: `stats.Normal`, `truncate`, `make_distribution` and the like.

They came with SciPy 1.15, under private base classes, so they are known by their methods.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from autores._engine.libraries import scipy
from autores._errors import InputError
from autores._models.composite import Mixture, from_scipy
from autores._models.distributions import Array, Distribution, Normal

_TELLING = (1e-12, 1e-4, 0.3)  # tails, on either side, at which two laws would differ


def is_random_variable(value: object) -> bool:
    return type(value).__module__.startswith("scipy.stats") and hasattr(value, "iccdf")


def identity_of(variable: Any) -> tuple[str, list[Array]]:
    """Its attributes will not do: they hold caches, and do not name a family that was made."""
    with np.errstate(all="ignore"):
        sides = variable.icdf, variable.iccdf
        return repr(variable), [np.array(side(tail)) for side in sides for tail in _TELLING]


def from_random_variable(variable: Any) -> Distribution:
    stats = scipy("stats")
    if isinstance(variable, stats.Mixture):
        parts = tuple(map(from_random_variable, variable.components))
        return Mixture(parts, tuple(map(float, variable.weights)))
    if np.ndim(low := variable.support()[0]) or np.isnan(low):
        raise InputError(
            "its parameters are arrays, or SciPy rejects them. Give a distribution of one number."
        )
    if isinstance(variable, stats.Normal):
        return Normal(float(variable.mu), float(variable.sigma))
    is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
    return from_scipy((_FrozenDiscrete if is_discrete else _Frozen)(variable))


class _Frozen:
    """Under the names of a frozen distribution. It is its own family, without parameters."""

    name = shapes = ""
    args = ()

    def __init__(self, variable: Any) -> None:
        self.dist, self.kwds = self, dict[str, float]()
        self.ppf, self.isf = variable.icdf, variable.iccdf
        self.cdf, self.sf, self.logpdf = variable.cdf, variable.ccdf, variable.logpdf
        self.support, self.mean, self.median = variable.support, variable.mean, variable.median


class _FrozenDiscrete(_Frozen):
    def __init__(self, variable: Any) -> None:
        super().__init__(variable)
        self.pmf = variable.pmf

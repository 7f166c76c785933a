"""A Gaussian process for how deep a point lies in one failure region, about its design point.

The region's faces are the trend. What is left is a sum of likely forms, whose sizes the data
choose: linear in the inputs' own units, quadratic, rough in the directions that FORM's gradients
took, and smooth in all. This module imports scikit-learn, which takes a while.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from autores._methods.static.surrogate.form import Region
from autores._methods.static.surrogate.limit_state import own_units
from autores._models.distributions import Array
from autores._models.static import StaticModel

_LINEAR_DEPTH = 2.0  # standard deviations; greater depths count by their logarithm
_DISPROVED = 0.2  # a hit so much nearer shows that FORM did not find the nearest one
_MOST_POINTS = 300  # the cost of a fit grows with their cube
_MOST_LIKELIHOODS = 14  # that one search for the kernel's parameters computes
_VARIANCES = (1e-7, 10.0)
_WIDEST_INPUT = 10.0  # local standard deviations, where a heavy tail is cut off


class _OnColumns(kernels.Exponentiation):
    """A power of a kernel on some of the features."""

    def __init__(self, kernel: kernels.Kernel, columns: slice, exponent: int = 1) -> None:
        super().__init__(kernel, exponent)
        self.columns = columns

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return super().get_params(deep) | {"columns": self.columns}

    def __call__(self, X: Array, Y: Array | None = None, eval_gradient: bool = False) -> Any:
        other = None if Y is None else Y[:, self.columns]
        inner = self.kernel if self.exponent == 1 else super().__call__
        return inner(X[:, self.columns], other, eval_gradient)

    def diag(self, X: Array) -> Array:
        return super().diag(X[:, self.columns])


def _kernel(dimension: int) -> kernels.Kernel:
    """On the columns of `_features`."""
    dot, size = kernels.DotProduct(1.0, "fixed"), kernels.ConstantKernel
    plain, linear = slice(dimension), slice(2 * dimension)
    squares, steered = slice(2 * dimension, 3 * dimension), slice(3 * dimension, None)
    return (
        size(1e-2, _VARIANCES) * _OnColumns(dot, linear)
        + size(1e-4, _VARIANCES) * _OnColumns(dot, squares)
        + size(1e-4, _VARIANCES) * _OnColumns(dot, plain, 2)
        + size(1e-2, _VARIANCES) * _OnColumns(kernels.Matern(2.0, (0.3, 20.0), 1.5), steered)
        + size(1e-2, _VARIANCES) * _OnColumns(kernels.Matern(4.0, (0.5, 20.0), 2.5), plain)
        + kernels.WhiteKernel(1e-4, (1e-6, 1.0))
    )


@dataclass(frozen=True)
class Kriging:
    """All its fields but the model are arrays, which a configuration can hold."""

    model: StaticModel
    centre: Array
    inner: Array  # the one distance within which the region is known to have no hit
    normals: Array  # of the faces
    distances: Array
    directions: Array  # orthonormal, spanning the gradients
    points: Array
    residuals: Array
    theta: Array  # the logarithms of the kernel's parameters

    @classmethod
    def untrained(cls, model: StaticModel, region: Region) -> Kriging:
        _, sizes, axes = np.linalg.svd([one.normal for one in region.tangents], full_matrices=False)
        return cls(
            model,
            region.centre,
            np.array([region.distance * region.is_converged]),
            np.array([face.normal for face in region.faces]),
            np.array([face.distance for face in region.faces]),
            axes[sizes > 0.2],
            np.empty((0, model.dimension)),
            np.empty(0),
            _kernel(model.dimension).theta,
        )

    def trend(self, points: Array) -> Array:
        return (points @ self.normals.T - self.distances).min(axis=1)

    def trained(self, points: Array, depths: Array, anew: bool) -> Kriging:
        """`anew` also fits the kernel's parameters, which takes ten times as long."""
        remoteness = np.linalg.norm(points - self.centre, axis=1) + abs(depths)
        kept = np.argsort(remoteness, kind="stable")[:_MOST_POINTS]
        points, depths = points[kept], depths[kept]
        residuals = _softened(depths) - _softened(self.trend(points))
        inner = np.minimum(
            self.inner, np.linalg.norm(points[depths >= 0], axis=1).min(initial=np.inf)
        )
        if inner < self.inner - _DISPROVED:
            inner = np.zeros(1)
        fitted = replace(self, points=points, residuals=residuals, inner=inner)
        return replace(fitted, theta=fitted._fit(_search).kernel_.theta) if anew else fitted

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The depth and its standard deviation."""
        with warnings.catch_warnings(action="ignore"):  # of variances that round to below 0
            mean, spread = self._process.predict(self._features(points), return_std=True)
        return _softened(self.trend(points)) + mean, np.maximum(spread, 1e-3)

    @cached_property
    def _process(self) -> GaussianProcessRegressor:
        return self._fit(None)

    def _fit(self, optimizer: Callable[..., Any] | None) -> GaussianProcessRegressor:
        kernel = _kernel(self.model.dimension)
        kernel.theta = self.theta
        process = GaussianProcessRegressor(kernel, alpha=1e-7, optimizer=optimizer)
        with warnings.catch_warnings(action="ignore"):  # a form that is absent ends at its bound
            return process.fit(self._features(self.points), self.residuals)

    def _features(self, points: Array) -> Array:
        below, middle, above = own_units(self.model, self.centre + np.array([[-1], [0], [1]]))
        own = (own_units(self.model, points) - middle) / (abs(above - below) / 2 + 1e-300)
        moves = points - self.centre
        own = own.clip(-_WIDEST_INPUT, _WIDEST_INPUT)
        return np.hstack([moves, own, moves**2, moves @ self.directions.T])


def _softened(depths: Array) -> Array:
    beyond = np.maximum(abs(depths) - _LINEAR_DEPTH, 0)
    return np.sign(depths) * (np.minimum(abs(depths), _LINEAR_DEPTH) + np.log1p(beyond))


def _search(objective: Callable[..., Any], start: Array, bounds: Array) -> tuple[Array, float]:
    options = {"maxfun": _MOST_LIKELIHOODS, "ftol": 1e-3}
    found = minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return found.x, found.fun

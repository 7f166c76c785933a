"""The chance that a light-tailed sum passes its level, by Fourier's transform of its terms' laws.

The laws are tilted first, so that the level lies in the middle of the sum's, where rounding is of
no account. Then the tilt is taken out again.
"""

from __future__ import annotations

import math

import numpy as np

from autores._engine.libraries import scipy
from autores._engine.pilots import PilotFailed
from autores._methods.static.sums import Sum, Summands
from autores._models.distributions import Discrete

Array = np.ndarray
_SCORES = np.linspace(-30, 30, 12_001)  # the edges of a continuous law's bins, in normal space
_CELLS = 2**15
_SPAN = 50  # standard deviations of the tilted sum, beyond which the transform wraps round
_LEAST_ERROR = 2e-3  # relative, for the bins


class _Terms:
    """The values of one group's terms, and the logarithms of their chances."""

    def __init__(self, group: Summands) -> None:
        law, self.count = group.distribution, sum(map(len, group.members.values()))
        self.is_continuous = law.is_continuous
        if isinstance(law, Discrete):
            values, self.logs = law.values, np.log(law.probabilities)
        else:
            middles = (_SCORES[1:] + _SCORES[:-1]) / 2
            values, self.logs = law.from_normal(middles), -(middles**2) / 2
        self.values, self.logs = group.weight * values, self.logs - np.logaddexp.reduce(self.logs)

    def tilted(self, theta: float) -> tuple[Array, float]:
        """The chances, and the logarithm of what they were divided by."""
        total = np.logaddexp.reduce(logs := self.logs + theta * self.values)
        return np.exp(logs - total), float(total)


def tail_of(total: Sum, theta: float) -> tuple[float, float]:
    """The chance and its relative error, given a tilt that brings the sum's mean to the level."""
    groups, level = list(map(_Terms, total.groups)), total.level.value
    if not all(np.isfinite(group.values).all() for group in groups):
        raise PilotFailed("a term's far tail cannot be computed")
    variance = sum(g.count * np.cov(g.values, aweights=g.tilted(theta)[0], ddof=0) for g in groups)
    width = _SPAN * math.sqrt(variance)
    if width < _CELLS and not any((group.values % 1).any() for group in groups):
        least = math.ceil(level) if total.inclusive else math.floor(level) + 1
        return _on_grid(groups, theta, 1.0, least, share=1.0), _LEAST_ERROR
    if not any(group.is_continuous for group in groups):
        raise PilotFailed("the sum has atoms that no grid holds")
    fine, coarse = (_on_grid(groups, theta, n * width / _CELLS, level, share=0.5) for n in (1, 3))
    return fine, _LEAST_ERROR + abs(coarse / fine - 1)


def _on_grid(groups: list[_Terms], theta: float, cell: float, level: float, share: float) -> float:
    """The grid has a point at the level, of whose chance this share counts."""
    fft, log_scale = scipy("fft"), -theta * level
    transform = np.exp(2j * math.pi * np.arange(_CELLS // 2 + 1) * (level / cell % _CELLS) / _CELLS)
    for group in groups:
        chances, log_total = group.tilted(theta)
        below, part = np.divmod(group.values / cell, 1)  # each is shared between two points
        places = np.concatenate([below, below + 1]) % _CELLS
        shared = np.concatenate([chances * (1 - part), chances * part])
        transform *= fft.rfft(np.bincount(places.astype(int), shared, _CELLS)) ** group.count
        log_scale += group.count * log_total
    beyond = fft.irfft(transform)[: _CELLS // 2] * np.exp(-theta * cell * np.arange(_CELLS // 2))
    if not (chance := math.exp(log_scale) * float(beyond[1:].sum() + share * beyond[0])) > 0:
        raise PilotFailed("it is below the range of floats")
    return chance

"""Factors on a chain's rates that change with the time left, for chains of many variables.

Where many things must all happen before a deadline, constant factors lose a little on each, and
the losses multiply. But a factor for each transition and phase is more than a pilot's paths can
fit. So the fit goes from coarse to fine, and takes from each level only what stands out from noise.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable

import numpy as np

from autores._methods.paths.phases import PhasedTilts
from autores._models.chain import Chain
from autores._models.rate_tilts import RateTilts, raised
from autores._spec.formulas import Formula

Array = np.ndarray
_PHASES = 10
_LAGGING = 3.0  # times fewer firings than the mean of its kind
_INERTIA = 0.5  # the firings that a factor is credited with beforehand, so that none drops to zero


class TimedRates(PhasedTilts):
    def __init__(self, chain: Chain, horizon: float, visited: Array) -> None:
        names = [change.name for change in chain.changes]
        super().__init__(RateTilts(chain.variables, names), horizon, _PHASES)
        phases, own = np.indices((_PHASES, len(names)))
        self._kinds = _kinds(chain)
        kinds = self._kinds[own]
        # A transition that is due once a horizon and still seldom fires is seldom enabled. Raising
        # it further would only spoil the weights of the paths that do enable it.
        rates = chain.rates_in(visited[:, : len(chain.variables)]).max(axis=0)
        self._highest = -np.log(np.clip(rates * horizon, 1e-300, 1))
        # Each level numbers the groups of [phase, transition] that it moves together.
        self._levels = [kinds, phases, kinds * _PHASES + phases, own, own * _PHASES + phases]

    def fit(self, statistics: Array, weights: Array, previous: Array) -> Array:
        paths = weights * weights.sum() / (weights @ weights)  # sums to the effective number
        fired, expected = (paths @ statistics).reshape(-1, 2).T
        change = np.zeros(len(fired))
        for level in self._levels:
            groups = level.ravel()
            totals = np.bincount(groups, fired), np.bincount(groups, expected * np.exp(change))
            change += _shrunk_logs(*totals)[groups]
        return previous + change.reshape(previous.shape)

    def encouraged(self, tilt: Array, statistics: Array, stalled: bool = False) -> Array:
        """Raise neglected kinds, and transitions that lag behind their kind.

        One of many alike fires seldom though nothing neglects it, so that alone is no reason.
        """
        own, kinds = statistics.reshape(_PHASES, -1, 2)[..., 1].sum(axis=0), self._kinds
        totals = np.bincount(kinds, own)
        lags = own * _LAGGING < (totals / np.bincount(kinds))[kinds]
        singly = np.where(lags, raised(own[None], stalled)[0], 0.0)
        higher = tilt + np.maximum(raised(totals[None], stalled)[0, kinds], singly)
        return np.maximum(tilt, np.minimum(higher, self._highest))

    def describe(self, tilt: Array) -> dict[str, object]:
        return {"phases": _PHASES}


def _shrunk_logs(fired: Array, expected: Array) -> Array:
    """Of fired over expected, shrunk as by James and Stein, but less where one stands out."""
    squares = (fired - expected) ** 2 / ((fired + expected) / 2 + _INERTIA) + 1e-300
    count = max(int((fired + expected > 1).sum()), 1)
    noise = np.minimum(count / squares.sum(), 2 * math.log(1 + count) / squares)
    return np.maximum(1 - noise, 0) * np.log((fired + _INERTIA) / (expected + _INERTIA))


def _kinds(chain: Chain) -> Array:
    """A number for each transition, shared by those that do the same to like variables."""
    start = dict(zip(chain.variables, chain.start.tolist(), strict=True))

    @functools.cache
    def shape(formula: Formula) -> int:
        operands = sorted(map(shape, formula.operands))
        return number((formula.operation, formula.value, start.get(formula.name), *operands))

    def number(key: Hashable) -> int:
        return numbers.setdefault(key, len(numbers))

    numbers: dict[Hashable, int] = {}
    shapes = [
        number((shape(change.when), shape(rate), *sorted(map(shape, change.assignments.values()))))
        for change, rate in zip(chain.changes, chain.rates, strict=True)
    ]
    return np.unique(shapes, return_inverse=True)[1]

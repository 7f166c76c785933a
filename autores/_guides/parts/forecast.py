"""Each unit's chances at a grid of look-ahead times, and how h is summed from them.

The time left falls through *cells*, in each of which the look-ahead times are fixed. Without a
horizon there is a single cell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from autores._guides.parts.local import doubling_chances
from autores._guides.parts.system import System, Unit
from autores._kernels.appraisal import CELLS_PER_HALVING

Array = np.ndarray
_SPACING = 4  # between the look-ahead times of a cell; sums are then good to about 15%
_LANES = 2 * CELLS_PER_HALVING  # cells for each such factor
_MOST_TIMES = 12
_SHORTEST = 0.05  # look-ahead, in units of the time that the quickest event takes
_NUDGE = 1e-3  # likewise: the step of a finite difference
_LIKELY = 0.05  # chances above this are not raised
_LEAST_POWER, _POWER_STEP = 0.05, 0.92


class Gain(Enum):
    """What the target gives, and so what h sums."""

    AT_END = auto()  # the chance of being in it at the horizon
    TIME_IN = auto()  # the integral of that chance
    ENTRIES = auto()  # their mean number: the chance at the horizon, plus the exits before it


@dataclass(frozen=True, eq=False)
class Forecast:
    system: System
    tables: list[Array]  # for each unit: [state, outcome, column]
    starts: Array  # for each cell, its first column...
    weights: Array  # ...and the weights of that one and the next: [cell, column]
    look_ahead: float

    def chances(self, states: Array) -> list[Array]:
        """In the first cell, from each unit's state in each row: [outcome, row, column]."""
        count = self.weights.shape[1]
        pairs = zip(self.tables, states.T, strict=True)
        return [table[rows, :, :count].swapaxes(0, 1) for table, rows in pairs]

    def value(self, chances: list[Array]) -> Array:
        return self.system.diagram.chance(np.concatenate(chances)) @ self.weights[0]

    def levelled(self, states: Array) -> Forecast:
        """With the chances of each unit raised, until it takes part in a fair share of h."""
        count = len(self.tables)
        powers, chances = np.ones(count), self.chances(states[None])
        own = [u.outcomes[s][:, None, None] for u, s in zip(self.system.units, states, strict=True)]
        spared = np.eye(count + 1)[:, :, None]  # each unit stays as it is in one row
        while True:
            raised = [_raised(one, power, 0) for one, power in zip(chances, powers, strict=True)]
            values = self.value([np.where(spared[i], own[i], raised[i]) for i in range(count)])
            slight = (values[:-1] >= values[-1] * (1 - 0.5 / count)) & (powers > _LEAST_POWER)
            if not slight.any():
                pairs = zip(self.tables, powers, strict=True)
                return replace(self, tables=[_raised(table, power, 1) for table, power in pairs])
            powers[slight] *= _POWER_STEP


def _raised(chances: Array, power: float, axis: int) -> Array:
    raised = np.maximum(chances, _LIKELY * (chances / _LIKELY) ** power)
    return raised / raised.sum(axis=axis, keepdims=True)


def forecast(system: System, gain: Gain, look_ahead: float, is_horizon: bool) -> Forecast:
    fastest = max(float(unit.chain.firing.sum(axis=1).max()) for unit in system.units)
    fastest = max(fastest, 1 / look_ahead)
    depth = min(1 + math.ceil(math.log(look_ahead * fastest / _SHORTEST, _SPACING)), _MOST_TIMES)
    lanes = _LANES if is_horizon else 1
    # A cell's longest time is its middle.
    longest = look_ahead * 2 ** (-(np.arange(lanes) + 0.5 * is_horizon) / CELLS_PER_HALVING)
    times = longest[:, None] / _SPACING ** np.arange(depth)
    recovers = any(unit.recovery.any() for unit in system.units)
    gain = Gain.AT_END if gain is Gain.ENTRIES and not recovers else gain
    # The rate of exits is the fall in the circuit's chance when conditions may only turn false.
    nudge = _NUDGE / fastest if gain is Gain.ENTRIES else 0.0
    known: dict[bytes, Array] = {}
    tables = []
    for unit in system.units:
        key = b"".join(one.tobytes() for one in (unit.chain.rates, unit.outcomes, unit.recovery))
        if key not in known:
            known[key] = _table(unit, times, nudge)
        tables.append(known[key])

    cells = [divmod(cell, lanes) for cell in range(lanes * (depth - 1) if is_horizon else 1)]
    rows = [_weights(gain, times[lane, first:], nudge) for first, lane in cells]
    weights = np.array([np.pad(row, (0, len(rows[0]) - len(row))) for row in rows])
    starts = np.array([(lane * depth + first) * (2 if nudge else 1) for first, lane in cells])
    return Forecast(system, tables, starts, weights, look_ahead)


def _table(unit: Unit, times: Array, nudge: float) -> Array:
    versions = [unit.outcomes, unit.outcomes + nudge * unit.recovery][: 2 if nudge else 1]
    wanted = np.stack(versions, axis=2)
    lanes, depth = times.shape
    chances = np.empty((lanes, depth, len(wanted), wanted[0].size))
    for lane in range(min(lanes, CELLS_PER_HALVING)):  # two lanes come from one run of doublings
        shortest, flat = times[lane, -1] / 2, wanted.reshape(len(wanted), -1)
        falling = doubling_chances(unit.chain.rates, shortest, 2 * depth, flat)[::-1]
        for half, place in enumerate(range(lane, lanes, CELLS_PER_HALVING)):
            chances[place] = falling[half::2]
    by_state = chances.reshape(lanes * depth, *wanted.shape).transpose(1, 2, 0, 3)
    return np.maximum(by_state.reshape(*unit.outcomes.shape, -1), 0.0)


def _weights(gain: Gain, times: Array, nudge: float) -> Array:
    """Each time stands for those around it, on a scale of logarithms."""
    if gain is Gain.AT_END:
        return np.ones(1)
    spans = times * math.log(_SPACING)
    spans[-1] *= _SPACING / (_SPACING - 1)
    spans[0] = times[0] - spans[1:].sum()
    if gain is Gain.TIME_IN:
        return spans
    weights = np.outer(spans / nudge, [1.0, -1.0]).ravel()
    weights[0] += 1.0
    return weights

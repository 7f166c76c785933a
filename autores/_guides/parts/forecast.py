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
from autores._guides.parts.system import System
from autores._kernels.appraisal import CELLS_PER_HALVING

Array = np.ndarray
SPACING = 4  # between the look-ahead times of a cell; sums are then good to about 15%
_LANES = 2 * CELLS_PER_HALVING  # cells for each such factor
_MOST_TIMES = 30
_ALIKE = 0.05  # chances this close, relatively, need only one column
_SHORTEST = 0.05  # look-ahead, in units of the time that the quickest event takes
_NUDGE = 1e-3  # likewise: the step of a finite difference
_NOTHING = 1e-140  # a chance
_LIKELY = 0.05  # chances above this are not raised
_LEAST_POWER, _LEAST_LIFT = 0.05, 1.3  # on a chance in all, and a factor on it in one round


class Gain(Enum):
    """What the target gives, and so what h sums."""

    AT_END = auto()  # the chance of being in it at the horizon
    TIME_IN = auto()  # the integral of that chance
    ENTRIES = auto()  # their mean number: the chance at the horizon, plus the exits before it


@dataclass(frozen=True, eq=False)
class Forecast:
    system: System
    tables: list[Array]  # for each unit: [state, outcome, column]
    corrections: Array  # for each state of the coupling, a factor on each column
    starts: Array  # for each cell, its first column...
    weights: Array  # ...and the weights of that one and the next: [cell, column]
    look_ahead: float
    versions: int  # columns for each time

    def chances(self, states: Array) -> list[Array]:
        """In the first cell, from each unit's state in each row: [outcome, row, column]."""
        count = self.weights.shape[1]
        pairs = zip(self.tables, states.T, strict=True)
        return [table[rows, :, :count].swapaxes(0, 1) for table, rows in pairs]

    def value(self, chances: list[Array], coupled: Array | int = 0) -> Array:
        """h, where the coupling is in these states."""
        columns = self.system.diagram.chance(np.concatenate(chances))
        return (columns * self.corrections[coupled, : columns.shape[1]]) @ self.weights[0]

    def condensed(self) -> Forecast:
        """The only cell, with one time for each run of those at which nothing changes any more."""
        tables = {id(table): table for table in self.tables}
        rows = [one.reshape(-1, one.shape[-1]) for one in (*tables.values(), self.corrections)]
        columns, firsts = np.vstack(rows)[:, :: self.versions].T, [0]
        for time, column in enumerate(columns):
            if not np.allclose(column, columns[firsts[-1]], rtol=_ALIKE, atol=0):
                firsts.append(time)
        kept = (self.versions * np.array(firsts)[:, None] + np.arange(self.versions)).ravel()
        weights = np.add.reduceat(self.weights.reshape(-1, self.versions), firsts).reshape(1, -1)
        tables = {key: table[..., kept] for key, table in tables.items()}
        condensed = [tables[id(table)] for table in self.tables]
        return replace(
            self, tables=condensed, corrections=self.corrections[:, kept], weights=weights
        )

    def plus(self, other: Forecast, factor: float) -> Forecast:
        """The sum of its h and a multiple of another's, which differs only in its tables."""

        def paired(mine: Array, theirs: Array) -> Array:
            by_time = [one.reshape(*one.shape[:-1], -1, self.versions) for one in (mine, theirs)]
            return np.concatenate(by_time, axis=-1).reshape(*mine.shape[:-1], -1)

        return replace(
            self,
            tables=list(map(paired, self.tables, other.tables)),
            corrections=paired(self.corrections, self.corrections),
            starts=2 * self.starts,
            weights=paired(self.weights, factor * self.weights),
            versions=2 * self.versions,
        )

    def levelled(self, states: Array) -> Forecast:
        """With the chances of each unit raised, until it takes part in a fair share of h.

        That is judged from the row of states that has the median h.
        """
        values = self.value(self.chances(states))
        count, states = len(self.tables), states[np.argsort(values)[len(values) // 2]]
        powers, chances = np.ones(count), self.chances(states[None])
        units = zip(self.system.units, states, strict=True)
        own = [unit.outcomes[state][:, None, None] for unit, state in units]
        spared = np.eye(count + 1)[:, :, None]  # each unit stays as it is in one row
        rarest = np.array([one[:, 0, 0][one[:, 0, 0] > 0].min() for one in chances])
        depths, fair = np.maximum(np.log(_LIKELY / rarest), 1.0), 0.5 / count
        while True:
            raised = [_raised(one, power, 0) for one, power in zip(chances, powers, strict=True)]
            values = self.value([np.where(spared[i], own[i], raised[i]) for i in range(count)])
            shares = np.maximum(1 - values[:-1] / (values[-1] + _NOTHING), 1e-12)
            if not (slight := (shares < fair) & (powers > _LEAST_POWER)).any():
                pairs = zip(self.tables, powers, strict=True)
                return replace(self, tables=[_raised(table, power, 1) for table, power in pairs])
            # At worst their lifts all multiply, and must not overshoot even then.
            lifts = np.maximum(np.log(fair / shares) / slight.sum(), math.log(_LEAST_LIFT))
            powers = np.maximum(powers - slight * lifts / depths, _LEAST_POWER)


def _raised(chances: Array, power: float, axis: int) -> Array:
    raised = np.maximum(chances, _LIKELY * (chances / _LIKELY) ** power)
    return raised / raised.sum(axis=axis, keepdims=True)


def forecast(
    system: System, gain: Gain, look_ahead: float, is_horizon: bool, window: float = math.inf
) -> Forecast:
    """Only what happens within `window` of the horizon counts."""
    fastest = max(float(unit.chain.firing.sum(axis=1).max()) for unit in system.units)
    fastest = max(fastest, 1 / look_ahead)
    depth = min(1 + math.ceil(math.log(look_ahead * fastest / _SHORTEST, SPACING)), _MOST_TIMES)
    lanes = _LANES if is_horizon else 1
    # A cell's longest time is its middle.
    longest = look_ahead * 2 ** (-(np.arange(lanes) + 0.5 * is_horizon) / CELLS_PER_HALVING)
    times = longest[:, None] / SPACING ** np.arange(depth)
    recovers = any(unit.recovery.any() for unit in system.units)
    if gain is Gain.ENTRIES and not recovers:
        gain = Gain.AT_END
    # The rate of exits is the fall in the circuit's chance when conditions may only turn false.
    nudge = _NUDGE / fastest if gain is Gain.ENTRIES else 0.0
    width = 2 if nudge else 1
    known: dict[bytes, Array] = {}
    tables = []
    for unit in system.units:
        key = b"".join(one.tobytes() for one in (unit.chain.rates, unit.outcomes, unit.recovery))
        if key not in known:
            versions = [unit.outcomes, unit.outcomes + nudge * unit.recovery][:width]
            known[key] = _table(unit.chain.rates, np.stack(versions, axis=2), times)
        tables.append(known[key])

    cells = [divmod(cell, lanes) for cell in range(lanes * (depth - 1) if is_horizon else 1)]
    rows = [_weights(gain, times[lane, first:], nudge, window) for first, lane in cells]
    weights = np.array([np.pad(row, (0, len(rows[0]) - len(row))) for row in rows])
    if not is_horizon:
        weights = np.pad(weights, ((0, 0), (0, depth * width - weights.shape[1])))
    starts = np.array([(lane * depth + first) * width for first, lane in cells])
    corrections = np.repeat(_corrections(system, tables, times), width, axis=1)
    return Forecast(system, tables, corrections, starts, weights, look_ahead, width)


def _table(rates: Array, wanted: Array, times: Array) -> Array:
    """The means of `wanted` [state, row, version] after each time: [state, row, column]."""
    lanes, depth = times.shape
    chances = np.empty((lanes, depth, len(wanted), wanted[0].size))
    for lane in range(min(lanes, CELLS_PER_HALVING)):  # two lanes come from one run of doublings
        shortest, flat = times[lane, -1] / 2, wanted.reshape(len(wanted), -1)
        falling = doubling_chances(rates, shortest, 2 * depth, flat)[::-1]
        for half, place in enumerate(range(lane, lanes, CELLS_PER_HALVING)):
            chances[place] = falling[half::2]
    by_state = chances.reshape(lanes * depth, *wanted.shape).transpose(1, 2, 0, 3)
    return np.maximum(by_state.reshape(*wanted.shape[:2], -1), 0.0)


def _corrections(system: System, tables: list[Array], times: Array) -> Array:
    if (coupling := system.coupling).is_idle:
        return np.ones((1, times.size))
    digits = coupling.chain.block.modes - coupling.chain.block.modes[0]
    counts = np.maximum(np.rint(digits[:, 0]), 0).astype(int)
    reached = counts[:, None] >= np.arange(counts.max() + 1)
    usual = doubling_chances(coupling.assumed, times[0, 0], 1, reached)[0, 0]
    added = [coupling.digits(unit.chain.block)[unit.chain.mode_of] for unit in system.units]
    sizes = [
        [max(round(own[holds > 0, 0].min(initial=counts.max())), 0) for holds in unit.outcomes.T]
        for unit, own in zip(system.units, added, strict=True)
    ]
    # The chance of the target in each coarse state, such that the blocks' own chance comes out.
    in_target = np.zeros(len(digits))
    for setting in np.unique(digits[:, 1:], axis=0):
        chances = []
        for unit, table, own in zip(system.units, tables, added, strict=True):
            held = own[:, 1:].any(axis=0)  # the drivers that are this unit's
            state = np.argmax((own[:, 1:] == setting)[:, held].all(axis=1))
            chances.append(unit.outcomes[state] if held.any() else table[0, :, 0])
        ways = system.diagram.chance_by_size(np.hstack(chances), np.hstack(sizes), counts.max())
        rows = (digits[:, 1:] == setting).all(axis=1)
        in_target[rows] = np.minimum(reached[rows] @ (ways / (usual + _NOTHING)), 1.0)
    true, assumed = (
        _table(rates, in_target[:, None, None], times)[:, 0]
        for rates in (coupling.chain.rates, coupling.assumed)
    )
    return np.where(assumed > 0, (true + _NOTHING) / (assumed + _NOTHING), 1.0)


def _weights(gain: Gain, times: Array, nudge: float, window: float) -> Array:
    """Each time stands for those around it, on a scale of logarithms."""
    if gain is Gain.AT_END:
        return np.ones(1)
    spans = times * math.log(SPACING)
    spans[-1] *= SPACING / (SPACING - 1)
    spans[0] = times[0] - spans[1:].sum()
    spans = (
        np.diff(np.minimum(np.cumsum(spans), window), prepend=0.0) if window < times[0] else spans
    )
    if gain is Gain.TIME_IN:
        return spans
    weights = np.outer(spans / nudge, [1.0, -1.0]).ravel()
    weights[0] += 1.0
    return weights

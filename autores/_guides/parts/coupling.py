"""What blocks that were cut apart do together: share a crew or a load, or meet the same weather.

A coarse chain follows how far they are from their start, all counted together, and the few outside
variables that drive them. It is solved twice: with the model's rates, and with those that the
blocks assume on their own. h is corrected by the ratio of the two chances of the target.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from autores._analysis.events import Event
from autores._guides.parts.blocks import MOST_MODES, Block, Census, Contexts, influences
from autores._guides.parts.clocks import Clocks
from autores._guides.parts.local import LocalChain

Array = np.ndarray
_MOST_SETTINGS = 12  # joint values of the drivers


@dataclass(frozen=True, eq=False)
class Coupling:
    chain: LocalChain  # its digits are the count, and then the drivers
    assumed: Array  # rates between its states, if the blocks were independent

    @property
    def is_idle(self) -> bool:
        """As it is where every block is exact."""
        return len(self.assumed) == 1

    def digits(self, block: Block) -> Array:
        """What each of the block's modes adds to the digits, over its first mode."""
        coarse = self.chain.block
        rows = dict(zip(coarse.variables, coarse.projection, strict=True))
        nothing = np.zeros(coarse.projection.shape[1])
        projection = np.array([rows.get(name, nothing) for name in block.variables])
        return (block.modes - block.modes[0]) @ projection.reshape(-1, len(nothing))


def coupling_of(
    blocks: Sequence[Block],
    sought: frozenset[str],
    shocks: Collection[int],
    events: Sequence[Event],
    clocks: Clocks,
    contexts: Contexts,
) -> Coupling:
    """`shocks` are the events whose joint effect the diagram already holds."""
    cut = [block for block in blocks if not block.is_exact]
    signs = {
        name: np.sign((values - values[0]).sum())
        for block in cut
        for name, values in zip(block.variables, block.modes.T, strict=True)
        if name in sought
    }
    drivers = _drivers(cut, events, clocks, contexts)
    names = (*signs, *drivers)
    projection = np.eye(len(names), 1 + len(drivers), 1 - len(signs))
    projection[: len(signs), 0] = list(signs.values())
    census = Census(names, projection, events, clocks)
    census.explore(contexts, MOST_MODES)
    coarse = census.block(MOST_MODES, is_exact=False)
    size = len(coarse.modes)
    coupling = Coupling(LocalChain(coarse, clocks, most=0), np.zeros((size, size)))

    for move in coarse.moves:
        if move.event in shocks:
            coupling.assumed[move.mode, move.to] += clocks.mean_rate(move.event, move.speed)
    states, weights = (np.concatenate(one) for one in zip(*census.contexts, strict=True))
    cells = coarse.mode_at(states, clocks.model)
    weights = weights / np.bincount(cells, weights)[cells]
    numbers = {tuple(digits): number for number, digits in enumerate(coarse.modes.tolist())}
    for block in blocks:
        if (digits := coupling.digits(block)).any():
            shares = np.zeros((len(block.modes), size))  # of each cell's contexts, in each mode
            np.add.at(shares, (block.mode_at(states, clocks.model), cells), weights)
            for mode, event, to, speed in (m for m in block.moves if m.event not in shocks):
                for cell in np.flatnonzero(shares[mode]):
                    there = numbers.get(tuple(coarse.modes[cell] + digits[to] - digits[mode]), cell)
                    coupling.assumed[cell, there] += shares[mode, cell] * clocks.mean_rate(
                        event, speed
                    )
    np.fill_diagonal(coupling.assumed, 0.0)
    return coupling


def _drivers(
    cut: Sequence[Block], events: Sequence[Event], clocks: Clocks, contexts: Contexts
) -> tuple[str, ...]:
    """Outside variables with few values, those first that bear on most blocks."""
    inside = {name for block in cut for name in block.variables}
    reach = Counter(
        name for b in cut for name in sorted(influences(frozenset(b.variables), events))
    )
    drivers, room = [], _MOST_SETTINGS
    for name, _ in reach.most_common():
        values = len(np.unique(contexts.states[:, clocks.model.variables.index(name)]))
        if name not in inside and 1 < values <= room:
            drivers.append(name)
            room //= values
    return tuple(drivers)

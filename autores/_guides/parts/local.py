"""A block as a small Markov chain: a state is a mode, with a phase for each ageing clock."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict

import numpy as np

from autores._guides.parts.blocks import MOST_MODES, Block, Move
from autores._guides.parts.clocks import Clocks

Array = np.ndarray
_PHASE_COUNTS = (8, 5, 3, 2, 1)  # for each clock: the most that the block has room for
_TERMS = 5  # of the exponential series, for a step in which a jump has a chance of...
_FEWEST_HALVINGS = 3  # or a state further away than the series has terms would get no chance at all
_FIRST_STEP = 0.02


class LocalChain:
    def __init__(self, block: Block, clocks: Clocks, most: int = MOST_MODES) -> None:
        self.block, self._holders = block, clocks.holders
        leaving: dict[int, list[Move]] = defaultdict(list)
        for move in block.moves:
            leaving[move.mode].append(move)
        # For each mode, the events whose clocks age in it.
        self.ageing = [
            sorted(
                {clocks.holders[move.event] for move in leaving[mode] if clocks.has_age(move.event)}
            )
            for mode in range(len(block.modes))
        ]
        fitting = (n for n in _PHASE_COUNTS if sum(n ** len(one) for one in self.ageing) <= most)
        self.phase_count = count = next(fitting, 1)
        held = {clocks.holders[move.event] for move in block.moves}
        self.phases = {clock: clocks.phases(clock, count) for clock in held}
        sizes = [count ** len(events) for events in self.ageing]
        self.firsts = np.cumsum([0, *sizes[:-1]])  # each mode's first state
        self.mode_of = np.repeat(np.arange(len(sizes)), sizes)
        size = len(self.mode_of)
        self.firing, self._ageing = np.zeros((size, size)), np.zeros((size, size))
        # For each event, the state that it is likeliest to lead to from each state.
        self.following = {move.event: np.arange(size) for move in block.moves}
        for mode, events in enumerate(self.ageing):
            moves = sorted(leaving[mode], key=lambda move: (move.to != mode, move.speed))
            for phases in itertools.product(range(count), repeat=len(events)):
                self._add_state(mode, dict(zip(events, phases, strict=True)), moves)

    def state(self, mode: int, phases: dict[int, int]) -> int:
        place = 0
        for event in self.ageing[mode]:
            place = place * self.phase_count + phases.get(event, 0)
        return int(self.firsts[mode]) + place

    def _add_state(self, mode: int, phases: dict[int, int], moves: list[Move]) -> None:
        here = self.state(mode, phases)
        for _, event, to, speed in moves:
            clock = self._holders[event]
            rates, phase = self.phases[clock], phases.get(clock, 0)
            self.following[event][here] = there = self.state(to, {**phases, clock: 0})
            self.firing[here, there] += speed * rates.firing[phase]
            if rates.ageing[phase]:
                older = self.state(mode, {**phases, clock: phase + 1})
                self._ageing[here, older] += speed * rates.ageing[phase]

    @property
    def rates(self) -> Array:
        rates = self.firing + self._ageing
        np.fill_diagonal(rates, 0.0)
        return rates

    def return_time(self, mode: int) -> float:
        """The longest mean time to get to this mode, from any state that is sure to."""
        rates, away = self.rates, self.mode_of != mode
        leads = (rates > 0) & away[:, None]
        sure = away & ~_leading_to(~_leading_to(~away, leads), leads)
        stays = 1 / rates.sum(axis=1)[sure]
        jumps = stays[:, None] * rates[np.ix_(sure, sure)]
        times = np.linalg.lstsq(np.eye(len(stays)) - jumps, stays)[0]
        return float(times.max(initial=0.0))


def _leading_to(goal: Array, leads: Array) -> Array:
    while (more := goal | leads[:, goal].any(axis=1)).sum() > goal.sum():
        goal = more
    return goal


def doubling_chances(rates: Array, shortest: float, count: int, outcomes: Array) -> Array:
    """exp(Qt) @ outcomes, for `count` times that double from the shortest.

    Only sums and products of positive numbers are taken, so the smallest chances are accurate too.
    """
    totals = rates.sum(axis=1)
    pace = float(totals.max()) or 1 / shortest
    halvings = max(_FEWEST_HALVINGS, math.ceil(math.log2(pace * shortest / _FIRST_STEP)))
    jumps = (rates + np.diag(pace - totals)) * (shortest / 2**halvings)
    term = matrix = np.eye(len(rates))
    for power in range(1, _TERMS):
        term = term @ jumps / power
        matrix = matrix + term
    chances = []
    for _ in range(halvings + count):
        matrix /= matrix.sum(axis=1, keepdims=True)
        matrix[matrix < 1e-150] = 0.0  # products that underflow are very slow
        chances.append(matrix @ outcomes)
        matrix = matrix @ matrix
    return np.array(chances[halvings:])

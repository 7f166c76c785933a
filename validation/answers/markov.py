"""Finite Markov chains, solved without a subtraction that could cancel.

Hitting problems and equilibria use the state reduction of Grassmann, Taksar and Heyman. Horizons
use powers of a matrix with no negative entry. So an answer of 1e-100 is as accurate as one of 0.1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from validation.description import Chain, Measure
from validation.expressions import evaluated

# The exponential's series is cut after _TERMS jumps in a slice of time. There are at least
# 2^_LEAST_HALVINGS slices, so even a path of hundreds of jumps has about one in each.
_TERMS, _LEAST_HALVINGS = 12, 8


def exponential(matrix: np.ndarray) -> np.ndarray:
    """exp(matrix), where no entry off the diagonal is negative."""
    identity, shift = np.eye(len(matrix)), max(-matrix.diagonal().min(), 1.0)
    halvings = max(_LEAST_HALVINGS, math.ceil(math.log2(4 * shift)))
    step, total = (matrix + shift * identity) / 2**halvings, identity
    for order in range(_TERMS, 0, -1):
        total = identity + step @ total / order
    total = total * math.exp(-shift / 2**halvings)
    for _ in range(halvings):
        total = total @ total
    return total


@dataclass(frozen=True)
class Moves:
    """The rates or probabilities between distinct states. The chain starts in state 0."""

    rates: np.ndarray
    continuous: bool

    def until(self, ends: np.ndarray, gains: np.ndarray) -> float:
        """The mean of all that is gained, at the given rate in each state, before an end."""
        inside = np.flatnonzero(~ends)
        rates, gains = self.rates[np.ix_(inside, inside)], gains[inside].astype(float)
        exits = self.rates[inside] @ ends
        for last in range(len(inside) - 1, 0, -1):
            share = rates[:last, last] / (rates[last, :last].sum() + exits[last])
            rates[:last, :last] += np.outer(share, rates[last, :last])
            exits[:last] += share * exits[last]
            gains[:last] += share * gains[last]
        return float(gains[0] / exits[0])

    def first(self, goal: np.ndarray, ends: np.ndarray) -> float:
        """The probability of entering `goal` before any other end."""
        return 1.0 if goal[0] else self.until(goal | ends, self.rates @ goal)

    @cached_property
    def long_run(self) -> np.ndarray:
        """The expected share of time in each state, over all closed classes."""
        count, labels = connected_components(self.rates > 0, connection="strong")
        classes = [labels == label for label in range(count)]
        closed = [inside for inside in classes if not self.rates[np.ix_(inside, ~inside)].any()]
        shares = np.zeros(len(labels))
        for inside in closed:
            chance = self.first(inside, np.any(closed, axis=0))
            shares[inside] = chance * _equilibrium(self.rates[np.ix_(inside, inside)])
        return shares

    def entrances(self, goal: np.ndarray) -> float:
        """How often the chain enters `goal` in the long run."""
        return float((self.long_run * ~goal) @ self.rates @ goal)

    def at(self, horizon: float) -> np.ndarray:
        """The law of the state after a time, or a number of steps."""
        return self._advanced(self._generator, horizon)[0]

    def average(self, values: np.ndarray, horizon: float) -> float:
        """The mean of the values up to a time, or over the first states."""
        # One more column, which no rate leaves, gathers the values (Van Loan's construction).
        matrix = np.pad(self._generator, (0, 1))
        matrix[:-1, -1] = values / horizon
        return float(self._advanced(matrix, horizon)[0, -1])

    @property
    def _generator(self) -> np.ndarray:
        return self.rates - np.diag(self.rates.sum(axis=1))

    def _advanced(self, generator: np.ndarray, horizon: float) -> np.ndarray:
        if self.continuous:
            return exponential(generator * horizon)
        step = np.maximum(np.eye(len(generator)) + generator, 0)
        return np.linalg.matrix_power(step, int(horizon))


def _equilibrium(rates: np.ndarray) -> np.ndarray:
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    shares = np.ones(len(rates))
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
    return shares / shares.sum()


class StateSpace:
    """The states that a chain can reach without leaving one in which `absorbing` holds."""

    def __init__(self, chain: Chain, absorbing: str = "0") -> None:
        self.names = list(chain.state)
        numbers = {tuple(map(float, chain.state.values())): 0}
        arcs, done = [], 0
        while (count := len(numbers) - done) > 0:
            values = dict(zip(self.names, np.array(list(numbers)[done:]).T, strict=True))
            moving = 1 - evaluated(absorbing, values, count)
            for move in chain.transitions:
                rates = (
                    move.rate
                    * moving
                    * evaluated(f"({move.when}) * ({move.factor})", values, count)
                )
                if not rates.any():
                    continue
                after = [evaluated(move.set.get(name, name), values, count) for name in self.names]
                goals = np.transpose(after).tolist()
                for row in np.flatnonzero(rates):
                    goal = numbers.setdefault(tuple(goals[row]), len(numbers))
                    arcs.append((done + row, goal, rates[row]))
            done += count
        self.states = np.array(list(numbers))
        matrix = np.zeros((done, done))
        for source, goal, rate in arcs:
            matrix[source, goal] += rate * (source != goal)
        self.moves = Moves(matrix, chain.kind == "ctmc")

    def values(self, text: str) -> np.ndarray:
        return evaluated(text, dict(zip(self.names, self.states.T, strict=True)), len(self.states))

    def where(self, text: str) -> np.ndarray:
        return self.values(text) > 0


def solve(chain: Chain, measure: Measure) -> float:
    """Any measure of a chain that has a few hundred states."""
    ends = measure.stop or "0"
    if measure.kind in ("reach", "mttf"):
        ends = f"({ends}) or ({measure.target})"
    space = StateSpace(chain, ends)
    moves, horizon = space.moves, measure.time or measure.steps
    given = space.values(measure.given or "1")
    values = space.values(measure.target or measure.reward or "") * given
    if measure.kind == "mttf":
        return moves.until(values > 0, given)
    if measure.kind == "mtbf":
        return 1 / moves.entrances(values > 0)
    if measure.kind == "interval":
        return moves.average(values, horizon) / moves.average(given, horizon)
    if measure.kind != "steady" and not horizon:
        return moves.first(values > 0, space.where(ends))
    shares = moves.long_run if measure.kind == "steady" else moves.at(horizon)
    return float(shares @ values / (shares @ given))

"""The states that a chain's paths can visit, breadth first, with the moves between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from autores._errors import InputError
from autores._exact.effort import Effort
from autores._models.chain import Chain
from autores._models.rules import Rules
from autores._spec.formulas import Formula

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Array = np.ndarray
ENDS, OUTSIDE = -1, -2  # where a move leads, if not to a listed state
_CHUNK = 2_000_000  # figures in the successors that are worked out at once


@dataclass(frozen=True)
class Moves:
    """What each transition would do in each state."""

    rates: Array  # [state, transition]
    # The rest has a row for each positive rate, in the same order.
    following: Array
    ends: Array
    gains: Array  # on the jump itself


def moves_from(model: Chain, rules: Rules, states: Array) -> Moves:
    """The NumPy twin of the kernels' `settle`, less the horizon and what accrues with time."""
    rates = model.rates_in(states)
    if not model.continuous:  # where it can only stay, a path ends, as in continuous time
        rates[:, -1] *= rates[:, :-1].any(axis=1)
    model.check_indices(states, rates > 0, rules.index_checks)
    sources, fired = np.nonzero(rates > 0)
    following = model.following(states, sources, fired) + 0.0  # −0 and 0 are one state
    if (undefined := np.isnan(following).any(axis=1)).any():
        raise InputError(model.diagnose(following[undefined][0]))

    def entered(formula: Formula) -> Array:
        before = model.values(formula, states) != 0
        return (model.values(formula, following) != 0) & ~before[sources]

    ends, gains = np.zeros(len(sources), bool), np.zeros(len(sources))
    if rules.ends:
        ends |= model.values(rules.ends, following) != 0
    if rules.ends_on_entry:
        ends |= entered(rules.ends_on_entry)
    if rules.returns_to is not None:
        ends |= (following == rules.returns_to).all(axis=1)
    if rules.payoff and ends.any():
        gains[ends] = model.values(rules.payoff, following[ends])
    if rules.entry:
        gains += entered(rules.entry)
    return Moves(rates, following, ends, gains)


@dataclass(frozen=True)
class Graph:
    """The roots come first."""

    states: Array
    rates: Array  # [state, transition]
    leads: Array  # [state, transition]: the index of a state, ENDS or OUTSIDE
    gains: Array  # [state, transition]
    accrual: Array  # in each state, per unit of time
    payoff: Array  # in each state, if a path ends there without a jump

    @property
    def has_gain(self) -> bool:
        return bool(self.gains.any() or self.accrual.any() or self.payoff.any())

    @property
    def has_loss(self) -> bool:
        return any((values < 0).any() for values in (self.gains, self.accrual, self.payoff))

    @property
    def is_closed(self) -> bool:
        return not (self.leads == OUTSIDE).any()

    def matrix(self) -> csr_array:
        """The rate from each state to each."""
        from scipy.sparse import csr_array

        inner, count = self.leads >= 0, len(self.states)
        places = np.nonzero(inner)[0], self.leads[inner]
        return csr_array((self.rates[inner], places), shape=(count, count))

    def rate_to(self, lead: int) -> Array:
        return np.where(self.leads == lead, self.rates, 0.0).sum(axis=1)

    @property
    def income(self) -> Array:
        """The mean gain per unit of time in each state."""
        return self.accrual + (self.rates * self.gains).sum(axis=1)


@dataclass(frozen=True)
class Solution:
    """Paths that leave the graph gain no more."""

    marks: Array  # the times or steps left; one 0 if there is no horizon
    gains: Array  # [mark, state], times UNIT
    leak: float  # the chance that a path from the first state leaves the graph, times UNIT
    error: float = 0.0  # relative, of the first state's gain, if it was only approximated


class Explorer:
    """Lists states on demand. Those that are found but not yet looked at count as outside."""

    def __init__(self, model: Chain, rules: Rules, roots: Array, effort: Effort) -> None:
        self._model, self._rules, self._effort = model, rules, effort
        horizons = [rules.steps, None if model.continuous else rules.time]
        self._last_layer = min((h for h in horizons if h is not None), default=math.inf)
        self._numbers: dict[bytes, int] = {}
        self._parts: list[tuple[Array, ...]] = []
        self._layer, self._next_layer = self._number(roots + 0.0)[1], [roots[:0]]
        self.depth = self.count = 0

    def grow(self, states: int, depth: int) -> None:
        """Go on until all are listed, or this many, or all within `depth` steps of the roots."""
        size = len(self._model.changes) * len(self._model.variables)
        while len(self._layer) and self.count < states and self.depth <= depth:
            chunk = self._layer[: min(1 + _CHUNK // size, states - self.count)]
            self._effort.spend(len(self._model.changes) * (5e-5 + 2e-7 * len(chunk)))
            self._effort.spend(1e-8 * size * len(chunk))
            self._look_at(chunk)
            self._layer = self._layer[len(chunk) :]
            if not len(self._layer):
                self._layer, self._next_layer = np.concatenate(self._next_layer), [chunk[:0]]
                self.depth += 1

    @property
    def is_done(self) -> bool:
        return not len(self._layer)

    def graph(self) -> Graph:
        states, rates, leads, gains = map(np.concatenate, zip(*self._parts, strict=True))
        leads[leads >= len(states)] = OUTSIDE
        accrual, payoff = (
            self._model.values(formula, states) if formula else np.zeros(len(states))
            for formula in (self._rules.rate, self._rules.payoff)
        )
        # Without a horizon, only an absorbing state ends a path that has not just jumped.
        payoff = payoff if self._rules.has_horizon else np.where(rates.any(axis=1), 0.0, payoff)
        if not (finite := np.isfinite(accrual + payoff + gains.sum(axis=1))).all():
            shown = self._model.show(states[np.argmin(finite)])
            raise InputError(f"measure.reward: it is not finite in or after the state {shown}.")
        return Graph(states, rates, leads, gains, accrual, payoff)

    def _look_at(self, states: Array) -> None:
        leads = np.full((len(states), len(self._model.changes)), ENDS)
        self.count += len(states)
        if self.depth >= self._last_layer:  # no path takes a step from here
            self._parts.append((states, np.zeros(leads.shape), leads, np.zeros(leads.shape)))
            return
        moves = moves_from(self._model, self._rules, states)
        onward, gains = np.full(len(moves.ends), ENDS), np.zeros(leads.shape)
        onward[~moves.ends], fresh = self._number(moves.following[~moves.ends])
        leads[moves.rates > 0], gains[moves.rates > 0] = onward, moves.gains
        self._next_layer.append(fresh)
        self._parts.append((states, moves.rates, leads, gains))

    def _number(self, states: Array) -> tuple[Array, Array]:
        """Each state's index, and the states that are new."""
        numbers, known = self._numbers, len(self._numbers)
        keys = np.ascontiguousarray(states).view(f"V{8 * states.shape[1]}").ravel().tolist()
        indices = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)
        distinct, first = np.unique(indices, return_index=True)
        return indices, states[first[distinct >= known]]

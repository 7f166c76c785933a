"""What the graph of a chain's nearest states says of its long run. A GSMP is taken as the chain
with the same mean delays, which has the same ways, and about the same time scales."""

from __future__ import annotations

import numpy as np

from autores._analysis.graphs import can_reach
from autores._engine.libraries import scipy
from autores._measures.path_task import PathTask
from autores._measures.tracing import Trace
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.reachable import OUTSIDE, reachable

Array = np.ndarray
NEGLIGIBLE = 0.002  # a share of the time that a result may leave out
SELDOM = 10  # visits in a run; with fewer, a run as long may well have none
_LONG = 10  # times the longest cycles that are not seldom


class StateGraph:
    """Home is the run's commonest state. A state in which paths end counts as home too."""

    def __init__(self, task: PathTask, run: Trace, slots: Array) -> None:
        model, ends = task.model, task.rules.ends
        assert isinstance(model, Chain | Gsmp)
        self.model = model
        names = {model.variables[slot] for slot in slots}
        matters = [not names.isdisjoint(change.assignments) for change in model.changes]

        def goes_on(states: Array) -> Array:
            return model.values(ends, states) == 0 if ends else np.ones(len(states), bool)

        def rates_in(states: Array) -> Array:
            rates, going = np.zeros((len(states), len(matters))), goes_on(states)
            rates[going] = model.rates_in(states[going]) * matters
            return rates

        width = len(model.variables)
        start = task.start[:width]
        late = run.states[len(run.states) // 2 :, :width][~run.ended[len(run.states) // 2 :]]
        home = _commonest(late) if len(late) else start
        roots = np.array([home] if (home == start).all() else [home, start])
        near = reachable(model, roots, rates_in)
        self.states, self.is_complete = near.states, near.is_complete
        self.is_home = (near.states[:, slots] == home[slots]).all(axis=1) | ~goes_on(near.states)
        inner = (near.rates > 0) & (near.leads != OUTSIDE)
        places, count = (np.nonzero(inner)[0], near.leads[inner]), len(near.states)
        self.rates = scipy("sparse").csr_matrix((near.rates[inner], places), shape=(count, count))
        self.returns = can_reach(self.rates, self.is_home)
        self.escapes = can_reach(self.rates, (near.leads == OUTSIDE).any(axis=1))
        at_home = (run.states[:, slots] == home[slots]).all(axis=1) | run.ended
        self.cycles = np.sort(np.diff(run.clock[at_home]))
        self.is_solved = len(self.cycles) > SELDOM

    def _whole(self, states: Array) -> Array:
        """With fresh clocks."""
        clocks = self.model.start[states.shape[1] :]
        return np.hstack([states, np.tile(clocks, (len(states), 1))])

    def trap(self) -> Array | None:
        """A state that has no way home."""
        trapped = self.states[~self.returns & ~self.escapes]
        return self._whole(trapped)[0] if len(trapped) else None

    def undecided(self) -> Array:
        """The states whose only ways home, if they have any, leave the graph."""
        return self._whole(self.states[~self.returns])

    def slow_regime(self) -> tuple[Array, float, float] | None:
        """If states far longer from home than the run's cycles hold a share of the time: the
        likeliest of them, the rate at which they are entered, and the time that they last."""
        away = np.flatnonzero(self.returns & ~self.is_home)
        if not self.is_solved or not len(away):
            return None
        sparse, rates = scipy("sparse"), self.rates[away]
        among = rates[:, away]
        among = among - sparse.diags(among.diagonal())
        leaving = among @ np.ones(len(away)) + rates @ self.is_home.astype(float)
        # The rates may differ by many orders, and a hair more keeps the matrix from being singular.
        system = scipy("sparse.linalg").splu((sparse.diags(leaving * (1 + 1e-14)) - among).tocsc())
        to_home = system.solve(np.ones(len(away)))
        stays = system.solve(self.rates[0].toarray()[0, away], "T")  # per unit of time at home
        slow = to_home > _LONG * self.cycles[-SELDOM]
        if not stays[slow].sum() > NEGLIGIBLE * (1 + stays.sum()):
            return None
        duration = float(np.average(to_home[slow], weights=stays[slow]))
        odds = float(stays[slow].sum() / (1 + stays[~slow].sum()))
        return self._whole(self.states[away[slow]])[stays[slow].argmax()], odds / duration, duration


def _commonest(states: Array) -> Array:
    sample = states[:: 1 + len(states) // 2000]
    distinct, counts = np.unique(sample, axis=0, return_counts=True)
    return distinct[counts.argmax()]

"""Look for regimes that one run does not show: seldom entered, and then long or never left.

One that is never left is another closed class, or the real long run. One that lasts long enough
holds a share of the time which plain cycles miss, while their error looks small. Either way, the
process is put there and watched, or, where its states are few, their graph is solved.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from autores._errors import InputError
from autores._measures.path_task import PathTask
from autores._measures.rare_steps import rare_steps
from autores._measures.state_graph import NEGLIGIBLE, SELDOM, StateGraph
from autores._measures.tracing import Trace, trace
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.recursion import Queue, Ruin

Array = np.ndarray
FEW_CHANGES = 40  # in a run; a number that changes less often is a mode, with a usual value
_SLOW = 0.003  # the share of the steps at which a variable may change and yet mark a regime
_VALUES_TRIED = 4  # of each number in the state
_RETURNS = 6  # runs that measure how long a regime lasts
_FAILED_RETURNS = 3  # before it is believed that a number stays at another level
_WALKS, _WALK_SHARE = 20, 100  # independent walks, each this many times shorter than the run
_RUNS_ALLOWED = 12  # the steps for all of this, in lengths of the run
_FARTHEST = 1e3  # times a number's usual range; further out, rounding could hold it still


@dataclass(frozen=True)
class Regime:
    state: Array  # one within it
    modes: tuple[int, ...]  # the slots that seldom change, and there differ from their usual value
    rate: float  # at which it is entered; 0 if only from the start, or if that is not known
    duration: float  # infinite if it was not seen to end
    is_closed: bool = False  # the model's formulas show that there is no way back

    @property
    def share(self) -> float:
        odds = self.rate * self.duration
        return odds / (1 + odds) if math.isfinite(odds) else 1.0

    def is_missed_in(self, time: float) -> bool:
        """Whether it counts in the long run, and yet a run of this length would hardly see it."""
        return self.duration == math.inf or (self.share > NEGLIGIBLE and self.rate * time < SELDOM)


def regimes(task: PathTask, run: Trace, slots: Array, rng: np.random.Generator) -> list[Regime]:
    """Those that show in these slots, up to the first that is closed. A path may end in one."""
    if isinstance(task.model, Queue | Ruin) or not len(slots):  # a plain random walk has none
        return []
    return _Search(task, run, slots, rng).find()


class _Search:
    def __init__(self, task: PathTask, run: Trace, slots: Array, rng: np.random.Generator) -> None:
        self.task, self.model, self.run, self.rng = task, task.model, run, rng
        has_clocks = isinstance(self.model, Gsmp)
        self.slots = slots[slots < len(self.model.variables)] if has_clocks else slots
        self.steps_left = _RUNS_ALLOWED * run.steps
        self.late = run.states[len(run.states) // 4 :]
        self.usual = self._usual_values(FEW_CHANGES)

    def _usual_values(self, most_changes: float) -> dict[int, float]:
        """The commonest value in each slot that changes so seldom."""
        usual, changed = {}, self.late[1:] != self.late[:-1]
        counts = changed.sum(axis=0)
        for slot in self.slots[counts[self.slots] < most_changes].tolist():
            column = self.late[:, slot]
            if not counts[slot]:
                usual[slot] = float(column[0])
            else:
                changes = np.flatnonzero(changed[:, slot])
                edges = np.r_[0, changes + 1, len(column)]
                values, which = np.unique(column[edges[:-1]].astype(float), return_inverse=True)
                usual[slot] = float(values[np.bincount(which, np.diff(edges)).argmax()])
        return usual

    def find(self) -> list[Regime]:
        steps = rare_steps(self.model, self.run, self.rng)
        found, others = [], self._walks_ends()
        if isinstance(self.model, Chain | Gsmp) and not self.model.is_large:
            graph = StateGraph(self.task, self.run, self.slots)
            if (state := graph.trap()) is not None:
                return [Regime(state, self._modes_in(state), 0.0, math.inf, is_closed=True)]
            if slow := graph.slow_regime():
                found.append(Regime(slow[0], self._modes_in(slow[0]), *slow[1:]))
            if graph.is_complete and graph.is_solved:
                return found
            others = np.vstack([others, graph.undecided()])
        states = np.vstack([steps.after, others])
        rates = np.append(steps.rates, np.zeros(len(others)))
        going = ~np.isnan(states[:, self.slots].astype(float)).any(axis=1)
        if self.task.rules.ends:
            going &= self.model.values(self.task.rules.ends, states) == 0
        states = states[going]
        for slot, usual in self.usual.items():
            if (states[:, slot] != usual).any():
                leaving = np.append(steps.before[:, slot] == usual, np.zeros(len(others)))
                found += self._away_from(slot, states, (rates * leaving)[going])
        for slot in set(self.slots.tolist()) - self.usual.keys():
            found += self._beyond_range(slot, states)
        return found

    def _modes_in(self, state: Array) -> tuple[int, ...]:
        slow = self._usual_values(max(FEW_CHANGES, _SLOW * len(self.late)))
        return tuple(slot for slot, usual in slow.items() if state[slot] != usual)

    def _walks_ends(self) -> Array:
        length = self.run.steps // _WALK_SHARE + 1
        ends = [trace(self.task, self.rng, length).states[-1] for _ in range(_WALKS)]
        return np.array(ends)[:, : len(self.model.start)]

    def _away_from(self, slot: int, states: Array, rates: Array) -> Iterator[Regime]:
        """The regimes in which a mode has another value."""
        column, usual = states[:, slot].astype(float), self.usual[slot]
        values = np.unique(column[column != usual])
        for group in np.array_split(values, _VALUES_TRIED):
            if not len(group):
                continue
            members = np.isin(column, group)
            state = states[members][rates[members].argmax()]
            times: list[float] = []
            while len(times) < _RETURNS and math.inf not in times:
                times.append(self._return(state, slot, usual, usual)[0])
            yield Regime(state, (slot,), float(rates[members].sum()), float(np.mean(times)))
            if math.inf in times:
                return

    def _beyond_range(self, slot: int, states: Array) -> Iterator[Regime]:
        """The regimes in which a number that always moves does so about another level."""
        seen, column = self.late[:, slot].astype(float), states[:, slot].astype(float)
        low, high = seen.min(), seen.max()
        for excess in (low - column, column - high):
            beyond = np.flatnonzero((excess > 0) & (excess < _FARTHEST * (high - low)))
            beyond = beyond[np.argsort(excess[beyond])]
            for group in np.array_split(beyond, _VALUES_TRIED):
                if not len(group) or self.steps_left <= 0:
                    continue
                state = states[group[-1]]
                tries = (self._return(state, slot, low, high) for _ in range(_FAILED_RETURNS))
                if all(t == math.inf and run and _has_settled(run, slot) for t, run in tries):
                    yield Regime(state, (), 0.0, math.inf)
                    return

    def _return(
        self, state: Array, slot: int, low: float, high: float
    ) -> tuple[float, Trace | None]:
        """The time until the slot is back in this range or the path ends, and the last stretch."""
        time, steps, length = 0.0, 0, 16
        while True:
            try:
                run = trace(self.task, self.rng, length, state)
            except InputError:  # after so wild a draw, a model may well overflow
                is_absorbed = isinstance(self.model, Chain | Gsmp)
                return (math.inf if is_absorbed else 0.0), None
            self.steps_left -= run.steps
            column = run.states[:, slot].astype(float)
            if (back := run.ended | ((low <= column) & (column <= high))).any():
                return time + float(run.clock[back.argmax()]), run
            time, steps, state = time + run.clock[-1], steps + length, run.states[-1]
            if steps >= self.run.steps:
                return math.inf, run
            length = min(4 * length, self.run.steps)


def _has_settled(run: Trace, slot: int) -> bool:
    """Rather than being still on its way back."""
    early, _, late = np.array_split(run.states[:, slot].astype(float), 3)
    low, high = np.quantile(early, [0.25, 0.75])
    return bool(low <= np.median(late) <= high)

"""Guarded changes of state: what the transitions of a chain and the events of a GSMP share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from autores._engine.pilots import PilotFailed
from autores._engine.shapes import families, family_values
from autores._errors import InputError
from autores._models.base import Description, PathModel, Tilts
from autores._models.indices import IndexCheck, any_fails, index_checks
from autores._models.rate_tilts import RateTilts
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula

_MOST_FIGURES = 4_000_000


@dataclass(frozen=True)
class Change:
    name: str
    place: str  # in the study file
    when: Formula
    assignments: Mapping[str, Formula]
    # Only in a GSMP:
    share: Formula | None = None  # its probability, if it is one branch of an event
    follows: bool = False  # whether it shares the clock of the change before it
    redraws: bool = False  # whether its clock is drawn again when the delay's arguments change


class Effects(NamedTuple):
    """Every assignment of every change, in the order of the changes."""

    changes: np.ndarray
    slots: np.ndarray
    values: Callable[[np.ndarray], np.ndarray]  # [state, assignment]


class ChangeModel(Description, PathModel):
    """Its state changes by one of a fixed list of changes."""

    _seconds_an_event = 2e-9

    def __init__(
        self,
        state: Mapping[str, float],
        changes: Sequence[Change],
        scope: Scope,
        timings: Sequence[Formula | None] = (),
        clocks: Sequence[float] = (),
    ) -> None:
        """`timings` are the changes' rates or delays, which are read whenever they are enabled."""
        self.variables, self.start = tuple(state), np.array([*state.values(), *clocks], dtype=float)
        self.changes, self.scope = changes, scope
        self.step_seconds = 1e-8 + self._seconds_an_event * len(changes)
        # Indices must be in range in every state that is entered, and as each change is made.
        self.state_checks = [
            check
            for change, timing in zip_longest(changes, timings)
            for check in index_checks(change.place, [change.when])
            + index_checks(change.place, [timing], change.when)
        ]
        self.firing_checks = [
            index_checks(change.place, [change.share, *change.assignments.values()], change.when)
            for change in changes
        ]
        self.index_checks = [*self.state_checks, *chain.from_iterable(self.firing_checks)]
        if fault := self.bad_index(self.state_checks, self.start):
            raise InputError(fault)

    def check_indices(
        self, states: np.ndarray, possible: np.ndarray, further: Sequence[IndexCheck]
    ) -> None:
        """Refuse what the kernels would. `possible` is [state, change]."""
        moments = [
            ([*self.state_checks, *further], True),
            *zip(self.firing_checks, possible.T, strict=True),
        ]
        for checks, counts in moments:
            if checks and (failed := counts & (self.values(any_fails(checks), states) != 0)).any():
                raise InputError(self.bad_index(checks, states[np.argmax(failed)]))

    def tilts(self, visited: np.ndarray) -> Tilts | None:
        return RateTilts.for_states(self.variables, [c.name for c in self.changes], visited)

    def true_law(self) -> np.ndarray:
        tilts = RateTilts(self.variables, [change.name for change in self.changes])
        return tilts.law(tilts.neutral)

    @property
    def is_large(self) -> bool:
        """Whether even one state's successors are too many numbers to list."""
        return len(self.changes) * len(self.variables) > _MOST_FIGURES

    def columns(self, formulas: Sequence[Formula]) -> Callable[[np.ndarray], np.ndarray]:
        """What gives the values of one formula for each change, or the like: [state, formula]."""
        return partial(family_values, families(formulas, self._slots), slots=self._slots)

    @cached_property
    def effects(self) -> Effects:
        triples = [
            (index, self._slots[name], value)
            for index, change in enumerate(self.changes)
            for name, value in change.assignments.items()
        ]
        changes, slots = (np.array([one[at] for one in triples], dtype=int) for at in (0, 1))
        return Effects(changes, slots, self.columns([value for _, _, value in triples]))

    def successors(self, states: np.ndarray) -> np.ndarray:
        """The states after each change, enabled or not: [state, change, slot]."""
        if self.is_large:
            raise PilotFailed("the model is too large to list where each transition leads")
        following = np.repeat(states[:, None, :], len(self.changes), axis=1)
        following[:, self.effects.changes, self.effects.slots] = self.effects.values(states)
        return following

    def following(self, states: np.ndarray, rows: np.ndarray, fired: np.ndarray) -> np.ndarray:
        """The successors [rows, fired] alone, each once, which even a large model can list."""
        effects, after = self.effects, states[rows]
        moves = np.full((len(states), len(self.changes)), -1)
        moves[rows, fired] = np.arange(len(rows))
        sources, made = np.nonzero((moves >= 0)[:, effects.changes])
        places = moves[sources, effects.changes[made]], effects.slots[made]
        after[places] = effects.values(states)[sources, made]
        return after

"""Guarded changes of state: what the transitions of a chain and the events of a GSMP share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from autores._engine.coder import Coder
from autores._errors import InputError, located, shortened
from autores._models.assignments import change_device
from autores._models.base import PathModel, Tilts, read_assignments
from autores._models.rate_tilts import RateTilts
from autores._spec import schema
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula

MAX_TABLE = 4_000_000  # variables × transitions


@dataclass(frozen=True)
class Change:
    name: str
    place: str  # in the study file
    when: Formula
    assignments: Mapping[str, Formula]


def read_change(
    table: schema.Change, section: str, index: int, state: Mapping[str, float], scope: Scope
) -> Change:
    place = f"model.{section}[{index + 1}]"
    with located(f"{place}.when"):
        when = scope.read(table.when)
    assignments = read_assignments(table.set, state, scope, f"{place}.set")
    if table.name:
        return Change(
            f"{index + 1} {table.name}", f"{place} ('{shortened(table.name)}')", when, assignments
        )
    return Change(str(index + 1), place, when, assignments)


class ChangeModel(PathModel):
    """Its state changes by one of a fixed list of changes."""

    def __init__(self, state: Mapping[str, float], changes: Sequence[Change], scope: Scope) -> None:
        if len(state) * len(changes) > MAX_TABLE:
            raise InputError(f"model: variables × transitions is over {MAX_TABLE:,}. Merge some.")
        self.variables, self.start = tuple(state), np.array(list(state.values()))
        self.changes, self.scope = changes, scope
        self.step_seconds = 1e-8 + 2e-9 * len(changes)

    def tilts(self, visited: np.ndarray) -> Tilts | None:
        return RateTilts.for_states(self.variables, [c.name for c in self.changes], visited)

    def true_law(self) -> np.ndarray:
        tilts = RateTilts(self.variables, [change.name for change in self.changes])
        return tilts.law(tilts.neutral)

    def successors(self, states: np.ndarray) -> np.ndarray:
        """The states after each change, enabled or not: [state, change, slot]."""
        following = np.repeat(states[:, None, :], len(self.changes), axis=1)
        slots = {name: slot for slot, name in enumerate(self.variables)}
        for index, change in enumerate(self.changes):
            for name, formula in change.assignments.items():
                following[:, index, slots[name]] = self.values(formula, states)
        return following

    def change_hooks(self, coder: Coder) -> dict[str, Any]:
        sizes = {"VARIABLES": len(self.variables), "TRANSITIONS": len(self.changes)}
        return {**sizes, "change": change_device([c.assignments for c in self.changes], coder)}

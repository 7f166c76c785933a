"""Which variables bear on which, and the smaller model that some of them make up alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from autores._analysis.events import events_of
from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.clock_rules import holders
from autores._models.gsmp import Gsmp
from autores._models.recursion import Recursion


def upstream(model: PathModel, names: Iterable[str]) -> tuple[str, ...]:
    """These variables and all that bear on them; every variable if the model does not tell."""
    sources: dict[str, set[str]] = {name: set() for name in model.variables}
    if isinstance(model, Recursion):
        for name, formula in model.update.items():
            sources[name] |= formula.variables & sources.keys()
    elif events := events_of(model):
        assert isinstance(model, Chain | Gsmp)
        clocks = holders(model.changes).tolist()
        timed_by: dict[int, set[str]] = {clock: set() for clock in clocks}
        for event in events:  # a branch is as likely as the others leave it
            timed_by[clocks[event.index]] |= event.timed_by
        for event in events:
            for name, formula in event.assignments.items():
                sources[name] |= timed_by[clocks[event.index]] | formula.variables
    else:
        return model.variables
    found, waiting = set(), set(names)
    while waiting:
        found |= waiting
        waiting = set().union(*(sources[name] for name in waiting)) - found
    return tuple(name for name in model.variables if name in found)


def writers(model: Chain | Gsmp, names: Collection[str]) -> list[int]:
    """The indices of the events that set any of these variables, with all their branches."""
    sets = [not event.assignments.keys().isdisjoint(names) for event in model.changes]
    clocks = holders(model.changes)
    return np.flatnonzero(np.isin(clocks, clocks[sets])).tolist()


def slots_of(model: PathModel, names: Collection[str]) -> np.ndarray:
    """Where the state holds these variables, and whatever hidden numbers go with them."""
    names = set(names)
    slots = [slot for slot, name in enumerate(model.variables) if name in names]
    if isinstance(model, Gsmp):
        slots += [len(model.variables) + index for index in writers(model, names)]
    elif model.start.dtype == float:
        slots += range(len(model.variables), len(model.start))
    return np.array(slots, dtype=int)


def submodel(model: Chain | Gsmp, names: Collection[str]) -> Chain | Gsmp:
    """The process of these variables, on which no others bear. Its state is their `slots_of`."""
    state = {name: value for name, value in model.initial_values.items() if name in names}
    kept = writers(model, names)
    changes = [
        replace(change, assignments={n: v for n, v in change.assignments.items() if n in names})
        for change in (model.changes[index] for index in kept)
    ]
    if isinstance(model, Gsmp):
        return Gsmp(state, changes, [model.delays[index] for index in kept], model.scope)
    rates = [model.rates[index] for index in kept]
    return Chain(state, changes, rates, model.scope, model.continuous)

"""What each event reads and writes, and the parts that a model falls into."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.notation import DRAW
from autores._spec.formulas import Formula, apply


@dataclass(frozen=True, eq=False)
class Event:
    """A transition of a chain, or an event of a GSMP."""

    index: int  # among the model's changes
    possible: Formula  # its guard; in a chain, also that its rate is not 0
    assignments: Mapping[str, Formula]
    timed_by: frozenset[str]  # the variables in its guard, rate or delay

    @property
    def reads(self) -> frozenset[str]:
        return self.timed_by.union(*(value.variables for value in self.assignments.values()))

    @property
    def writes(self) -> frozenset[str]:
        return frozenset(self.assignments)


@dataclass(frozen=True)
class Part:
    """Variables and events that neither affect the rest of the model, nor are affected by it."""

    variables: tuple[str, ...]
    events: tuple[Event, ...]


@functools.lru_cache(maxsize=8)
def events_of(model: PathModel) -> Sequence[Event]:
    """Empty for a model that is not made of events."""
    if isinstance(model, Chain):
        possible = [
            apply("and", change.when, apply(">", rate, 0))
            for change, rate in zip(model.changes, model.rates, strict=False)
        ]
        timed_by = [condition.variables for condition in possible]
    elif isinstance(model, Gsmp):
        possible = [
            apply("and", change.when, apply(">", change.share, 0)) if change.share else change.when
            for change in model.changes
        ]
        timed_by = [
            guard.variables | (delay.transform.variables - {DRAW} if delay.transform else set())
            for guard, delay in zip(possible, model.delays, strict=True)
        ]
    else:
        return []
    return [
        Event(index, possible[index], model.changes[index].assignments, timed_by[index])
        for index in range(len(possible))
    ]


def parts_of(model: PathModel) -> list[Part]:
    """In continuous time, the parts are independent processes. In discrete time they take turns.

    A model that is not made of events is one part.
    """
    events = events_of(model)
    if not events:
        return [Part(model.variables, ())]
    touched = [event.reads | event.writes for event in events]
    return [
        Part(group, tuple(e for e, names in zip(events, touched, strict=True) if names & {*group}))
        for group in linked_groups(model.variables, touched)
    ]


def linked_groups(names: Sequence[str], links: Iterable[frozenset[str]]) -> list[tuple[str, ...]]:
    """The finest partition of the names that cuts no link, in the order of the names."""
    group_of = {name: frozenset([name]) for name in names}
    for link in links:
        merged = frozenset().union(*{group_of[name] for name in link})
        group_of.update(dict.fromkeys(merged, merged))
    groups: dict[frozenset[str], list[str]] = {}
    for name in names:
        groups.setdefault(group_of[name], []).append(name)
    return [tuple(group) for group in groups.values()]

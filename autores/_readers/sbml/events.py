"""SBML's events take no time, so each becomes part of the steps that can trigger it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from autores._readers.checked import Requirement
from autores._readers.sbml.document import Element
from autores._readers.sbml.symbols import Symbols
from autores._readers.source import LineError, at_line, fixed
from autores._readers.terms import (
    FALSE,
    TRUE,
    ZERO,
    all_of,
    any_of,
    choice,
    make,
    negated,
    replaced,
    total,
    variable,
)
from autores._spec.formulas import Formula, as_condition

Values = dict[str, Formula]  # of variables, in terms of the state before the step
_LONGEST_CASCADE = 8  # events in one step


@dataclass(frozen=True, eq=False)
class Event:
    trigger: Formula
    assignments: Mapping[str, Formula]
    priority: float
    was_true: bool  # its trigger, before the start
    is_persistent: bool  # whether it happens though an earlier event has undone its trigger
    uses_trigger_time: bool  # whether its values are those from when it was triggered


def read_events(model: Element, symbols: Symbols) -> list[Event]:
    """In the order in which they happen if triggered together: by priority, then as written."""
    events = [_event(one, symbols) for one in model.getListOfEvents()]
    return sorted(events, key=lambda event: -event.priority)


def _event(element: Element, symbols: Symbols) -> Event:
    trigger, line = element.getTrigger(), element.getLine()
    if trigger is None:
        raise LineError.at(line, "an event has no trigger. Give it one.")
    if element.isSetDelay() and symbols.read(element.getDelay()) is not ZERO:
        raise LineError.at(line, "an event with a delay is not read. Remove the delay.")
    assignments = {}
    for one in element.getListOfEventAssignments():
        name = one.getVariable()
        assignments[name] = symbols.as_amount(symbols.element(name), symbols.read(one))
    with at_line(line):
        priority = symbols.read(element.getPriority()) if element.isSetPriority() else ZERO
        condition = symbols.read(trigger)
        return Event(
            condition if condition.is_constant else as_condition(condition),
            assignments,
            fixed(priority, "an event's priority"),
            trigger.getInitialValue(),
            trigger.getPersistent(),
            element.getUseValuesFromTriggerTime(),
        )


def with_events(
    values: Values, events: Sequence[Event], at_start: bool = False
) -> tuple[Values, list[Requirement]]:
    """The values after a step, and after the events that it triggers, and those that they do."""
    holds = {event: replaced(event.trigger, values) for event in events}
    if at_start:
        due = {event: FALSE if event.was_true else holds[event] for event in events}
    else:
        due = {event: all_of([holds[event], negated(event.trigger)]) for event in events}
    kept = {event: _values_of(event, values) for event in events}
    for _ in range(_LONGEST_CASCADE):
        if not (waiting := [event for event in events if due[event] is not FALSE]):
            break
        happens, before, values = {}, values, dict(values)
        for place, event in enumerate(waiting):
            happens[event] = all_of([due[event], *(negated(due[e]) for e in waiting[:place])])
            new = kept[event] if event.uses_trigger_time else _values_of(event, before)
            for name, value in new.items():
                values[name] = choice(happens[event], value, values.get(name, variable(name)))
        for event in events:
            was, holds[event] = holds[event], replaced(event.trigger, values)
            # An event's trigger is true when it happens, so only another can trigger it again.
            causes = [happens[e] for e in waiting if e is not event and _bears_on(e, event)]
            rises = all_of([any_of(causes), holds[event], negated(was)])
            earlier = _earlier(event, waiting, happens)
            stays = all_of(
                [due[event], any_of(earlier), TRUE if event.is_persistent else holds[event]]
            )
            due[event] = any_of([stays, rises])
            fresh = _values_of(event, values)
            kept[event] = {
                name: choice(rises, fresh[name], old) for name, old in kept[event].items()
            }
    left = total(due.values())
    complaint = f"after {_LONGEST_CASCADE} events in one instant, those still due are"
    return values, [
        Requirement(make("==", left, 0), left, complaint, "Let fewer trigger each other.")
    ]


def _earlier(event: Event, waiting: list[Event], happens: Mapping[Event, Formula]) -> list[Formula]:
    """That each of the events which go before this one happens."""
    return [happens[one] for one in waiting[: waiting.index(event)]] if event in happens else []


def _values_of(event: Event, values: Values) -> Values:
    return {name: replaced(value, values) for name, value in event.assignments.items()}


def _bears_on(event: Event, other: Event) -> bool:
    return not other.trigger.variables.isdisjoint(event.assignments)

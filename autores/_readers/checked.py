"""Models that stop a run where their file breaks its own rules, such as a variable's range.

Where a requirement fails, its transition's rate is NaN. So the fault shows as soon as the
transition is enabled, however seldom it would be taken, and its updates stay plain.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.changes import Change
from autores._readers.ranges import Box, Range
from autores._readers.terms import TRUE, UNDEFINED, all_of, any_of, choice, make, variable
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, linear_form


@dataclass(frozen=True)
class Requirement:
    holds: Formula
    value: Formula  # what the message shows
    before: str  # the message up to the value
    after: str  # its remedy


@dataclass(frozen=True)
class Transition:
    name: str
    place: str  # in the file
    when: Formula
    rate: Formula  # or probability
    assignments: Mapping[str, Formula]
    requirements: Sequence[Requirement] = ()

    @property
    def change(self) -> Change:
        return Change(self.name, self.place, self.when, self.assignments)

    @property
    def checked_rate(self) -> Formula:
        is_sound = all_of(one.holds for one in self.requirements)
        return choice(any_of([is_sound, make("==", self.rate, 0)]), self.rate, UNDEFINED)


def kept_in_range(transition: Transition, declared: Mapping[str, Range]) -> Transition | None:
    """With a requirement for each update that might leave its range. None if it does nothing.

    A transition is disabled wherever it would leave the state as it is. That changes no chance,
    but lets a path end in a state that has only such loops.
    """
    when, rate = transition.when, transition.rate
    box = Box(declared, [when, *(make("!=", factor, 0) for factor in _factors(rate))])
    if box.is_empty or any(one.is_constant and not one.value for one in (when, rate)):
        return None
    assignments, requirements, moves = {}, list(transition.requirements), []
    for name, value in transition.assignments.items():
        old, new = box[name], box.range_of(value)
        if value is variable(name) or old.low == old.high == new.low == new.high:
            continue
        assignments[name] = value
        surely_moves = new.low > old.high or new.high < old.low or _is_shift(name, value)
        moves.append(TRUE if surely_moves else make("!=", value, variable(name)))
        if (holds := within(value, new, declared[name])) is not TRUE:
            remedy = f"Keep it {declared[name]}."
            requirements.append(Requirement(holds, value, f"'{name}' would become", remedy))
    if not assignments:
        return None
    when = all_of([when, any_of(moves)])
    return Transition(transition.name, transition.place, when, rate, assignments, requirements)


def _factors(rate: Formula) -> list[Formula]:
    """Formulas that make the rate 0 if any of them is."""
    if rate.operation == "/":
        return _factors(rate.operands[0])
    return list(rate.operands) if rate.operation == "*" else [rate]


def _is_shift(name: str, value: Formula) -> bool:
    form = linear_form(value) if value.variables == {name} else None
    return form is not None and form[0][name].value == 1 and form[1].value != 0


def within(value: Formula, known: Range, wanted: Range) -> Formula:
    """That a value lies in the wanted range, less what is known already."""
    tests = []
    if not known.low >= wanted.low and wanted.low > -math.inf:
        tests.append(make(">=", value, wanted.low))
    if not known.high <= wanted.high and wanted.high < math.inf:
        tests.append(make("<=", value, wanted.high))
    if wanted.is_whole and not known.is_whole:
        tests.append(make("==", make("floor", value), value))
    return all_of(tests)


def broken(model: PathModel, transitions: Sequence[Transition], state: np.ndarray) -> str | None:
    """The message for the first requirement that fails in this state."""
    if np.isnan(state[: len(model.variables)]).any():
        return None
    for transition in transitions:
        if not model.values(transition.when, state):
            continue
        if not 0 <= (rate := float(model.values(transition.rate, state))) < math.inf:
            word = "rate" if model.continuous else "probability"
            return (
                f"{transition.place}: its {word} is {rate:g} in the state {model.show(state)}. "
                "Keep it finite and 0 or more."
            )
        for one in transition.requirements if rate else ():
            if not model.values(one.holds, state):
                return (
                    f"{transition.place}: {one.before} {model.values(one.value, state):.10g} in "
                    f"the state {model.show(state)}. {one.after}"
                )
    return None


class CheckedChain(Chain):
    def __init__(
        self, state: Mapping[str, float], transitions: Sequence[Transition], continuous: bool
    ) -> None:
        self.transitions = transitions
        changes, rates = [t.change for t in transitions], [t.checked_rate for t in transitions]
        super().__init__(state, changes, rates, Scope(), continuous)

    def diagnose(self, state: np.ndarray) -> str | None:
        fault = self.bad_index(self.index_checks, state) or broken(self, self.transitions, state)
        return fault or super().diagnose(state)

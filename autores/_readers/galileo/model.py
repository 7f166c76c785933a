"""A fault tree as a chain, or as a GSMP if some part's life is not made of exponential phases."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from autores._errors import InputError
from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.changes import Change
from autores._models.distributions import Distribution, Gamma
from autores._models.gsmp import Gsmp
from autores._models.notation import Input
from autores._readers.galileo.status import Logic, Status, can_change
from autores._readers.galileo.syntax import read_tree
from autores._readers.galileo.tree import FaultTree, Gate, Kind, Part
from autores._readers.source import Imported, Source, at_line
from autores._readers.terms import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    all_of,
    any_of,
    at_least,
    choice,
    literal,
    make,
    negated,
    variable,
)
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, parameter

# A model has one initial state, so a part with `prob=` starts undecided, and is decided this many
# times faster than anything else happens: within the rounding of any time of interest.
_AT_ONCE = 1e15
_UNDECIDED = -1.0


@dataclass(frozen=True)
class _Event:
    change: Change
    pace: float | Distribution  # a rate, or a delay


def read(source: Source) -> Imported:
    tree = read_tree(source)
    logic = Logic(tree, source)
    builder = _Builder(tree, logic, source)
    events = [event for event in builder.events() if event.pace and event.change.when is not FALSE]
    if not events:
        raise InputError("no basic event can ever fail. Give one a lambda above 0.")
    down = logic.now.down
    names = {**down, "failed": down[tree.top]}
    return Imported(_model(builder.start, events), names, labels=names, target="failed")


def _model(start: dict[str, float], events: list[_Event]) -> PathModel:
    changes, paces = [event.change for event in events], [event.pace for event in events]
    rates = [parameter(pace) for pace in paces if not isinstance(pace, Distribution)]
    if len(rates) == len(paces):
        return Chain(start, changes, rates, Scope(), continuous=True)
    delays = [Input(pace if isinstance(pace, Distribution) else Gamma(1, pace)) for pace in paces]
    return Gsmp(start, changes, delays, Scope())


class _Builder:
    def __init__(self, tree: FaultTree, logic: Logic, source: Source) -> None:
        self.tree, self.logic, self.source = tree, logic, source
        self.start, self._active = logic.start(), logic.activity()
        self._inspections = tree.of_kind(Kind.INSPECTION)
        parts = tree.parts.values()
        self._is_repaired = bool(self._inspections) or any(part.repair for part in parts)
        rates = [rate for part in parts for rate in (part.rate, part.repair)]
        rates += [gate.rate for gate in self._inspections]
        self._at_once = _AT_ONCE * (max(rates) or 1.0)

    def events(self) -> Iterator[_Event]:
        for part in filter(can_change, self.tree.parts.values()):
            with at_line(part.line):
                yield from self._failures(part)
                if part.repair:
                    is_down = make(">=", variable(part.name), part.phases)
                    mended = self.logic.after_renewal({part.name: ZERO})
                    yield self._event(part, "is repaired", is_down, mended, part.repair)
        for gate in self._inspections:
            with at_line(gate.line):
                yield from self._inspection(gate)

    def _event(
        self,
        element: Part | Gate,
        verb: str,
        when: Formula,
        after: Status | dict[str, Formula],
        pace: float | Distribution,
    ) -> _Event:
        values = after.values if isinstance(after, Status) else after
        now = self.logic.now.values
        assignments = {name: value for name, value in values.items() if value is not now.get(name)}
        place = f"{self.source.name}: line {element.line}"
        return _Event(Change(f"{element.name} {verb}", place, when, assignments), pace)

    def _failures(self, part: Part) -> Iterator[_Event]:
        phase = variable(part.name)
        failed = self.logic.after_failure(part.name, literal(part.phases))
        allowed = self._is_allowed(failed)
        if 0 < part.chance < 1:
            if allowed is not TRUE:
                raise InputError("prob= under a seq or mutex has no agreed meaning. Use lambda=.")
            self.start[part.name], undecided = _UNDECIDED, make("<", phase, 0)
            yield self._event(part, "fails", undecided, failed, self._at_once * part.chance)
            works = {part.name: ZERO}
            yield self._event(part, "works", undecided, works, self._at_once * (1 - part.chance))
            return
        last = part.phases - 1
        for mode, condition, factor in self._modes(part):
            pace = part.life if part.life and factor else part.rate * factor
            when = all_of([make("==", phase, last), allowed, condition])
            yield self._event(part, f"fails{mode}", when, failed, pace)
            if last:
                when = all_of([make("<", phase, last), allowed, condition])
                worn = {part.name: make("sum", phase, 1)}
                yield self._event(part, f"wears{mode}", when, worn, pace)

    def _modes(self, part: Part) -> list[tuple[str, Formula, float]]:
        """In use and dormant: a word for each, when it holds, and the factor on the rate."""
        active = self._active[part.name]
        if active is TRUE or (dormancy := self._dormancy(part)) == 1:
            return [("", TRUE, 1.0)]
        if part.life and (dormancy or self._is_repaired):
            raise InputError(
                f"the format does not say how '{part.name}', with a Weibull or lognormal life, "
                "ages while dormant. Give dorm=1, or dorm=0 in a tree without repairs."
            )
        return [("", active, 1.0), (" while dormant", negated(active), dormancy)]

    def _dormancy(self, part: Part) -> float:
        """Its own factor, or else that of its spare gates' keyword."""
        names, implied = {part.name}, set()
        for gate in self.tree.gates:
            if names.intersection(gate.inputs[gate.kind is Kind.SPARE :]):
                if gate.kind is Kind.SPARE:
                    implied.add(gate.dormancy)
                    continue
                names.add(gate.name)
            elif gate.inputs[0] in names:  # a primary is dormant only while its gate is
                names.add(gate.name)
        if part.dormancy is not None:
            if implied - {None, part.dormancy}:
                self.source.warn(part.line, "dorm= overrules the keyword csp or hsp, as in Storm.")
            return part.dormancy
        if len(implied) == 1 and (dormancy := implied.pop()) is not None:
            return dormancy
        self.source.warn(part.line, "a warm spare without dorm= gets dorm=1, as in Storm.")
        return 1.0

    def _is_allowed(self, after: Status) -> Formula:
        """That a failure breaks no seq and no mutex."""
        now, rules = self.logic.now.down, []
        for gate in self.tree.of_kind(Kind.SEQ):
            for first, second in pairwise(gate.inputs):
                if after.down[second] is not now[second]:
                    was_down = FALSE if second in self.tree.parts else now[second]
                    rules.append(any_of([after.down[first], negated(after.down[second]), was_down]))
        for gate in self.tree.of_kind(Kind.MUTEX):
            if any(after.down[name] is not now[name] for name in gate.inputs):
                rules.append(negated(at_least(2, [after.down[name] for name in gate.inputs])))
        return all_of(rules)

    def _inspection(self, gate: Gate) -> Iterator[_Event]:
        renewed = {}
        for part in filter(can_change, (self.tree.parts[name] for name in gate.inputs)):
            phase = variable(part.name)
            is_due = make(">=", phase, part.interval) if part.interval > 1 else ONE
            renewed[part.name] = choice(is_due, ZERO, phase)
        values, is_last = self.logic.after_renewal(renewed).values, TRUE
        if gate.count > 1:
            self.start[gate.name], phase = 0.0, variable(gate.name)
            values, is_last = values | {gate.name: ZERO}, make(">=", phase, gate.count - 1)
            nearer = {gate.name: make("sum", phase, 1)}
            yield self._event(gate, "draws near", negated(is_last), nearer, gate.rate)
        yield self._event(gate, "inspects", is_last, values, gate.rate)

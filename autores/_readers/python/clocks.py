"""A step that fires the earliest of some clocks is a GSMP.

The duration shows which numbers of the state are clocks: it is the least of them, less the present
time if they hold moments rather than times left. A clock that is not running holds a huge number.
The step is worked out once for each clock being the earliest, and must then stop, keep or freshly
draw each clock.

Unless the variables say which clocks run, each gets a flag. One that can be drawn again while it
runs becomes two events, between which its flag switches, since a GSMP never resets a clock.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from autores._models import distributions as laws
from autores._models.changes import Change
from autores._models.distributions import Distribution, is_exponential
from autores._models.gsmp import Gsmp
from autores._models.notation import Input
from autores._readers.python.linear import Ratio, addends, summed
from autores._readers.python.source import Unreadable
from autores._readers.python.step import PLACE, Step, changed, refuse_divisions, rewriter
from autores._readers.python.values import chosen
from autores._readers.terms import FALSE, ONE, TRUE, ZERO, all_of, literal, make, replaced, variable
from autores._spec.expressions import Scope
from autores._spec.formulas import COMPARISONS, Formula, cases, evaluate

_NEVER = 1e100  # from here on, a time is too large for any other to change it


@dataclass(frozen=True)
class _Clocks:
    names: tuple[str, ...]
    now: Formula  # 0 if the clocks hold the times left
    stopped: float  # what a clock holds while it is not running

    @property
    def slots(self) -> frozenset[str]:
        return self.now.variables.union(self.names)


def _flag(clock: str) -> Formula:
    return variable(f"{clock} runs")


def _running(clock: str) -> Formula:
    return make("!=", _flag(clock), 0)


def as_gsmp(step: Step, ends: Formula) -> Gsmp:
    """One clock must be due at the start, and the model begins after it.

    So the condition that `ends` a path must hold neither before that event nor after it.
    """
    clocks = _clocks_of(step)
    left = {name: step.start[name] - evaluate(clocks.now, step.start) for name in clocks.names}
    if [time for time in left.values() if time < _NEVER] != [0]:
        raise Unreadable("its first clocks are not drawn by the step")
    firings = {name: _Firing(step, clocks, name) for name in clocks.names}
    first = firings[min(left, key=left.__getitem__)]
    before = {name: value for name, value in step.start.items() if name not in clocks.slots}
    before |= {_flag(name).name: float(name == first.clock) for name in clocks.names}
    start = {name: float(evaluate(one, before)) for name, one in first.with_flags(()).items()}
    if evaluate(ends, before) or evaluate(ends, start):
        raise Unreadable("its first event may end a path")

    drawn = {pair for one in firings.values() for pair in one.delays}
    if len(delays := dict(drawn)) < len(drawn):
        raise Unreadable("a clock is drawn from several distributions")
    events = [one for one in firings.values() if one.clock in delays]
    doubled = {clock for one in events for clock in one.resets}
    if not doubled and _has_guards(first, events):
        start = {name: start[name] for name in first.update}
        changes = [_change(one.clock, first.runs[one.clock], one.update) for one in events]
    else:
        changes = [
            _change(one.clock, make("==", _flag(one.clock), copy), one.with_flags(doubled))
            for one in events
            for copy in (1, 2)[: 1 + (one.clock in doubled)]
        ]
    return Gsmp(start, changes, [Input(delays[one.name]) for one in changes], Scope())


def _clocks_of(step: Step) -> _Clocks:
    terms = summed(addends(step.duration or ZERO))
    by_sign = {float(times): ratio.formula for ratio, times in terms.items()}
    earliest, now = by_sign.get(1, ZERO), by_sign.get(-1, ZERO)
    is_plain = all(one.operation == "variable" for one in earliest.operands) and not now.operands
    if len(terms) != 1 + bool(now.variables) or earliest.operation != "min" or not is_plain:
        raise Unreadable("its duration is not the least of some clocks")
    names = tuple(one.name for one in earliest.operands)
    return _Clocks(names, now, max(step.start[name] for name in names))


def _change(clock: str, guard: Formula, update: Mapping[str, Formula]) -> Change:
    refuse_divisions([guard, *update.values()])
    return Change(clock, PLACE, guard, changed(update))


def _has_guards(first: _Firing, events: Collection[_Firing]) -> bool:
    """Whether the variables alone say which clocks run."""
    guards = {one.clock: first.runs[one.clock] for one in events}
    formulas = [*guards.values(), *(value for one in events for value in one.update.values())]
    if changed(first.update) or any(one.variables - first.update.keys() for one in formulas):
        return False
    pairs = ((one, changed(one.update)) for one in events)
    return all(
        one.runs[clock] is replaced(guard, update)
        for one, update in pairs
        for clock, guard in guards.items()
    )


class _Firing:
    """What the step does when one clock is the earliest."""

    def __init__(self, step: Step, clocks: _Clocks, clock: str) -> None:
        self._step, self._clocks, self.clock = step, clocks, clock
        timing = clocks.slots.union(step.inputs)
        visit = rewriter(timing, self._given_earliest)
        after = {name: visit(value) for name, value in step.update.items()}
        self.update = {name: value for name, value in after.items() if name not in clocks.slots}
        self.runs = {name: self._runs(after[name]) for name in clocks.names}
        self.delays: set[tuple[str, Distribution]] = set()
        resets = {name: self._resets(name, after[name]) for name in clocks.names}
        self.resets = {name: test for name, test in resets.items() if test is not FALSE}

        effects = (*self.update.values(), *self.runs.values(), *self.resets.values())
        if any(one.variables & timing for one in effects):
            raise Unreadable("an event's effect depends on a time or a draw")
        moments = [summed(addends(after[name])) for name in clocks.now.variables]
        if any(moment != {Ratio(variable(clock)): 1} for moment in moments):
            raise Unreadable("the time does not move on to the earliest clock")
        draws = [after[name].variables & step.inputs.keys() for name in clocks.names]
        if sum(map(len, draws)) > len(set().union(*draws)):
            raise Unreadable("two clocks share a draw")

    def with_flags(self, doubled: Collection[str]) -> dict[str, Formula]:
        """The update, and each flag after it."""
        flags = {}
        for name, runs in self.runs.items():
            flag, copy = _flag(name), ONE
            if name in doubled and name != self.clock:
                is_second = make("==", flag, chosen(self.resets.get(name, FALSE), ONE, literal(2)))
                copy = make("sum", 1, is_second)
            is_left_alone = runs is _running(name) and name not in self.resets
            flags[flag.name] = flag if is_left_alone else make("*", runs, copy)
        return self.update | flags

    def _given_earliest(self, node: Formula) -> Formula:
        if node.operation != "min" and node.operation not in COMPARISONS:
            return node
        own, names = variable(self.clock), self._clocks.names
        if own in node.operands and all(one.name in names for one in node.operands):
            ranks = (float(one is not own) for one in node.operands)
            return own if node.operation == "min" else make(node.operation, *ranks)
        for place, limit in enumerate(node.operands if node.is_condition else ()):
            if limit.is_constant and limit.value >= _NEVER:
                pairs = ([time, limit.value] for time in (0.0, self._clocks.stopped))
                sides = [make(node.operation, *(one if place else one[::-1])) for one in pairs]
                return chosen(self._runs(node.operands[1 - place]), *sides)
        return node

    def _runs(self, time: Formula) -> Formula:
        if time.operation == "if":
            return chosen(time.operands[0], *map(self._runs, time.operands[1:]))
        if time.is_constant:
            if time.value != self._clocks.stopped:
                raise Unreadable("a clock is set to a fixed time")
            return FALSE
        others = sorted(time.variables.intersection(self._clocks.names) - {self.clock})
        return all_of(map(_running, others))

    def _resets(self, clock: str, time: Formula) -> Formula:
        """Where the clock, if it is running, loses a memory that it has. Notes its delays too."""
        while_stopped, while_running = (
            replaced(time, {_flag(clock).name: at}) for at in (ZERO, ONE)
        )
        for case in cases(while_stopped):
            if case is not variable(clock) or clock == self.clock:
                self._is_reset(clock, case)
        return FALSE if clock == self.clock else self._is_reset(clock, while_running)

    def _is_reset(self, clock: str, time: Formula) -> Formula:
        if time.operation == "if":
            sides = (self._is_reset(clock, side) for side in time.operands[1:])
            return chosen(time.operands[0], *sides)
        if time.is_constant:
            return FALSE
        due = list(addends(variable(self.clock)))
        since_last = [*addends(time), *(() if self._clocks.now.variables else due)]
        if clock != self.clock and summed(since_last) == {Ratio(variable(clock)): 1}:
            return FALSE
        delay = summed(since_last, due)
        offset = float(delay.pop(Ratio(), 0))
        if len(delay) != 1 or (draw := next(iter(delay))).formula.name not in self._step.inputs:
            raise Unreadable("a clock is neither kept nor set to one draw")
        law = _scaled(self._step.inputs[draw.formula.name], float(delay[draw]), offset)
        if delay[draw] <= 0 or not law.is_continuous or not law.lowest >= 0:
            raise Unreadable("a delay can tie with another, or be negative")
        self.delays.add((clock, law))
        return FALSE if is_exponential(law) else TRUE


def _scaled(law: Distribution, factor: float, offset: float) -> Distribution:
    match law:
        case laws.Uniform(low, high):
            return laws.Uniform(offset + low * factor, offset + high * factor)
        case laws.Lomax(shape, scale, start):
            return laws.Lomax(shape, scale * factor, offset + start * factor)
        case laws.Gamma(shape, rate) if not offset:
            return laws.Gamma(shape, rate / factor)
        case laws.Weibull(shape, scale) if not offset:
            return laws.Weibull(shape, scale * factor)
        case _ if (factor, offset) == (1, 0):
            return law
    raise Unreadable("a delay is a function of a draw")

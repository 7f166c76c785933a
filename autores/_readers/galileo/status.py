"""Which elements of a fault tree are down, as formulas in its state, and what an event changes.

Each part has a variable that counts its phases. Gates are formulas in those, and keep *memory*
only where the past matters: who holds a shared spare, and whether the inputs of a priority gate
failed out of order. A dependent is down while its trigger is, so it needs none.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from autores._readers.galileo.tree import FaultTree, Gate, Kind, Part
from autores._readers.source import Source
from autores._readers.terms import (
    FALSE,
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
from autores._spec.formulas import Formula

Formulas = dict[str, Formula]


def can_change(part: Part) -> bool:
    return bool(part.rate or part.life or part.chance)


def _holder(spare: str) -> str:
    """The variable for which of its gates has a shared spare, counting from 1."""
    return f'holder of "{spare}"'


def _early(gate: Gate, place: int) -> str:
    """The variable for whether a later input failed before the one at this place."""
    return f'early {place + 1} in "{gate.name}"'


def _is_set(flag: Formula) -> Formula:
    return make(">=", flag, 1)


@dataclass(frozen=True)
class Status:
    values: Formulas  # of the variables
    down: Formulas  # for each element; after an event, only for those that are watched
    triggered: Formulas  # for each fdep


class Logic:
    def __init__(self, tree: FaultTree, source: Source) -> None:
        self.tree, self._source = tree, source
        self._forcing: dict[str, list[str]] = {}
        for gate in tree.dependencies:
            for name in gate.inputs[1:]:
                self._forcing.setdefault(name, []).append(gate.name)
        self._shared = [name for name in tree.parents if len(tree.claimants(name)) > 1]
        self.memory = [_holder(name) for name in self._shared]
        for gate in tree.of_kind(Kind.PAND, Kind.POR):
            places = len(gate.inputs) - 1 if gate.kind is Kind.PAND else 1
            self.memory += [_early(gate, place) for place in range(places)]
        self._elements: list[Part | Gate] = [*tree.parts.values(), *tree.gates]
        watched = self._watched()
        self._watching = {one.name: one for one in self._elements if one.name in watched}
        names = [name for name, part in tree.parts.items() if can_change(part)]
        variables = {name: variable(name) for name in names + self.memory}
        self.now = self._status(dict.fromkeys(tree.parts, ZERO) | variables)

    def _watched(self) -> set[str]:
        """The elements that bear on the memory, or on which failures are allowed."""
        tree = self.tree
        gates = tree.of_kind(Kind.PAND, Kind.POR, Kind.SEQ, Kind.MUTEX)
        gates += [gate for name in self._shared for gate in tree.claimants(name)]
        names = [name for gate in gates for name in (gate.name, *gate.inputs)]
        return tree.below(*names, *(gate.inputs[0] for gate in tree.dependencies))

    def start(self) -> dict[str, float]:
        """Gates first take their spares; then the parts that are down from the start fail."""
        whole = self._status(dict.fromkeys(self.now.values, ZERO))
        claimed = self._settled(whole, whole.values, whole.triggered, again=True)
        failed = {name: literal(part.chance == 1) for name, part in self.tree.parts.items()}
        values = self._settled(claimed, claimed.values | failed, claimed.triggered).values
        return {name: values[name].value for name, now in self.now.values.items() if now.variables}

    def after_failure(self, name: str, value: Formula) -> Status:
        values = self.now.values | {name: value}
        if name not in self._watching:
            return replace(self.now, values=values)
        return self._settled(self.now, values, self.now.triggered)

    def after_renewal(self, renewed: Mapping[str, Formula]) -> Status:
        values = {**self.now.values, **renewed}
        if not self.memory or self._watching.keys().isdisjoint(renewed):
            return replace(self.now, values=values)
        # Dependencies are worked out afresh, or a loop of them would keep itself down.
        triggered = self._status(values).triggered if self._forcing else {}
        return self._settled(self.now, values, triggered, again=True)

    def activity(self) -> Formulas:
        """For each element, whether it is in use, and so not dormant."""
        tree, active = self.tree, Formulas()
        in_tree = tree.below(tree.top)
        for name in [*(gate.name for gate in reversed(tree.gates)), *tree.parts]:
            parents = [g for g in tree.parents[name] if name not in in_tree or g.name in in_tree]
            ways = [all_of([active[gate.name], self._uses(gate, name)]) for gate in parents]
            active[name] = any_of(ways) if ways else TRUE
        return active

    def _uses(self, gate: Gate, name: str) -> Formula:
        if gate.kind is not Kind.SPARE:
            return TRUE
        if name in self._shared:
            return make("==", self.now.values[_holder(name)], self._number(gate, name))
        earlier = gate.inputs[: gate.inputs.index(name)]
        return all_of(self._is_lost(gate, one, self.now) for one in earlier)

    def _number(self, gate: Gate, spare: str) -> int:
        return self.tree.claimants(spare).index(gate) + 1

    def _status(self, values: Formulas) -> Status:
        """With the memory as it is, and no more dependents down than must be."""
        triggered = dict.fromkeys((gate.name for gate in self.tree.dependencies), FALSE)
        for _ in range(len(triggered) + 1):
            status = self._wave(values, triggered, None)
            triggered = {gate.name: status.down[gate.inputs[0]] for gate in self.tree.dependencies}
            if all(_is_same(one, status.triggered[name]) for name, one in triggered.items()):
                break
        return status

    def _settled(
        self, before: Status, values: Formulas, triggered: Formulas, again: bool = False
    ) -> Status:
        """Dependents fail in waves, each just after its trigger, and gates remember the order.

        With `again`, gates look twice for spares, since a later gate may have let one go.
        """
        for _ in range(len(triggered) + 1):
            status = self._wave(values, triggered, before)
            for _ in range(2 * (again and bool(self._shared))):
                status = self._wave(status.values, triggered, status, claiming=True)
            triggers = {gate.name: gate.inputs[0] for gate in self.tree.dependencies}
            moved = {
                name: status.down[trigger]
                for name, trigger in triggers.items()
                if not _is_same(status.down[trigger], before.down[trigger])
            }
            if not moved:
                break
            before, values, triggered = status, status.values, triggered | moved
        return status

    def _wave(
        self, values: Formulas, triggered: Formulas, before: Status | None, claiming: bool = False
    ) -> Status:
        """Go up the tree once. Gates whose inputs differ from `before` update their memory."""
        status = Status(dict(values), {}, triggered)
        for element in self._watching.values() if before else self._elements:
            name = element.name
            forced = [triggered[one] for one in self._forcing.get(name, ())]
            if before and not (claiming or self._is_touched(element, status, before)):
                status.down[name] = before.down[name]
                continue
            self._source.spend(1)
            if isinstance(element, Part):
                own = make(">=", values[name], element.phases)
            else:
                if before:
                    self._remember(element, status, before)
                own = self._output(element, status)
            status.down[name] = any_of([own, *forced])
        return status

    def _is_touched(self, element: Part | Gate, status: Status, before: Status) -> bool:
        forcing = self._forcing.get(element.name, ())
        if any(status.triggered[one] is not before.triggered[one] for one in forcing):
            return True
        if isinstance(element, Part):
            return status.values[element.name] is not before.values[element.name]
        return any(not _is_same(status.down[name], before.down[name]) for name in element.inputs)

    def _output(self, gate: Gate, status: Status) -> Formula:
        inputs = [status.down[name] for name in gate.inputs]
        if gate.kind is Kind.VOTE:
            return at_least(gate.count, inputs)
        if gate.kind is Kind.SPARE:
            return all_of(self._is_lost(gate, name, status) for name in gate.inputs)
        early = [status.values.get(_early(gate, place), ZERO) for place in range(len(inputs))]
        needed = inputs[:1] if gate.kind is Kind.POR else inputs
        return all_of([*needed, *(negated(_is_set(one)) for one in early)])

    def _is_lost(self, gate: Gate, name: str, status: Status) -> Formula:
        """Whether this input of a spare gate is down, or serves another."""
        if name not in self._shared:
            return status.down[name]
        holder, mine = status.values[_holder(name)], self._number(gate, name)
        others = [n + 1 for n in range(len(self.tree.claimants(name))) if n + 1 != mine]
        return any_of([status.down[name], *(make("==", holder, other) for other in others)])

    def _remember(self, gate: Gate, status: Status, before: Status) -> None:
        if gate.kind is Kind.SPARE:
            self._claim(gate, status)
        elif gate.kind in (Kind.PAND, Kind.POR):
            down = [status.down[name] for name in gate.inputs]
            is_pand = gate.kind is Kind.PAND
            pairs = pairwise(down) if is_pand else [(down[0], any_of(down[1:]))]
            for place, (first, later) in enumerate(pairs):
                name, was_down = _early(gate, place), before.down[gate.inputs[place]]
                # It stays early while the first input is down, whatever is repaired meanwhile.
                kept = all_of([_is_set(status.values[name]), later if is_pand else first])
                leads = all_of([first, was_down]) if gate.is_strict else first
                status.values[name] = any_of([all_of([later, negated(leads)]), kept])

    def _claim(self, gate: Gate, status: Status) -> None:
        """A gate has the first of its inputs that is not lost, and lets go of any later one."""
        needs = TRUE
        for name in gate.inputs:
            if name in self._shared:
                holder, mine = status.values[_holder(name)], literal(self._number(gate, name))
                is_free = all_of([make("==", holder, 0), negated(status.down[name])])
                let_go = choice(make("==", holder, mine), ZERO, holder)
                status.values[_holder(name)] = choice(needs, choice(is_free, mine, holder), let_go)
            needs = all_of([needs, self._is_lost(gate, name, status)])


def _is_same(one: Formula, other: Formula) -> bool:
    is_junction = one.operation == other.operation and one.operation in ("and", "or")
    return one is other or (is_junction and set(one.operands) == set(other.operands))

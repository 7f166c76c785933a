"""The elements of a fault tree, and how they hang together."""

from __future__ import annotations

import enum
import graphlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

from autores._errors import InputError, nearest, shortened
from autores._models.distributions import Distribution


class Kind(enum.Enum):
    VOTE = "vote"  # `and` and `or` too
    SPARE = "spare"
    PAND = "pand"
    POR = "por"
    SEQ = "seq"
    MUTEX = "mutex"
    FDEP = "fdep"
    INSPECTION = "inspection"


# These act on their inputs, and never fail themselves.
WITHOUT_OUTPUT = (Kind.MUTEX, Kind.FDEP, Kind.INSPECTION)


@dataclass(frozen=True)
class Part:
    """A basic event."""

    name: str
    line: int
    rate: float = 0.0  # of each phase
    life: Distribution | None = None  # in place of a rate
    chance: float = 0.0  # that it has failed from the start
    dormancy: float | None = None
    repair: float = 0.0
    phases: int = 1
    interval: int = 1  # the phases after which an inspection renews it


@dataclass(frozen=True)
class Gate:
    name: str
    line: int
    kind: Kind
    inputs: tuple[str, ...]
    count: int = 0  # the inputs that a vote needs, or an inspection's phases
    rate: float = 0.0  # of an inspection's phases
    is_strict: bool = False  # whether inputs that fail together are out of order
    dormancy: float | None = None  # that its keyword implies for the spares


class FaultTree:
    def __init__(self, top: str, elements: Mapping[str, Part | Gate]) -> None:
        self.top = top
        self.parts = {name: one for name, one in elements.items() if isinstance(one, Part)}
        gates = [one for one in elements.values() if isinstance(one, Gate)]
        silent = {gate.name for gate in gates if gate.kind in WITHOUT_OUTPUT}
        if top not in elements or top in silent:
            raise InputError(
                f"toplevel: '{shortened(top)}' is no gate or basic event. "
                + nearest(top, [name for name in elements if name not in silent])
            )
        self._all = [_checked(gate, elements, silent) for gate in gates]
        self.gates = _from_the_bottom({g.name: g for g in self._all if g.name not in silent})
        self.parents: dict[str, list[Gate]] = defaultdict(list)
        for gate in self.gates:
            for name in gate.inputs:
                self.parents[name].append(gate)
        self.dependencies = self.of_kind(Kind.FDEP)
        self._check_dependents()

    def of_kind(self, *kinds: Kind) -> list[Gate]:
        return [gate for gate in self._all if gate.kind in kinds]

    def claimants(self, name: str) -> list[Gate]:
        """The spare gates that have this input."""
        return [gate for gate in self.parents.get(name, ()) if gate.kind is Kind.SPARE]

    def below(self, *names: str) -> set[str]:
        """These elements, their inputs, and so on down."""
        found = set(names)
        for gate in reversed(self.gates):
            if gate.name in found:
                found.update(gate.inputs)
        return found

    def _check_dependents(self) -> None:
        restrictions = self.of_kind(Kind.SEQ, Kind.MUTEX)
        held_back = self.below(*(n for g in restrictions for n in g.inputs[g.kind is Kind.SEQ :]))
        for gate in self.dependencies:
            if clash := held_back.intersection(gate.inputs[1:]):
                raise InputError(
                    f"line {gate.line}: fdep can force '{min(clash)}' to fail while a seq or "
                    "mutex forbids that, and the format does not say which wins. Remove one."
                )


def _checked(gate: Gate, elements: Mapping[str, Part | Gate], silent: set[str]) -> Gate:
    """Without the inputs that have no output, which some files list to keep the tree in one."""
    place = f"line {gate.line}: '{shortened(gate.name)}'"
    for name in gate.inputs:
        if name not in elements:
            raise InputError(
                f"{place} has the unknown input '{shortened(name)}'. {nearest(name, elements)}"
            )
    inputs = tuple(name for name in gate.inputs if name not in silent)
    if len(inputs) < (fewest := 1 + (gate.kind is Kind.FDEP)):
        raise InputError(f"{place} has too few inputs that can fail. Give it {fewest} or more.")
    if gate.kind is not Kind.VOTE and len(set(inputs)) < len(inputs):
        raise InputError(f"{place} has an input twice. List each once.")
    if gate.kind is Kind.INSPECTION and (
        odd := [n for n in inputs if isinstance(elements[n], Gate)]
    ):
        raise InputError(f"{place} inspects the gate '{odd[0]}'. List basic events only.")
    is_and = gate.kind is Kind.VOTE and gate.count == len(gate.inputs)
    return replace(gate, inputs=inputs, count=len(inputs) if is_and else gate.count)


def _from_the_bottom(gates: Mapping[str, Gate]) -> list[Gate]:
    """Each after its inputs; those of one height in the order of the file."""
    sorter = graphlib.TopologicalSorter({name: gate.inputs for name, gate in gates.items()})
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        first = gates[error.args[1][0]]
        raise InputError(
            f"line {first.line}: '{shortened(first.name)}' is among its own inputs, by way of "
            f"{shortened(', '.join(error.args[1][1:]))}. Break the loop."
        ) from None
    places, ordered = {name: place for place, name in enumerate(gates)}, []
    while ready := sorter.get_ready():
        ordered += [gates[name] for name in sorted(places.keys() & ready, key=places.__getitem__)]
        sorter.done(*ready)
    return ordered

"""An instance of a JANI automaton: its locations as a variable, and its edges as commands."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from autores._errors import InputError, nearest, shortened
from autores._readers.checked import Requirement
from autores._readers.composition import Assignment, Command, Outcome, as_distribution
from autores._readers.jani.document import Node
from autores._readers.jani.expressions import Expressions, Value
from autores._readers.jani.variables import Variables, assigned
from autores._readers.ranges import Range
from autores._readers.source import at_line
from autores._readers.terms import (
    ONE,
    TRUE,
    all_of,
    any_of,
    choice,
    literal,
    make,
    negated,
    product,
    replaced,
    variable,
)
from autores._spec.formulas import Formula


class Automaton:
    def __init__(
        self,
        node: Node,
        name: str,
        variables: Variables,
        shared: Mapping[str, Value],
        scope: Expressions,
    ) -> None:
        node.only("name variables restrict-initial locations initial-locations edges functions")
        self.node, self.name, self._variables = node, name, variables
        self.own = variables.declare(node, f"{name}.", scope)
        self._writable = {**shared, **self.own}
        self.scope = scope.plus(self.own).with_functions(node)
        self._locations = node.each("locations", Node)
        self._places = {one.get("name", str): index for index, one in enumerate(self._locations)}
        if len(self._places) < len(self._locations):
            raise node.error("two locations have one name. Rename one.")
        if len(first := node.each("initial-locations", str)) != 1:
            raise node.error(f"'{name}' has {len(first)} initial locations. A path needs one.")
        self._location = f"location of {name}"
        with at_line(node.line):
            start = literal(self._place(first[0]))
            if len(self._places) > 1:
                variables.add(self._location, Range(0, len(self._places) - 1, True), start, False)

    def _place(self, location: str) -> int:
        if location not in self._places:
            remedy = nearest(location, self._places)
            raise InputError(f"unknown location '{shortened(location)}'. {remedy}")
        return self._places[location]

    def _is_at(self, location: str) -> Formula:
        place = self._place(location)
        return make("==", variable(self._location), place) if len(self._places) > 1 else TRUE

    def give_transients(self, values: dict[str, Formula]) -> None:
        """Put in `values` what its locations give to transient variables."""
        transients = self._variables.transients
        for location in self._locations:
            location.only("name transient-values")
            here = self._is_at(location.get("name", str))
            for node in location.each("transient-values", Node):
                for name, value in assigned(node, self._writable, self.scope)[0].items():
                    if name not in transients:
                        raise node.error(f"'{name}' is not transient. Set it on an edge.")
                    values[name] = choice(here, replaced(value, transients), values[name])

    def commands(
        self, inputs: list[str], in_state: Mapping[str, Formula], continuous: bool
    ) -> dict[str, list[Command]]:
        """By action. An action among the `inputs` never waits for this automaton."""
        found = defaultdict(list)
        for edge in self.node.each("edges", Node):
            with at_line(edge.line):
                command = self._command(edge, in_state, continuous)
            found[command.action].append(command)
        for action in inputs:
            otherwise = negated(any_of(command.guard for command in found[action]))
            found[action].append(Command(action, (), otherwise, (Outcome(ONE),)))
        return found

    def _command(self, edge: Node, in_state: Mapping[str, Formula], continuous: bool) -> Command:
        edge.only("location action rate guard destinations")

        def member(owner: Node, key: str, is_condition: bool = False) -> Formula:
            read = self.scope.condition if is_condition else self.scope.scalar
            return replaced(read(owner.get(key, Node)["exp"]), in_state) if key in owner else ONE

        if ("rate" in edge) != continuous and not (continuous and "action" in edge):
            raise InputError("an edge has a rate in a ctmc, and none in a dtmc. Make it so.")
        guard = all_of([self._is_at(edge.get("location", str)), member(edge, "guard", True)])
        rate, destinations = member(edge, "rate"), edge.each("destinations", Node)
        chances = [member(one, "probability") for one in destinations]
        # Translations from PRISM divide each rate by the edge's, which may come to 0 / 0.
        if chances and all(one.operation == "/" and one.operands[1] is rate for one in chances):
            weights, demands = [one.operands[0] for one in chances], as_distribution(chances)[1]
            demands = () if make("sum", *weights) is rate else demands
        else:
            chances, demands = as_distribution(chances)
            weights = [product([rate, chance]) for chance in chances]
        if not destinations:
            raise InputError("an edge has no destination. Give it one.")
        outcomes = tuple(map(self._outcome, weights, destinations))
        return Command(edge.get("action", str, ""), (edge.line,), guard, outcomes, demands)

    def _outcome(self, weight: Formula, destination: Node) -> Outcome:
        destination.only("location probability assignments")
        place = self._place(destination.get("location", str))
        updates: dict[tuple[str, int], Assignment] = {}
        requirements: list[Requirement] = []
        for node in destination.each("assignments", Node):
            node.only("ref value index")
            stage = node.get("index", int, 0)
            values, demands = assigned(node, self._writable, self.scope)
            # An index at a later stage depends on the earlier ones, which are not known here.
            requirements += demands if not updates or stage <= min(s for _, s in updates) else []
            for name, value in values.items():
                if (name, stage) in updates:
                    value = _merged(name, updates[name, stage].value, value, node)
                updates[name, stage] = Assignment(name, value, stage)
        moved = [Assignment(self._location, literal(place))] * (len(self._places) > 1)
        return Outcome(weight, (*updates.values(), *moved), tuple(requirements))


def _merged(name: str, first: Formula, second: Formula, node: Node) -> Formula:
    """Two assignments to an array may each reach one element, each in states of its own."""
    if second.operation != "if" or second.operands[2].variables != {name}:
        raise node.error(f"'{name}' is assigned twice at once. Keep one assignment.")
    return choice(second.operands[0], second.operands[1], first)

"""What the identifiers of an SBML model stand for: at the start, and as formulas in the state.

The state holds the amount of each species that can change. In math, a species stands for its
concentration unless it `hasOnlySubstanceUnits`.
"""

from __future__ import annotations

import math
from functools import partial

from autores._errors import InputError, Unset, nearest, shortened
from autores._readers.ranges import Range
from autores._readers.sbml.document import Element, libsbml
from autores._readers.sbml.mathml import MathReader
from autores._readers.source import LineError, Source, at_line
from autores._readers.terms import literal, make, product, variable
from autores._spec.formulas import Formula


def references(reaction: Element) -> list[tuple[int, Element]]:
    """Its reactants and products, each with the sign of its change."""
    sides = ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
    return [(sign, one) for sign, side in sides for one in side]


def is_species(element: Element) -> bool:
    return bool(element.getTypeCode() == libsbml.SBML_SPECIES)


class Symbols:
    def __init__(self, model: Element, source: Source) -> None:
        self.source, self.math = source, MathReader(model, source)
        reactions = list(model.getListOfReactions())
        uses = [one for reaction in reactions for _, one in references(reaction)]
        declared = [*model.getListOfCompartments(), *model.getListOfSpecies()]
        declared += [*model.getListOfParameters(), *reactions, *(u for u in uses if u.isSetId())]
        self.elements: dict[str, Element] = {}
        for element in declared:
            if self.elements.setdefault(element.getId(), element) is not element:
                raise LineError.at(element.getLine(), f"'{element.getId()}' is declared twice.")
        self._rules = self._by_target(model.getListOfRules(), "getVariable")
        self._initial = self._by_target(model.getListOfInitialAssignments(), "getSymbol")
        assignments = [a for e in model.getListOfEvents() for a in e.getListOfEventAssignments()]
        self.reacting = {one.getSpecies() for one in uses if self._reacts(one)}
        changing = self.reacting | {self._assignable(one) for one in assignments}
        self.changing = [name for name in self.elements if name in changing]
        self._known: dict[tuple[str, bool], Formula] = {}

    def element(self, name: str) -> Element:
        if name not in self.elements:
            raise InputError(f"unknown name '{shortened(name)}'. {nearest(name, self.elements)}")
        return self.elements[name]

    def _by_target(self, items: Element, getter: str) -> dict[str, Element]:
        found: dict[str, Element] = {}
        for item in items:
            with at_line(item.getLine()):
                self.element(name := getattr(item, getter)())
                if found.setdefault(name, item) is not item:
                    raise InputError(f"'{name}' is assigned twice. Keep one assignment.")
        return found

    def _reacts(self, reference: Element) -> bool:
        with at_line(reference.getLine()):
            species = self.element(name := reference.getSpecies())
            if not is_species(species):
                raise InputError(f"'{name}' is no species. Name one.")
            if species.getBoundaryCondition():
                return False
            if species.getConstant() or name in self._rules:
                raise InputError(
                    f"'{name}' reacts, but is constant or set by a rule. Give it boundaryCondition."
                )
        return True

    def _assignable(self, assignment: Element) -> str:
        with at_line(assignment.getLine()):
            element = self.element(name := assignment.getVariable())
            if name in self._rules or element.getTypeCode() == libsbml.SBML_REACTION:
                raise InputError(f"an event cannot set '{name}', which has a formula of its own.")
        return str(name)

    def read(self, owner: Element, at_start: bool = False) -> Formula:
        """The math of a rule, a trigger or the like."""
        with at_line(owner.getLine()):
            look_up = partial(self.in_math, at_start=at_start)
            return self.math.read(owner.getMath(), look_up, at_start)

    def propensity(self, reaction: Element, at_start: bool) -> Formula:
        if (law := reaction.getKineticLaw()) is None:
            raise LineError.at(reaction.getLine(), f"'{reaction.getId()}' has no kinetic law.")
        local = {}
        for one in map(law.getParameter, range(law.getNumParameters())):
            with at_line(one.getLine()):
                own = partial(literal, one.getValue()) if one.isSetValue() else None
                local[one.getId()] = self.source.constant(
                    f"{reaction.getId()}_{one.getId()}", Range(), own
                )

        def look_up(name: str) -> Formula:
            return local.get(name) or self.in_math(name, at_start)

        with at_line(law.getLine()):
            return self.math.read(law.getMath(), look_up, at_start)

    def in_math(self, name: str, at_start: bool = False) -> Formula:
        element = self.element(name)
        if name in self._rules:
            return self._once(name, at_start)
        value = self.value(name, at_start)
        return make("/", value, size) if (size := self.volume(element, at_start)) else value

    def value(self, name: str, at_start: bool = False) -> Formula:
        """As the state holds it: for a species, its amount."""
        element = self.element(name)
        if name in self._rules:
            return self.as_amount(element, self._once(name, at_start), at_start)
        if name in self.changing and not at_start:
            return variable(name)
        return self._once(name, at_start or element.getTypeCode() != libsbml.SBML_REACTION)

    def volume(self, element: Element, at_start: bool) -> Formula | None:
        """Of its compartment, for a species that math sees as a concentration."""
        if not is_species(element) or element.getHasOnlySubstanceUnits():
            return None
        compartment = self.element(element.getCompartment())
        if compartment.getTypeCode() != libsbml.SBML_COMPARTMENT:
            raise InputError(f"'{element.getCompartment()}' is no compartment. Name one.")
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return None if is_point else self.in_math(compartment.getId(), at_start)

    def as_amount(self, element: Element, value: Formula, at_start: bool = False) -> Formula:
        return product([value, size]) if (size := self.volume(element, at_start)) else value

    def _once(self, name: str, at_start: bool) -> Formula:
        if (name, at_start) not in self._known:
            element = self.elements[name]
            with at_line(element.getLine()), self.source.nested():
                if name in self._rules:
                    value = self.read(self._rules[name], at_start)
                elif element.getTypeCode() == libsbml.SBML_REACTION:
                    value = self.propensity(element, at_start)
                else:
                    value = self.source.constant(name, Range(), partial(self._first, element))
            self._known[name, at_start] = value
        return self._known[name, at_start]

    def _first(self, element: Element) -> Formula:
        name, kind = element.getId(), element.getTypeCode()
        if name in self._initial:
            return self.as_amount(element, self.read(self._initial[name], True), True)
        if is_species(element) and element.isSetInitialConcentration():
            size = self.in_math(element.getCompartment(), True)
            return product([literal(element.getInitialConcentration()), size])
        if is_species(element):
            value = element.getInitialAmount() if element.isSetInitialAmount() else math.nan
        elif kind == libsbml.SBML_COMPARTMENT:
            value = element.getSize() if element.isSetSize() else math.nan
        elif kind == libsbml.SBML_PARAMETER:
            value = element.getValue() if element.isSetValue() else math.nan
        else:
            value = element.getStoichiometry()
        if math.isnan(value):
            raise Unset(f"'{name}' has no value. Give one with --set {name}=VALUE.")
        return literal(value)

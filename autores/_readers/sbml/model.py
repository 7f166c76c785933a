"""An SBML model as a chain, or as a GSMP if something happens at a set time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping

from autores._errors import InputError, Unset
from autores._models.base import PathModel
from autores._readers.checked import CheckedChain, Transition, kept_in_range
from autores._readers.ranges import BOOLEAN, Box, Range
from autores._readers.sbml.document import Element, read_document
from autores._readers.sbml.events import Event, read_events, with_events
from autores._readers.sbml.symbols import Symbols, references
from autores._readers.sbml.timed import Alarm, TimedReactions
from autores._readers.source import Imported, Source, at_line
from autores._readers.terms import ONE, TRUE, literal, make, product, total, variable
from autores._spec.formulas import Formula

_COUNT = Range(0, is_whole=True)
_ROUNDING = 1e-9  # relative, of an amount that is a concentration times a size


def read(source: Source) -> Imported:
    document = read_document(source)
    model = document.getModel()
    symbols = Symbols(model, source)
    events = read_events(model, symbols)
    ranges = {name: _COUNT if name in symbols.reacting else Range() for name in symbols.changing}
    steps = [_reaction(one, model, symbols, events, ranges) for one in model.getListOfReactions()]
    names, unset = {}, {}
    for name in symbols.elements:
        try:
            names[name] = symbols.value(name)
        except Unset as error:
            unset[name] = str(error)
    _check_units(model, symbols)

    ranges |= dict.fromkeys(symbols.math.moments, BOOLEAN)
    reactions = [kept for step in steps if (kept := kept_in_range(step, ranges))]
    if not reactions:
        raise InputError("no reaction can change a species. Add one that does.")
    start = _start(symbols, events)
    alarms = [_alarm(name, at, events, ranges, source) for name, at in symbols.math.moments.items()]
    process: PathModel = (
        TimedReactions(start, reactions, alarms) if alarms else CheckedChain(start, reactions, True)
    )
    return Imported(process, names, unset)


def _reaction(
    reaction: Element,
    model: Element,
    symbols: Symbols,
    events: list[Event],
    ranges: Mapping[str, Range],
) -> Transition:
    name, line = reaction.getId(), reaction.getLine()
    with at_line(line):
        if reaction.isSetFast() and reaction.getFast():
            raise InputError(
                f"the fast reaction '{name}' is not read. Give it a high rate instead."
            )
        rate = symbols.value(name)
        if reaction.getReversible() and _is_net_rate(reaction, rate, ranges):
            raise InputError(
                f"the reversible reaction '{name}' has one net rate, which does not say how often "
                'each direction happens. Split it in two, each with reversible="false".'
            )
        changes = defaultdict(list)
        for sign, reference in references(reaction):
            if (species := reference.getSpecies()) in symbols.reacting:
                factors = [literal(sign), _stoichiometry(reference, symbols)]
                changes[species].append(product(factors))
        values = {}
        for species, terms in changes.items():
            change = product([total(terms), _conversion(symbols.element(species), model, symbols)])
            values[species] = total([variable(species), change])
        values, requirements = with_events(values, events)
    place = f"{symbols.source.name}: line {line} ('{name}')"
    return Transition(name, place, TRUE, rate, values, requirements)


def _is_net_rate(reaction: Element, rate: Formula, ranges: Mapping[str, Range]) -> bool:
    """Level 2 calls a reaction reversible unless told otherwise, so there the law must show it."""
    is_default = "reversible=" not in reaction.toSBML().partition(">")[0]
    return not is_default or Box(ranges).range_of(rate).low < 0


def _stoichiometry(reference: Element, symbols: Symbols) -> Formula:
    if reference.isSetStoichiometryMath():
        return symbols.read(reference.getStoichiometryMath())
    if reference.isSetId():
        return symbols.value(reference.getId())
    if math.isnan(count := reference.getStoichiometry()):
        raise InputError(f"the stoichiometry of '{reference.getSpecies()}' is missing. Give one.")
    return literal(count)


def _conversion(species: Element, model: Element, symbols: Symbols) -> Formula:
    name = species.getConversionFactor() or model.getConversionFactor()
    return symbols.value(name) if name else ONE


def _check_units(model: Element, symbols: Symbols) -> None:
    for name in sorted(symbols.reacting):
        species = symbols.element(name)
        unit = species.getSubstanceUnits() or model.getSubstanceUnits() or "substance"
        if definition := model.getUnitDefinition(unit):
            is_count = all(
                one.isItem() or one.isDimensionless() for one in definition.getListOfUnits()
            )
        else:
            is_unnamed = unit == "substance" and model.getLevel() == 3
            is_count = is_unnamed or unit in ("item", "dimensionless")
        if not is_count:
            text = "amounts are taken as counts of molecules, though their unit is not 'item'."
            symbols.source.warn(species.getLine(), text)


def _start(symbols: Symbols, events: list[Event]) -> dict[str, float]:
    first = {name: symbols.value(name, at_start=True) for name in symbols.changing}
    first |= dict.fromkeys(symbols.math.moments, literal(0))
    values, [settles] = with_events(first, events, at_start=True)
    if not settles.holds.value:
        raise InputError("at the start, events trigger each other on and on. Break the loop.")
    start = {name: value.value for name, value in values.items()}
    for name in filter(symbols.reacting.__contains__, symbols.changing):
        amount = start[name]
        if not 0 <= amount < math.inf or abs(amount - round(amount)) > _ROUNDING * amount:
            raise InputError(
                f"line {symbols.element(name).getLine()}: the amount of '{name}' starts at "
                f"{amount:g}. Reactions count molecules, so give a whole number, 0 or more."
            )
        start[name] = float(round(amount))
    return start


def _alarm(
    name: str, moment: float, events: list[Event], ranges: Mapping[str, Range], source: Source
) -> Alarm:
    values, requirements = with_events({name: ONE}, events)
    place, when = f"{source.name}: time {moment:g}", make("<", variable(name), 1)
    step = kept_in_range(Transition(name, place, when, ONE, values, requirements), ranges)
    assert step is not None
    return Alarm(moment, step)

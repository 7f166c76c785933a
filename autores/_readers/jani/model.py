"""Read a JANI model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from autores._errors import InputError, Unset, nearest, shortened
from autores._readers.composition import Command, Composition
from autores._readers.jani.automata import Automaton
from autores._readers.jani.document import Node, read_json
from autores._readers.jani.expressions import Expressions, Value
from autores._readers.jani.properties import Properties
from autores._readers.jani.variables import Variables, read_constants
from autores._readers.source import Imported, Source, at_line
from autores._readers.terms import replaced
from autores._spec.formulas import Formula

_MEMBERS = (
    "jani-version name metadata type features actions constants variables restrict-initial "
    "properties automata system functions"
)


def read(source: Source) -> Imported:
    model = read_json(source.text)
    if (kind := model.get("type", str)) not in ("ctmc", "dtmc"):
        raise model.error(f"a model of type '{shortened(kind)}' is not read, only ctmc and dtmc.")
    if model["jani-version"] != 1:
        raise model.error("only jani-version 1 is read.")
    model.only(_MEMBERS)
    continuous, variables = kind == "ctmc", Variables()
    constants = read_constants(model, source)
    scope = Expressions(source, constants, {}).with_functions(model)
    shared = variables.declare(model, "", scope)
    if twice := shared.keys() & constants.keys():
        raise model.error(f"'{shortened(min(twice))}' is declared twice. Rename one of the two.")
    scope = scope.plus(shared).with_functions(model)

    system = model.get("system", Node)
    system.only("elements syncs")
    elements = system.each("elements", Node)
    automata = [Automaton(*one, variables, shared, scope) for one in _instances(model, elements)]
    in_state = dict(variables.transients)
    for automaton in automata:
        automaton.give_transients(in_state)
    owners = [(model, scope), *((one.node, one.scope) for one in automata)]
    restrictions = [
        replaced(reader.condition(owner.get("restrict-initial", Node)["exp"]), in_state)
        for owner, reader in owners
        if "restrict-initial" in owner
    ]
    start = variables.at_start(restrictions)
    composition = Composition(source.name, start, continuous, variables.transients)
    commands = [
        automaton.commands(element.each("input-enable", str), in_state, continuous)
        for automaton, element in zip(automata, elements, strict=True)
    ]
    _synchronise(composition, system, commands, source)

    moves = composition.moves()
    visible = {**_locals(automata), **constants, **shared}
    scope = scope.plus(visible)
    properties = Properties(scope, composition, moves, in_state, variables.transients)
    names = {
        name: replaced(value, in_state)
        for whole, given in visible.items()
        if not isinstance(given, Unset)
        for name, value in _elements(whole, given)
    }
    return Imported(
        composition.chain(moves),
        names,
        unset={name: str(value) for name, value in constants.items() if isinstance(value, Unset)},
        labels={name: names[name] for name in names if names[name].is_condition},
        rewards=properties.rewards(),
        properties=properties.named(model),
    )


def _instances(model: Node, elements: Sequence[Node]) -> Iterator[tuple[Node, str]]:
    """Each element's automaton, and a name that is numbered if the automaton runs twice."""
    defined = {one.get("name", str): one for one in model.each("automata", Node)}
    names = [element.get("automaton", str) for element in elements]
    counts, seen = Counter(names), Counter[str]()
    for name, element in zip(names, elements, strict=True):
        element.only("automaton input-enable")
        if name not in defined:
            raise element.error(f"unknown automaton '{shortened(name)}'. {nearest(name, defined)}")
        seen[name] += 1
        yield defined[name], f"{name}{seen[name]}" if counts[name] > 1 else name


def _synchronise(
    composition: Composition,
    system: Node,
    commands: Sequence[Mapping[str, list[Command]]],
    source: Source,
) -> None:
    syncs = system.each("syncs", Node)
    is_alone = len(commands) == 1 and not syncs
    unused = {(place, action) for place, own in enumerate(commands) for action in own}
    for place, action in sorted(unused):
        if is_alone or not action:
            composition.add(action, [commands[place][action]])
            unused.remove((place, action))
    for sync in syncs:
        with at_line(sync.line):
            sync.only("synchronise result")
            vector = sync.get("synchronise", list)
            taking = [(place, action) for place, action in enumerate(vector) if action is not None]
            if len(vector) != len(commands) or {type(action) for _, action in taking} != {str}:
                raise InputError(f"give an action or null for each of {len(commands)} elements.")
            participants = [commands[place].get(action, []) for place, action in taking]
            composition.add(sync.get("result", str, ""), participants)
            unused.difference_update(taking)
    if unused:
        action = shortened(min(unused)[1])
        source.warn(system.line, f"edges with the action '{action}' never fire: no sync has them.")


def _locals(automata: Sequence[Automaton]) -> dict[str, Value]:
    """Local variables go by their full names, and by their own where those are unique."""
    counts = Counter(name for automaton in automata for name in automaton.own)
    full = {f"{a.name}.{name}": value for a in automata for name, value in a.own.items()}
    return full | {name: v for a in automata for name, v in a.own.items() if counts[name] == 1}


def _elements(name: str, value: Value) -> Iterator[tuple[str, Formula]]:
    if isinstance(value, Formula):
        yield name, value
    else:
        for index, item in enumerate(value):
            yield from _elements(f"{name}[{index}]", item)

"""Read a PRISM model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from autores._errors import InputError, nearest
from autores._readers.composition import (
    Assignment,
    Command,
    Composition,
    Move,
    Outcome,
    as_distribution,
)
from autores._readers.parsing import Syntax, line_of
from autores._readers.prism.expressions import Expressions, Names
from autores._readers.prism.syntax import model_syntax
from autores._readers.queries import Reward
from autores._readers.ranges import BOOLEAN, INTEGER, Range, Variable, only_state, reading
from autores._readers.source import Imported, Source, at_line
from autores._readers.terms import ONE, ZERO, choice, product, total


@dataclass(frozen=True)
class _Module:
    """The global variables are one too, without commands."""

    parts: Sequence[Syntax]
    expressions: Expressions

    def renamed(self, name: str) -> str:
        return self.expressions.renaming.get(name, str(name))

    @property
    def declarations(self) -> list[tuple[str, Syntax]]:
        found = [part for part in self.parts if part.data == "variable"]
        return [(self.renamed(part.children[0]), part) for part in found]


def read(source: Source) -> Imported:
    items: dict[str, list[Syntax]] = defaultdict(list)
    names = Names(source)
    for item in model_syntax(source.text).children:
        items["module" if item.data == "renamed" else item.data].append(item)
        if item.data in ("constant", "formula", "label"):
            names.define(item)
    continuous, plain = _is_continuous(items["model_type"]), Expressions(names)
    shared = _Module([item.children[0] for item in items["global"]], plain)
    modules = _modules(items["module"], names, plain)
    variables = _variables([shared, *modules], names, items["init"])

    composition = Composition(source.name, variables, continuous)
    by_action: dict[str, list[list[Command]]] = defaultdict(list)
    for module in modules:
        writable = {name for name, _ in shared.declarations + module.declarations}
        own: dict[str, list[Command]] = defaultdict(list)
        for part in module.parts:
            if part.data == "command":
                command = _command(part, module, writable, continuous)
                own[command.action].append(command)
        composition.add("", [own.pop("", [])])
        for action, commands in own.items():
            by_action[action].append(commands)
    for action, participants in by_action.items():
        composition.add(action, participants)

    moves = composition.moves()
    names.labels |= {"init": composition.at_start, "deadlock": composition.deadlock}
    names.read_all()
    rewards: dict[str, Callable[[], Reward]] = {}
    for index, item in enumerate(items["rewards"]):
        name = (item.children[0] or str(index + 1)).strip('"')
        rewards[name] = partial(_reward, item.children[1:], plain, moves, {"", *by_action})
    return Imported(composition.chain(moves), names.values, names.unset, names.labels, rewards)


def _is_continuous(types: Sequence[Syntax]) -> bool:
    if not types:
        raise InputError("it names no model type, and so is an mdp. Start it with ctmc or dtmc.")
    if len(types) > 1:
        raise InputError(f"line {line_of(types[1])}: a second model type. Keep one.")
    return types[0].children[0].lower() in ("ctmc", "stochastic")


def _modules(items: Sequence[Syntax], names: Names, plain: Expressions) -> list[_Module]:
    written = {str(item.children[0]): item.children[1:] for item in items if item.data == "module"}
    modules: dict[str, _Module] = {}
    for item in items:
        name, *parts = item.children
        with at_line(line_of(item)):
            if name in modules:
                raise InputError(f"there are two modules '{name}'. Rename one.")
            if item.data == "module":
                modules[name] = _Module(parts, plain)
                continue
            if (base := str(parts[0])) not in written:
                raise InputError(f"no module '{base}' is written out. {nearest(base, written)}")
            renaming = {str(old): str(new) for old, new in (one.children for one in parts[1:])}
            if len(renaming) < len(parts) - 1:
                raise InputError("a name is renamed twice. Keep one of the two.")
            modules[name] = _Module(written[base], Expressions(names, renaming))
    return list(modules.values())


def _variables(modules: Sequence[_Module], names: Names, inits: Sequence[Syntax]) -> list[Variable]:
    declared = [(name, part, one.expressions) for one in modules for name, part in one.declarations]
    for name, part, _ in declared:
        with at_line(line_of(part)):
            names.check_new(name)
        names.values[name] = reading(name, part.children[1] == "bool")
    ranges = {name: _range(part.children[1], reader) for name, part, reader in declared}
    start = {name: allowed.low if allowed is not INTEGER else 0 for name, allowed in ranges.items()}
    if inits:
        with at_line(line_of(inits[0])):
            conditions = [Expressions(names).condition(one.children[0]) for one in inits]
            start = only_state(ranges, conditions)
    variables = []
    for name, part, reader in declared:
        initial = part.children[2]
        with at_line(line_of(part)):
            if initial and inits:
                raise InputError("'init' is given here and by 'init … endinit'. Keep one.")
            value = reader.number(initial, "an initial value") if initial else start[name]
            variables.append(Variable(name, value, ranges[name]))
    return variables


def _range(kind: Syntax | str, reader: Expressions) -> Range:
    if isinstance(kind, str):
        return BOOLEAN if kind == "bool" else INTEGER
    low, high = (reader.number(end, "a variable's range") for end in kind.children)
    return Range(low, high, True)


def _command(node: Syntax, module: _Module, writable: set[str], continuous: bool) -> Command:
    action, guard, *outcomes = node.children
    reader = module.expressions
    weights = [ONE if one.data == "sure" else reader.read(one.children[0]) for one in outcomes]
    weights, requirements = (weights, ()) if continuous else as_distribution(weights)
    updates = []
    for outcome in outcomes:
        update = []
        for primed, value in (one.children for one in outcome.children[-1].children):
            if (name := module.renamed(primed.rstrip("'").strip())) not in writable:
                raise InputError(
                    f"line {line_of(primed)}: '{name}' is neither a variable of this module nor a "
                    f"global one, so it cannot be updated here. {nearest(name, sorted(writable))}"
                )
            update.append(Assignment(name, reader.read(value)))
        updates.append(tuple(update))
    return Command(
        module.renamed(action.children[0] or ""),
        (line_of(node),),
        reader.condition(guard),
        tuple(map(Outcome, weights, updates)),
        requirements,
    )


def _reward(
    items: Sequence[Syntax], reader: Expressions, moves: Sequence[Move], actions: set[str]
) -> Reward:
    of_states, of_transitions = [], []
    for action, guard, value in (item.children for item in items):
        earned = choice(reader.condition(guard), reader.read(value), ZERO)
        if action is None:
            of_states.append(earned)
            continue
        if (name := str(action.children[0] or "")) not in actions:
            remedy = nearest(name, sorted(actions - {""}))
            raise InputError(
                f"line {line_of(action)}: no command has the action '{name}'. {remedy}"
            )
        frequency = total(move.frequency for move in moves if move.action == name)
        of_transitions.append(product([earned, frequency]))
    return Reward(total(of_states), total(of_transitions))

"""Read what a study file declares: the state, assignments to it, and families of changes."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from autores._errors import InputError, located, nearest, shortened
from autores._models.changes import Change
from autores._spec import schema
from autores._spec.arrays import MAX_ELEMENTS, constant_index, element
from autores._spec.expressions import Scope, Source, fixed
from autores._spec.formulas import Formula, apply, number, variable
from autores._spec.syntax import plain_name, syntax_tree, undisguised

MAX_CHANGES = 100_000
_ROUNDING = 1e-9  # by which the probabilities of branches may miss 1
AnyChange = TypeVar("AnyChange", bound=schema.Change)


def read_state(
    fields: Mapping[str, schema.Declaration], scope: Scope
) -> tuple[dict[str, float], Scope]:
    """The initial value of each variable, and the scope with the variables added.

    Each element of an array is a variable of its own, with a name such as `down[3]`.
    """
    start: dict[str, float] = {}
    extended = scope
    for label, declared in fields.items():
        with located(f"model.state.{shortened(label)}"):
            name, initial = plain_name(label), _initial(declared, scope)
            if isinstance(initial, float):
                start[name], extended = initial, extended.plus(name, variable(name))
                continue
            own = {f"{name}[{index}]": value for index, value in enumerate(initial)}
            start |= own
            if len(start) > MAX_ELEMENTS:
                raise InputError(f"the state has over {MAX_ELEMENTS:,} numbers. Use fewer.")
            extended = extended.plus(name, tuple(map(variable, own)))
    return start, extended


def _initial(declared: schema.Declaration, scope: Scope) -> float | list[float]:
    table = declared if isinstance(declared, schema.ArrayTable) else None
    term = scope.read_term(table.initial if table else declared)  # type: ignore[arg-type]
    values = [fixed(one).value for one in term] if isinstance(term, tuple) else fixed(term).value
    if table is None or (table.size is None and isinstance(values, list)):
        return values
    if table.size is None:
        raise InputError("its size is missing. Add size, or give initial as a list.")
    size = scope.constant(table.size).value
    if size % 1 or not 1 <= size <= MAX_ELEMENTS:
        raise InputError(f"its size is {size:g}. Give a whole number from 1 to {MAX_ELEMENTS:,}.")
    if isinstance(values, list) and len(values) != size:
        raise InputError(f"its size is {size:g}, but initial has {len(values)} values. Match them.")
    return values if isinstance(values, list) else [values] * int(size)


def read_assignments(
    fields: Mapping[str, Source], state: Mapping[str, float], scope: Scope, place: str
) -> dict[str, Formula]:
    """The new value of each variable that may change. Of two for one element, the later counts."""
    assignments: dict[str, Formula] = {}
    for key, source in fields.items():
        with located(f"{place}.{shortened(key)}"):
            name, position = _target(key, state, scope)
            if name in state:
                assignments[name] = scope.read(source)
                continue
            elements = scope.arrays[name]
            names = [one.name for one in elements] if not position or position.variables else []
            if position is None:
                values = _for_each(scope.read_term(source), len(elements))
                assignments |= dict(zip(names, values, strict=True))
            elif position.is_constant:
                index = constant_index(position.value, len(elements), name)
                assignments[elements[index].name] = scope.read(source)
            else:
                # Looked up among the positions themselves, so that its range gets checked.
                position = element(tuple(map(number, range(len(names)))), position, name)
                value = scope.read(source)
                for index, old in enumerate(elements):
                    chosen = apply("==", position, index)
                    assignments[old.name] = apply(
                        "if", chosen, value, assignments.get(old.name, old)
                    )
    return assignments


def _target(key: str, state: Mapping[str, float], scope: Scope) -> tuple[str, Formula | None]:
    """The variable or array that a key names, and the position in it if there is one."""
    position = None
    match syntax_tree(key) if "[" in key else None:
        case ast.Subscript(ast.Name(id=label), index):
            name, position = plain_name(undisguised(label)), scope.read(index)
        case _:
            name = plain_name(key)
    if name not in state and f"{name}[0]" not in state:
        declared = dict.fromkeys(one.partition("[")[0] for one in state)
        raise InputError(f"it is not in model.state. {nearest(name, declared)}")
    if position and name in state:
        raise InputError(f"'{name}' has no elements. Declare it with a size, or drop the index.")
    return name, position


def _for_each(term: Formula | tuple[Formula, ...], size: int) -> Sequence[Formula]:
    if isinstance(term, tuple) and len(term) != size:
        raise InputError(f"it gives {len(term)} values for {size} elements. Give one, or one each.")
    return term if isinstance(term, tuple) else [term] * size


class Member:
    """One change that a table stands for: itself, or one of its family."""

    def __init__(
        self,
        table: schema.Change,
        place: str,
        number: int,
        state: Mapping[str, float],
        scope: Scope,
    ) -> None:
        counters = ", ".join(f"{name} = {one.value:g}" for name, one in scope.counters.items())
        notes = [f"'{shortened(table.name)}'"] * bool(table.name) + [counters] * bool(counters)
        self.place = f"{place} ({', '.join(notes)})" if notes else place
        self.name = " ".join(filter(None, (str(number), table.name, counters and f"({counters})")))
        self.scope, self._table, self._state = scope, table, state
        self._own_place = self.place if counters else place
        with located(f"{self._own_place}.when"):
            self.when = scope.read(table.when)

    def outcomes(self) -> list[tuple[Formula, Change]]:
        """Each branch's probability, which is NaN where they do not sum to 1, and its change."""
        table, place, state, scope = self._table, self._own_place, self._state, self.scope
        if table.branches is None:
            effect = read_assignments(table.set or {}, state, scope, f"{place}.set")
            return [(number(1), Change(self.name, self.place, self.when, effect))]
        chances, effects = [], []
        for index, branch in enumerate(table.branches, 1):
            effects.append(
                read_assignments(branch.set, state, scope, f"{place}.branches[{index}].set")
            )
            with located(f"{place}.branches[{index}].probability"):
                chances.append(chance := scope.read(branch.probability))
                if chance.is_constant and not -_ROUNDING <= chance.value <= 1 + _ROUNDING:
                    raise InputError(f"it is {chance.value:g}. Give a probability from 0 to 1.")
        total = apply("sum", *chances, 0)
        if total.is_constant and abs(total.value - 1) > _ROUNDING:
            raise InputError(
                f"{place}.branches: the probabilities sum to {total.value:.10g}. Make that 1, if "
                "need be by a branch with set = {}."
            )
        valid = apply(
            "and",
            apply("<=", apply("abs", apply("-", total, 1)), _ROUNDING),
            apply(">=", apply("min", *chances, 0), -_ROUNDING),
        )
        chances = [apply("if", valid, apply("max", one, 0), float("nan")) for one in chances]
        return [
            (chance, Change(f"{self.name} branch {index}", self.place, self.when, effect))
            for index, (chance, effect) in enumerate(zip(chances, effects, strict=True), 1)
        ]


def members(
    tables: Sequence[AnyChange], section: str, state: Mapping[str, float], scope: Scope
) -> Iterator[tuple[AnyChange, Member]]:
    count = 0
    for index, table in enumerate(tables, 1):
        place = f"model.{section}[{index}]"
        if (table.set is None) == (table.branches is None):
            cause = (
                "it is missing. Add it" if table.set is None else "it has branches too. Keep one"
            )
            raise InputError(f"{place}.set: {cause}.")
        with located(f"{place}.for"):
            scopes = [scope] if table.family is None else list(scope.members(table.family))
            if (count := count + len(scopes) * len(table.branches or [0])) > MAX_CHANGES:
                raise InputError(f"it brings the {section} to over {MAX_CHANGES:,}. Use fewer.")
        for own in scopes:
            member = Member(table, place, index, state, own)
            # Its other fields need not make sense, as at the end of a row of neighbours.
            if table.family is None or not member.when.is_constant or member.when.value:
                yield table, member
    if not count:
        raise InputError(f"model.{section}: every family is empty. Give at least one member.")

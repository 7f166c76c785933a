"""Keep long sums up to date as variables change, at the cost of only the terms that read them.

A sum, `min`, `max`, `and` or `or` of many terms becomes a variable of its own, an *aggregate*, and
so does the total of all rates. Each variable lists the terms that read it (Gibson and Bruck's
dependency graph). Whole numbers are added to a running total. Others sit at the leaves of a tree,
in which a change costs one path to the root, and no rounding error builds up.

All of it lives in the kernel's working state, behind the state itself.
"""

from __future__ import annotations

import enum
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from autores._analysis.types import WholeNumbers
from autores._codegen.coder import Body, Coder
from autores._engine.inlining import Generated, Hooks, Pointer, hook, inline, shifted, where, whole
from autores._engine.shapes import families
from autores._spec.formulas import Formula, apply, as_condition, number, variable

FAN = 8  # children of a node, which fill one line of the cache
_FEWEST_TERMS = 8  # a shorter sum is quicker to work out afresh
_MOST_SHAPES = 40  # each is a branch of the code
_MOST_READS = 200  # squared, by a term on average, which keeps the lists in proportion to the model
_OPENING = "·opening"  # a variable that every term reads, so that all get their first values

# Places in the working state. A *list* is its length, its items, and a flag for each item.
STALE = hook("STALE")  # the list of variables whose readers are out of date
STALE_FLAGS = hook("STALE_FLAGS")
SWITCHED = hook("SWITCHED")  # the list of events whose clocks may have to start or stop
SWITCHED_FLAGS = hook("SWITCHED_FLAGS")
# Places in the constants.
READERS = hook("READERS")  # a `table_of` each variable's readers
AGGREGATES = hook("AGGREGATES")  # a record for each, with the fields below
term_value = hook("term_value")  # (x, c, row) -> its value, and the row's length

_KIND, _ROOT, _TREE, _RECORD = range(4)
# In a large model a step mostly waits for memory, so rows are short and lie where they are read.
# The first number holds the shape in its low bits and a tag above them; the second is a place.
_SHAPE_BITS = 6


class Kind(enum.IntEnum):
    COUNT, SUM, MIN, MAX, SWITCH = range(5)


_COUNT, _SUM, _MIN, _SWITCH = map(int, (Kind.COUNT, Kind.SUM, Kind.MIN, Kind.SWITCH))


class TooEntangled(Exception):
    """A step would touch so much of the model that it is quicker to work everything out."""


@dataclass(frozen=True)
class Aggregate:
    kind: Kind
    name: str
    terms: Sequence[Formula]
    tree: int  # where its nodes start; the children of node i are FAN·i + 1 and on
    first_leaf: int


@inline
def enlist(x: Pointer, items: int, flags: int, item: int) -> None:
    if x[flags + item] == 0.0:
        x[flags + item] = 1.0
        x[items] += 1.0
        x[items + whole(x[items])] = item


@inline
def take_last(x: Pointer, items: int, flags: int) -> int:
    item = whole(x[items + whole(x[items])])
    x[items] -= 1.0
    x[flags + item] = 0.0
    return item


@inline
def _combined(kind: float, nodes: Pointer) -> float:
    if kind == _SUM:
        low = (nodes[0] + nodes[1]) + (nodes[2] + nodes[3])
        return low + ((nodes[4] + nodes[5]) + (nodes[6] + nodes[7]))
    least = most = nodes[0]
    for child in range(1, FAN):
        least, most = min(least, nodes[child]), max(most, nodes[child])
    return where(kind == _MIN, least, most)


@inline
def _renew(x: Pointer, aggregate: Pointer, node: int, total: float) -> None:
    """One of its terms has this value now."""
    tree = shifted(x, whole(aggregate[_TREE]))
    root, kind = whole(aggregate[_ROOT]), aggregate[_KIND]
    old, tree[node] = tree[node], total
    if total == old:
        return
    if kind == _SWITCH:
        enlist(x, SWITCHED, SWITCHED_FLAGS, node)
        return
    if kind == _COUNT:
        total, node = x[root] + (total - old), 0
    while node:
        node = (node - 1) >> 3
        total = tree[node] = _combined(kind, shifted(tree, FAN * node + 1))
    if total != x[root]:
        x[root] = total
        enlist(x, STALE, STALE_FLAGS, root)


@inline
def catch_up(x: Pointer, c: Pointer) -> None:
    readers = shifted(c, whole(c[READERS]))
    while x[STALE]:
        slot = take_last(x, STALE, STALE_FLAGS)
        at, end = whole(readers[slot]), whole(readers[slot + 1])
        while at < end:
            value, length = term_value(x, c, shifted(readers, at))
            record = AGGREGATES + _RECORD * (whole(readers[at]) >> _SHAPE_BITS)
            _renew(x, shifted(c, record), whole(readers[at + 1]), value)
            at += length


@inline
def pick_leaf(tree: Pointer, first_leaf: int, point: float) -> int:
    """The term whose share of a sum holds the point. Rounding never leads to one that is 0."""
    node = 0
    while node < first_leaf:
        children, chosen, before, reached = FAN * node + 1, 0, 0.0, 0.0
        for child in range(FAN):
            holds = (reached <= point) & (tree[children + child] > 0.0)
            chosen, before = where(holds, child, chosen), where(holds, reached, before)
            reached += tree[children + child]
        node, point = children + chosen, point - before
    return node - first_leaf


class TrackingCoder(Coder):
    """Writes each long sum as the aggregate that holds it.

    The aggregates' values follow the state, in room of a fixed size, and then comes the rest.
    """

    def __init__(self, variables: Sequence[str], width: int, wholes: WholeNumbers) -> None:
        super().__init__(variables)
        self.aggregates: list[Aggregate] = []
        self._state, self._wholes = frozenset(variables), wholes
        self._rewritten: dict[Formula, Formula] = {}
        self._by_terms: dict[tuple[object, ...], Formula] = {}
        self.slots[_OPENING] = width
        self._next_root, self.size = width + 1, width + 1 + len(variables) + _MOST_SHAPES
        self._named = self.size

    def room(self, size: int) -> int:
        """Where so many more floats start in the working state."""
        self.size += size
        return self.size - size

    def rewritten(self, formula: Formula) -> Formula:
        if len(formula.variables) < _FEWEST_TERMS or not formula.operands:
            return formula
        if formula not in self._rewritten:
            self._rewritten[formula] = self._rewrite(formula)
        return self._rewritten[formula]

    def _rewrite(self, formula: Formula) -> Formula:
        operation, operands = formula.operation, formula.operands
        is_long = operation in ("sum", "min", "max", "and", "or") and len(operands) >= _FEWEST_TERMS
        if not (is_long and formula.variables <= self._state):
            inner = tuple(map(self.rewritten, operands))
            return formula if inner == operands else apply(operation, *inner, name=formula.name)
        if (key := (operation, *operands)) not in self._by_terms:
            self._by_terms[key] = self._tracked(formula)
        return self._by_terms[key]

    def _tracked(self, formula: Formula) -> Formula:
        operation, operands = formula.operation, formula.operands
        if formula.is_condition:
            count = variable(self.aggregate(Kind.COUNT, [*map(as_condition, operands)]).name)
            return apply(">=", count, len(operands) if operation == "and" else 1)
        is_count = operation == "sum" and formula in self._wholes
        kind = Kind.COUNT if is_count else Kind[operation.upper()]
        return variable(self.aggregate(kind, operands).name)

    def aggregate(self, kind: Kind, given: Sequence[Formula]) -> Aggregate:
        terms, first_leaf = [*map(self.rewritten, given)], 0
        if kind not in (Kind.COUNT, Kind.SWITCH):
            first_leaf = max(math.ceil((len(terms) - 1) / (FAN - 1)), 1)
            spare = (FAN - 1) * first_leaf + 1 - len(terms)
            terms += [number(0) if kind is Kind.SUM else terms[-1]] * spare
        if self._next_root == self._named:
            raise TooEntangled
        self.room((-1 - self.size) % FAN)  # so that each node's children share a line
        name, tree = f"·aggregate {len(self.aggregates)}", self.room(first_leaf + len(terms))
        self.slots[name], self._next_root = self._next_root, self._next_root + 1
        self.aggregates.append(Aggregate(kind, name, terms, tree, first_leaf))
        return self.aggregates[-1]

    def terms_renewed(self, names: Iterable[Iterable[str]]) -> float:
        """By a change to each of these sets of variables, on average and at most."""
        cost: dict[str, float] = defaultdict(float)
        for aggregate in reversed(self.aggregates):  # a later one may read an earlier one
            for term in aggregate.terms:
                for name in term.variables:
                    cost[name] += 1 + cost[aggregate.name]
        return float(np.mean([sum(cost[name] for name in some) for some in names]))

    def closing_hooks(self) -> tuple[Hooks, dict[int, float]]:
        """Once every formula is written: the hooks, and what the working state holds at first."""
        terms = [term for aggregate in self.aggregates for term in aggregate.terms]
        if sum(len(term.variables) ** 2 for term in terms) > _MOST_READS * len(terms):
            raise TooEntangled
        heads = [
            (number, one.first_leaf + index)
            for number, one in enumerate(self.aggregates)
            for index in range(len(one.terms))
        ]
        value, rows = tabulated(self, "term_value", terms, heads)
        readers: list[list[float]] = [[] for _ in range(self._named)]
        for term, row in zip(terms, rows, strict=True):
            for name in (_OPENING, *term.variables):
                readers[self.slots[name]] += row
        records = [(one.kind, self.slots[one.name], one.tree) for one in self.aggregates]
        stale, flags = self.room(self._named + 1), self.room(self._named)
        hooks = {"term_value": value, "STALE": stale, "STALE_FLAGS": flags, "catch_up": catch_up}
        hooks["READERS"] = self.block(table_of(readers))
        hooks["AGGREGATES"] = self.row(float(field) for record in records for field in record)
        return hooks, {stale: 1, stale + 1: self.slots[_OPENING]}


def table_of(lists: Sequence[Sequence[float]]) -> np.ndarray:
    """Where each list starts, where the last one ends, and then the lists."""
    starts = len(lists) + 1 + np.cumsum([0, *map(len, lists)])
    return np.append(starts, [number for some in lists for number in some])


def tabulated(
    coder: Coder, name: str, formulas: Sequence[Formula], heads: Sequence[tuple[int, int]]
) -> tuple[Generated, list[list[float]]]:
    """An inline function that works out any of the formulas from its row, and the rows.

    A row holds its head, a tag and a place, and then what sets it apart within its shape.
    """
    found = families(formulas, coder.slots)
    if len(found) > _MOST_SHAPES:
        raise TooEntangled
    choice, shapes = coder.function(f"{name}(x, c, row)"), {}
    choice.add(f"shape = whole(row[0]) & {2**_SHAPE_BITS - 1}")
    rows: list[list[float]] = [[] for _ in formulas]
    for shape, family in enumerate(found):
        body = Body(coder, "shape(x, c, row)", {})
        tags, places = np.array([heads[index] for index in family.indices]).T
        table = [shape + (tags << _SHAPE_BITS), places]
        body.variables |= {key: body.number(one) for key, one in family.shared.items()}
        for source, columns in (("row[{}]", family.constants), ("x[whole(row[{}])]", family.slots)):
            for key, column in columns.items():
                body.variables[key] = source.format(len(table))
                table.append(column)
        body.add(f"return {body.number(family.formula)}")
        shapes[f"shape{shape}"] = body.build()
        choice.add(f"if shape == {shape}:", f"    return shape{shape}(x, c, row), {len(table)}")
        for index, row in zip(family.indices, np.transpose(table).tolist(), strict=True):
            rows[index] = row
    choice.add("return math.nan, 0")
    return choice.build(**shapes), rows

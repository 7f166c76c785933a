"""A circuit as a decision diagram, which gives its exact chance when groups of its conditions are
independent of each other. A condition may feed any number of gates.

Each node asks for the *outcome* of one group, and each edge carries one answer to a further node.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autores._analysis.circuit import ALWAYS, NEVER, Circuit, Condition, Wiring

Pattern = frozenset[Condition]  # those of a group's conditions that are true
FALSE, TRUE = 0, 1  # the first two nodes


@dataclass(frozen=True)
class Group:
    conditions: frozenset[Condition]
    patterns: Sequence[Pattern]  # all that can occur


@dataclass(frozen=True)
class Diagram:
    root: int  # the last node
    # Rows of node, child and outcome; children come first, and edges to FALSE are left out.
    edges: np.ndarray
    # For each group, the outcome of each pattern. Patterns that act alike share one, and outcomes
    # are numbered on from group to group.
    outcomes: list[np.ndarray]

    def chance(self, chances: np.ndarray) -> np.ndarray:
        """The circuit's chance, from that of each outcome along the first axis."""
        values = np.zeros((self.root + 1, *chances.shape[1:]))
        values[TRUE] = 1.0
        for node, child, outcome in self.edges.tolist():
            values[node] += chances[outcome] * values[child]
        return values[self.root]

    def chance_by_size(self, chances: np.ndarray, sizes: np.ndarray, most: int) -> np.ndarray:
        """The chance of the ways whose outcomes have sizes that add up to 0, 1, … `most`."""
        values = np.zeros((self.root + 1, most + 1))
        values[TRUE, 0] = 1.0
        for node, child, outcome in self.edges.tolist():
            if (size := sizes[outcome]) <= most:
                values[node, size:] += chances[outcome] * values[child, : most + 1 - size]
        return values[self.root]


def diagram_of(circuit: Circuit, groups: Sequence[Group], most_edges: int) -> Diagram | None:
    """With the groups asked in this order. None if it is too large, or the circuit is constant."""
    wiring, waiting = Wiring(), [circuit]
    layers: list[dict[Circuit, list[Circuit]]] = []
    for group in groups:
        asking = [node for node in waiting if _support(node) & group.conditions]
        most_edges -= len(asking) * len(group.patterns)
        if most_edges < 0:
            return None
        known = [_Given(wiring, group.conditions, pattern) for pattern in group.patterns]
        layer = {node: [given.rest(node) for given in known] for node in asking}
        waiting = list(dict.fromkeys(n for node in waiting for n in layer.get(node, [node])))
        layers.append(layer)

    numbers: dict[Circuit, int] = {NEVER: FALSE, ALWAYS: TRUE}
    count, tables = 2, []
    for group, layer in zip(groups[::-1], layers[::-1], strict=True):
        nodes: dict[tuple[int, ...], int] = {}
        for node, rests in layer.items():
            children = tuple(numbers[rest] for rest in rests)
            is_idle = len(set(children)) == 1
            numbers[node] = (
                children[0] if is_idle else nodes.setdefault(children, count + len(nodes))
            )
        tables.append((count, np.array(list(nodes), int).reshape(len(nodes), len(group.patterns))))
        count += len(nodes)
    if numbers[circuit] in (FALSE, TRUE):
        return None

    edges, outcomes, first = [], [], 0
    for start, table in tables[::-1]:
        distinct, which = np.unique(
            np.vstack([table, table[:0].sum(0)]), axis=1, return_inverse=True
        )
        rows, columns = np.nonzero(distinct)
        edges.append(np.c_[start + rows, distinct[rows, columns], first + columns])
        outcomes.append(first + which.ravel())
        first += distinct.shape[1]
    return Diagram(numbers[circuit], np.vstack(edges[::-1]), outcomes)


@functools.lru_cache(maxsize=1 << 14)
def _support(node: Circuit) -> frozenset[Condition]:
    if isinstance(node, Condition):
        return frozenset([node])
    return frozenset().union(*map(_support, node.inputs))


class _Given:
    """What is left of circuits, once some conditions are known."""

    def __init__(self, wiring: Wiring, known: frozenset[Condition], true: Pattern) -> None:
        self._wiring, self._known = wiring, known
        self._rests: dict[Circuit, Circuit] = {c: ALWAYS if c in true else NEVER for c in known}

    def rest(self, node: Circuit) -> Circuit:
        if node not in self._rests:
            if isinstance(node, Condition) or self._known.isdisjoint(_support(node)):
                return node
            inputs = [self.rest(one) for one in node.inputs]
            self._rests[node] = self._wiring.gate(inputs, node.weights, node.least)
        return self._rests[node]

"""Open Markovian queueing networks, written out as chains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from autores._errors import InputError, located
from autores._models.chain import Chain
from autores._models.changes import Change
from autores._spec.expressions import Scope, Source
from autores._spec.formulas import apply, number, parameter, variable
from autores._spec.schema import MAX_ITEMS, NetworkTable


def build_network(table: NetworkTable, scope: Scope, sources: object) -> Chain:
    count = len(table.service)
    known = scope.plus_known_helpers(table.let)
    arrival = _numbers("arrival", table.arrival, count, known)
    service = _numbers("service", table.service, count, known)
    servers = _numbers("servers", table.servers or [1] * count, count, known, whole=True)
    start = _numbers("start", table.start or [0] * count, count, known, whole=True)
    routing = _routing(table.routing, count, known)

    names = [f"n{node + 1}" for node in range(count)]
    lengths = [variable(name) for name in names]
    for name, length in zip(names, lengths, strict=True):
        scope = scope.plus(name, length)
    scope = scope.plus("total", apply("sum", *lengths)).plus_helpers(table.let)
    joins = [{name: apply("sum", n, 1)} for name, n in zip(names, lengths, strict=True)]

    changes, rates = [], []
    for node in np.flatnonzero(arrival).tolist():
        changes.append(Change(f"arrival at {node + 1}", "model.arrival", number(1), joins[node]))
        rates.append(parameter(arrival[node]))
    for node, length in enumerate(lengths):
        leaves, busy = {names[node]: apply("-", length, 1)}, apply(">", length, 0)
        for goal in np.flatnonzero(routing[node]):
            name = f"{node + 1} to {goal + 1}" if goal < count else f"exit from {node + 1}"
            moves = {} if goal == node else leaves | (joins[goal] if goal < count else {})
            changes.append(Change(name, "model.service", busy, moves))
            rate = parameter(service[node] * routing[node, goal])
            working = apply("min", length, parameter(servers[node]))
            rates.append(rate if servers[node] == 1 else apply("*", rate, working))
    if len(changes) > MAX_ITEMS:
        raise InputError(f"model.routing: it has over {MAX_ITEMS:,} routes. Use fewer.")
    return Chain(dict(zip(names, start, strict=True)), changes, rates, scope, continuous=True)


def _numbers(
    field: str, sources: Sequence[Source], count: int, scope: Scope, whole: bool = False
) -> np.ndarray:
    if len(sources) != count:
        raise InputError(
            f"model.{field}: it has {len(sources)} entries. Give one for each of the {count} nodes."
        )
    values = []
    for index, source in enumerate(sources):
        with located(f"model.{field}[{index + 1}]"):
            values.append(value := scope.constant(source).value)
            if value < 0 or (whole and value % 1):
                wanted = "a whole number, " if whole else ""
                raise InputError(f"it is {value:g}. Give {wanted}0 or more.")
    return np.array(values)


def _routing(rows: Sequence[Sequence[Source]], count: int, scope: Scope) -> np.ndarray:
    """The matrix, with a last column for leaving the network."""
    if len(rows) != count:
        raise InputError(
            f"model.routing: it has {len(rows)} rows. Give one for each of {count} nodes."
        )
    matrix = np.array(
        [_numbers(f"routing[{index + 1}]", row, count, scope) for index, row in enumerate(rows)]
    )
    leaving = 1 - matrix.sum(axis=1)
    if leaving.min() < -1e-9:
        row = int(leaving.argmin())
        raise InputError(
            f"model.routing[{row + 1}]: it sums to {1 - leaving[row]:g}. Make that 1 or less."
        )
    return np.c_[matrix, np.where(leaving > 1e-12, leaving, 0.0)]

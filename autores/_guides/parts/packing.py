"""A forecast as the one flat array that a recipe stores and `_kernels.appraisal` reads."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from autores._guides.parts.forecast import Forecast
from autores._guides.parts.local import LocalChain
from autores._guides.parts.system import System
from autores._kernels import appraisal as layout
from autores._models.changes import ChangeModel

Array = np.ndarray
_VECTOR = 4  # columns come in multiples of this, which the processor takes at once


def _codes(chain: LocalChain) -> tuple[Array, Array, Array]:
    """A stride for each variable; the modes, in the order of their codes; where each starts."""
    modes = chain.block.modes
    gaps = np.array([np.diff(np.unique(column)).min(initial=1.0) for column in modes.T])
    strides = np.cumprod([1.0, *(np.ptp(modes, axis=0) / gaps + 1)])[:-1] / gaps
    order = np.argsort(codes := modes @ strides, kind="stable")[: len(modes) if len(gaps) else 1]
    return strides, order, np.append(-np.inf, (codes[order][1:] + codes[order][:-1]) / 2)


def located(system: System, model: ChangeModel, states: Array) -> Array:
    """The local state of each unit, in each of the model's states."""
    columns = []
    for chain in (unit.chain for unit in system.units):
        strides, order, bounds = _codes(chain)
        codes = states[:, [model.variables.index(name) for name in chain.block.variables]] @ strides
        modes = order[np.searchsorted(bounds, codes, side="right") - 1].tolist()
        column = []
        for mode, ages in zip(modes, states[:, len(model.variables) :], strict=True):
            phases = {e: int(sum(chain.phases[e].edges < ages[e])) for e in chain.ageing[mode]}
            column.append(chain.state(mode, phases))
        columns.append(column)
    return np.array(columns).T


def packed(forecast: Forecast, model: ChangeModel) -> Array:
    sections: dict[int, list[float]] = defaultdict(list)

    def add(section: int, *values: float) -> int:
        sections[section] += values
        return len(sections[section]) - len(values)

    effects: dict[int, list[float]] = defaultdict(list)
    tables: dict[int, int] = {}
    first_outcome = 0
    for number, (unit, table) in enumerate(
        zip(forecast.system.units, forecast.tables, strict=True)
    ):
        chain, names = unit.chain, unit.chain.block.variables
        strides, order, bounds = _codes(chain)
        digits = add(layout.DIGITS, *np.c_[[model.variables.index(n) for n in names], strides].flat)
        modes = len(sections[layout.MODES])
        edges = {e: add(layout.AGES, *phases.edges) for e, phases in chain.phases.items()}
        for mode, bound in zip(order, bounds, strict=True):
            ageing = chain.ageing[mode] if chain.phase_count > 1 else []
            pairs = (value for e in ageing for value in (len(model.variables) + e, edges[e]))
            add(layout.MODES, bound, chain.firsts[mode], add(layout.CLOCKS, *pairs), len(ageing))
        if id(table) not in tables:
            tables[id(table)] = add(layout.CHANCES, *table.ravel().tolist())
        outcomes = table.shape[1]
        figures = digits, len(names), modes, len(order), chain.phase_count
        add(layout.UNITS, *figures, first_outcome, outcomes, tables[id(table)])
        first_outcome += outcomes
        for event, following in chain.following.items() if names else ():
            if np.any(following != np.arange(len(following))):
                effects[event] += number, add(layout.FOLLOWING, *following)
    for event in range(len(model.changes)):
        add(layout.EVENTS, add(layout.EFFECTS, *effects[event]), len(effects[event]) // 2)

    diagram, used = forecast.system.diagram, forecast.weights.shape[1]
    columns = used + -used % _VECTOR if used > 1 else 1
    add(layout.CHANCES, *np.zeros(columns))  # the last cells read on, with weights of 0
    add(layout.EDGES, *(diagram.edges * columns).flat)
    add(
        layout.CELLS,
        *np.c_[forecast.starts, np.pad(forecast.weights, ((0, 0), (0, columns - used)))].flat,
    )
    head = np.zeros(layout.HEAD)
    head[layout.UNIT_COUNT], head[layout.OUTCOME_COUNT] = len(forecast.tables), first_outcome
    head[layout.NODE_COUNT], head[layout.EDGE_COUNT] = diagram.root + 1, len(diagram.edges)
    head[layout.CELL_COUNT], head[layout.COLUMN_COUNT] = len(forecast.starts), columns
    head[layout.ROW_LENGTH], head[layout.LOOK_AHEAD] = (
        forecast.tables[0].shape[2],
        forecast.look_ahead,
    )
    head[list(sections)] = layout.HEAD + np.cumsum([0, *map(len, sections.values())])[:-1]
    return np.concatenate([head, *sections.values()])

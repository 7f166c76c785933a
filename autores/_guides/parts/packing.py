"""A forecast as the one flat array that a configuration stores and `_kernels.appraisal` reads."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from autores._guides.parts.forecast import Forecast
from autores._guides.parts.local import LocalChain
from autores._kernels import appraisal as layout
from autores._models.changes import ChangeModel

Array = np.ndarray
_VECTOR = 4  # columns come in multiples of this, which the processor takes at once


def located(chain: LocalChain, model: ChangeModel, states: Array) -> Array:
    """The chain's state in each of the model's."""
    modes, clocks = chain.block.mode_at(states, model), states[:, len(model.variables) :]
    return np.array(
        [
            chain.state(mode, {e: chain.phases[e].at(ages[e]) for e in chain.ageing[mode]})
            for mode, ages in zip(modes.tolist(), clocks, strict=True)
        ]
    )


def packed(forecast: Forecast, model: ChangeModel) -> Array:
    sections: dict[int, list[float]] = defaultdict(list)

    def add(section: int, *values: float) -> int:
        sections[section] += values
        return len(sections[section]) - len(values)

    def add_unit(chain: LocalChain, first_outcome: int, outcomes: int, table: int) -> None:
        slots = [model.variables.index(name) for name in chain.block.variables]
        strides, order, bounds = chain.block.coding
        digits, modes = add(layout.DIGITS, *np.c_[slots, strides].flat), len(sections[layout.MODES])
        ages = {e: add(layout.AGES, one.length, *one.edges) for e, one in chain.phases.items()}
        for mode, bound in zip(order, bounds, strict=True):
            ageing = chain.ageing[mode] if chain.phase_count > 1 else []
            pairs = (value for e in ageing for value in (len(model.variables) + e, ages[e]))
            add(layout.MODES, bound, chain.firsts[mode], add(layout.CLOCKS, *pairs), len(ageing))
        figures = digits, len(slots), modes, len(order), chain.phase_count
        add(layout.UNITS, *figures, first_outcome, outcomes, table)

    effects: dict[int, list[float]] = defaultdict(list)
    tables: dict[int, int] = {}  # like units share one
    first_outcome, system = 0, forecast.system
    for number, (unit, table) in enumerate(zip(system.units, forecast.tables, strict=True)):
        if id(table) not in tables:
            tables[id(table)] = add(layout.CHANCES, *table.ravel().tolist())
        add_unit(unit.chain, first_outcome, table.shape[1], tables[id(table)])
        first_outcome += table.shape[1]
        for event, following in unit.chain.following.items() if unit.chain.block.variables else ():
            if np.any(following != np.arange(len(following))):
                effects[event] += number, add(layout.FOLLOWING, *following)
    coarse = system.coupling.chain
    add_unit(coarse, 0, 1, add(layout.CHANCES, *forecast.corrections.flat))
    for event in range(len(model.changes)):
        following = coarse.following.get(event, np.arange(len(coarse.mode_of)))
        figures = add(layout.EFFECTS, *effects[event]), len(effects[event]) // 2
        add(layout.EVENTS, *figures, add(layout.FOLLOWING, *following))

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

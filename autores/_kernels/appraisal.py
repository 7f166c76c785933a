"""h in a state, and after each event, from the tables of a system's parts (`_guides.parts`).

A pass up the decision diagram gives h, for all look-ahead times at once. h is linear in each
unit's chances, so one pass back down gives its value after any event that changes a single unit.
"""

from __future__ import annotations

import math

import numpy as np

from autores._codegen.hooks import TRANSITIONS
from autores._engine.inlining import Pointer, hook, inline, scratch, shifted, where, whole

CELLS_PER_HALVING = 4  # of the time left
COLUMNS = hook("COLUMNS")  # how many of a table's columns each cell sums
# A guide starts with these figures, and then with the place of each section.
UNIT_COUNT, OUTCOME_COUNT, NODE_COUNT, EDGE_COUNT = range(4)
CELL_COUNT, COLUMN_COUNT, ROW_LENGTH, LOOK_AHEAD = range(4, 8)
UNITS = 8  # rows of the fields below; one more follows, whose table corrects each column
DIGITS = 9  # pairs of a slot and its stride, which give a unit's code
MODES = 10  # rows of the lowest code, the first state, and the place and number of its clocks
CLOCKS = 11  # pairs of a slot and the place of its ages
AGES = 12  # a clock's length if it counts down, or else 0; then the ages between its phases
EVENTS = 13  # rows of the place and number of its effects, and the corrections' following states
EFFECTS = 14  # pairs of a unit and the place of its following states
FOLLOWING = 15
EDGES = 16  # rows of node, child and outcome, each times COLUMNS
CELLS = 17  # rows of the first column and the columns' weights
CHANCES = 18  # each unit's table: [state, outcome, column]
HEAD = 19
_DIGITS, _DIGIT_COUNT, _MODES, _MODE_COUNT, _PHASES, _OUTCOME, _OUTCOMES, _TABLE, _UNIT = range(9)


def workspace(guide: np.ndarray) -> np.ndarray:
    """Room for each unit's state, and for a value and a slope of each outcome and node."""
    rows = 2 * (guide[OUTCOME_COUNT] + guide[NODE_COUNT])
    return np.zeros(int(guide[UNIT_COUNT] + 1 + rows * guide[COLUMN_COUNT]))


@inline
def _section(guide: Pointer, name: int) -> Pointer:
    return shifted(guide, whole(guide[name]))


@inline
def cell_at(guide: Pointer, left: float) -> int:
    cell = CELLS_PER_HALVING * math.log(guide[LOOK_AHEAD] / left) / math.log(2.0)
    return whole(where(cell < guide[CELL_COUNT], max(cell, 0.0), guide[CELL_COUNT] - 1.0))


@inline
def _local_state(x: Pointer, guide: Pointer, unit: Pointer) -> int:
    """A mode that the guide does not know counts as the nearest that it does."""
    digits, code = shifted(_section(guide, DIGITS), whole(unit[_DIGITS])), 0.0
    for digit in range(whole(unit[_DIGIT_COUNT])):
        code += x[whole(digits[2 * digit])] * digits[2 * digit + 1]
    modes = shifted(_section(guide, MODES), whole(unit[_MODES]))
    low, span = 0, whole(unit[_MODE_COUNT])
    while span > 1:
        half = span >> 1
        low = where(modes[4 * (low + half)] <= code, low + half, low)
        span -= half
    clocks = shifted(_section(guide, CLOCKS), whole(modes[4 * low + 2]))
    place, phases = 0, whole(unit[_PHASES])
    for clock in range(whole(modes[4 * low + 3])):
        ages = shifted(_section(guide, AGES), whole(clocks[2 * clock + 1]))
        age = x[whole(clocks[2 * clock])]
        age = where((ages[0] > 0.0) & (age >= 0.0), ages[0] - age, age)
        place *= phases
        for phase in range(1, phases):
            place += where(ages[phase] < age, 1, 0)
    return whole(modes[4 * low + 1]) + place


@inline
def _row(guide: Pointer, unit: Pointer, state: float, outcome: int, cell: Pointer) -> Pointer:
    place = unit[_TABLE] + (state * unit[_OUTCOMES] + outcome) * guide[ROW_LENGTH] + cell[0]
    return shifted(guide, whole(guide[CHANCES] + place))


@inline
def _load(guide: Pointer, unit: Pointer, state: float, cell: Pointer, chances: Pointer) -> None:
    row = scratch(COLUMNS)
    for outcome in range(whole(unit[_OUTCOMES])):
        source = _row(guide, unit, state, outcome, cell)
        target = shifted(chances, (whole(unit[_OUTCOME]) + outcome) * COLUMNS)
        for column in range(COLUMNS):
            row[column] = source[column]
        for column in range(COLUMNS):
            target[column] = row[column]


@inline
def _add_product(total: Pointer, one: Pointer, other: Pointer) -> None:
    """All is read before anything is written, which lets the compiler use vector instructions."""
    sums = scratch(COLUMNS)
    for column in range(COLUMNS):
        sums[column] = total[column] + one[column] * other[column]
    for column in range(COLUMNS):
        total[column] = sums[column]


@inline
def _upwards(
    guide: Pointer, cell: Pointer, chances: Pointer, values: Pointer, terms: Pointer
) -> None:
    """The term of each column in h."""
    edges, size = _section(guide, EDGES), whole(guide[NODE_COUNT]) * COLUMNS
    for place in range(size):
        values[place] = 0.0
    for column in range(COLUMNS):
        values[COLUMNS + column] = 1.0
    for edge in range(whole(guide[EDGE_COUNT])):
        node, child = whole(edges[3 * edge]), whole(edges[3 * edge + 1])
        chance = shifted(chances, whole(edges[3 * edge + 2]))
        _add_product(shifted(values, node), chance, shifted(values, child))
    for column in range(COLUMNS):
        terms[column] = cell[1 + column] * values[size - COLUMNS + column]


@inline
def _downwards(
    guide: Pointer, cell: Pointer, chances: Pointer, values: Pointer, slopes: Pointer
) -> None:
    """The derivative of h by each outcome's chance; those by the nodes' values follow them."""
    edges, size = _section(guide, EDGES), whole(guide[NODE_COUNT]) * COLUMNS
    first, count = whole(guide[OUTCOME_COUNT]) * COLUMNS, whole(guide[EDGE_COUNT])
    for place in range(first + size):
        slopes[place] = 0.0
    for column in range(COLUMNS):
        slopes[first + size - COLUMNS + column] = cell[1 + column]
    for done in range(count):
        edge = shifted(edges, 3 * (count - 1 - done))
        above, child, outcome = (
            shifted(slopes, first + whole(edge[0])),
            whole(edge[1]),
            whole(edge[2]),
        )
        _add_product(shifted(slopes, first + child), above, shifted(chances, outcome))
        _add_product(shifted(slopes, outcome), above, shifted(values, child))


@inline
def _corrected(guide: Pointer, cell: Pointer, state: float, terms: Pointer) -> float:
    last = shifted(_section(guide, UNITS), whole(guide[UNIT_COUNT]) * _UNIT)
    factors, total = _row(guide, last, state, 0, cell), 0.0
    for column in range(COLUMNS):
        total += terms[column] * factors[column]
    return total


@inline
def appraise(x: Pointer, guide: Pointer, cell: int, work: Pointer, terms: Pointer) -> float:
    """h in this state. `terms` is room for COLUMNS figures."""
    count, row = whole(guide[UNIT_COUNT]), shifted(_section(guide, CELLS), cell * (COLUMNS + 1))
    chances = shifted(work, count + 1)
    for number in range(count + 1):
        unit = shifted(_section(guide, UNITS), number * _UNIT)
        work[number] = _local_state(x, guide, unit)
        if number < count:
            _load(guide, unit, work[number], row, chances)
    _upwards(guide, row, chances, shifted(chances, whole(guide[OUTCOME_COUNT]) * COLUMNS), terms)
    return _corrected(guide, row, work[count], terms)


@inline
def foresee(
    guide: Pointer, cell: int, work: Pointer, terms: Pointer, enabled: Pointer, after: Pointer
) -> None:
    """h after each enabled event, in the state that was appraised last."""
    units, row = _section(guide, UNITS), shifted(_section(guide, CELLS), cell * (COLUMNS + 1))
    count, following, changed = (
        whole(guide[UNIT_COUNT]),
        _section(guide, FOLLOWING),
        scratch(COLUMNS),
    )
    chances = shifted(work, count + 1)
    values = shifted(chances, whole(guide[OUTCOME_COUNT]) * COLUMNS)
    slopes = shifted(values, whole(guide[NODE_COUNT]) * COLUMNS)
    _downwards(guide, row, chances, values, slopes)
    for index in range(TRANSITIONS):
        after[index] = 0.0
        if enabled[index] == 0.0:
            continue
        event = shifted(_section(guide, EVENTS), 3 * index)
        effects, moved = shifted(_section(guide, EFFECTS), whole(event[0])), 0
        for column in range(COLUMNS):
            changed[column] = terms[column]
        for effect in range(whole(event[1])):
            number = whole(effects[2 * effect])
            unit = shifted(units, number * _UNIT)
            state = following[whole(effects[2 * effect + 1] + work[number])]
            moved += where(state != work[number], 1, 0)
            for outcome in range(whole(unit[_OUTCOMES])):
                new = _row(guide, unit, state, outcome, row)
                at = (whole(unit[_OUTCOME]) + outcome) * COLUMNS
                for column in range(COLUMNS):
                    changed[column] += (new[column] - chances[at + column]) * slopes[at + column]
        # An event that moves several units at once needs a pass of its own.
        for restoring in range(2 if moved > 1 else 0):
            for effect in range(whole(event[1])):
                number = whole(effects[2 * effect])
                state = following[whole(effects[2 * effect + 1] + work[number])]
                state = where(restoring == 1, work[number], state)
                _load(guide, shifted(units, number * _UNIT), state, row, chances)
            if restoring == 0:
                _upwards(guide, row, chances, values, changed)
        after[index] = _corrected(guide, row, following[whole(event[2] + work[count])], changed)

"""Follow each root path and all its copies to their ends, one root after another.

One loop serves plain simulation (a flat table of levels), importance sampling (a law) and every
kind of splitting whose factors are fixed beforehand. Between levels it only steps and compares the
importance.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from autores._codegen.hooks import (
    INCREMENTAL,
    WIDTH,
    catch_up,
    load_state,
    pack_state,
    store_state,
    unpack_state,
)
from autores._codegen.settle import FAULT, GOING, advance
from autores._engine.inlining import (
    Pointer,
    Stream,
    hook,
    inline,
    pointer,
    scratch,
    seldom,
    shifted,
    where,
    whole,
)
from autores._engine.random import Seed, open_stream, stream_words, uniform
from autores._engine.tally import Tally
from autores._kernels.levels import (
    DISCARD,
    FACTOR,
    HIGHEST,
    LEVEL,
    LOWEST,
    ROULETTE,
    WEIGHT,
    Layout,
    LevelTable,
)
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Guide, Law, importance_of
from autores._measures.path_task import PathTask

Array = np.ndarray
CURVE = hook("CURVE")
SMALL = hook("SMALL")
PACKED = hook("PACKED")  # the room for a state on the stack
_NO_CURVE, _FIRST_PASSAGES, _TIME_SPENT = 0, 1, 2
# What is kept on the stack beside a state.
_COPIES, _IMPORTANCE, _RATIO, _LOG_RATIO, _LEVEL, _BEST, _BORN, _SAVED = range(8)
_MOST_COPIES = 1e15  # which a float still counts exactly
_STACK_SLOTS, _LEAST_ROOM = 4_000_000, 500  # floats on the stack; states, however wide they are


def run_depth_first(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    level_table: LevelTable,
    guide: Guide,
    law: Law | None = None,
    origins: Array | None = None,
    audit: float = 0.0,
) -> Tally:
    """One sample for each root. Its `sums` hold the tail curve, in units of each level's weight.

    With `audit`, a gain counts in full if its likelihood ratio is above that figure, and hardly at
    all if it is well below.
    """
    origins = task.start[None] if origins is None else origins
    curve = _NO_CURVE
    if task.has_curve and guide.name != "none" and (law is None or task.model.always_tilted):
        curve = _TIME_SPENT if task.rules.accumulates else _FIRST_PASSAGES
    levels, width = len(level_table.weights), len(task.start)
    hooks: dict[str, Any] = {"importance_of": guide.importance_of, "CURVE": curve}
    hooks["SMALL"] = width <= 8 and task.model.compiled
    stepping = task.stepping(law is None and guide.is_formula)
    hooks |= {"PACKED": stepping.packed_width, **(law.hooks if law else {})}
    kernel = task.kernel(_depth_first, law is not None, stepping, **hooks)
    room = min(_STACK_SLOTS // width, 100_000 if task.model.compiled else 10_000)
    room = max(room, _LEAST_ROOM) if levels > 1 else 2
    states, values, curves = (
        np.empty(room * stepping.packed_width, origins.dtype),
        np.empty(size),
        np.zeros((3, levels)),
    )
    roots, hits, steps, peak, status = kernel(
        stream_words(seed),
        stepping.constants,
        stepping.working_state(),
        law.array if law else task.true_law,
        law.untilted if law and law.untilted is not None else task.true_law,
        guide.data,
        level_table.layout,
        level_table.grid,
        level_table.table.ravel(),
        origins.ravel(),
        int(size),
        int(min(max_steps, 2**62)),
        float(audit),
        states,
        np.empty(room * _SAVED),
        values,
        curves.ravel(),
    )
    if status == FAULT:
        task.fail(states[:width])
    has_curve = curve and law is None and levels > level_table.layout.start + 1
    return Tally.of(
        values[:hits],
        roots,
        -UNIT_EXPONENT,
        steps=steps,
        peak=peak if guide.name in ("score", "derived") and math.isfinite(peak) else None,
        cut_off=int(status == CUT_OFF),
        sums={"curve": curves[1].tolist(), "curve_squares": curves[2].tolist()}
        if has_curve
        else {},
    )


@inline
def level_at(layout: Layout, grid: Pointer, importance: float) -> int:
    cell, last = (importance - layout.origin) * layout.scale, layout.cells - 1.0
    return whole(grid[whole(where(cell > 0.0, where(cell < last, cell, last), 0.0))])


@inline
def branched(
    layout: Layout,
    grid: Pointer,
    levels: Pointer,
    level: int,
    born: int,
    importance: float,
    rng: Stream,
) -> tuple[int, int, float, int]:
    """For a path that has left its level: the new one, where its copies count as born, the weight
    that it brings along, and how many paths it becomes."""
    weight, new, dies = levels[LEVEL * level + WEIGHT], level_at(layout, grid, importance), False
    new = where(
        importance > levels[LEVEL * level + HIGHEST], max(new, level + 1), min(new, level - 1)
    )
    if seldom(layout.on_fall != ROULETTE) and max(new, level) > layout.start:
        if layout.on_fall == DISCARD:
            dies = new < level
        elif new > level:  # one at a time, since each retrial knows where it was born
            new = born = level + 1
        else:  # whoever survives the fall takes over the weight of those who do not
            new = max(min(new + layout.prolong, level - 1), layout.start)
            weight, dies = levels[LEVEL * new + WEIGHT], new < born
    expected = weight * levels[LEVEL * new + FACTOR]
    copies = (
        0 if dies else whole(where(expected < _MOST_COPIES, expected, _MOST_COPIES) + uniform(rng))
    )
    return new, born, weight, copies


@inline
def unseen(ratio: float) -> float:
    return min(ratio * (ratio / UNIT), UNIT)


@inline
def _close_curve(curve: Pointer, levels: Pointer, count: int, base: int, reached: int) -> None:
    """Add a finished root's figures to the sums and the sums of squares, which follow them.

    Each level holds its excess over the level above. Summed from the top, where all is small, the
    figures lose nothing to rounding.
    """
    amount = 0.0
    for level in range(reached, base, -1):
        amount += curve[level]
        scaled = amount * levels[LEVEL * level + FACTOR]
        curve[level] = 0.0
        curve[count + level] += scaled
        curve[2 * count + level] += scaled * scaled


def _depth_first(
    words: Array,
    constants: Array,
    working: Array,
    law: Array,
    true_law: Array,
    guide: Array,
    layout: Layout,
    cells: Array,
    table: Array,
    origins: Array,
    size: int,
    max_steps: int,
    audit: float,
    states: Array,
    figures: Array,
    values: Array,
    curves: Array,
) -> tuple[int, int, int, float, int]:
    rng, c, curve = open_stream(words), pointer(constants), pointer(curves)
    x = pointer(working) if INCREMENTAL else scratch(WIDTH)
    grid, levels, room = pointer(cells), pointer(table), len(figures) // _SAVED - 1
    count, base, summit = layout.levels, layout.start, layout.levels - layout.summit
    hits = steps = origin = 0
    peak = -math.inf

    for root in range(size):
        if INCREMENTAL and root and len(origins) == WIDTH:  # which is quicker than loading it
            unpack_state(x, shifted(pointer(states), room * PACKED))
        else:
            load_state(x, shifted(pointer(origins), origin))
            if INCREMENTAL:
                pack_state(shifted(pointer(states), room * PACKED), x)
        catch_up(x, c)
        origin = where(origin + WIDTH < len(origins), origin + WIDTH, 0)
        total, ratio, log_ratio, importance = 0.0, UNIT, 0.0, importance_of(x, c, pointer(guide))
        # `born` is the level below which a RESTART retrial dies; `best` the highest of its line.
        level = best = reached = base
        waiting = born = 0

        while True:
            own = shifted(levels, LEVEL * level)
            weight, low, high = own[WEIGHT], own[LOWEST], own[HIGHEST]
            status, copies = GOING, 0
            while not ((importance < low) | (importance > high)):
                gain, status, factor, term, time = advance(
                    x, c, pointer(law), pointer(true_law), rng, c
                )
                steps += 1
                ratio *= factor
                log_ratio += term
                if CURVE == _TIME_SPENT:
                    curve[level_at(layout, grid, importance)] += weight * time
                if seldom(gain != 0.0):
                    half = math.exp(0.5 * log_ratio) if log_ratio else 1.0
                    likelihood = ratio * half * half
                    likelihood = unseen(likelihood / audit) if audit else likelihood
                    total += gain * weight * likelihood
                    if CURVE == _FIRST_PASSAGES:
                        curve[count - 1] += weight
                        curve[best] -= weight
                        reached = count - 1
                if seldom((status != GOING) | (steps > max_steps)):
                    break
                importance = importance_of(x, c, pointer(guide))
                peak = where(importance > peak, importance, peak)

            if status == GOING and steps <= max_steps:
                new, retrial_born, weight, copies = branched(
                    layout, grid, levels, level, born, importance, rng
                )
                if CURVE == _FIRST_PASSAGES:
                    curve[where(new > best, new, 0)] += weight  # nothing reads place 0
                    curve[where(new > best, best, 0)] -= weight
                best, reached = max(best, new), max(reached, new)
                if seldom(new >= summit):
                    total, copies = total + weight * UNIT, 0
                # Saving a small state is cheaper than asking whether there are copies.
                if SMALL or copies > 1:
                    pack_state(shifted(pointer(states), waiting * PACKED), x)
                saved = shifted(pointer(figures), waiting * _SAVED)
                saved[_COPIES], saved[_IMPORTANCE], saved[_RATIO], saved[_LOG_RATIO] = (
                    copies - 1,
                    importance,
                    ratio,
                    log_ratio,
                )
                saved[_LEVEL], saved[_BEST], saved[_BORN] = new, best, retrial_born
                waiting += copies > 1
                level = new
            if seldom((status == FAULT) | (steps > max_steps) | (waiting >= room)):
                store_state(pointer(states), x)
                values[hits] = total
                return root + 1, hits + 1, steps, peak, where(status == FAULT, FAULT, CUT_OFF)
            if copies == 0:
                if waiting == 0:
                    break
                unpack_state(x, shifted(pointer(states), (waiting - 1) * PACKED))
                catch_up(x, c)
                saved = shifted(pointer(figures), (waiting - 1) * _SAVED)
                importance, ratio, log_ratio = saved[_IMPORTANCE], saved[_RATIO], saved[_LOG_RATIO]
                level, best, born = whole(saved[_LEVEL]), whole(saved[_BEST]), whole(saved[_BORN])
                saved[_COPIES] -= 1.0
                waiting -= saved[_COPIES] == 0.0

        if CURVE:
            _close_curve(curve, levels, count, base, reached)
        values[hits] = total
        hits += total != 0.0
    return size, hits, steps, peak, GOING

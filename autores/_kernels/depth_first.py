"""Follow each root path and all its copies to their ends, one root after another.

One loop serves plain simulation (a flat ladder), importance sampling (a law) and every kind of
splitting whose factors are fixed beforehand. Between rungs it only steps and compares the height.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from autores._engine.devices import (
    Pointer,
    device,
    hook,
    pointer,
    scratch,
    seldom,
    shifted,
    where,
    whole,
)
from autores._engine.random import Seed, open_stream, stream_words, uniform
from autores._engine.tally import Tally
from autores._kernels.ladder import DISCARD, HEADER, RUNG, Ladder
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Guide, Law, height
from autores._measures.path_task import PathTask
from autores._measures.rules import FAULT, GOING, advance
from autores._models.base import (
    INCREMENTAL,
    WIDTH,
    catch_up,
    load_state,
    pack_state,
    store_state,
    unpack_state,
)

Array = np.ndarray
CURVE = hook("CURVE")
SMALL = hook("SMALL")
PACKED = hook("PACKED")  # the room for a state on the stack
_NO_CURVE, _FIRST_PASSAGES, _TIME_SPENT = 0, 1, 2
_SAVED = 7  # figures kept on the stack beside a state
_STACK_SLOTS, _LEAST_ROOM = 4_000_000, 500  # floats on the stack; states, however wide they are


def run_depth_first(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    ladder: Ladder,
    guide: Guide,
    law: Law | None = None,
    origins: Array | None = None,
    audit: float = 0.0,
) -> Tally:
    """One sample for each root. Its `sums` hold the tail curve, in units of each rung's weight.

    With `audit`, a gain counts in full if its likelihood ratio is above that figure, and hardly at
    all if it is well below.
    """
    origins = task.start[None] if origins is None else origins
    curve = _NO_CURVE
    if task.has_curve and guide.name != "none" and (law is None or task.model.always_tilted):
        curve = _TIME_SPENT if task.rules.accumulates else _FIRST_PASSAGES
    rungs, width = len(ladder.weights), len(task.start)
    hooks: dict[str, Any] = {"height": guide.height, "CURVE": curve}
    hooks["SMALL"] = width <= 8 and task.model.compiled
    stepping = task.stepping(law is None and guide.is_formula)
    hooks |= {"PACKED": stepping.packed_width, **(law.hooks if law else {})}
    kernel = task.kernel(_depth_first, law is not None, stepping, **hooks)
    room = min(_STACK_SLOTS // width, 100_000 if task.model.compiled else 10_000)
    room = max(room, _LEAST_ROOM) if rungs > 1 else 2
    states, values, curves = (
        np.empty(room * stepping.packed_width, origins.dtype),
        np.empty(size),
        np.zeros((3, rungs)),
    )
    roots, hits, steps, peak, status = kernel(
        stream_words(seed),
        stepping.constants,
        stepping.working_state(),
        law.array if law else task.true_law,
        law.calm if law and law.calm is not None else task.true_law,
        guide.data,
        ladder.array,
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
    has_curve = curve and law is None and rungs > ladder.base + 1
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


@device
def rung_at(ladder: Pointer, level: float) -> int:
    cell = (level - ladder[0]) * ladder[1]
    cell = where(cell > 0.0, cell, 0.0)
    return whole(ladder[HEADER + whole(where(cell < ladder[2] - 1.0, cell, ladder[2] - 1.0))])


@device
def unseen(ratio: float) -> float:
    return min(ratio * (ratio / UNIT), UNIT)


@device
def _close_curve(curve: Pointer, rungs: Pointer, count: int, base: int, reached: int) -> None:
    """Add a finished root's figures to the sums and the sums of squares, which follow them.

    Each rung holds its excess over the rung above. Summed from the top, where all is small, the
    figures lose nothing to rounding.
    """
    amount = 0.0
    for rung in range(reached, base, -1):
        amount += curve[rung]
        scaled = amount * rungs[RUNG * rung + 1]
        curve[rung] = 0.0
        curve[count + rung] += scaled
        curve[2 * count + rung] += scaled * scaled


def _depth_first(
    words: Array,
    constants: Array,
    working: Array,
    law: Array,
    true_law: Array,
    guide: Array,
    ladder_array: Array,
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
    ladder, room = pointer(ladder_array), len(figures) // _SAVED - 1
    rungs = shifted(ladder, HEADER + whole(ladder[2]))
    count, base, falling, prolong = whole(ladder[3]), whole(ladder[4]), ladder[5], whole(ladder[6])
    summit = count - whole(ladder[7])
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
        total, ratio, log_ratio, level = 0.0, UNIT, 0.0, height(x, c, pointer(guide))
        # `born` is the rung below which a RESTART retrial dies; `best` the highest of its line.
        rung = best = reached = base
        waiting = born = 0

        while True:
            weight, low, high = rungs[RUNG * rung], rungs[RUNG * rung + 2], rungs[RUNG * rung + 3]
            status, copies = GOING, 0
            while not ((level < low) | (level > high)):
                gain, status, factor, term, time = advance(
                    x, c, pointer(law), pointer(true_law), rng, c
                )
                steps += 1
                ratio *= factor
                log_ratio += term
                if CURVE == _TIME_SPENT:
                    curve[rung_at(ladder, level)] += weight * time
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
                level = height(x, c, pointer(guide))
                peak = where(level > peak, level, peak)

            if status == GOING and steps <= max_steps:
                new = rung_at(ladder, level)
                new = where(level > high, max(new, rung + 1), min(new, rung - 1))
                retrial_born, dies = born, False
                if seldom(falling != 0.0) and max(new, rung) > base:
                    if falling == DISCARD:
                        dies = new < rung
                    elif new > rung:  # rung by rung, since each retrial knows where it was born
                        new = retrial_born = rung + 1
                    else:  # whoever survives the fall takes over the weight of those who do not
                        new = max(min(new + prolong, rung - 1), base)
                        weight, dies = rungs[RUNG * new], new < born
                if CURVE == _FIRST_PASSAGES:
                    curve[where(new > best, new, 0)] += weight  # nothing reads place 0
                    curve[where(new > best, best, 0)] -= weight
                best, reached = max(best, new), max(reached, new)
                expected = weight * rungs[RUNG * new + 1]
                copies = 0 if dies else whole(where(expected < 1e15, expected, 1e15) + uniform(rng))
                if seldom(new >= summit):
                    total, copies = total + weight * UNIT, 0
                # Saving a small state is cheaper than asking whether there are copies.
                if SMALL or copies > 1:
                    pack_state(shifted(pointer(states), waiting * PACKED), x)
                saved = shifted(pointer(figures), waiting * _SAVED)
                saved[0], saved[1], saved[2], saved[3] = copies - 1, level, ratio, log_ratio
                saved[4], saved[5], saved[6] = new, best, retrial_born
                waiting += copies > 1
                rung = new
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
                level, ratio, log_ratio = saved[1], saved[2], saved[3]
                rung, best, born = whole(saved[4]), whole(saved[5]), whole(saved[6])
                saved[0] -= 1.0
                waiting -= saved[0] == 0.0

        if CURVE:
            _close_curve(curve, rungs, count, base, reached)
        values[hits] = total
        hits += total != 0.0
    return size, hits, steps, peak, GOING

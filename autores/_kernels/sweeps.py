"""Advance many paths by one step at a time, for a model whose step is Python.

In a sweep, one call takes the user's step for every path. Compiled code does all the rest: it draws
the declared inputs before that, and afterwards applies the measure's rules and reads the guide. So
Python does no work for a single path but the user's own.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NoReturn

import numpy as np

from autores._codegen.coder import Coder
from autores._codegen.hooks import WIDTH
from autores._codegen.recursions import time_until
from autores._codegen.settle import FAULT, GOING, advance
from autores._engine.inlining import Pointer, hook, inline, pointer, shifted, where, whole
from autores._engine.random import Seed, open_stream, stream_words
from autores._engine.tally import Tally
from autores._kernels.depth_first import branched, run_depth_first, unseen
from autores._kernels.levels import HIGHEST, LEVEL, LOWEST, WEIGHT, Layout, LevelTable
from autores._kernels.sampling import CUT_OFF, UNIT, UNIT_EXPONENT, Guide, Law, importance_of
from autores._measures.path_task import PathTask
from autores._models.swept import Paths, SweptModel

Array = np.ndarray
MODEL_WIDTH, INPUTS, ROW = hook("MODEL_WIDTH"), hook("INPUTS"), hook("ROW")
# A path's row: its state, these figures, the values of the inputs, and any notes.
_GAIN, _STATUS, _IMPORTANCE, _LOG_RATIO, _ROOT, _LEVEL, _BORN, _SOURCE, _FIGURES = range(9)
_ROOM = 64  # times the paths at once, at which a population counts as having exploded
_LONG_PATH = 2000  # steps
_LOG_UNIT = math.log(UNIT)


class Sweeper:
    """Holds the kernels and the stream of one run."""

    def __init__(
        self, task: PathTask, seed: Seed, guide: Guide, law: Law | None = None, statistics: int = 0
    ) -> None:
        model = task.model
        assert isinstance(model, SweptModel)
        self.task, self.model, self.guide, self.law = task, model, guide, law
        self.rng, self.width = np.random.default_rng(stream_words(seed)), len(task.start)
        self.first_note = self.width + _FIGURES + len(model.inputs)
        self.row = self.first_note + statistics
        self._draw = self.kernel(
            _draw_each,
            tilted=law is not None,
            GATHERING=statistics > 0,
            settle=_keeping(self.width + _FIGURES, len(model.inputs)),
            INPUTS=len(model.inputs),
            **(law.hooks if law else {}),
        )
        replay = {"draw": _replaying(time_until(model, {})), "fire": _take}
        self._settle = self.kernel(
            _settle_each, importance_of=guide.importance_of, MODEL_WIDTH=len(model.start), **replay
        )
        self._measure = self.kernel(_measure_each, importance_of=guide.importance_of)

    def kernel(self, function: Callable[..., Any], **hooks: Any) -> Any:
        return self.task.kernel(function, NATIVE=True, ROW=self.row, **hooks)

    def running(self) -> AbstractContextManager[None]:
        return self.model.running(stream_words(self.rng))

    def entered(self, origins: Array) -> Paths:
        """With their figures, all 0 but the importance."""
        states, objects = self.model.unpacked(origins)
        rows = np.zeros((len(states), self.row))
        rows[:, : self.width] = states
        self._measure(self.task.constants, self.guide.data, rows.ravel())
        return Paths(rows, objects)

    def sweep(self, paths: Paths) -> None:
        """One step of each, in place."""
        task, law, (rows, objects) = self.task, self.law, paths
        if self.model.inputs:
            untilted = law.untilted if law and law.untilted is not None else task.true_law
            laws = law.array if law else task.true_law, untilted
            self._draw(stream_words(self.rng), task.constants, *laws, rows.ravel())
        moving = self._moving(rows)
        own = Paths(rows[moving], None if objects is None else objects[moving])
        drawn = own.rows[:, self.width + _FIGURES : self.first_note].T
        after = own.rows[:, : len(self.model.start)]
        if len(after):
            after, new = self.model.stepped(own, drawn, self.rng, task.rules.returns_to is not None)
            if objects is not None:
                objects[moving] = new
        if len(after) < len(rows):
            after, moved = np.empty((len(rows), after.shape[1])), after
            after[moving] = moved
        arrays = task.constants, self.guide.data, after.ravel(), rows.ravel()
        if (failed := self._settle(stream_words(self.rng), *arrays)) >= 0:
            self._fail(paths, failed)

    def advanced(self, states: Array) -> tuple[Array, Array, Array]:
        """Rows of numbers after a step, what each gained, and whether it goes on."""
        self.sweep(paths := self.entered(states))
        figures = paths.rows[:, self.width :].T
        return paths.rows[:, : self.width], figures[_GAIN], figures[_STATUS] == GOING

    def _moving(self, rows: Array) -> Array | slice:
        """Those whose next event comes in time. The step need not work for the others."""
        if not self.model.continuous:
            return slice(None)
        durations, slots = rows[:, self.model.variables.index("duration")], self.task.slots
        moving = durations <= rows[:, slots["time"]] if "time" in slots else durations < math.inf
        return slice(None) if moving.all() else moving

    def _fail(self, paths: Paths, index: int) -> NoReturn:
        states = self.model.packed(paths._replace(rows=paths.rows[:, : self.width]))
        self.task.fail(states[index])


@functools.cache
def _keeping(first: int, count: int) -> Callable[..., Any]:
    """In place of `settle`: it only stores the values of the inputs."""
    body = Coder().function("settle(x, c, time, event, rng)")
    body.add(*(f"x[{first + index}] = event[{index}]" for index in range(count)))
    body.add(f"return 0.0, {GOING}")
    return body.build()


@functools.cache
def _replaying(time: str) -> Callable[..., Any]:
    """In place of `draw`: its law is the state that the step has led to, and so is its event."""
    body = Coder().function("draw(x, c, law, rng, limit, statistics)")
    body.add(f"return {time}, law, 1.0, 0.0")
    return body.build()


@inline
def _take(x: Pointer, c: Pointer, event: Pointer) -> bool:
    for slot in range(MODEL_WIDTH):
        x[slot] = event[slot]
    return True


def _draw_each(words: Array, constants: Array, law: Array, true_law: Array, rows: Array) -> int:
    rng, c = open_stream(words), pointer(constants)
    for path in range(len(rows) // ROW):
        x = shifted(pointer(rows), path * ROW)
        statistics = shifted(x, WIDTH + _FIGURES + INPUTS)
        _, _, _, log_ratio, _ = advance(x, c, pointer(law), pointer(true_law), rng, statistics)
        x[WIDTH + _LOG_RATIO] += log_ratio
    return GOING


def _measure_each(constants: Array, guide: Array, rows: Array) -> int:
    for path in range(len(rows) // ROW):
        x = shifted(pointer(rows), path * ROW)
        x[WIDTH + _IMPORTANCE] = importance_of(x, pointer(constants), pointer(guide))
    return GOING


def _settle_each(words: Array, constants: Array, guide: Array, after: Array, rows: Array) -> int:
    """The place of a path with a fault, or else −1."""
    rng, c = open_stream(words), pointer(constants)
    for path in range(len(rows) // ROW):
        x, new = shifted(pointer(rows), path * ROW), shifted(pointer(after), path * MODEL_WIDTH)
        gain, status, _, _, _ = advance(x, c, new, new, rng, c)
        if status == FAULT:
            return path
        x[WIDTH + _GAIN], x[WIDTH + _STATUS], x[WIDTH + _SOURCE] = gain, status, path
        if status == GOING:
            x[WIDTH + _IMPORTANCE] = importance_of(x, c, pointer(guide))
    return -1


def root_follower(task: PathTask) -> Callable[..., Tally]:
    """What follows roots and their copies to their ends, for this task."""
    return run_in_sweeps if isinstance(task.model, SweptModel) else run_depth_first


def run_in_sweeps(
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
    """The same samples as `run_depth_first` gives, without its tail curve.

    A run that cannot finish its roots starts few at a time, and none once half its steps are
    taken. Otherwise nearly all would be cut short.
    """
    sweeper = Sweeper(task, seed, guide, law)
    model, branch = sweeper.model, sweeper.kernel(_branch)
    roots = sweeper.entered(task.start[None] if origins is None else origins)
    roots.rows[:, sweeper.width + _LEVEL] = level_table.layout.start
    rows, values = np.empty((_ROOM * model.paths_at_once, sweeper.row)), np.zeros(size)
    objects = None if roots.objects is None else roots.objects[:0]
    live = started = steps = 0
    peak, cannot_finish = -math.inf, size >= max_steps
    wanted = min(model.paths_at_once, max_steps // _LONG_PATH + 1 if cannot_finish else math.inf)
    levels = level_table.layout, level_table.grid, level_table.table.ravel()
    with sweeper.running():
        while True:
            live, started, highest, status = branch(
                stream_words(sweeper.rng),
                *levels,
                roots.rows.ravel(),
                rows.ravel(),
                values,
                live,
                started,
                0 if cannot_finish and 2 * steps > max_steps else int(wanted),
                float(audit),
            )
            peak = max(peak, highest)
            if (cut_off := status == CUT_OFF or steps + live > max_steps) or not live:
                break
            if objects is not None and roots.objects is not None:
                sources = rows[:live, sweeper.width + _SOURCE].astype(int)
                objects = np.append(objects, roots.objects)[np.maximum(sources, ~sources)]
                objects[sources < 0] = model.copied(objects[sources < 0])
            sweeper.sweep(Paths(rows[:live], objects))
            steps += live
    return Tally.of(
        values[values != 0],
        started,
        -UNIT_EXPONENT,
        steps=max(steps, live),
        peak=peak if guide.name in ("score", "derived") and math.isfinite(peak) else None,
        cut_off=int(cut_off or started < size),
    )


@inline
def _copy_row(target: Pointer, source: Pointer) -> None:
    for slot in range(ROW):
        target[slot] = source[slot]


def _branch(
    words: Array,
    layout: Layout,
    cells: Array,
    table: Array,
    roots: Array,
    rows: Array,
    values: Array,
    live: int,
    started: int,
    wanted: int,
    audit: float,
) -> tuple[int, int, float, int]:
    """Credit the last gains, drop, split and start paths, until each lies within its level.

    A path's source is its place in the last sweep, after which the roots are counted. That of a
    path which needs a copy of the source's object is the complement, −1 − place.
    """
    rng, grid, levels, first = open_stream(words), pointer(cells), pointer(table), pointer(rows)
    summit, swept, peak = layout.levels - layout.summit, live, -math.inf
    path = 0
    while path < live or (live < wanted and started < len(values)):
        x = shifted(first, path * ROW)
        own = shifted(x, WIDTH)
        if path == live:
            origin = started % (len(roots) // ROW)
            _copy_row(x, shifted(pointer(roots), origin * ROW))
            own[_ROOT], own[_SOURCE] = started, -1 - (swept + origin)
            live, started = live + 1, started + 1
        importance, level, copies = own[_IMPORTANCE], whole(own[_LEVEL]), 0
        if own[_GAIN] != 0.0:
            likelihood = math.exp(own[_LOG_RATIO] + _LOG_UNIT) if own[_LOG_RATIO] else UNIT
            likelihood = unseen(likelihood / audit) if audit else likelihood
            values[whole(own[_ROOT])] += own[_GAIN] * levels[LEVEL * level + WEIGHT] * likelihood
            own[_GAIN] = 0.0
        if own[_STATUS] == GOING:
            peak = where(importance > peak, importance, peak)
            low, high = levels[LEVEL * level + LOWEST], levels[LEVEL * level + HIGHEST]
            if not ((importance < low) | (importance > high)):
                path += 1
                continue
            born = whole(own[_BORN])
            new, retrial_born, weight, copies = branched(
                layout, grid, levels, level, born, importance, rng
            )
            if new >= summit:
                values[whole(own[_ROOT])] += weight * UNIT
                copies = 0
            if (live + copies) * ROW >= len(rows):
                return live, started, peak, CUT_OFF
            own[_LEVEL] = new
            for _ in range(copies - 1):
                clone = shifted(first, live * ROW)
                _copy_row(clone, x)
                clone[WIDTH + _BORN] = retrial_born
                clone[WIDTH + _SOURCE] = min(own[_SOURCE], -1.0 - own[_SOURCE])
                live += 1
        if copies == 0:
            live -= 1
            _copy_row(x, shifted(first, live * ROW))
    return live, started, peak, GOING


def climb_in_sweeps(
    task: PathTask,
    seed: Seed,
    origins: Array,
    importance: float,
    guide: Guide,
    max_steps: int,
    floors: Array,
    patience: int | None,
    law: Law | None,
    statistics: int,
) -> tuple[Array, Array, Array, Array, Array, Array, int, bool]:
    """What `climb` gives, as the fields of its `Stage`."""
    sweeper = Sweeper(task, seed, guide, law, statistics)
    model, (rows, objects), count = sweeper.model, sweeper.entered(origins), len(origins)
    levels = rows[:, sweeper.width + _IMPORTANCE]
    weights, gains, peaks, falls = np.ones(count), np.zeros(count), levels.copy(), np.zeros(count)
    going, steps, sweeps = np.flatnonzero(~(levels >= importance)), 0, 0
    if objects is not None:
        objects = objects.copy()
        objects[going] = model.copied(objects[going])
    with sweeper.running():
        while len(going) and steps < max_steps and sweeps < (patience or math.inf):
            own = Paths(rows.take(going, axis=0), None if objects is None else objects[going])
            sweeper.sweep(own)
            steps, sweeps, figures = steps + len(going), sweeps + 1, own.rows[:, sweeper.width :].T
            importances, is_going = figures[_IMPORTANCE], figures[_STATUS] == GOING
            gains[going] += figures[_GAIN] * weights[going]
            if patience:
                reached = own.rows[:, task.slots["reached"]] if "reached" in task.slots else 0.0
                importances[(figures[_GAIN] != 0) | (reached != 0)] = math.inf
            peaks[going] = np.fmax(peaks[going], importances)
            passed = np.searchsorted(-floors, -importances) - falls[going]
            if (fallen := np.flatnonzero(passed > 0)).size:
                factors = 2.0 ** passed[fallen]
                is_going[fallen] &= (survives := sweeper.rng.random(len(fallen)) * factors < 1)
                weights[going[fallen]] *= factors * survives
                falls[going[fallen]] += passed[fallen]
            rows[going] = own.rows
            if objects is not None:
                objects[going] = own.objects
            going = going[is_going & ~(importances >= importance)]
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights) + rows[:, sweeper.width + _LOG_RATIO]
    states = model.packed(Paths(rows[:, : sweeper.width].copy(), objects))
    gathered, cut_off = rows[:, sweeper.first_note :], steps >= max_steps
    return states, log_weights, gains, peaks, levels, gathered, steps, cut_off

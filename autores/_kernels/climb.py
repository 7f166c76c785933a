"""One stage: run a path from each given state until it reaches a level or ends.

The stage-wise splitting methods and all multilevel pilots are loops over this in NumPy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._codegen.hooks import INCREMENTAL, WIDTH, catch_up, load_state, store_state
from autores._codegen.settle import FAULT, GOING, REACHED_SLOT, advance
from autores._engine.inlining import pointer, scratch, shifted
from autores._engine.random import Seed, open_stream, stream_words, uniform
from autores._engine.threads import at_once, shares
from autores._kernels.sampling import CUT_OFF, UNIT, Guide, Law, importance_of
from autores._kernels.sweeps import climb_in_sweeps
from autores._measures.path_task import PathTask
from autores._models.swept import SweptModel

Array = np.ndarray
_LOG_WEIGHT, _GAIN, _PEAK, _IMPORTANCE, _FIGURES = range(5)  # of each path
_USUAL_STEPS = 200  # of a path, to judge whether a stage is worth sharing among cores
NO_FLOORS = np.array([-math.inf])


@dataclass(frozen=True)
class Stage:
    """What became of each path."""

    states: Array  # where it stopped
    log_ratios: Array  # its weight, likelihood ratio included
    gains: Array  # weighted
    peaks: Array  # its greatest importance
    importances: Array  # its last importance
    statistics: Array
    steps: int
    cut_off: bool
    level: float

    @property
    def arrived(self) -> Array:
        return (self.importances >= self.level) & (self.log_ratios > -math.inf)

    @property
    def log_weights(self) -> Array:
        """−inf for a path that did not reach the level."""
        return np.where(self.importances >= self.level, self.log_ratios, -math.inf)


def climb(
    task: PathTask,
    seed: Seed,
    origins: Array,
    level: float,
    guide: Guide,
    max_steps: int,
    floors: Array = NO_FLOORS,
    patience: int | None = None,
    law: Law | None = None,
    statistics: int = 0,
    picks: Array | None = None,
) -> Stage:
    """A path survives each of the falling `floors` with probability ½, and doubles its weight.

    `patience` is for pilots: a path is dropped after that many steps, and one that gains anything
    has arrived, at an infinite importance. `picks` are the rows to start from, if not each once.
    """
    picks = np.arange(len(origins)) if picks is None else picks
    if isinstance(task.model, SweptModel):
        asked = level, guide, max_steps, floors, patience, law, statistics
        return Stage(*climb_in_sweeps(task, seed, origins[picks], *asked), level)
    count, origins = len(picks), np.ascontiguousarray(origins)
    gathering = law is not None or task.model.always_tilted
    hooks = law.hooks if law else {}
    stepping = task.stepping(law is None and guide.is_formula)
    kernel = task.kernel(
        _climb,
        law is not None,
        stepping,
        importance_of=guide.importance_of,
        GATHERING=gathering,
        **hooks,
    )
    states, figures = (
        np.empty((count, origins.shape[1]), origins.dtype),
        np.full((count, _FIGURES), -math.inf),
    )
    figures[:, _GAIN] = 0.0
    gathered = np.zeros((count, statistics))

    def run(part: tuple[slice, Array]) -> tuple[int, bool]:
        rows, words = part
        done, steps, status = kernel(
            words,
            stepping.constants,
            stepping.working_state(),
            law.array if law else task.true_law,
            task.true_law,
            guide.data,
            float(level),
            np.append(floors, -math.inf),
            int(patience or 0),
            math.ceil(min(max_steps, 2**62) / len(sizes)),
            origins.ravel(),
            picks[rows],
            states[rows].ravel(),
            figures[rows].ravel(),
            gathered[rows].ravel() if statistics else np.zeros(len(task.true_law)),
            statistics,
        )
        if status == FAULT:
            task.fail(states[rows][done])
        states[rows][done + 1 :] = origins[picks[rows][done + 1 :]]  # any that were never started
        return steps, status == CUT_OFF

    sizes = shares(count, count * _USUAL_STEPS * task.step_seconds)
    ends = np.cumsum([0, *sizes]).tolist()
    words = stream_words(seed, 4 * len(sizes)).reshape(-1, 4)
    steps, cut_offs = zip(
        *at_once(run, [*zip(map(slice, ends, ends[1:]), words, strict=True)]), strict=True
    )
    log_ratios, gains, peaks, importances = figures.T
    return Stage(
        states, log_ratios, gains, peaks, importances, gathered, sum(steps), any(cut_offs), level
    )


def _climb(
    words: Array,
    constants: Array,
    working: Array,
    law: Array,
    true_law: Array,
    guide: Array,
    goal: float,
    floors: Array,
    patience: int,
    max_steps: int,
    origins: Array,
    picks: Array,
    states: Array,
    figures: Array,
    statistics: Array,
    stride: int,
) -> tuple[int, int, int]:
    rng, c = open_stream(words), pointer(constants)
    x = pointer(working) if INCREMENTAL else scratch(WIDTH)
    count, steps = len(figures) // _FIGURES, 0
    for path in range(count):
        state, gathered = (
            shifted(pointer(states), path * WIDTH),
            shifted(pointer(statistics), path * stride),
        )
        load_state(x, shifted(pointer(origins), picks[path] * WIDTH))
        catch_up(x, c)
        level = peak = importance_of(x, c, pointer(guide))
        weight, ratio, log_ratio, total, floor, status = 1.0, UNIT, 0.0, 0.0, 0, GOING
        last_step = min(steps + patience, max_steps) if patience else max_steps
        while not level >= goal and status == GOING and weight and steps < last_step:
            gain, status, factor, term, _ = advance(
                x, c, pointer(law), pointer(true_law), rng, gathered
            )
            steps += 1
            ratio *= factor
            log_ratio += term
            total += gain * weight
            if patience and (gain != 0.0 or (REACHED_SLOT and x[REACHED_SLOT] != 0.0)):
                level = math.inf
            elif status == GOING:
                level = importance_of(x, c, pointer(guide))
            peak = level if level > peak else peak
            while level < floors[floor] and weight:
                weight *= 2.0 * (uniform(rng) < 0.5)
                floor += 1
        store_state(state, x)
        if status == FAULT or steps >= max_steps:
            return path, steps, FAULT if status == FAULT else CUT_OFF
        own = shifted(pointer(figures), path * _FIGURES)
        if weight and (level >= goal or stride):  # only a fit needs the weight of the others
            log_weight = math.log(weight * ratio) - math.log(UNIT) + log_ratio
            own[_LOG_WEIGHT] = log_weight if ratio else -1e9
        own[_GAIN], own[_PEAK], own[_IMPORTANCE] = total, peak, level
    return count, steps, GOING

"""Splitting stage by stage: all paths climb to a level, and the next stage starts from those that
arrived. The stages depend on each other, so a whole pass through them is one sample."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from autores._engine.tally import Tally
from autores._guides.profile import Profile
from autores._guides.survey import resample
from autores._kernels.climb import Stage, climb
from autores._kernels.sampling import Guide
from autores._measures.cycles import weighted_origins
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration
from autores._methods.paths.common import guide_of

Array = np.ndarray
MOST_SLOTS = 20_000_000  # of all the states in one stage


class Replication:
    """One pass. Each path of a stage stands for an equal share of the chance of getting there."""

    def __init__(
        self, task: PathTask, guide: Guide, rng: np.random.Generator, roots: int, max_steps: int
    ) -> None:
        self.task, self.guide, self.rng, self.max_steps = task, guide, rng, max_steps
        self.pool, self.chance, self.steps = weighted_origins(task, rng, roots)
        self.weights = np.ones(len(self.pool))
        self.gain, self.cut_off = 0.0, False

    @property
    def is_over(self) -> bool:
        return not len(self.pool) or self.cut_off

    def send(self, count: int, level: float, floors: Array, fixed: bool = True) -> Stage:
        """Paths from the pool towards a level, which leave the estimate as it is."""
        most = MOST_SLOTS // self.pool.shape[1]
        starts = self.pool[resample(self.weights, min(count, most), self.rng, fixed)]
        left = self.max_steps - self.steps
        stage = climb(self.task, self.rng, starts, level, self.guide, left, floors)
        self.steps += stage.steps
        self.cut_off |= stage.cut_off or count > most
        return stage

    def advance(self, count: int, level: float, floors: Array, fixed: bool = True) -> None:
        stage = self.send(count, level, floors, fixed)
        arrived, share = stage.arrived, self.chance / len(stage.gains)
        self.pool, self.weights = stage.states[arrived], np.exp(stage.log_weights[arrived])
        self.gain += share * stage.gains.sum()
        self.chance = share * self.weights.sum()


def replicate(size: int, max_steps: int, run: Callable[[int], Replication]) -> Tally:
    """`run` makes one whole pass within the steps that it is given."""
    gains, steps = [], 0
    for _ in range(size):
        replication = run(max_steps - steps)
        gains.append(replication.gain)
        steps += replication.steps
        if replication.cut_off:
            break
    return replace(Tally.of(np.array(gains)), steps=steps, cut_off=int(replication.cut_off))


def stage_floors(profile: Profile, levels: Array, depth: float) -> Array:
    return np.array([profile.floors(level, depth) for level in (profile.start, *levels)])


def run_stages(
    task: PathTask,
    config: Configuration,
    seed: np.random.SeedSequence,
    size: int,
    max_steps: int,
    effort: Callable[[int, int], int],
    fixed: bool = True,
) -> Tally:
    """`effort` gives a stage's number of paths from its number and the arrivals before it."""
    rng, guide = np.random.default_rng(seed), guide_of(config)
    stages = list(zip([*config.arrays["levels"], math.inf], config.arrays["floors"], strict=True))

    def run(steps: int) -> Replication:
        replication = Replication(task, guide, rng, effort(0, 0), steps)
        for number, (level, floors) in enumerate(stages):
            if not replication.is_over:
                replication.advance(effort(number, len(replication.pool)), level, floors, fixed)
        return replication

    return replicate(size, max_steps, run)

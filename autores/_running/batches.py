"""A batch is a pure function of plan, seed and batch number.

Parallel runs, resuming and reproducibility all follow from that.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autores._engine.budget import cpu_clock
from autores._engine.tally import Tally
from autores._measures.base import Decomposition
from autores._measures.static import StaticTask
from autores._methods import method_for
from autores._methods.base import Configuration
from autores._running.failures import with_failures
from autores._running.plan import Plan
from autores._study import Study

# The smallest batch takes a few milliseconds. Batches grow from there to this many times that,
# so that an easy run ends promptly and a long one spends little on coordination.
MAX_GROWTH = 32
MAX_SIZE = 2_000_000  # samples in one call, which bounds memory
_PRODUCTION = 1  # keeps these streams apart from the tuner's, even under one seed


def sample(
    study: Study,
    decomposition: Decomposition,
    part: int,
    config: Configuration,
    seed: np.random.SeedSequence,
    size: int,
    max_steps: int,
) -> Tally:
    """Timed samples of one of the measure's tasks."""
    task = study._measure.tasks(decomposition)[part]
    method, start = method_for(task, config.method), cpu_clock()
    if isinstance(task, StaticTask) and task.on_error:
        tally = with_failures(
            task, method, lambda one: method.run(one, config, copy.copy(seed), size, max_steps)
        )
    else:
        tally = method.run(task, config, seed, size, max_steps)
    return replace(tally, seconds=max(cpu_clock() - start, 1e-7))


class Batch(NamedTuple):
    stream: np.random.SeedSequence
    size: int
    max_steps: int


def batch_of(plan: Plan, seed: int, index: int, number: int) -> Batch:
    """For the plan's part of that number."""
    growth = min(1.2 ** min(index, 100), MAX_GROWTH, MAX_SIZE / max(p.size for p in plan.parts))
    part = plan.parts[number]
    size = math.ceil(part.size * (growth if plan.grows else 1))
    stream = np.random.SeedSequence(seed, spawn_key=(_PRODUCTION, index, number))
    # Generous, since a sound sample that is cut off spoils the run; yet an endless one ends.
    max_steps = int(max(20 * size, 200 * part.size * MAX_GROWTH) * part.steps_per_sample)
    return Batch(stream, size, max_steps)


def run_batch(study: Study, plan: Plan, seed: int, index: int) -> list[Tally]:
    """One tally for each of the plan's parts."""
    return [
        sample(study, plan.decomposition, number, part.config, *batch_of(plan, seed, index, number))
        for number, part in enumerate(plan.parts)
    ]

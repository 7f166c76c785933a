"""A few plain values of what a task averages, to see where they lie and how often they are 0."""

from __future__ import annotations

import numpy as np

from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import StaticTask
from autores._measures.tracing import trace

_STREAM = 3  # apart from those of the tuner, production and the choice of cycles
_SECONDS = 0.004  # at the task's nominal pace
_FEWEST_STEPS, _MOST_NUMBERS = 200, 2e6
_FEWEST_ENDS = 20


def plain_values(task: Task, seed: int) -> np.ndarray:
    """At independent points, at the ends of paths, or else after each step of a path."""
    seeds = np.random.SeedSequence(seed, spawn_key=(_STREAM,))
    pace = task.lone_step_seconds if isinstance(task, PathTask) else task.step_seconds
    steps = max(int(_SECONDS / pace), _FEWEST_STEPS)
    if isinstance(task, StaticTask):
        return task.values(np.random.default_rng(seeds).normal(size=(task.dimension, steps)))
    assert isinstance(task, PathTask)
    run = trace(task, seeds, min(steps, max(int(_MOST_NUMBERS / len(task.start)), _FEWEST_STEPS)))
    at_ends = task.rules.payoff is not None and run.ended.sum() >= _FEWEST_ENDS
    states = run.states[run.ended] if at_ends else run.states
    return task.model.values(task.sought, states).astype(float)

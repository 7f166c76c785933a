"""How far into their tails a task's random inputs can be drawn."""

from __future__ import annotations

import functools

from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import StaticTask
from autores._models.gsmp import Gsmp
from autores._models.inputs import DrivenModel


@functools.lru_cache(maxsize=32)
def unreached(task: Task) -> list[tuple[str, float]]:
    """Each input that has values too far out to be drawn, and their probability."""
    found: dict[str, float] = {}
    if isinstance(task, StaticTask):
        found = {f"'{name}'": block.unreached for name, block in task.model.blocks.items()}
    elif isinstance(task, PathTask) and isinstance(task.model, DrivenModel):
        found = {f"'{name}'": law.unreached for name, law in task.model.inputs.items()}
    elif isinstance(task, PathTask) and isinstance(task.model, Gsmp):
        for event, delay in zip(task.model.changes, task.model.delays, strict=True):
            found[f"the delay of {event.place}"] = delay.distribution.unreached
    return [(name, chance) for name, chance in found.items() if chance]

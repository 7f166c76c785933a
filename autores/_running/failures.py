"""How much probability lies at the points where the user's function failed, under `on_error`.

The method is run a second time on the same random numbers, with the value 1 where a call failed
and 0 elsewhere. That takes no call, and gives each failed point the method's own weight.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from autores._engine.tally import Tally
from autores._measures.base import Task
from autores._measures.static import StaticTask
from autores._methods.base import Method
from autores._running.plan import Plan

Array = np.ndarray


class _Failures(StaticTask):
    """Gives back, call by call, where the task failed."""

    def __init__(self, task: StaticTask, failures: list[Array]) -> None:
        super().__init__(task.model)
        self.is_probability, self.has_target = task.is_probability, task.has_target
        self._left = iter(failures)

    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        values = next(self._left).astype(float)
        return values, values


def with_failures(
    task: StaticTask, method: Method[StaticTask], run: Callable[[StaticTask], Tally]
) -> Tally:
    """The tally of `run`, which must repeat itself, with the failed calls among its `sums`."""
    watched = copy.copy(task)
    failures: list[Array] = []
    watched.failures = failures
    tally = run(watched)
    if not (count := sum(int(failed.sum()) for failed in failures)):
        return tally
    sums = {"failed_calls": [float(count)]}
    if not method.follows_values:
        held = run(_Failures(task, failures))
        sums["failed_weight"] = [held.mean * held.count]
    return replace(tally, sums=tally.sums | sums)


def failed_calls(tally: Tally) -> int:
    return int(tally.sums.get("failed_calls", [0])[0])


def failed_probability(tally: Tally) -> float | None:
    """None if the method cannot weigh them."""
    if "failed_weight" in tally.sums:
        return tally.sums["failed_weight"][0] / tally.count
    return None if failed_calls(tally) else 0.0


def unforeseen(task: Task, tally: Tally, plan: Plan) -> list[str]:
    """A doubt, if failed calls count as hits and the plan was made without meeting any."""
    counts = isinstance(task, StaticTask) and task.on_error == "hit"
    if not (counts and failed_calls(tally) and plan.settings.get("failed_calls") == 0):
        return []
    return [
        "Calls failed in the run but not in its tuning. They count as hits, and may also fail in "
        "likelier places that the run does not sample. Use on_error='miss', or mend the function."
    ]

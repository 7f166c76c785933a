"""The tasks of a measure beyond its first: simulated plainly, or else given a race of their own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

from autores._engine.tally import Tally
from autores._errors import InputError
from autores._measures.base import Decomposition, Measure, Task
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration
from autores._running.plan import Plan
from autores._tuning.planning import PLAIN
from autores._tuning.trials import TrialRunner

_HITS = 2000  # effective, that are enough for a trial
_COMMON_HITS = 200  # with fewer in a plain trial, a task is rare
_LEAST_SECONDS = 0.02  # in less, the calls themselves leave a trial a few samples


class _Alone(Measure):
    kind = "term"

    def __init__(self, task: Task) -> None:
        self._task = task

    def tasks(self, decomposition: Decomposition) -> Sequence[Task]:
        return [self._task]


class OtherTerms:
    def __init__(self, runner: TrialRunner, race: Callable[[Measure, float], Plan] | None) -> None:
        """`race` tunes a measure within so many seconds."""
        self._runner, self._race = runner, race
        self._plans: dict[int, Plan] = {}

    def run(self, seconds: float) -> None:
        """Give the runner a configuration and a trial of each."""
        runner, parts = self._runner, range(1, len(self._runner.tasks))
        seconds = max(seconds, 0.0 if runner.meter.budget.in_steps else _LEAST_SECONDS)
        tallies = {part: self._trial(part, seconds) for part in parts}
        rare = [part for part in parts if self._is_rare(part, tallies[part])]
        for done, part in enumerate(rare if self._race else ()):
            assert self._race is not None
            with suppress(InputError):  # it stays plain, and the run will say that it had no hits
                share = runner.left / (len(rare) - done + 1)
                self._plans[part] = self._race(_Alone(runner.tasks[part]), share)
                tallies[part] = self._trial(part, seconds)
        runner.other_configs, runner.others = list(map(self._config, parts)), list(tallies.values())

    def _config(self, part: int) -> Configuration:
        return self._plans[part].parts[0].config if part in self._plans else PLAIN

    def _trial(self, part: int, seconds: float) -> Tally:
        return self._runner.run(self._config(part), seconds, _HITS, part)

    def _is_rare(self, part: int, plain: Tally) -> bool:
        task = self._runner.tasks[part]
        is_steerable = isinstance(task, PathTask) and task.has_target
        return is_steerable and part not in self._plans and plain.effective_hits < _COMMON_HITS

    @property
    def doubts(self) -> list[str]:
        found = (doubt for plan in self._plans.values() for doubt in plan.doubts)
        return [f"Of another term of the answer: {doubt}" for doubt in dict.fromkeys(found)]

    @property
    def wants_budget(self) -> bool:
        return any(plan.wants_budget for plan in self._plans.values())

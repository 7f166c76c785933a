"""Measures that are ratios of means over cycles: steady, mtbf and mttf.

The numerator and the denominator are sampled independently, so that the rare one can be tuned and
each can get the effort that it deserves.
"""

from __future__ import annotations

import json
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._measures import cycles
from autores._measures.base import Frame, Measure
from autores._measures.path_task import PathTask
from autores._measures.rules import Rules
from autores._measures.tracing import Trace
from autores._measures.transient import Question
from autores._spec.formulas import Formula, apply, number, parameter, variable

_ALWAYS = number(1)


class CycleMeasure(Measure):
    """A frame holds a regeneration `state`, a `level` to fall to, or nothing for the user's set."""

    def __init__(self, question: Question) -> None:
        self.question, self.model = question, question.model
        self._tasks: dict[str, Sequence[PathTask]] = {}

    def tasks(self, frame: Frame) -> Sequence[PathTask]:
        if (key := json.dumps(frame, sort_keys=True)) not in self._tasks:
            self._tasks[key] = self._build_tasks(frame)
        return self._tasks[key]

    @property
    def _first_key(self) -> list[float]:
        return self.model.keys(self.model.start).tolist()

    def typical_task(self) -> PathTask:
        return self.tasks({"state": self._first_key})[0]

    @abstractmethod
    def _build_tasks(self, frame: Frame) -> Sequence[PathTask]: ...

    def choose_frame(self, seed: int) -> Frame:
        return self._frame_from(cycles.watch(PathTask(self.model, Rules(rate=_ALWAYS)), seed))

    def _frame_from(self, run: Trace) -> Frame:
        states, cycle = run.states, self.question.cycle
        if cycle:
            inside = self.model.values(cycle, states) != 0
            entered = states[1:][inside[1:] & ~inside[:-1]]
            state = cycles.commonest_state(self.model, entered)
            if state is not None and not (entered[:, : len(state)] == state).all():
                state = None
        else:
            state = cycles.commonest_state(self.model, states)
        if state is not None:
            return {"state": state.tolist()}
        cycles.check_settles(self.model, states)
        return {} if cycle else cycles.frame_from_level(self.model, states, self._level_of)

    @property
    def _level_of(self) -> Formula:
        scores = [score.formula for score in self.question.scores.values()]
        return [*scores, self.question.reward or variable(self.model.variables[0])][0]

    def _cycle(self, frame: Frame, rules: Rules, **fields: Any) -> PathTask:
        """The task that gains by these rules over one cycle."""
        if "state" in frame:
            key = np.array(frame["state"], dtype=float)
            rules, state = replace(rules, returns_to=key), self.model.state_with(key)
            return PathTask(self.model, rules, **{"origin": state, **fields})
        inside = self.question.cycle or apply("<=", self._level_of, parameter(frame["level"]))
        entrances = PathTask(self.model, Rules(rate=_ALWAYS, ends_on_entry=inside))
        rules = replace(rules, ends_on_entry=inside)
        return PathTask(self.model, rules, entrances=entrances, **fields)


class Steady(CycleMeasure):
    kind = "steady"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.is_share = question.target is not None

    def _build_tasks(self, frame: Frame) -> Sequence[PathTask]:
        question = self.question
        has_curve = self.is_share and not question.given and not self.model.flows
        gained = Rules(rate=question.value)
        return [
            self._cycle(frame, gained, scores=question.scores, has_curve=has_curve),
            self._cycle(frame, Rules(rate=question.given or _ALWAYS)),
        ]

    def combine(self, frame: Frame, means: Sequence[float]) -> float:
        return means[0] / means[1]


class Mtbf(CycleMeasure):
    kind = "mtbf"

    def _build_tasks(self, frame: Frame) -> Sequence[PathTask]:
        entries = Rules(entry=self.question.target)
        return [
            self._cycle(frame, entries, scores=self.question.scores),
            self._cycle(frame, Rules(rate=_ALWAYS)),
        ]

    def combine(self, frame: Frame, means: Sequence[float]) -> float:
        return means[1] / means[0]


class Mttf(CycleMeasure):
    """E τ_min / P(R), with a lead-in if the model does not start in the regeneration state.

    Where the target comes soon, or no cycle can be found, paths simply run until it does.
    """

    kind = "mttf"

    def _direct(self) -> PathTask:
        question = self.question
        settled = 0.0 if question.at_start(question.value) else None
        rules = Rules(rate=_ALWAYS, ends=question.target)
        return PathTask(self.model, rules, settled=settled)

    def choose_frame(self, seed: int) -> Frame:
        direct = self._direct()
        if direct.settled is None and (run := cycles.watch(direct, seed)).ended.sum() < 3:
            try:
                return self._frame_from(run)
            except InputError:
                pass
        return {"direct": True}

    def _build_tasks(self, frame: Frame) -> Sequence[PathTask]:
        if "direct" in frame:
            return [self._direct()]
        target, scores = self.question.value, self.question.scores
        fails, lasts = Rules(payoff=target, ends=target), Rules(rate=_ALWAYS, ends=target)
        tasks = [
            self._cycle(frame, fails, scores=scores, is_probability=True),
            self._cycle(frame, lasts),
        ]
        if "state" in frame and frame["state"] != self._first_key:
            survives = Rules(payoff=apply("not", target), ends=target)
            tasks.append(self._cycle(frame, survives, origin=None))
            tasks.append(self._cycle(frame, lasts, origin=None))
        return tasks

    def cautions(self, frame: Frame) -> list[str]:
        if "state" in frame or "direct" in frame:
            return []
        return [
            "The process never regenerates, so this is the mean time to failure only if it forgets "
            "its past within a cycle. Ask for 'mtbf', which needs no such assumption."
        ]

    def combine(self, frame: Frame, means: Sequence[float]) -> float:
        if len(means) == 1:
            return means[0]
        chance, lead_in = means[2:] or (1.0, 0.0)
        return lead_in + chance * means[1] / means[0]

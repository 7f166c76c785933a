"""Measures of one path from the start: reach, final and interval."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from autores._errors import InputError
from autores._measures.base import Decomposition, Measure
from autores._measures.path_task import PathTask
from autores._measures.scores import Score, derive_score
from autores._models.base import PathModel
from autores._models.rules import Rules
from autores._spec.formulas import Formula, apply, parameter


@dataclass(frozen=True)
class Question:
    """The fields of a measure, as formulas and numbers."""

    model: PathModel
    target: Formula | None = None
    reward: Formula | None = None
    given: Formula | None = None
    stop: Formula | None = None
    cycle: Formula | None = None
    score: Score | None = None
    steps: float | None = None
    time: float | None = None
    after: float | None = None
    controls: dict[Formula, float] = field(default_factory=dict)

    @property
    def value(self) -> Formula:
        """What is averaged; 0 where `given` does not hold."""
        value = self.target or self.reward
        assert value is not None
        return apply("if", self.given, value, 0) if self.given else value

    @property
    def scores(self) -> dict[str, Score]:
        scores = {"score": self.score} if self.score else {}
        if self.target and (not self.score or self.model.derives_scores):
            start = self.model.initial_values
            scores["derived"] = derive_score(self.target, start)
        return scores

    @property
    def horizon(self) -> Rules:
        if self.model.continuous:
            return Rules(time=self.time, steps=self.steps)
        limits = [
            limit * (1 + 1e-12) // 1 for limit in (self.time, self.steps) if limit is not None
        ]
        return Rules(time=min(limits, default=None))

    def at_start(self, formula: Formula) -> float:
        return float(self.model.values(formula, self.model.start))


class Transient(Measure):
    """The mean gain of a path; with `given`, over the same mean of the condition."""

    def __init__(self, kind: str, question: Question, tasks: Sequence[PathTask]) -> None:
        self.kind, self.question, self._tasks = kind, question, tasks
        self.is_share = question.target is not None

    def tasks(self, decomposition: Decomposition) -> Sequence[PathTask]:
        return self._tasks

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        return means[0] / means[1] if len(means) > 1 else means[0]


def reach(question: Question) -> Transient:
    target, horizon = question.value, question.horizon
    if question.after:
        return _reach_in_window(question, question.after)
    ends = apply("or", target, question.stop) if question.stop else target
    at_start = question.at_start(target)
    task = PathTask(
        question.model,
        replace(horizon, payoff=target, ends=ends),
        question.scores,
        is_probability=True,
        settled=at_start if at_start or 0 in (horizon.time, horizon.steps) else None,
        has_curve=True,
    )
    return Transient("reach", question, [task])


def _reach_in_window(question: Question, after: float) -> Transient:
    rules = replace(question.horizon, payoff=question.value, ends=question.stop, opens=after)
    if not (question.model.continuous and rules.opens_by_time):
        rules = replace(rules, opens=(after := float(math.ceil(after * (1 - 1e-12)))))
    if (end := rules.steps if rules.time is None else rules.time) is not None and after > end:
        raise InputError(f"measure.after: it is {after:g}, beyond the horizon {end:g}. Lower it.")
    task = PathTask(question.model, rules, question.scores, is_probability=True)
    return Transient("reach", question, [task])


def final(question: Question) -> Transient:
    horizon = question.horizon

    def task(payoff: Formula) -> PathTask:
        settled = question.at_start(payoff) if 0 in (horizon.time, horizon.steps) else None
        rules = replace(horizon, payoff=payoff, ends=question.stop)
        return PathTask(question.model, rules, is_probability=payoff.is_condition, settled=settled)

    return _ratio("final", question, task)


def interval(question: Question) -> Transient:
    horizon = question.horizon
    share = parameter(1 / (horizon.time or horizon.steps or 1))

    def task(value: Formula) -> PathTask:
        rules = replace(horizon, rate=apply("*", value, share), per_step=horizon.time is None)
        return PathTask(question.model, rules)

    return _ratio("interval", question, task)


def _ratio(kind: str, question: Question, task: Callable[[Formula], PathTask]) -> Transient:
    tasks = [replace(task(question.value), scores=question.scores, controls=question.controls)]
    if question.given:
        tasks.append(task(question.given))
    return Transient(kind, question, tasks)

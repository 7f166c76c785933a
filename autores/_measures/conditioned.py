"""A measure with `given`, whose condition may be rare."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from autores._measures.base import Decomposition, Measure, Task
from autores._measures.cycle_measure import CycleMeasure
from autores._measures.glance import plain_values
from autores._measures.path_task import PathTask
from autores._measures.scores import derive_score
from autores._measures.static import StaticMeasure, StaticTask
from autores._measures.transient import Question
from autores._models.rules import Rules
from autores._spec.formulas import apply

_RARE = 1e-3  # below this, plain simulation of the condition would take most of a run


class Conditioned(Measure):
    """The `whole` measure, which simulates its condition plainly, unless that is rare.

    Then it is the ratio of two `pieces`, each tuned on its own: the value where the condition
    holds, and the condition. Such a decomposition lists their decompositions under "pieces".
    """

    def __init__(self, whole: Measure, pieces: tuple[Measure, Measure], condition: Task) -> None:
        self._plain, self.pieces, self._condition = whole, pieces, condition
        self.kind, self.is_share = whole.kind, whole.is_share

    @property
    def whole(self) -> Measure:
        return self._plain.whole

    @property
    def has_rare_terms(self) -> bool:
        return self._plain.has_rare_terms

    def is_rare(self, seed: int) -> bool:
        if self._condition.settled is not None:
            return False
        return bool(np.mean(plain_values(self._condition, seed) != 0) < _RARE)

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        return self._plain.decompose(seed, any_kind)

    def typical_task(self) -> Task:
        return self._plain.typical_task()

    def tasks(self, decomposition: Decomposition) -> Sequence[Task]:
        return [task for measure, own in self._in_use(decomposition) for task in measure.tasks(own)]

    def cautions(self, decomposition: Decomposition) -> list[str]:
        return [
            text for measure, own in self._in_use(decomposition) for text in measure.cautions(own)
        ]

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        if "pieces" not in decomposition:
            return self._plain.combine(decomposition, means)
        (joint, first), (condition, second) = self._in_use(decomposition)
        count = len(joint.tasks(first))
        return joint.combine(first, means[:count]) / condition.combine(second, means[count:])

    def _in_use(self, decomposition: Decomposition) -> list[tuple[Measure, Decomposition]]:
        if "pieces" in decomposition:
            return list(zip(self.pieces, decomposition["pieces"], strict=True))
        return [(self._plain, decomposition)]


def path_measure(build: Callable[[Question], Measure], question: Question) -> Measure:
    whole, model, given = build(question), question.model, question.given
    if given is None:
        return whole
    alone = replace(question, given=None, controls={})
    if not model.derives_scores:  # the user's score is all that there is to follow
        target = question.target and apply("and", given, question.target)
        joint = replace(alone, target=target, reward=question.reward and question.value)
    elif question.target:
        joint = replace(alone, target=apply("and", given, question.target))
    else:
        start = model.initial_values
        joint = replace(
            alone, reward=question.value, score=alone.score or derive_score(given, start)
        )
    score = None if model.derives_scores else question.score
    condition = build(replace(alone, target=given, reward=None, score=score))
    is_endless = isinstance(condition.whole, CycleMeasure)
    watched = PathTask(model, Rules(rate=given)) if is_endless else condition.typical_task()
    return Conditioned(whole, (build(joint), condition), watched)


def static_measure(task: StaticTask, condition: StaticTask | None) -> Measure:
    if condition is None:
        return StaticMeasure(task)
    pieces = StaticMeasure(task), StaticMeasure(condition)
    return Conditioned(StaticMeasure(task, condition), pieces, condition)

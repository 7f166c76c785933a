"""What a quantile or a shortfall can be asked of."""

from __future__ import annotations

from dataclasses import dataclass, replace

from autores._measures import transient
from autores._measures.base import Measure, Task
from autores._measures.conditioned import path_measure, static_measure
from autores._measures.long_run import Steady
from autores._measures.path_task import PathTask
from autores._measures.quantiles import Quantity
from autores._measures.scores import Score
from autores._measures.static import FormulaTask
from autores._measures.transient import Question
from autores._models.recursion import Recursion
from autores._models.rules import Rules
from autores._models.static import StaticModel
from autores._spec.formulas import Formula, apply, linear_form, parameter, substitute


def _above(of: Formula, level: float) -> Formula:
    return apply(">", of, parameter(level))


def _excess(of: Formula, level: float) -> Formula:
    return apply("max", apply("-", of, parameter(level)), 0)


@dataclass(frozen=True)
class PathQuantity(Quantity):
    """Read at the end of a path, or in the long run if the question gives paths no end."""

    question: Question  # with neither target nor reward
    of: Formula

    @property
    def has_end(self) -> bool:
        return self.question.horizon.has_horizon or self.question.stop is not None

    def plain_task(self) -> Task:
        if self.has_end:
            return transient.final(replace(self.question, reward=self.of)).typical_task()
        return PathTask(self.question.model, Rules(rate=self.of))

    def above(self, level: float) -> Measure:
        score = None if self.question.model.derives_scores else self._score(level)
        question = replace(self.question, target=_above(self.of, level), score=score)
        # What never falls ends above a level just when it gets there, which more methods serve.
        return transient.reach(question) if self._only_rises() else self._mean(question)

    def excess(self, level: float) -> Measure:
        reward = _excess(self.of, level)
        return self._mean(replace(self.question, reward=reward, score=self._score(level)))

    def _only_rises(self) -> bool:
        """Whether it is a sum of terms that are never negative, as a year's losses are."""
        question, model = self.question, self.question.model
        if question.stop or question.given or not (self.has_end and isinstance(model, Recursion)):
            return False
        form = linear_form(apply("-", substitute(self.of, model.whole_step()), self.of))
        return (
            form is not None
            and form[1].value >= 0
            and all(
                not slope.value
                or (slope.value > 0 and name in model.inputs and model.inputs[name].lowest >= 0)
                for name, slope in form[0].items()
            )
        )

    def _score(self, level: float) -> Score:
        return Score(self.of, level, strict=True)

    def _mean(self, question: Question) -> Measure:
        return path_measure(transient.final if self.has_end else Steady, question)


@dataclass(frozen=True)
class StaticQuantity(Quantity):
    model: StaticModel
    of: Formula
    given: Formula | None = None

    def plain_task(self) -> Task:
        return FormulaTask(self.model, self.of)

    def above(self, level: float) -> Measure:
        event = _above(self.of, level)
        return self._mean(apply("and", self.given, event) if self.given else event)

    def excess(self, level: float) -> Measure:
        excess = _excess(self.of, level)
        if not self.given:
            return self._mean(excess)
        return self._mean(apply("*", apply("and", self.given, _above(self.of, level)), excess))

    def _mean(self, value: Formula) -> Measure:
        task = FormulaTask(self.model, value)
        task.alone = False
        return static_measure(task, FormulaTask(self.model, self.given) if self.given else None)

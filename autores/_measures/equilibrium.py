"""The long run of a stable linear recursion with normal inputs, which needs no cycles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from autores._analysis.linear import Equilibrium, equilibrium_of
from autores._measures.base import Decomposition, Measure
from autores._measures.path_task import PathTask
from autores._measures.transient import Question
from autores._models.distributions import STANDARD_NORMAL
from autores._models.recursion import Recursion
from autores._models.rules import Rules
from autores._spec.formulas import apply, number, substitute, variable

_WAS_IN = "·was in"  # no user's name can clash with it
_MOST_SETTLING = 4000  # steps


def in_equilibrium(kind: str, question: Question, model: Recursion) -> Measure | None:
    if question.cycle or not (found := equilibrium_of(model)):
        return None
    if kind in ("steady", "mtbf"):
        return _OneStep(kind, question, found)
    if kind == "mttf" and (steps := found.settling_steps(_MOST_SETTLING)):
        return _SettledHazard(question, steps)
    return None


class _OneStep(Measure):
    """Its first task is the mean gain of a step, or for `mtbf` the chance of an entry."""

    def __init__(self, kind: str, question: Question, found: Equilibrium) -> None:
        self.kind, model, (starts, draws) = kind, found.model, found.as_formulas()
        state = dict(model.initial_values)
        inputs = {**model.inputs, **dict.fromkeys(draws, STANDARD_NORMAL)}
        update, value = dict(model.update), question.value
        if kind == "mtbf":
            state[_WAS_IN], update[_WAS_IN] = 0.0, value
            value = apply("and", value, apply("==", variable(_WAS_IN), 0))
        update = {name: substitute(formula, starts) for name, formula in update.items()}
        step, rules = Recursion(state, inputs, update, model.scope), Rules(payoff=value, time=1.0)
        self._tasks = [PathTask(step, rules, question.scores, is_probability=value.is_condition)]
        if question.given:
            given = replace(rules, payoff=question.given)
            self._tasks.append(PathTask(step, given, is_probability=True))

    def tasks(self, decomposition: Decomposition) -> Sequence[PathTask]:
        return self._tasks

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        if self.kind == "mtbf":
            return 1 / means[0]
        return means[0] / means[1] if len(means) > 1 else means[0]


class _SettledHazard(Measure):
    """Once the start is forgotten, a first passage is equally likely at each step.

    So the time from then on is geometric. The tasks are the chance of a first passage at the next
    step, the mean time until that step, and the chance of lasting so long.
    """

    kind = "mttf"

    def __init__(self, question: Question, steps: int) -> None:
        model, target = question.model, question.value
        passes = Rules(payoff=target, ends=target, time=steps + 1.0, opens=steps + 1.0)
        settling = Rules(ends=target, time=float(steps))
        self._tasks = [
            PathTask(model, passes, question.scores, is_probability=True),
            PathTask(model, replace(settling, rate=number(1))),
            PathTask(model, replace(settling, payoff=apply("not", target)), is_probability=True),
        ]

    def tasks(self, decomposition: Decomposition) -> Sequence[PathTask]:
        return self._tasks

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        passage, time, survival = means
        return time + survival * survival / passage

"""The one measure of a static model: the probability of a target, or the mean of a reward."""

from __future__ import annotations

import functools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from autores._engine.ledger import ledger
from autores._errors import InputError, shortened
from autores._measures.base import Decomposition, Measure, Task
from autores._measures.branches import alternatives, any_of, branches
from autores._measures.domains import support, undefined
from autores._measures.scores import Score, derive_score
from autores._measures.terms import Term, rare_terms
from autores._models.composite import SciPyDistribution
from autores._models.distributions import Array
from autores._models.static import StaticModel
from autores._spec.formulas import Formula, apply, evaluate, evaluate_together

_CHUNK = 2**15  # numbers in an array that stays in the processor's cache
_FEWEST = 64  # points in a chunk, however many dimensions they have
_MOST_WAYS = 8  # that are searched one by one; any more share searches
_SAMPLED, _SAMPLED_NUMBERS = 4000, 2_000_000  # points that show which terms of a reward are rare


class Way(NamedTuple):
    """An event that makes up part of a task's mean, and roughly the value within it."""

    task: StaticTask
    size: float


class Drawn(dict[str, Array]):
    """The inputs at some points, which knows those points."""

    def __init__(self, model: StaticModel, points: Array) -> None:
        super().__init__(model.inputs(points))
        self.points = points


class StaticTask(Task, ABC):
    """The mean of a function of a standard normal point. One evaluation is one step.

    Points are the columns of an array of shape (dimension, n). A hit is a point whose value is
    not 0; the score only says how close one is.
    """

    needs = "it serves only static models"
    controls: Sequence[tuple[Formula, float]] = ()  # expressions, with their known means
    alone = True  # its mean is the whole answer, and not part of a ratio
    level: float | None = None  # of the score, where the target starts, if that is known
    on_error: str | None = None  # "hit" or "miss": how a point counts at which a function fails
    failures: list[Array] | None = None  # if a list, each response adds where that happened

    def __init__(self, model: StaticModel) -> None:
        self.model = model
        self.dimension = model.dimension
        self.chunk = max(_FEWEST, min(_CHUNK // 4, _CHUNK // self.dimension))

    @abstractmethod
    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        """The values, NaN where undefined, and the scores, which are ignored unless `scored`."""

    @property
    def ways(self) -> Sequence[Way]:
        """The alternatives of its target or the rare terms of its reward, if they can be read."""
        return ()

    def evaluated(self) -> tuple[Array, Array]:
        """The points at which a costly score is known already, and its values there."""
        return np.empty((self.dimension, 0)), np.empty(0)

    def chunks(self, size: int) -> Iterator[int]:
        """`size` in pieces that are quick to evaluate and keep memory constant."""
        return (min(self.chunk, size - done) for done in range(0, size, self.chunk))

    def values(self, points: Array, strict: bool = True) -> Array:
        return self._evaluated(points, False, strict)[0]

    def responses(self, points: Array, strict: bool = True) -> tuple[Array, Array]:
        """The values and the scores. Unless `strict`, an undefined value is NaN and no error."""
        values, scores = self._evaluated(points, True, strict)
        return values, np.fmax(scores, -np.inf)  # a NaN score leads nowhere

    def show_peak(self, peak: float) -> str:
        shown = super().show_peak(peak)
        for name, block in self.model.blocks.items():
            if block.unreached > 1e-300:
                return f"{shown}, and SciPy cannot compute '{name}' beyond {block.unreached:.0e}"
        return shown

    def undefined_at(self, point: Array) -> InputError:
        inputs = self.model.describe(point).items()
        shown = ", ".join(f"{name} = {_shown(value)}" for name, value in inputs)
        return InputError(
            f"the measure is not a finite number at {shortened(shown, 300)}. Look for the root or "
            "logarithm of a negative number, or 0/0, and guard it with 'a if c else b'."
        )

    def _evaluated(self, points: Array, scored: bool, strict: bool) -> tuple[Array, Array]:
        count = points.shape[1]
        values, scores = np.empty(count), np.empty(count if scored else 0)
        for start in range(0, count, self.chunk):
            part = slice(start, start + self.chunk)
            values[part], found = self.respond(Drawn(self.model, points[:, part]), scored)
            if scored:
                scores[part] = found
        if not (finite := np.isfinite(values)).all():
            if strict:
                raise self.undefined_at(points[:, np.argmin(finite)])
            values[~finite] = np.nan
        return values, scores


def _shown(value: float | list[float]) -> str:
    return f"[{', '.join(map(_shown, value))}]" if isinstance(value, list) else f"{value:.6g}"


class FormulaTask(StaticTask):
    def __init__(self, model: StaticModel, value: Formula, score: Formula | None = None) -> None:
        super().__init__(model)
        self.value = value
        event = support(value)
        self.is_probability = value.is_condition
        self.has_target = event is not None or score is not None
        leading = Score(score) if score else self._derived_score(event)
        self.score, self.level = leading.formula, leading.goal
        self._fragile = [
            name
            for name, block in model.blocks.items()
            if isinstance(block.distribution, SciPyDistribution)
        ]
        self.step_seconds = 3e-8 + sum(
            max(block.size, 1) * block.distribution.quantile_seconds
            for block in model.blocks.values()
        )
        if self._fragile:  # SciPy finds some quantiles by a search, a million times slower
            start = time.process_time()
            model.inputs(np.tile(np.linspace(-2, 2, 32), (self.dimension, 1)))
            self.step_seconds += (
                max(time.process_time() - start - 5e-4 * len(self._fragile), 0) / 32
            )

    @property
    def is_costly(self) -> bool:
        return ledger().is_strict and ledger().is_tight

    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        ledger().charge(next(iter(inputs.values())).shape[-1])
        # A comparison with NaN is merely false, so the processor's flag tells when to look closer.
        flags = [name for name in self._fragile if np.isnan(inputs[name]).any()]
        formulas = [self.value, self.score] if scored else [self.value]
        with np.errstate(all="ignore", invalid="call", call=lambda kind, _: flags.append(kind)):
            results = evaluate_together(formulas, inputs)
        if flags:
            results[0] = np.where(evaluate(self._undefined, inputs), np.nan, results[0])
        return results[0], results[-1]

    @functools.cached_property
    def ways(self) -> Sequence[Way]:
        if self.is_probability:
            found = [(condition, 1.0) for condition in alternatives(self.value)]
            found = found if len(found) > 1 else []
        else:
            terms = self._rare_terms
            found = [(way, term.size) for term in terms for way in alternatives(term.condition)]
        share = math.ceil(len(found) / _MOST_WAYS) or 1
        groups = [found[start : start + share] for start in range(0, len(found), share)]
        return [
            Way(FormulaTask(self.model, any_of([way for way, _ in group])), group[0][1])
            for group in groups
        ]

    @functools.cached_property
    def _rare_terms(self) -> list[Term]:
        if not branches(self.value):
            return []
        shape = self.dimension, min(_SAMPLED, _SAMPLED_NUMBERS // self.dimension)
        points = np.random.default_rng(0).standard_normal(shape)
        return rare_terms(self.value, self.model.inputs(points))

    @functools.cached_property
    def _undefined(self) -> Formula:
        return undefined(self.value)

    def _derived_score(self, event: Formula | None) -> Score:
        if event is None and self._rare_terms:
            event = any_of([term.condition for term in self._rare_terms])
        if event is None or event.is_constant:
            return Score(apply("abs", self.value))
        start = self.model.inputs(np.zeros((self.dimension, 1)))
        if evaluate(event, start).any():  # in many dimensions the medians are far from typical
            start = self.model.inputs(np.random.default_rng(0).normal(size=(self.dimension, 1)))
        typical: dict[str, Any] = {name: value[..., 0] for name, value in start.items()}
        return derive_score(event, typical)


class StaticMeasure(Measure):
    """A task's mean; with a condition, its ratio to the probability of that condition."""

    kind = "final"

    def __init__(self, task: StaticTask, condition: StaticTask | None = None) -> None:
        self._tasks, self.is_share = [task], task.is_probability
        if condition is not None:
            self._tasks.append(condition)
            task.alone = condition.tuned = False

    @property
    def has_rare_terms(self) -> bool:
        return not self.is_share and bool(self._tasks[0].ways)

    def tasks(self, decomposition: Decomposition) -> Sequence[StaticTask]:
        return self._tasks

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        if len(means) == 1:
            return means[0]
        return means[0] / means[1] if means[1] else math.nan

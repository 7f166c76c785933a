"""A measure is a smooth function of a few means, each over independent samples of one task."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Decomposition = dict[str, Any]  # plain data on how a measure is cut into tasks, such as its cycles


class Task:
    """One mean to estimate. Each family of methods serves one subclass."""

    needs = ""  # why methods for this subclass cannot serve another, as a clause
    # A task that is not tuned, such as the length of a cycle, is simulated plainly.
    tuned = True
    is_probability = False  # each plain sample is 0 or 1
    has_target = False  # a plain sample is 0 unless some event, perhaps a rare one, comes
    settled: float | None = None  # the value, if it is fixed before anything random happens
    # Seconds per step, roughly. It sizes the first pilots; later runs use measured costs.
    step_seconds = 2e-8
    call_seconds = 0.0  # for each call of a step that serves many paths at once

    @property
    def is_costly(self) -> bool:
        """Whether calls of the model are so few or so slow that no other work counts."""
        return False

    def show_peak(self, peak: float) -> str:
        return f"the highest score reached was {peak:g}"


@dataclass(frozen=True)
class Statement:
    """An estimate, with its standard error and its interval."""

    estimate: float
    error: float
    low: float
    high: float
    is_final: bool = False  # more samples would hardly narrow it
    doubts: tuple[str, ...] = ()


class Measure(ABC):
    """What is asked of a model, which it holds."""

    kind: str
    is_share = False  # the value lies between 0 and 1
    in_formulas: Measure | None = None  # the same, if the user's functions could be read
    sought = "the target"  # what the samples of its tuned task must reach, for messages

    @property
    def whole(self) -> Measure:
        """The measure as it was asked, if this one takes it in parts."""
        return self

    @property
    def as_written(self) -> Measure:
        """On the user's own functions, if this one can do without them."""
        return self

    @property
    def has_rare_terms(self) -> bool:
        """Whether its reward has a large term that plain samples hardly see."""
        return False

    def decompose(self, seed: int, any_kind: bool = False) -> Decomposition:
        """Look at the model, by a short simulation if need be. The plan keeps the answer.

        With `any_kind`, the tasks may be of another kind of model, which other methods serve.
        """
        return {}

    def accepts(self, decomposition: Decomposition) -> bool:
        """Whether a stored one can be followed now."""
        return True

    @abstractmethod
    def tasks(self, decomposition: Decomposition) -> Sequence[Task]:
        """The tuned task first. Equal decompositions give the same objects."""

    def typical_task(self) -> Task:
        """Like the tuned task in all that decides which methods apply, and quick to get."""
        return self.tasks({})[0]

    def cautions(self, decomposition: Decomposition) -> list[str]:
        """Reasons to doubt any result that is got with this decomposition."""
        return []

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        return means[0]

    def stated(self, decomposition: Decomposition, found: Statement) -> Statement:
        """What is reported, given what the samples alone say."""
        return found

    def sensitivities(self, decomposition: Decomposition, means: Sequence[float]) -> list[float]:
        """The value's relative change per relative change of each mean."""
        value = self.combine(decomposition, means)
        if len(means) == 1 or not value or not math.isfinite(value):
            return [1.0] * len(means)
        nudge = 1e-6
        nudged = (
            [mean * (1 + nudge * (index == which)) for index, mean in enumerate(means)]
            for which in range(len(means))
        )
        return [(self.combine(decomposition, other) / value - 1) / nudge for other in nudged]


class ManyForms(Measure):
    """It can be asked in several forms, and a decomposition says in which."""

    @abstractmethod
    def _of(self, decomposition: Decomposition) -> Measure: ...

    def tasks(self, decomposition: Decomposition) -> Sequence[Task]:
        return self._of(decomposition).tasks(decomposition)

    def cautions(self, decomposition: Decomposition) -> list[str]:
        return self._of(decomposition).cautions(decomposition)

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        return self._of(decomposition).combine(decomposition, means)

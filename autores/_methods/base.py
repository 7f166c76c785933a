"""What a method is: where it applies, its pilot, its search space, and its estimator."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._measures.base import Task

AnyTask = TypeVar("AnyTask", bound=Task)
Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Configuration:
    """All that a method needs in order to run, as plain data."""

    method: str
    settings: dict[str, Any] = field(default_factory=dict)  # JSON, and shown to the user
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool = False
    integer: bool = False


@dataclass(frozen=True)
class Choice:
    choices: tuple[str, ...]


@dataclass(frozen=True)
class Option:
    """Something that `--option` can pin: a searched parameter, or a value that overrides some."""

    meaning: str
    choices: tuple[str, ...] = ()  # none for a number
    low: float = -math.inf
    high: float = math.inf
    many: bool = False  # a list of numbers
    integer: bool = False


@dataclass(frozen=True)
class Proposal:
    """A pilot's result: a space to search, where to start, and the configuration at each point.

    Parameters are best relative to the pilot (a factor on its slope, say), so that stored trials
    still mean something to a later tuning. `build` also receives the pinned options.
    """

    build: Callable[[Parameters], Configuration]
    space: Mapping[str, Range | Choice] = field(default_factory=dict)
    starts: Sequence[Parameters] = ({},)


class Method(ABC, Generic[AnyTask]):
    name: ClassVar[str]
    serves: ClassVar[type[Task]]
    # A method that samples from another law can miss part of the event and still look precise,
    # so it wins only after being held against one that does not.
    changes_law: ClassVar[bool] = False
    # A method whose pilot searches, perhaps for long, lets this one go first if that `is_sure`.
    gives_way_to: ClassVar[str | None] = None
    # Whether it averages over the largest jump, so that its samples lack a plain sample's tail.
    integrates_jumps: ClassVar[bool] = False
    follows_values: ClassVar[bool] = False  # whether a static run's points depend on their values
    options: ClassVar[Mapping[str, Option]] = {}

    def obstacle(self, task: AnyTask) -> str | None:
        """Why the method cannot serve the task, as a clause: 'the model has no rates'."""
        return None

    def caution(self, task: AnyTask, mean: float) -> str | None:
        """A sentence of doubt, where the task's structure and its rough mean give cause."""
        return None

    def is_sure(self, task: AnyTask, context: PilotContext) -> bool:
        """Whether a short look shows that it has all that it needs to do well."""
        return False

    @abstractmethod
    def pilot(self, task: AnyTask, context: PilotContext) -> Proposal:
        """Raises `PilotFailed` if it finds nothing to propose."""

    @abstractmethod
    def run(
        self, task: AnyTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        """`size` independent, unbiased samples: a pure function of the arguments.

        Past `max_steps` it stops, and reports `cut_off`.
        """

    def in_lanes(self, task: AnyTask, config: Configuration, tally: Tally) -> Configuration | None:
        """The same for vector registers, if there is one. `tally` is of a run without."""
        return None

    def has_bounded_weights(self, task: AnyTask, config: Configuration) -> bool:
        """Whether theory shows that it can miss no part of the event, so that it needs no audit."""
        return False

    def audit(
        self, task: AnyTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        """A sentence on why the configuration is not to be trusted, if a closer look shows that.

        Raises `Inconclusive` if the look could not be finished.
        """
        return None

    def second_opinions(
        self, task: AnyTask, config: Configuration, context: PilotContext
    ) -> Iterator[Configuration]:
        """Others that find their ways to the target by other means, and so can confirm it."""
        return iter(())

    def details(self, task: AnyTask, config: Configuration, tally: Tally) -> dict[str, object]:
        """Further keys of the result, from the configuration and the production run's `sums`."""
        return {}

"""What a tuning is asked, what it tells as it goes, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from autores._engine.budget import Budget
from autores._measures.base import Decomposition
from autores._running.plan import Plan


@dataclass(frozen=True)
class Trial:
    method: str
    phase: str  # "search", or "final" for a finalist's fresh run
    parameters: dict[str, Any]
    space: dict[str, dict[str, Any]]  # {"low", "high", "log", "integer"} or {"choices"} for each
    settings: dict[str, Any]
    outcome: str  # "complete", "no-hits" or "cut-off"
    estimate: float | None  # of the tuned task, which in a ratio is only the rare part
    relative_error: float | None
    efficiency: float | None
    steps: int
    cpu_seconds: float
    note: str = ""


@dataclass(frozen=True)
class Request:
    budget: Budget
    seed: int
    methods: Sequence[str] = ()  # all that apply, if none is named
    options: Mapping[str, Any] = field(default_factory=dict)  # pinned settings
    precision: float = 0.01  # of the production run that the tuning has to repay itself in
    past: Sequence[Trial] = ()  # of this very study: the search goes on from them
    # The best parameters of each method in a similar study, which are tried first.
    hints: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    first_seed: int | None = None  # of the earliest tuning of this study or a similar one
    is_awaited: bool = False  # whether the user asked only for a number, and is waiting for it
    stored: Plan | None = None  # to be checked as it is, in place of a race
    is_rough: bool = False  # whether only a rough value is wanted, which is not worth checking
    cores: int = 1  # of this machine, that pilots and trials may use
    decomposition: Decomposition | None = None  # if it has been chosen already


class Journal(Protocol):
    def activity(self, text: str) -> None:
        """What the tuner is doing now."""

    def stage(self, method: str, figures: dict[str, Any]) -> None: ...

    def trial(self, trial: Trial) -> None: ...


@dataclass(frozen=True)
class Standing:
    """How a method fared."""

    method: str
    verdict: str  # "chosen", or why not
    settings: dict[str, Any] = field(default_factory=dict)
    efficiency: float | None = None
    efficiency_error: float | None = None  # relative


@dataclass(frozen=True)
class Outcome:
    plans: list[Plan]  # the winner first, then any that led before it and failed a check
    standings: list[Standing]  # best first
    trials: int
    steps: int
    cpu_seconds: float
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None  # why there is no plan, unless the tuning was interrupted

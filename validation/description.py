"""A study as plain data, with its answer. Expressions are text in the syntax of study files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from validation.laws import Law


@dataclass(frozen=True)
class Transition:
    """A move of a chain. Its rate, or in a `dtmc` its probability, is `rate` times `factor`."""

    when: str
    rate: float
    set: Mapping[str, str]
    factor: str = "1"


@dataclass(frozen=True)
class Event:
    when: str
    delay: Law
    set: Mapping[str, str]


@dataclass(frozen=True)
class Chain:
    kind: str  # ctmc or dtmc
    state: Mapping[str, float]
    transitions: tuple[Transition, ...]


@dataclass(frozen=True)
class Gsmp:
    state: Mapping[str, float]
    events: tuple[Event, ...]
    kind = "gsmp"


@dataclass(frozen=True)
class Recursion:
    state: Mapping[str, float]
    inputs: Mapping[str, Law]
    update: Mapping[str, str]
    kind = "recursion"


@dataclass(frozen=True)
class Static:
    inputs: Mapping[str, Law]
    let: Mapping[str, str] = field(default_factory=dict)
    correlation: tuple[tuple[str, str, float], ...] = ()
    kind = "static"


@dataclass(frozen=True)
class Network:
    arrival: list[float]
    service: list[float]
    routing: list[list[float]]
    servers: list[int]
    start: list[int]
    kind = "network"


@dataclass(frozen=True)
class Queue:
    interarrival: Law
    service: Law
    kind = "queue"


@dataclass(frozen=True)
class Ruin:
    capital: float
    premium_rate: float
    interarrival: Law
    claim: Law
    kind = "ruin"


Model = Chain | Gsmp | Recursion | Static | Network | Queue | Ruin
EXPRESSIONS = ("target", "reward", "stop", "given", "score")


@dataclass(frozen=True)
class Measure:
    """`stop` never holds at the start, so that a step which changes nothing cannot end a path."""

    kind: str
    target: str | None = None
    reward: str | None = None
    stop: str | None = None
    given: str | None = None
    score: str | None = None
    steps: int | None = None
    time: float | None = None

    @property
    def expressions(self) -> dict[str, str]:
        return {role: text for role in EXPRESSIONS if (text := getattr(self, role))}

    @property
    def is_time(self) -> bool:
        return self.kind in ("mttf", "mtbf")


@dataclass(frozen=True)
class Problem:
    model: Model
    measure: Measure
    answer: float
    # How rare the event behind the answer is, where the answer is not itself that probability.
    chance: float | None = None
    # A bound on the answer's relative error. The default covers rounding, and the 1e-6 to which
    # autores fits its samplers, as a long path magnifies it.
    slack: float = 1e-4

    @property
    def rarity(self) -> float:
        if self.chance is not None:
            return self.chance
        return 1 / self.answer if self.measure.is_time else self.answer

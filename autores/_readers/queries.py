"""A property of PRISM or JANI, apart from its syntax, and the measure that answers it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from autores._errors import InputError
from autores._measures.base import Measure
from autores._measures.bounds import Bound
from autores._measures.long_run import Mttf
from autores._measures.reading import build_measure
from autores._measures.rewards import RewardUntil
from autores._measures.scores import Score
from autores._measures.transient import Question
from autores._models.base import PathModel
from autores._readers.terms import ONE, TRUE, ZERO, all_of, any_of, negated, product, total
from autores._spec.formulas import Formula, as_condition, parameter


class Reward(NamedTuple):
    """Per unit of time, or per step. What transitions earn is there as its mean in each state."""

    of_states: Formula
    of_transitions: Formula = ZERO


class Window(NamedTuple):
    start: float = 0.0
    end: float = math.inf
    open_start: bool = False
    open_end: bool = False

    def closed(self, continuous: bool) -> tuple[float, float | None]:
        """Its first and last moments. An open end matters only in discrete time."""
        start, end = self.start, self.end
        if not continuous:
            if start % 1 or (math.isfinite(end) and end % 1):
                raise InputError("a bound on steps is not a whole number. Make it one.")
            start, end = start + self.open_start, end - self.open_end
        if not 0 <= start <= end or math.isinf(start):
            raise InputError("no time lies within its bounds. Give 0 ≤ lower ≤ upper.")
        return start, end if math.isfinite(end) else None


@dataclass(frozen=True)
class Until:
    """The chance that `goal` comes in the window, and `hold` is true until then."""

    hold: Formula
    goal: Formula
    window: Window
    is_weak: bool = False  # whether it is enough that `hold` lasts to the end


@dataclass(frozen=True)
class LongRun:
    value: Formula


@dataclass(frozen=True)
class Instant:
    value: Formula
    time: float


@dataclass(frozen=True)
class Accumulated:
    """The mean reward up to a time, or else until a goal."""

    reward: Reward
    limit: float | Formula


Quantity = Until | LongRun | Instant | Accumulated


@dataclass(frozen=True)
class Query:
    quantity: Quantity
    bound: Bound | None = None


class Asking(NamedTuple):
    """A model, with what the user may add to any property."""

    model: PathModel
    score: Score | None = None
    cycle: Formula | None = None

    def question(self, **fields: Formula | float | None) -> Question:
        return Question(self.model, score=self.score, cycle=self.cycle, **fields)  # type: ignore[arg-type]

    def measure(self, kind: str, **fields: Formula | float | None) -> Measure:
        return build_measure(kind, self.question(**fields))

    def nothing(self) -> Measure:
        """A value that is 0 for certain, which is not the same as a target that no path hit."""
        return build_measure("final", Question(self.model, reward=ZERO, time=0.0))

    def holds_at_start(self, condition: Formula) -> bool:
        return bool(self.model.values(condition, self.model.start))

    def time(self, given: float) -> float:
        return Window(given, given).closed(self.model.continuous)[0]


def measure_of(quantity: Quantity, asking: Asking) -> Measure:
    match quantity:
        case Until():
            return _until(quantity, asking)
        case LongRun(value):
            return asking.measure("steady", **_averaged(value))
        case Instant(value, time):
            return asking.measure("final", **_averaged(value), time=asking.time(time))
        case Accumulated(reward, Formula() as goal):
            if (rate := total(reward)) is ONE:
                return Mttf(asking.question(target=goal))
            return RewardUntil(asking.question(target=goal, reward=rate))
        case Accumulated(reward, time):
            assert not isinstance(time, Formula)
            if not asking.time(time):
                return asking.nothing()
            # `interval` is the average over the time.
            scaled = product([total(reward), parameter(time)])
            return asking.measure("interval", reward=scaled, time=time)


def _averaged(value: Formula) -> dict[str, Formula]:
    return {"target" if value.is_condition else "reward": value}


def _until(until: Until, asking: Asking) -> Measure:
    hold, goal = until.hold, as_condition(until.goal)
    start, end = until.window.closed(asking.model.continuous)
    stop = None if hold is TRUE else as_condition(negated(hold))
    if until.is_weak:
        if start:
            raise InputError("G and W take no lower bound. Ask for the opposite, with F or U.")
        decided = as_condition(any_of([goal, negated(hold)]))
        if not asking.holds_at_start(any_of([goal, hold])):
            return asking.nothing()
        end = 0.0 if asking.holds_at_start(goal) else end
        return asking.measure("final", target=any_of([goal, hold]), stop=decided, time=end)
    # A measure's `stop` is first looked at after a step, but `hold` must be true from the start.
    if not asking.holds_at_start(hold):
        if start or not asking.holds_at_start(goal):
            return asking.nothing()
        return asking.measure("reach", target=goal, time=0.0)
    if not start:
        return asking.measure("reach", target=goal, stop=stop, time=end)
    if start == end and (stop is None or asking.model.continuous):
        return asking.measure("final", target=all_of([goal, hold]), stop=stop, time=end)
    return asking.measure("reach", target=goal, stop=stop, after=start, time=end)

"""The level that a quantity exceeds with a given probability, and its mean beyond that level.

The tuner finds a level x near the quantile, and a run then estimates one ordinary measure there:

    quantile  = x + scale · log(P(X > x) / tail)        a step of Newton's method
    shortfall = x + E max(X − x, 0) / tail              (Rockafellar and Uryasev)

The second is least at the quantile, so an error in x hardly shows in it. What x and the scale
leave open is added to the error.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from autores._errors import InputError
from autores._measures.base import Decomposition, Measure, Statement, Task

LEAST_TAIL = 1e-250  # leaves room to look a little further out
_DOMINANT = 3.0  # an allowance so many times the simulation's error makes more samples useless
# A run stops as soon as one whole value is left in its interval. That is many looks at the same
# question, so each must be surer than the confidence says.
_MANY_LOOKS = 1.75


class Quantity(ABC):
    """What is read: of a static model, at the end of a path, or in the long run."""

    @abstractmethod
    def plain_task(self) -> Task:
        """One that averages the quantity itself."""

    @abstractmethod
    def above(self, level: float) -> Measure:
        """The probability that it exceeds the level."""

    @abstractmethod
    def excess(self, level: float) -> Measure:
        """The mean of the amount by which it does."""


@dataclass(frozen=True)
class Anchor:
    """A level near the quantile, and what the tuner saw of the tail around it.

    A gap is log(P(X > level) / tail), which is 0 at the quantile.
    """

    level: float
    scale: float  # the rise in the level that makes the tail e times rarer
    scale_error: float  # relative
    reach: float  # the largest gap for which the scale was measured
    gap: float
    gap_error: float
    unit: float = 0.0  # of which every value is a multiple, if there is one
    grain: float = 0.0  # otherwise, about how far apart its values lie; 0 if it is continuous

    def crossing(self, gap: float) -> float:
        return self.level + self.scale * gap

    def rounded_up(self, level: float) -> float:
        """To a value that the quantity takes. A level just above such a value stands for it."""
        if not self.unit:
            return level
        steps = round(self.level / self.unit) + math.ceil((level - self.level) / self.unit)
        return float(f"{steps * self.unit:.14g}")


class TailMeasure(Measure):
    """Its decomposition holds an `anchor`, and that of the ordinary measure there, a `piece`."""

    def __init__(self, quantity: Quantity, tail: float) -> None:
        if not LEAST_TAIL <= tail < 1:
            raise InputError(
                f"measure.tail: it is {tail:g}. Give the probability beyond the level, from "
                f"{LEAST_TAIL:g} to below 1: for the 99.9% quantile, 1e-3."
            )
        self.quantity, self.tail = quantity, tail
        self._pieces: dict[float, Measure] = {}

    @abstractmethod
    def _build_piece(self, level: float) -> Measure: ...

    @abstractmethod
    def value(self, anchor: Anchor, piece: float) -> float:
        """From the value of the piece."""

    @abstractmethod
    def slope(self, anchor: Anchor, piece: float) -> float:
        """The change in the value for each relative change in the piece."""

    @abstractmethod
    def allowance(self, anchor: Anchor, value: float, error: float) -> float:
        """What the anchor adds to the error, like a standard error."""

    def piece(self, level: float) -> Measure:
        if level not in self._pieces:
            self._pieces[level] = self._build_piece(level)
        return self._pieces[level]

    def typical_task(self) -> Task:
        return self.piece(1.0).typical_task()

    def tasks(self, decomposition: Decomposition) -> Sequence[Task]:
        return self.piece(decomposition["anchor"]["level"]).tasks(decomposition["piece"])

    def combine(self, decomposition: Decomposition, means: Sequence[float]) -> float:
        anchor = Anchor(**decomposition["anchor"])
        return self.value(anchor, self.piece(anchor.level).combine(decomposition["piece"], means))

    def sensitivities(self, decomposition: Decomposition, means: Sequence[float]) -> list[float]:
        """The piece's, since a level has no natural zero for a change to be relative to."""
        return self.piece(decomposition["anchor"]["level"]).sensitivities(
            decomposition["piece"], means
        )

    def stated(self, decomposition: Decomposition, found: Statement) -> Statement:
        allowance = self.allowance(Anchor(**decomposition["anchor"]), found.estimate, found.error)
        error = math.hypot(found.error, allowance)
        half_width = (found.high - found.estimate) * error / (found.error or error or 1)
        low, high = found.estimate - half_width, found.estimate + half_width
        return Statement(found.estimate, error, low, high, allowance > _DOMINANT * found.error)


class Quantile(TailMeasure):
    kind = "quantile"

    def _build_piece(self, level: float) -> Measure:
        return self.quantity.above(level)

    def value(self, anchor: Anchor, piece: float) -> float:
        return anchor.crossing(math.log(piece / self.tail)) if piece > 0 else math.nan

    def slope(self, anchor: Anchor, piece: float) -> float:
        return anchor.scale

    def allowance(self, anchor: Anchor, value: float, error: float) -> float:
        distance = math.hypot(value - anchor.level, error)
        return math.hypot(distance * anchor.scale_error, anchor.grain / 2)

    def stated(self, decomposition: Decomposition, found: Statement) -> Statement:
        anchor, widened = Anchor(**decomposition["anchor"]), super().stated(decomposition, found)
        if abs(found.estimate - anchor.level) > anchor.scale * anchor.reach + 3 * found.error:
            doubt = "The quantile lies far from where its tuning looked. Tune with a larger budget."
            widened = replace(widened, doubts=(doubt,))
        if not anchor.unit:
            return widened
        margin = _MANY_LOOKS * (widened.high - widened.estimate)
        low, estimate, high = (anchor.rounded_up(found.estimate + margin * k) for k in (-1, 0, 1))
        error = max(widened.error, anchor.unit / 2) if low < high else 0.0
        return replace(widened, estimate=estimate, error=error, low=low, high=high)


class Shortfall(TailMeasure):
    kind = "shortfall"

    def _build_piece(self, level: float) -> Measure:
        return self.quantity.excess(level)

    def value(self, anchor: Anchor, piece: float) -> float:
        return anchor.level + piece / self.tail

    def slope(self, anchor: Anchor, piece: float) -> float:
        return piece / self.tail

    def allowance(self, anchor: Anchor, value: float, error: float) -> float:
        """By convexity, the distance to the quantile times |P(X > level) / tail − 1| at most."""
        gaps = (anchor.gap - 2 * anchor.gap_error, anchor.gap + 2 * anchor.gap_error)
        grain = anchor.grain if not anchor.unit else 0.0
        return max(
            (abs(anchor.rounded_up(anchor.crossing(gap)) - anchor.level) + grain)
            * abs(math.expm1(min(gap, 50)))
            / 2
            for gap in gaps
        )


TAIL_KINDS: dict[str, type[Quantile | Shortfall]] = {"quantile": Quantile, "shortfall": Shortfall}

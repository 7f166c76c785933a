"""A level that a measure is to be compared with, as in `P<1e-9 [...]`."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Judgement(TypedDict):
    """The key `bound` of a result."""

    relation: str
    level: float
    holds: bool | None  # None if it cannot be told


@dataclass(frozen=True)
class Bound:
    relation: str
    level: float

    def judged(self, interval: Sequence[float] | None) -> Judgement:
        """`interval` holds the value; None if there is none that can be trusted."""
        answers = {bool(_TESTS[self.relation](end, self.level)) for end in interval or ()}
        holds = answers.pop() if len(answers) == 1 else None
        return {"relation": self.relation, "level": self.level, "holds": holds}

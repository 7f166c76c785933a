"""What came of one study, and the rule by which its result is judged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from validation.description import Problem

OUTCOMES = ("solved", "imprecise", "flagged", "refused", "WRONG", "CRASH")
FAULTS = ("WRONG", "CRASH")
MOST_ERRORS = 4  # a right result lies further out once in 16,000 times


@dataclass(frozen=True)
class Trial:
    seed: int
    outcome: str
    reason: str = ""
    question: str = "-"  # the kinds of model and measure
    rewritings: tuple[str, ...] = ()
    method: str | None = None
    confirmed_by: tuple[str, ...] = ()
    estimate: float | None = None
    truth: float | None = None
    z: float | None = None
    cpu_seconds: float = 0.0


def judged(status: str, estimate: float | None, error: float | None, problem: Problem) -> str:
    if status not in ("ok", "imprecise"):
        return "flagged"
    allowed = MOST_ERRORS * (error or 0) + problem.slack * abs(problem.answer)
    if estimate is None or abs(estimate - problem.answer) > allowed:
        return "WRONG"
    return "solved" if status == "ok" else "imprecise"

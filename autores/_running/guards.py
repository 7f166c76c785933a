"""Signs that an estimate or its error is not to be trusted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from autores._engine.tally import LARGEST_KEPT, Tally
from autores._measures.base import Measure, Task
from autores._running.plan import Plan

FEWEST_HITS = 30  # effective ones; with fewer the result is flagged
AMPLE_HITS = 100  # with fewer a run goes on, since an error that is low by luck would stop it
ALL_EQUAL = 10_000  # samples before it is believed that they do not vary
HEAVY_TAIL = 0.7  # the tail index beyond which the variance is not estimated usefully
TOO_FEW = "There were too few samples to measure the error. Give a larger budget."


def relative_error(tally: Tally) -> float:
    """The measured error, but no less than what one odd sample not yet seen would cause."""
    if not tally.hits or not tally.steps:
        return 0.0
    return max(tally.relative_error, min(1.5 / tally.count, 1e-4))


def is_ample(tally: Tally) -> bool:
    if tally.relative_variance < 1e-12:
        return tally.count >= ALL_EQUAL or not tally.steps
    return _evidence(tally) >= AMPLE_HITS and _variance_share(tally) < 0.25


def _evidence(tally: Tally) -> float:
    """The effective hits; for samples of both signs, whose mean may be near 0, a like figure."""
    squares = tally.scaled_spread + tally.count * tally.scaled_mean**2
    return max(tally.effective_hits, squares / tally.scaled_largest[0] ** 2) if tally.hits else 0.0


def _variance_share(tally: Tally) -> float:
    """The share of the squared deviations that the largest sample makes up."""
    if not tally.scaled_spread:
        return 0.0
    return (tally.scaled_largest[0] - abs(tally.scaled_mean)) ** 2 / tally.scaled_spread


def largest_share(tally: Tally) -> float | None:
    total = abs(tally.scaled_mean) * tally.count
    return tally.scaled_largest[0] / total if tally.hits and total else None


def tail_index(tally: Tally) -> float | None:
    """Hill's estimate from the largest samples. Above 0.5 the variance is infinite."""
    if tally.hits < 10 * LARGEST_KEPT or not tally.scaled_largest[-1]:
        return None
    return float(np.mean(np.log(tally.scaled_largest[:-1])) - math.log(tally.scaled_largest[-1]))


def thin_evidence(tally: Tally) -> str | None:
    evidence, index = _evidence(tally), tail_index(tally)
    if evidence < FEWEST_HITS and tally.steps:
        return (
            f"The estimate rests on about {evidence:.0f} effective hits, so its error is a guess. "
            "Give a larger budget, or tune for longer."
        )
    if index is not None and index > HEAVY_TAIL and _variance_share(tally) > 0.1:
        return (
            f"A few samples dominate (tail index {index:.2f}), so the error may be understated. "
            "Tune for longer, or try a splitting method."
        )
    return None


def cut_off(tallies: Sequence[Tally]) -> list[str]:
    if not any(tally.cut_off for tally in tallies):
        return []
    return [
        "Some paths did not end and were cut off, so the estimate may be too low. Check that the "
        "model is stable, or give the measure a stop or a horizon."
    ]


def against_pilots(plan: Plan, estimate: float, error: float) -> list[str]:
    if plan.estimate is None or plan.relative_error is None or plan.relative_error > 0.2:
        return []
    allowed = 5 * math.hypot(error, plan.relative_error * plan.estimate) + 0.01 * abs(estimate)
    if abs(estimate - plan.estimate) <= allowed:
        return []
    return [
        f"The estimate disagrees with the tuning's own, {plan.estimate:.3g}, so one of the two "
        "understates its error. Tune again, or try another method."
    ]


def no_hits(task: Task, tally: Tally) -> str:
    reached = "" if tally.peak is None else f"; {task.show_peak(tally.peak)}"
    return (
        f"None of {tally.count:,} samples reached the target{reached}. Check that it can be "
        "reached, or give a score that leads to it."
    )


def remarks(measure: Measure, task: Task, tally: Tally, estimate: float) -> list[str]:
    if not measure.is_share or not task.has_target:
        return []
    if not tally.steps:
        return ["The outcome is settled at the start, before any step."]
    if estimate == 1:
        return ["Every sample reached the target: it is certain, or nearly so."]
    return ["The target is not rare."] if estimate > 0.1 else []


def diagnostics(tally: Tally) -> dict[str, Any]:
    return {
        "hits": tally.hits,
        "effective_hits": tally.effective_hits,
        "largest_share": largest_share(tally),
        "tail_index": tail_index(tally),
    }

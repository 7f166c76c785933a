"""From the tallies of a run to an estimate, its interval, and any doubts about it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

from autores._engine.libraries import scipy
from autores._engine.tally import Tally
from autores._methods import method_for
from autores._running import guards
from autores._running.plan import Plan
from autores._study import Study

SMALLEST = 1e-300


@dataclass(frozen=True)
class Verdict:
    estimate: float | None = None  # None without hits
    std_error: float | None = None
    interval: tuple[float, float] | None = None
    # Whether there is evidence enough to trust the error, so that a run may stop on it.
    settled: bool = False
    hopeless: bool = False  # more batches cannot help
    doubts: list[str] = field(default_factory=list)  # each makes the result unreliable
    notes: list[str] = field(default_factory=list)  # worth saying, but no fault

    @property
    def precision(self) -> float:
        """The interval's half-width over the estimate."""
        if not self.estimate or self.interval is None:
            return 0.0 if self.estimate == 0 and self.std_error == 0 else math.inf
        return (self.interval[1] - self.interval[0]) / 2 / abs(self.estimate)


def judge(study: Study, plan: Plan, tallies: Sequence[Tally], confidence: float) -> Verdict:
    """Cheap enough to call after every batch."""
    measure, rare = study._measure, tallies[0]
    tasks = measure.tasks(plan.frame)
    doubts = [*plan.doubts, *guards.cut_off(tallies)]
    stuck = any(tally.cut_off for tally in tallies)
    if not all(tally.hits for tally in tallies[:2]):
        if not tasks[0].has_target and rare.count and not stuck and len(tallies) == 1:
            note = "Every sample was 0. If other values are possible but rare, give a score."
            return Verdict(0.0, 0.0, (0.0, 0.0), rare.count >= guards.ALL_EQUAL, notes=[note])
        return Verdict(hopeless=stuck, doubts=[guards.no_hits(tasks[0], rare), *doubts])
    if rare.log_mean < math.log(SMALLEST):
        size = f"1e{rare.log_mean / math.log(10):.0f}"
        doubt = f"The value is about {size}, and autores reports none below {SMALLEST:g}."
        return Verdict(hopeless=True, doubts=[f"{doubt} Choose a nearer target."])

    means = [tally.mean for tally in tallies]
    estimate = measure.combine(plan.frame, means)
    slopes = measure.sensitivities(plan.frame, means)
    errors = map(guards.relative_error, tallies)
    shares = [
        abs(slope) * error if slope else 0.0 for slope, error in zip(slopes, errors, strict=True)
    ]
    error = abs(estimate) * math.hypot(*shares) if estimate else rare.std_error
    if not math.isfinite(error):
        return Verdict(estimate, hopeless=stuck, doubts=[*doubts, guards.TOO_FEW])

    fewest = min(tally.count for tally in tallies)
    half_width = error * _student_quantile((1 + confidence) / 2, max(fewest - 1, 1))
    low, high = estimate - half_width, estimate + half_width
    if measure.is_share:
        estimate, low, high = (min(max(value, 0.0), 1.0) for value in (estimate, low, high))
    # A part that adds next to nothing to the error, such as a lead-in, cannot spoil it.
    telling = [t for t, slope in zip(tallies, slopes, strict=True) if abs(slope) > 1e-3]
    thin = list(filter(None, map(guards.thin_evidence, telling)))
    doubts += thin[:1] + guards.against_pilots(plan, estimate, error)
    settled = all(map(guards.is_ample, telling)) and not thin
    notes = guards.remarks(measure, tasks[0], rare, estimate)
    return Verdict(estimate, error, (low, high), settled, stuck, doubts, notes)


def details(study: Study, plan: Plan, tallies: Sequence[Tally]) -> dict[str, Any]:
    """Further keys of a finished run's result: diagnostics, and the method's by-products."""
    task, rare = study._measure.tasks(plan.frame)[0], tallies[0]
    found: dict[str, Any] = {"diagnostics": guards.diagnostics(rare)}
    if rare.hits:
        found |= method_for(task, plan.method).details(task, plan.parts[0].recipe, rare)
    if "curve" in found and len(tallies) > 1:  # of a share of time: per cycle until now
        for point in found["curve"]:
            point["estimate"] /= tallies[1].mean
            point["relative_error"] = math.hypot(point["relative_error"], tallies[1].relative_error)
    return found


def plain_seconds(study: Study, plan: Plan, verdict: Verdict) -> float | None:
    """About how long plain simulation would need for the same error, on one core."""
    if (
        not (verdict.estimate and verdict.std_error and plan.plain_seconds)
        or plan.method == "crude"
    ):
        return None
    return min(plan.plain_seconds * (verdict.estimate / verdict.std_error) ** 2, 1e308)


def _student_quantile(probability: float, freedom: int) -> float:
    z = NormalDist().inv_cdf(probability)
    if freedom >= 200:  # a series, exact to 1e-6 from here on, saves importing SciPy
        return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
    return float(scipy("special").stdtrit(freedom, probability))

"""From the tallies of a run to an estimate, its interval, and any doubts about it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

from autores._engine.libraries import scipy
from autores._engine.tally import Tally
from autores._measures.base import Measure, Statement, Task
from autores._measures.static import FormulaTask
from autores._methods import method_for
from autores._running import failures, guards
from autores._running.plan import Plan
from autores._study import Study

_NEGLIGIBLE = 1e-3  # a share of the value, or of its variance
_NUDGE = 1e-6  # relative, for a derivative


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
    parts = list(zip(measure.tasks(plan.decomposition), tallies, strict=True))
    if len(parts) == 1 and _is_nothing(*parts[0]) and not parts[0][0].has_target:
        return Verdict(0.0, 0.0, (0.0, 0.0), settled=True)
    stuck = any(tally.cut_off for tally in tallies)
    tails = [
        tail
        for (task, tally), own in zip(parts, plan.parts, strict=True)
        if (tail := guards.power_tail(task, tally)) and not guards.is_tamed(tail, task, own.config)
    ]
    heaviest = max(tails, key=lambda tail: tail.growth, default=None)
    doubts = [
        *([guards.too_heavy(heaviest)] if heaviest else []),
        *(
            guards.no_hits(*part, part[1] is rare, measure.sought)
            for part in parts
            if not part[1].hits
        ),
        *plan.doubts,
        *guards.cut_off(tallies),
        *guards.out_of_reach(*parts[0]),
        *failures.unforeseen(*parts[0], plan),
    ]
    means = [tally.mean for tally in tallies]
    estimate = _value(measure, plan, means)
    if heaviest and not heaviest.has_mean:
        return Verdict(hopeless=True, doubts=doubts)
    if guards.underflows(rare) and not guards.SMALLEST < abs(estimate or 0) < 1 / guards.SMALLEST:
        hopeless = stuck or not guards.thin_evidence(rare)
        return Verdict(hopeless=hopeless, doubts=[guards.too_small(rare), *doubts])
    if estimate is None or not (estimate or all(tally.hits for tally in tallies)):
        return Verdict(hopeless=stuck, doubts=doubts or [guards.TOO_FEW])

    errors = _errors(measure, plan, tallies, estimate)
    if not math.isfinite(error := math.hypot(*errors)):
        return Verdict(estimate, hopeless=stuck, doubts=[*doubts, guards.TOO_FEW])
    fewest = min(tally.count for tally in tallies)
    half_width = error * _student_quantile((1 + confidence) / 2, max(fewest - 1, 1))
    found = Statement(estimate, error, estimate - half_width, estimate + half_width)
    stated = measure.stated(plan.decomposition, found)
    estimate, low, high = stated.estimate, stated.low, stated.high
    if measure.is_share:
        estimate, low, high = (min(max(value, 0.0), 1.0) for value in (estimate, low, high))

    # A part that adds next to nothing, such as a lead-in, cannot spoil the error. The rare one may
    # only seem to, unless a check has confirmed its size.
    unsure = None if plan.confirmed_by else rare
    slopes = measure.sensitivities(plan.decomposition, means)
    telling = [
        (task, tally)
        for (task, tally), slope, own in zip(parts, slopes, errors, strict=True)
        if tally is unsure or abs(slope) > _NEGLIGIBLE or own > math.sqrt(_NEGLIGIBLE) * error
    ]
    thin = [doubt for _, tally in telling if (doubt := guards.thin_evidence(tally))]
    doubts += [*thin[:1], *stated.doubts, *guards.against_pilots(plan, estimate, stated.error)]
    settled = all(guards.is_ample(*part) for part in telling) and not thin
    settled &= all(tally.hits for tally in tallies)
    notes = [] if "pieces" in plan.decomposition else guards.remarks(measure, *parts[0], estimate)
    hopeless = stuck or (settled and stated.is_final)
    return Verdict(estimate, stated.error, (low, high), settled, hopeless, doubts, notes)


def _is_nothing(task: Task, tally: Tally) -> bool:
    """Whether its mean is known to be 0, which no number of samples could show."""
    is_constant = isinstance(task, FormulaTask) and task.value.is_constant
    return task.settled == 0 or (is_constant and not tally.hits)


def _value(measure: Measure, plan: Plan, means: Sequence[float]) -> float | None:
    try:
        value = measure.combine(plan.decomposition, means)
    except ZeroDivisionError:
        return None
    return value if math.isfinite(value) else None


def _errors(measure: Measure, plan: Plan, tallies: Sequence[Tally], value: float) -> list[float]:
    """The error that each mean brings into the value: what a small step in that mean does to it."""
    means, errors = [tally.mean for tally in tallies], list(map(guards.std_error, tallies))
    if means == [value] or not all(map(math.isfinite, errors)):
        return errors
    for index, error in enumerate(errors):
        if error:
            step = _NUDGE * max(abs(means[index]), error)
            nudged = [*means[:index], means[index] + step, *means[index + 1 :]]
            errors[index] = abs(measure.combine(plan.decomposition, nudged) - value) * (
                error / step
            )
    return errors


def details(study: Study, plan: Plan, tallies: Sequence[Tally]) -> dict[str, object]:
    """Further keys of a finished run's result: diagnostics, and the method's by-products."""
    task, rare = study._measure.tasks(plan.decomposition)[0], tallies[0]
    found: dict[str, Any] = {"diagnostics": guards.diagnostics(rare)}
    if rare.hits:
        found |= method_for(task, plan.method).details(task, plan.parts[0].config, rare)
    if plan.decomposition.keys() & {
        "piece",
        "pieces",
    }:  # it would be the curve of a part of the measure
        found.pop("curve", None)
    if "curve" in found and len(tallies) > 1 and tallies[1].hits:  # so far per cycle, not per time
        for point in found["curve"]:
            point["estimate"] /= tallies[1].mean
            point["relative_error"] = math.hypot(point["relative_error"], tallies[1].relative_error)
    return found


def plain_seconds(plan: Plan, verdict: Verdict) -> float | None:
    """About how long plain simulation would need for the same error, on one core."""
    if (
        not (verdict.estimate and verdict.std_error and plan.plain_seconds)
        or plan.method == "crude"
    ):
        return None
    return min(plan.plain_seconds * (verdict.estimate / verdict.std_error) ** 2, 1e308)


def _student_quantile(probability: float, freedom: int) -> float:
    z = NormalDist().inv_cdf(probability)
    if freedom >= max(
        10 * z * z, 30
    ):  # a series, exact to 1e-6 from here on, saves importing SciPy
        terms = (
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
            (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
        )
        return z + sum(term / freedom**power for power, term in enumerate(terms, 1))
    return float(scipy("special").stdtrit(freedom, probability))

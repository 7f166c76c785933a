"""Signs that an estimate or its error is not to be trusted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autores._engine.tally import LARGEST_KEPT, Tally
from autores._measures.base import Measure, Task
from autores._measures.moments import PowerTail, power_tails
from autores._measures.path_task import PathTask
from autores._measures.unreached import unreached
from autores._methods import method_for
from autores._methods.base import Configuration
from autores._methods.means.common_numbers import PairTask
from autores._running.plan import Plan

SMALLEST = 1e-300
FEWEST_HITS = 30  # effective ones; with fewer the result is flagged
AMPLE_HITS = 100  # with fewer a run goes on, since an error that is low by luck would stop it
ALL_EQUAL = 10_000  # samples before it is believed that they do not vary
HEAVY_TAIL = 0.7  # the tail index beyond which the variance is not estimated usefully
TOO_FEW = "There were too few samples to measure the error. Give a larger budget."
# The worst of a skewed tail may start only in the top 1% of samples. So above this index, which
# leaves no third moment, a run goes on to so many hits, or for so long by its nominal pace.
_SKEWED, _SKEWED_HITS, _BRIEF_SECONDS = 1 / 3, 100 * LARGEST_KEPT, 0.5
_FEWEST_IN_TAIL = 8  # samples to which a tail is fitted
_STEEPEST = 0.85  # the index up to which a fitted tail is extrapolated; at 1 it has no mean
# What is not yet seen is counted this many times in the error, since a run that has been unlucky
# also fits too light a tail. It brings intervals on lognormal and Pareto weights near to 95%.
_UNSEEN_WEIGHT = 2.0
# Parts of the mean, in standard errors: one too small to matter, and one that dwarfs the measured.
_SLIGHT, _DOMINANT = 0.1, 1.25
_TAMED = 0.82  # a growth; the samples of `conditional` have a variance up to 7/8
_REACH_MARGIN = 1000  # of a mean over the probability of the values that cannot be drawn


@dataclass(frozen=True)
class FittedTail:
    """A Pareto tail through the largest samples."""

    index: float = 0.0  # above 0.5 the variance is infinite
    unseen: float = 0.0  # its part of the mean beyond so many samples, in standard errors


def fitted_tail(tally: Tally) -> FittedTail:
    count = min(LARGEST_KEPT, tally.hits // 10)
    if count < _FEWEST_IN_TAIL or not tally.scaled_spread:
        return FittedTail()
    # A constant added to every sample must not hide their tail.
    offset = max(abs(tally.scaled_mean) - math.sqrt(tally.scaled_spread / tally.count), 0.0)
    sizes = np.array(tally.scaled_largest[:count]) - offset
    if not sizes[-1] > 0:
        return FittedTail()
    # A gap between two clusters is no tail: the very largest must spread out too.
    index = min(_hill(sizes), 2 * _hill(sizes[: count // 4]))
    slope = min(index, _STEEPEST)
    beyond = float(sizes[-1]) * count**slope * slope / (1 - slope)
    return FittedTail(index, beyond / math.sqrt(tally.scaled_spread))


def _hill(falling: np.ndarray) -> float:
    logs = np.log(falling / falling[-1])
    above = logs[logs > 0]
    if 0 < len(above) < len(logs) - 1:
        # Counts tie at the threshold, which then stands for all that is up to halfway to the next.
        return float(min(logs[:-1].mean(), above.mean() - above.min() / 2))
    return float(logs[:-1].mean())


def std_error(tally: Tally) -> float:
    """The measured error, with an allowance for what the samples have not shown yet.

    Where samples are skewed, most runs lack the few huge ones. Their mean is then too low and so is
    their error, and to wait for samples that look tame would only pick out such runs.
    """
    if not tally.hits or not tally.steps:
        return 0.0
    unseen = fitted_tail(tally).unseen
    widening = math.hypot(1, _UNSEEN_WEIGHT * unseen) if unseen > _SLIGHT else 1.0
    # No less than what one odd sample would cause, by the rule of three. Samples that are all
    # nearly alike by design, such as the means of Sobol' sets, are spared most of that.
    is_by_design = tally.hits == tally.count and not _never_varies(tally)
    odd = min(1.5 / tally.count, 1e-4 if is_by_design else 1.0)
    if tally.hits < tally.count:  # a few misses among many hits understate their own spread
        return math.hypot(widening * tally.std_error, odd * abs(tally.mean))
    return max(widening * tally.std_error, odd * abs(tally.mean))


def _never_varies(tally: Tally) -> bool:
    return tally.relative_variance < 1e-12


def is_ample(task: Task, tally: Tally) -> bool:
    """Whether a run may stop on the error that these samples give."""
    if _never_varies(tally):
        return tally.count >= ALL_EQUAL or not tally.steps
    is_brief = tally.hits < _SKEWED_HITS and tally.steps * task.step_seconds < _BRIEF_SECONDS
    is_brief &= not task.is_costly
    return _evidence(tally) >= AMPLE_HITS and not (is_brief and fitted_tail(tally).index > _SKEWED)


def _evidence(tally: Tally) -> float:
    """The effective hits; for samples of both signs, whose mean may be near 0, a like figure."""
    squares = tally.scaled_spread + tally.count * tally.scaled_mean**2
    return max(tally.effective_hits, squares / tally.scaled_largest[0] ** 2) if tally.hits else 0.0


def largest_share(tally: Tally) -> float | None:
    total = abs(tally.scaled_mean) * tally.count
    return tally.scaled_largest[0] / total if tally.hits and total else None


def tail_index(tally: Tally) -> float | None:
    """Hill's estimate from the largest samples. Above 0.5 the variance is infinite."""
    if tally.hits < 10 * LARGEST_KEPT or not tally.scaled_largest[-1]:
        return None
    return _hill(np.array(tally.scaled_largest))


def thin_evidence(tally: Tally) -> str | None:
    evidence, tail = _evidence(tally), fitted_tail(tally)
    if evidence < FEWEST_HITS and tally.steps:
        return (
            f"The estimate rests on about {evidence:.0f} effective hits, so its error is a guess. "
            "Give a larger budget, or tune for longer."
        )
    if tail.unseen > (_SLIGHT if tail.index > HEAVY_TAIL else _DOMINANT):
        return (
            f"A few samples dominate (tail index {tail.index:.2f}), so the error is a guess. "
            "Give a larger budget, or try another method."
        )
    return None


def risks_a_flag(tally: Tally) -> bool:
    """Whether a long run may well find that a few samples dominate, for all that these can tell."""
    tail = fitted_tail(tally)
    is_heavy = tail.index > HEAVY_TAIL * (1 - 2 / math.sqrt(LARGEST_KEPT))
    return tail_index(tally) is not None and is_heavy and tail.unseen > _SLIGHT


def power_tail(task: Task, tally: Tally) -> PowerTail | None:
    """The heaviest tail that the task's formulas give its samples, if it could move their mean."""
    sides = task.sides if isinstance(task, PairTask) else (task,)
    slight = _SLIGHT * min(tally.std_error, abs(tally.mean))
    found = [tail for side in sides for tail in power_tails(side) if tail.mass > slight]
    return max(found, key=lambda tail: tail.growth, default=None)


def is_tamed(tail: PowerTail, task: Task, config: Configuration) -> bool:
    """Whether the configuration's samples have a variance all the same."""
    return method_for(task, config.method).integrates_jumps and tail.growth < _TAMED


def too_heavy(tail: PowerTail) -> str:
    power = 1 / tail.growth
    shown = f"of power {power:.3g}" if power > 0.01 else "heavier than any power"
    cause = f"Through {tail.cause}, plain samples can have a tail {shown}"
    if tail.has_mean:
        return (
            f"{cause}, which has no finite variance, so the interval may be far too narrow. "
            "Cap the reward or that input."
        )
    return (
        f"{cause}, which has no finite mean, so no estimate or interval would mean anything. "
        "Cap the reward or that input, or ask for a probability."
    )


def out_of_reach(task: Task, tally: Tally) -> list[str]:
    """Whether the values of an input that cannot be computed could matter to the mean."""
    draws = tally.steps / tally.count if isinstance(task, PathTask) and tally.count else 1.0
    return [
        f"The tail of {name} cannot be computed beyond a probability of {chance:.0e}, and the "
        "answer may lie out there. Choose a nearer target, or another distribution."
        for name, chance in unreached(task)
        if chance > SMALLEST and abs(tally.mean) < _REACH_MARGIN * chance * draws
    ]


def underflows(tally: Tally) -> bool:
    return bool(tally.scaled_mean) and tally.log_mean < math.log(SMALLEST)


def too_small(tally: Tally) -> str:
    """Few or skewed samples can fall short by any factor, so they say nothing of the size."""
    if thin_evidence(tally):
        return (
            f"The {tally.hits:,} hits are too few or too uneven to say even how large the value "
            "is. Give a larger budget, or tune for longer."
        )
    return (
        f"The samples have a mean near 1e{tally.log_mean / math.log(10):.0f}, and autores reports "
        f"none below {SMALLEST:g}. Choose a nearer target, or try another method."
    )


def cut_off(tallies: Sequence[Tally]) -> list[str]:
    if not any(tally.cut_off for tally in tallies):
        return []
    return [
        "Some samples were cut off before they ended, so the estimate misses part of the answer. "
        "If paths can go on for ever, give the measure a stop or a horizon."
    ]


def against_pilots(plan: Plan, estimate: float, error: float) -> list[str]:
    """Hold the run to the tuning's own estimate, and to every check that confirmed that."""
    others = [(f"that of {c.method}", c.estimate, c.std_error) for c in plan.confirmed_by or ()]
    if plan.estimate is not None and plan.relative_error is not None and plan.relative_error <= 0.2:
        others.append(("the tuning's own", plan.estimate, plan.relative_error * plan.estimate))
    for whose, other, its_error in others:
        # An estimate that is low by chance has a small error too, so errors count relatively.
        scaled = its_error * min(max(abs(estimate / other), 1), 2) if other else its_error
        if abs(estimate - other) > 5 * math.hypot(error, scaled) + 0.005 * abs(estimate):
            return [
                f"The estimate disagrees with {whose}, {other:.3g}, so one of the two understates "
                "its error. Tune again, or try another method."
            ]
    return []


def no_hits(task: Task, tally: Tally, is_tuned: bool, sought: str) -> str:
    if not is_tuned:
        return (
            "The answer also rests on a mean that is simulated plainly, such as that of 'given', "
            f"and all its {tally.count:,} samples were 0. Give a larger budget."
        )
    if not task.has_target:
        return (
            f"All {tally.count:,} samples were 0, which does not show that the mean is. If other "
            "values are possible but rare, give a score that leads to them."
        )
    reached = "" if tally.peak is None else f"; {task.show_peak(tally.peak)}"
    return (
        f"None of {tally.count:,} samples reached {sought}{reached}. That does not tell whether "
        "it is rare or impossible. Give a larger budget, or a score that leads to it."
    )


def remarks(measure: Measure, task: Task, tally: Tally, estimate: float) -> list[str]:
    if not measure.is_share or not task.has_target:
        return []
    if not tally.steps:
        return ["The outcome is settled at the start, before any step."]
    if thin_evidence(tally):
        return []
    if estimate == 1 and tally.hits == tally.count:
        return ["Every sample reached the target: it is certain, or nearly so."]
    return ["The target is not rare."] if estimate > 0.1 else []


def diagnostics(tally: Tally) -> dict[str, object]:
    return {
        "hits": tally.hits,
        "effective_hits": tally.effective_hits,
        "largest_share": largest_share(tally),
        "tail_index": tail_index(tally),
    }

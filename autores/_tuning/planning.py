"""Freeze a finalist into a plan."""

from __future__ import annotations

import math
from dataclasses import replace

from autores._engine.ledger import ledger
from autores._engine.tally import Tally
from autores._methods.base import Configuration
from autores._running.batches import MAX_SIZE
from autores._running.guards import AMPLE_HITS
from autores._running.plan import Part, Plan
from autores._tuning.trials import BELIEVABLE_HITS, Candidate, TrialRunner

PLAIN = Configuration("crude")
Z = 1.96  # standard errors in the half-width of a usual interval
_BATCH_SECONDS = 0.004
_BATCH_CALLS = 600  # of a step for many paths; a batch's last ones serve only its longest paths
_BATCH_SHARE = 0.002  # of a cap on calls, so that even the largest batch wastes little of it
_LEAST_SHARE = 0.02  # of the effort, so that every part gets an error of its own
_DOUBTED = 1e-12  # the factor on its merit that puts a doubted plan behind any sound one


def make_plan(runner: TrialRunner, candidate: Candidate, crude: Tally | None) -> Plan:
    tally = candidate.tally
    tallies, configs = [tally, *runner.others], [candidate.config, *runner.other_configs]
    believed = tally.effective_hits >= BELIEVABLE_HITS and not any(t.cut_off for t in tallies)
    times = _times_needed(runner, tally) if believed else [1.0] + [0.0] * len(runner.others)
    shares = [max(time / (sum(times) or 1), _LEAST_SHARE) for time in times]
    parts = [_part(runner, *triple) for triple in zip(configs, tallies, shares, strict=True)]
    doubts = (*runner.study._measure.cautions(runner.decomposition), *candidate.doubts)
    plan = Plan(runner.decomposition, tuple(parts), parameters=candidate.parameters, doubts=doubts)
    if not all(t.hits for t in tallies[:2]) or any(t.cut_off for t in tallies):
        return plan
    estimate, error = runner.measured(tally.mean, tally.relative_error)
    return replace(
        plan,
        estimate=estimate,
        relative_error=min(error, 10.0) if believed else None,
        efficiency=runner.efficiency(tally, timed=True),
        merit=standing_merit(runner, candidate),
        plain_seconds=_plain_seconds(runner, tally, crude),
    )


def _times_needed(runner: TrialRunner, tally: Tally) -> list[float]:
    """Each part's seconds in a run: for the precision, or for the hits without which none stops."""
    roots, times = runner.roots(tally), []
    for root, part in zip(roots, (tally, *runner.others), strict=True):
        mostly_hits = part.effective_hits > part.count / 2
        ample = AMPLE_HITS * runner.cost(part) / part.effective_hits if mostly_hits else 0.0
        times.append(max(root * sum(roots) * (Z / runner.context.precision) ** 2, ample))
    return times


def standing_merit(runner: TrialRunner, candidate: Candidate) -> float:
    has_hits = candidate.tally.effective_hits >= BELIEVABLE_HITS / 3
    usable = not candidate.doubts and (has_hits or not runner.tasks[0].has_target)
    return runner.merit(candidate) * (1.0 if usable else _DOUBTED)


def _part(runner: TrialRunner, config: Configuration, tally: Tally, share: float) -> Part:
    if tally.cut_off:  # the cost of a sample is unknown: let production give up in about a second
        return Part(config, 1.0, 2e-4 / runner.context.step_seconds)
    seconds = max(_BATCH_SECONDS, _BATCH_CALLS * runner.tasks[0].call_seconds)
    size = share * seconds * tally.count / runner.cost(tally) if tally.steps else 10
    steps = max(tally.steps / tally.count, 1.0)
    if ledger().is_strict:
        size = min(size, share * _BATCH_SHARE * ledger().cap / steps)
    return Part(config, min(size, MAX_SIZE / 4), steps)


def _plain_seconds(runner: TrialRunner, tally: Tally, crude: Tally | None) -> float | None:
    """Relative variance × time of plain simulation: measured, or from the cost of its samples."""
    if crude is None or crude.cut_off:
        return None
    if crude.effective_hits >= BELIEVABLE_HITS:
        return 1 / (runner.efficiency(crude, timed=True) or math.inf) or None
    # A gain that is rarely above 0 is seldom much larger than a typical cycle when it is.
    is_share = runner.study._measure.is_share and runner.others
    chance = abs(tally.mean) / (runner.others[0].mean if is_share else 1.0)
    # So short a run may have been of a draft, or mostly the cost of its calls.
    seconds = min(crude.seconds, crude.steps * runner.context.step_seconds or math.inf)
    return min(seconds / crude.count / chance, 1e300) if chance else None

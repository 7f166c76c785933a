"""The result of a production run, and its status."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from autores._api import spending
from autores._api.results import Result
from autores._engine.ledger import OutOfCalls, ledger
from autores._measures.static import StaticTask
from autores._report import numbers
from autores._running import verdict as verdicts
from autores._running.causes import causes_of
from autores._running.failures import failed_calls, failed_probability
from autores._running.interrupts import interruptibly
from autores._running.production import Checkpoint, Goal, Production
from autores._running.verdict import Verdict
from autores._study import Study

_STOPPED = {
    "running": "The run has not ended.",
    "interrupted": "The run was interrupted. Go on with --resume.",
}
_MORE_CALLS = "Go on with --resume, which gets a new --max-calls."


def result_of(run: Production, stopped: str | None = None, **further: object) -> Result:
    """`stopped` is "running" or "interrupted" for a run that has not come to its end."""
    study, plan, state, verdict = run.study, run.plan, run.state, run.verdict
    status, reason = (stopped, _STOPPED[stopped]) if stopped else _status(run)
    warnings = [*study._warnings, *plan.notes, *verdict.notes, *_of_failures(run), *verdict.doubts]
    confirmed_by = () if verdict.doubts else plan.confirmed_by or ()
    if bound := study._bound:
        further["bound"] = bound.judged(verdict.interval if status in ("ok", "imprecise") else None)
    if status in ("ok", "imprecise") and verdict.estimate:
        # The estimate itself is finished, and worth keeping.
        with suppress(KeyboardInterrupt, OutOfCalls):
            further |= interruptibly(causes_of, study, plan, state, run.seed)
    further["total_cpu_seconds"] = spending.seconds() + run.seconds_elsewhere
    return Result(
        _keys(study, run.seed, run.goal, state, verdict)
        | {"method": plan.method, "settings": plan.settings, "status": status, "reason": reason}
        | {"warnings": list(dict.fromkeys([*warnings, reason] if reason else warnings))}
        | {"confirmed_by": [asdict(check) for check in confirmed_by]}
        | {"plain_seconds": verdicts.plain_seconds(plan, verdict)}
        | (verdicts.details(study, plan, state.tallies) if state.tallies else {})
        | {**further, "history": run.history}
    )


def unstarted_result(study: Study, seed: int, goal: Goal, failure: str = "") -> Result:
    """For a run whose tuning came to no plan, or else was interrupted."""
    status = "no-hits" if failure else "interrupted"
    reason = failure or "The run was interrupted during its tuning, before any estimate."
    keys = _keys(study, seed, goal, Checkpoint(), Verdict())
    return Result(keys | {"status": status, "reason": reason, "warnings": [reason]})


def _of_failures(run: Production) -> list[str]:
    """A warning of how much hangs on the calls that `on_error` decided."""
    task, tallies = run.study._measure.typical_task(), run.state.tallies
    count = max(ledger().failed, sum(map(failed_calls, tallies)))
    if not (isinstance(task, StaticTask) and count and tallies):
        return []
    points = numbers.counted(count, "point")
    cause = f"The function failed at {points}, each taken as a {task.on_error}."
    if (held := failed_probability(tallies[0])) is None:
        return [f"{cause} {run.plan.method} cannot tell their probability; cross-entropy can."]
    if not held:
        return [f"{cause} None was among the run's own {tallies[0].count:,} samples."]
    share = (
        f", or {numbers.percent(held / tallies[0].mean)} of the estimate" if tallies[0].hits else ""
    )
    effect = "lower" if task.on_error == "hit" else "higher"
    return [
        f"{cause} Where the run sampled, such points hold a probability of about "
        f"{numbers.number(held, 2)}{share}. The true value may be {effect} by that much."
    ]


def _keys(
    study: Study, seed: int, goal: Goal, state: Checkpoint, verdict: Verdict
) -> dict[str, Any]:
    estimate, error = verdict.estimate, verdict.std_error
    relative = error / abs(estimate) if estimate and error is not None else None
    cost = relative**2 * state.cpu_seconds if relative else None
    return {
        "study": study.name,
        "parameters": study.parameters,
        "method": None,
        "settings": {},
        "options": {},
        "seed": seed,
        "status": None,
        "reason": None,
        "warnings": [],
        "confirmed_by": [],
        "causes": [],
        "involvement": [],
        "estimate": estimate,
        "std_error": error,
        "relative_error": relative,
        "confidence": goal.confidence,
        "interval": verdict.interval,
        "samples": state.samples,
        "steps": state.steps,
        "batches": state.batches,
        "cpu_seconds": state.cpu_seconds,
        "total_cpu_seconds": spending.seconds(),
        **spending.keys(),
        "wall_seconds": state.wall_seconds,
        "efficiency": 1 / cost if cost else None,
        "plain_seconds": None,
        "id": None,
        "command": None,
        "history": [],
    }


def _status(run: Production) -> tuple[str, str | None]:
    verdict, wanted = run.verdict, run.goal.precision
    if run.is_out_of_calls and not run.state.batches:
        return "no-hits", "The calls ran out before the run's first batch. " + _MORE_CALLS
    if verdict.doubts:
        missed = verdict.estimate is None and not all(t.hits for t in run.state.tallies[:2])
        reason = verdict.doubts[0]
        if run.is_out_of_calls and not run.plan.doubts:
            reason += " The run ended at --max-calls."
        return "no-hits" if missed else "unreliable", reason
    if wanted is None or verdict.precision <= wanted:
        return "ok", None
    short = (
        f"The precision is ±{numbers.percent(verdict.precision)}, short of the "
        f"±{numbers.percent(wanted)} asked for"
    )
    if verdict.hopeless:
        return "imprecise", (
            f"{short}, and more samples cannot mend that: the quantile's tuning was too rough, or "
            "the values lie that far apart. Run `autores tune` with this --precision."
        )
    shortfall = min(verdict.precision / wanted, 1e100) ** 2
    if run.is_out_of_calls:
        needed = f"{numbers.number((shortfall - 1) * run.state.steps, 2)} more calls"
    elif run.goal.budget and run.goal.budget.in_steps:
        needed = f"{numbers.number(shortfall * run.state.steps, 2)} steps in all"
    else:
        needed = f"{numbers.duration(shortfall * run.state.wall_seconds)} in all"
    remedy = _MORE_CALLS if run.is_out_of_calls else "Go on with --resume and a larger --budget."
    return "imprecise", f"{short}, which needs about {needed}. {remedy}"

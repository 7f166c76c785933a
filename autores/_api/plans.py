"""Find the plan for a run: a stored one that has been checked, or else one from a new tuning."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from autores._api import store
from autores._api.tune import run_tuning
from autores._engine.budget import Budget
from autores._engine.ledger import ledger
from autores._measures.base import Measure, Task
from autores._methods.static.surrogate import Surrogate
from autores._report import numbers
from autores._report.progress import Progress
from autores._running.plan import Plan
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning.records import Request
from autores_storage import Database, PlanRecord

_SHORT_RUN = 3.0  # seconds
_LONG_TUNING, _SLOW_CALL = 3.0, 1e-6  # seconds, beyond both of which the user is told beforehand
_TUNING_SHARE = 0.72  # of a cap on calls, which leaves a run of 600 enough for ±10%
_FEWEST_BATCHES = 4  # that must fit in a cap
_FEWEST_CALLS = 100  # a smaller cap cannot pay for a new tuning either


class Choice(NamedTuple):
    plan: Plan | None  # None after an interruption, or a failure
    plan_id: int | None = None
    failure: str = ""  # why there is no plan, or why it has no number


def plan_for(
    database: Database, study: Study, request: Request, pool: Workers, shown: Progress
) -> Choice:
    suits = partial(_suits, study._measure)
    plan_id = store.best_plan_id(database, study, request.methods, request.options, suits)
    if plan_id is None:
        shown.say(f"There is no stored tuning of {study.name} to use, so it is tuned first.")
        return _tuned(database, study, request, pool, shown)
    plan = store.stored_plan(database, plan_id)
    if is_old := plan.confirmed_by is None:
        if _is_sound(plan) and not check_stored_plan(
            database, study, plan_id, request, pool, shown
        ):
            return Choice(None)
        plan = store.stored_plan(database, plan_id)
    if _is_sound(plan) and _is_outgrown(database, study, plan, request):
        shown.say(f"The stored tuning of {study.name} was for a short run, so it goes on.")
        return _tuned(database, study, replace(request, is_awaited=False), pool, shown)
    if _is_sound(plan) or not (is_old or _may_do_better(database, study, plan, plan_id, request)):
        return Choice(plan, plan_id)
    shown.say(f"The stored tuning of {study.name} has no sound plan, so it is tuned again.")
    return _tuned(database, study, request, pool, shown)


def check_stored_plan(
    database: Database, study: Study, plan_id: int, request: Request, pool: Workers, shown: Progress
) -> bool:
    """Check it, unless that has been done. False if this was interrupted."""
    if store.stored_plan(database, plan_id).confirmed_by is not None:
        return True
    shown.say(
        f"The stored plan for {study.name} is from an earlier version, so it is checked first."
    )
    pinned = store.tuning_of(database, plan_id).summary.get("options", {})
    request = replace(request, methods=[database.plan(plan_id).method], options=pinned)
    return run_tuning(database, study, request, pool, shown, plan_id).plan is not None


def _suits(measure: Measure, plan: PlanRecord) -> bool:
    return measure.accepts(plan.recipe["frame"]) and _suits_cost(measure.typical_task(), plan)


def _suits_cost(task: Task, plan: PlanRecord) -> bool:
    """Whether it was made for about as many calls as can be had now."""
    if plan.method == Surrogate.name:  # cheap calls can pay for a race, and its stronger checks
        return task.is_costly
    # One made for a run of millions has no batch small enough.
    steps = sum(math.ceil(one["size"]) * one["steps_per_sample"] for one in plan.recipe["parts"])
    return _FEWEST_BATCHES * steps <= max(ledger().cap, _FEWEST_CALLS) or not ledger().is_strict


def _is_sound(plan: Plan) -> bool:
    return plan.estimate is not None and not plan.doubts


def _is_outgrown(database: Database, study: Study, plan: Plan, request: Request) -> bool:
    """Whether the run would be long, and no tuning has yet looked beyond a short one."""
    if ledger().is_strict or study._measure.typical_task().is_costly:
        return False  # a longer tuning would take the calls that the run needs
    is_short = request.is_awaited and (1.96 / request.precision) ** 2 < _SHORT_RUN * plan.merit
    plans = store.plans_for(database, study, request.methods, request.options)
    return not is_short and all(one.recipe.get("is_provisional") for one in plans)


def _may_do_better(
    database: Database, study: Study, plan: Plan, plan_id: int, request: Request
) -> bool:
    """Whether a tuning with a larger budget, or with more luck, might settle the plan's doubts."""

    def seconds(budget: Budget) -> float:
        return budget.amount * (
            study._measure.typical_task().step_seconds if budget.in_steps else 1
        )

    earlier = store.tuning_of(database, plan_id)
    has_more = seconds(request.budget) > 1.01 * seconds(Budget.parse(earlier.budget))
    return plan.wants_budget and (
        has_more or (plan.estimate is None and earlier.seed != request.seed)
    )


def _tuned(
    database: Database, study: Study, request: Request, pool: Workers, shown: Progress
) -> Choice:
    with ledger().portion(_TUNING_SHARE):
        _say_if_long(study, request.budget, shown)
        tuning, plan, plan_id = run_tuning(database, study, request, pool, shown)
    if plan is None:
        return Choice(None, None, "" if tuning.status == "interrupted" else str(tuning.reason))
    if plan_id is None:
        return Choice(plan, None, tuning.warnings[-1])
    return Choice(store.stored_plan(database, plan_id), plan_id)


def _say_if_long(study: Study, budget: Budget, shown: Progress) -> None:
    """Only of a slow model: a fast one's tuning ends long before its budget."""
    task = study._measure.typical_task()
    calls = min(budget.amount / (1 if budget.in_steps else task.step_seconds), ledger().left)
    if task.step_seconds > _SLOW_CALL and (seconds := calls * task.step_seconds) > _LONG_TUNING:
        shown.say(
            f"The tuning may take {numbers.count(round(calls))} calls of the model, about "
            f"{numbers.duration(seconds)} on one core. --max-calls caps tuning and run together."
        )

"""Tune a measure that is built from ordinary ones, each of which gets a race of its own.

A quantile rests on the tail probability at a level that has first to be found, and a measure with a
rare `given` on two rare means.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

from autores._engine.budget import Budget, cpu_clock
from autores._engine.ledger import OutOfCalls, ledger
from autores._errors import InputError
from autores._measures.base import Measure
from autores._measures.conditioned import Conditioned
from autores._measures.quantiles import TailMeasure
from autores._measures.transcribed import IN_FORMULAS
from autores._running.plan import Confirmation, Plan
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning import controller, frugal
from autores._tuning.quantiles import TailTuner
from autores._tuning.races import RACE_SHARE, Aside, Piece, Races
from autores._tuning.records import Journal, Outcome, Request
from autores._tuning.requests import formulas_for

_PLANNED_SHARE = 0.6  # of a cap on calls; a race's checks may run over its budget by the rest
_OUT_OF_CALLS = (
    "The calls allowed ran out before the tuning had a method to offer. Give a larger --max-calls "
    "or --budget."
)


def tune_within_cap(study: Study, request: Request, journal: Journal, workers: Workers) -> Outcome:
    started, calls = cpu_clock(), ledger().calls
    try:
        if not frugal.applies(study, request.methods):
            request = replace(request, budget=_planned(study, request.budget))
        return tune(study, request, journal, workers)
    except OutOfCalls:
        return Outcome([], [], 0, ledger().calls - calls, cpu_clock() - started, [], _OUT_OF_CALLS)


def _planned(study: Study, budget: Budget) -> Budget:
    allowed = max(_PLANNED_SHARE * ledger().left, 1)
    steps = budget.amount / (1 if budget.in_steps else study._measure.typical_task().step_seconds)
    return Budget(allowed, in_steps=True) if allowed < steps else budget


def tune(study: Study, request: Request, journal: Journal, workers: Workers) -> Outcome:
    if not request.stored and (measure := formulas_for(study._measure, request.methods)):
        with suppress(InputError):  # the functions may do without what the formulas lack
            return _tune_formulas(measure, request, journal, workers)
    measure = study._measure.as_written
    if not request.stored and frugal.applies(study, request.methods):
        return frugal.tune(study, request, journal)
    if isinstance(measure, TailMeasure):
        return TailTuner(measure, request, journal, Races(request, tune, workers)).run()
    if isinstance(measure, Conditioned) and not request.stored and measure.is_rare(request.seed):
        return _tune_ratio(measure, journal, Races(request, tune, workers))
    return controller.tune(study, request, journal, workers)


def _tune_formulas(
    measure: Measure, request: Request, journal: Journal, workers: Workers
) -> Outcome:
    outcome = tune(piece := Piece(measure), request, journal, workers.serving(piece))
    plans = [
        replace(plan, decomposition=plan.decomposition | {IN_FORMULAS: True})
        for plan in outcome.plans
    ]
    return replace(outcome, plans=plans)


def _tune_ratio(measure: Conditioned, journal: Journal, races: Races) -> Outcome:
    below = races.run(measure.pieces[1], 0.5, Aside(journal, "the condition")).plans[0]
    main = races.run(measure.pieces[0], max(races.share_left, RACE_SHARE), journal)
    above = main.plans[0]
    figures = {"of": below.method, "estimate": below.estimate}
    journal.stage("condition", figures | {"relative_error": below.relative_error})
    # Both batches take equally long, and the best split is as the roots of variance × cost.
    roots = [plan.merit**-0.5 if above.merit and below.merit else 1.0 for plan in (above, below)]
    parts = [
        replace(part, size=part.size * max(root / sum(roots), 0.05))
        for plan, root in zip((above, below), roots, strict=True)
        for part in plan.parts
    ]
    plan = Plan(
        {"pieces": [above.decomposition, below.decomposition]},
        tuple(parts),
        parameters=above.parameters,
        doubts=(*above.doubts, *(f"Of the condition: {doubt}" for doubt in below.doubts)),
        confirmed_by=(),
        is_provisional=above.is_provisional or below.is_provisional,
        wants_budget=above.wants_budget or below.wants_budget,
    )
    if not (above.estimate and below.estimate):
        return races.outcome(main, plan)
    chance, error = below.estimate, below.relative_error or 1.0
    checks = [
        Confirmation(
            one.method,
            one.estimate / chance,
            math.hypot(one.std_error, one.estimate * error) / chance,
        )
        for one in above.confirmed_by or ()
    ]
    plan = replace(
        plan,
        estimate=above.estimate / chance,
        relative_error=above.relative_error and math.hypot(above.relative_error, error),
        efficiency=_in_series(above.efficiency, below.efficiency),
        merit=_in_series(above.merit, below.merit) or 0.0,
        confirmed_by=tuple(checks),
    )
    return races.outcome(main, plan)


def _in_series(one: float | None, other: float | None) -> float | None:
    return (one**-0.5 + other**-0.5) ** -2 if one and other else None

"""Tune when calls are the cost. A race would spend on its losers all that the answer needs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from autores._engine.budget import Budget, Meter, cpu_clock
from autores._engine.ledger import ledger
from autores._engine.pilots import Inconclusive, PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticMeasure, StaticTask
from autores._methods import method_for
from autores._methods.base import Configuration
from autores._methods.static.surrogate import Surrogate
from autores._running.batches import sample
from autores._running.plan import Confirmation, Part, Plan
from autores._study import Study
from autores._tuning.records import Journal, Outcome, Request, Standing, Trial
from autores._tuning.requests import serving

MOST_CALLS = 1000  # unless a budget says otherwise; most tunings end by themselves with a third
_STREAM = 6  # apart from those of the race and production
_TRIAL = 12  # samples, for a rough value
_USUAL_VARIANCE = 0.3  # relative, of a sample; so few cannot show that it is less
# A batch's calls are made side by side, and the last batch is partly wasted.
_BATCHES, _SMALLEST_BATCH, _LARGEST_BATCH = 12, 16, 256
_MORE = "Give a larger --max-calls or --budget: the calls made so far are stored."


def applies(study: Study, methods: Sequence[str]) -> bool:
    measure = study._measure
    if not isinstance(measure, StaticMeasure) or not measure.typical_task().is_costly:
        return False
    names = serving(measure.typical_task(), methods)
    return names == [Surrogate.name] or (Surrogate.name in names and not methods)


def tune(study: Study, request: Request, journal: Journal) -> Outcome:
    started, task = cpu_clock(), study._measure.typical_task()
    method, budget = method_for(task, Surrogate.name), request.budget
    calls = budget.amount if budget.in_steps else budget.amount / task.step_seconds
    meter = Meter(Budget(max(min(calls, ledger().left) - _TRIAL, 1), in_steps=True))
    # The seed of the function's first tuning asks for points that are paid for already.
    seed = request.seed if request.first_seed is None else request.first_seed
    seeds = np.random.SeedSequence(seed, spawn_key=(_STREAM,))
    context = PilotContext(meter, seeds, task.step_seconds, {}, journal.stage, request.precision)
    journal.activity(f"pilot of {method.name}")
    try:
        config = method.pilot(task, context).build({})
    except PilotFailed as failure:
        standings = [Standing(method.name, f"dropped: {failure}")]
        reason = (
            f"No failure region was found, since {failure}. Check that the score rises smoothly "
            f"towards the level. {_MORE}"
        )
        return Outcome([], standings, 0, meter.steps, cpu_clock() - started, failure=reason)

    tally = sample(study, {}, 0, config, context.seed(), _TRIAL, _TRIAL)
    journal.trial(_trial(config, tally))
    plan, notes = _checked_plan(study, request, config, tally, context)
    standings = [Standing(method.name, "chosen", config.settings, plan.efficiency)]
    standings += [
        Standing(name, "not tried: calls are too costly for a race")
        for name in serving(task, request.methods)
        if name != method.name
    ]
    spent = meter.steps + tally.steps, cpu_clock() - started
    return Outcome([plan], standings, 1, *spent, [*plan.doubts, *notes])


def _checked_plan(
    study: Study, request: Request, config: Configuration, tally: Tally, context: PilotContext
) -> tuple[Plan, list[str]]:
    task, method = study._measure.typical_task(), Surrogate()
    assert isinstance(task, StaticTask)
    found = method.findings(task, context)
    try:
        doubt = method.audit(task, config, tally, context)
    except Inconclusive:
        doubt = f"The surrogate may miss part of the event: {found.doubt}. {_MORE}"
    checks = [
        Confirmation(check.name, check.tally.mean, check.tally.std_error)
        for check in filter(None, [found.check])
    ]
    variance = max(tally.relative_variance, _USUAL_VARIANCE)
    efficiency = tally.count / (variance * tally.seconds) if tally.hits else None
    wanted = min(_USUAL_VARIANCE * (1.96 / request.precision) ** 2, ledger().cap)
    size = min(max(math.ceil(wanted / _BATCHES), _SMALLEST_BATCH), _LARGEST_BATCH)
    plan = Plan(
        {},
        (Part(config, min(size, max(ledger().cap // (3 * _BATCHES), 1)), 1.0),),
        estimate=tally.mean or (checks[0].estimate if checks else None),
        efficiency=efficiency,
        merit=(efficiency or 0.0) * (not doubt),
        doubts=(doubt,) if doubt else (),
        confirmed_by=() if doubt else tuple(checks),
        wants_budget=found.is_unfinished,
        grows=False,
    )
    note = (
        "A search in all directions with the true function found no further failure region within "
        f"{found.reach:.1f} standard deviations. So few calls cannot rule out a small one of which "
        "the score gives no sign."
    )
    return plan, [] if doubt else [note]


def _trial(config: Configuration, tally: Tally) -> Trial:
    return Trial(
        config.method,
        "final",
        parameters={},
        space={},
        settings=config.settings,
        outcome="complete" if tally.hits else "no-hits",
        estimate=tally.mean if tally.hits else None,
        relative_error=tally.relative_error if tally.hits else None,
        efficiency=None,
        steps=tally.steps,
        cpu_seconds=tally.seconds,
    )

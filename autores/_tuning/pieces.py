"""Tune a measure that is built from ordinary ones, each of which gets a race of its own.

A quantile rests on the tail probability at a level that has first to be found, and a measure with a
rare `given` on two rare means.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from autores._engine.budget import Meter, cpu_clock
from autores._errors import InputError, TooRare
from autores._measures.base import Frame, Measure
from autores._measures.conditioned import Conditioned
from autores._measures.glance import plain_values
from autores._measures.quantiles import Anchor, Quantile, TailMeasure
from autores._measures.static import StaticTask
from autores._running.plan import Confirmation, Plan
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning import controller
from autores._tuning.first_level import Start, by_subsets, from_plain
from autores._tuning.levels import LevelSearch, Located, Probe
from autores._tuning.records import Journal, Outcome, Request, Trial

# Shares of the budget: for one probe, for all of them, and the least for a race that counts.
_PROBE_SHARE, _SEARCH_SHARE, _RACE_SHARE = 0.1, 0.6, 0.4
_MOST_MOVES = 2  # of the level, after a full race has shown it to be off
_SLIGHT = 0.1  # an allowance, over the half-width asked for, that costs a run little
_COARSEST = 0.05  # precision of a tail probability, however little the quantile needs
_LONG_RUN = 60.0  # seconds; stored plans are ranked by the error that such a run would have


def tune(study: Study, request: Request, journal: Journal, workers: Workers) -> Outcome:
    measure = study._measure
    if isinstance(measure, TailMeasure):
        return _TailTuner(measure, request, journal).run()
    if isinstance(measure, Conditioned) and not request.stored and measure.is_rare(request.seed):
        return _tune_ratio(measure, request, journal)
    return controller.tune(study, request, journal, workers)


class _Piece(Study):
    def __init__(self, measure: Measure) -> None:
        vars(self)["_measure"] = measure


class _Aside:
    """The journal of a race whose trials are not about the plan's main task, and are not kept."""

    def __init__(self, journal: Journal, purpose: str) -> None:
        self._journal, self._purpose = journal, purpose

    def activity(self, text: str) -> None:
        self._journal.activity(f"{self._purpose}, {text}")

    def stage(self, method: str, figures: dict[str, Any]) -> None:
        self.activity(f"pilot of {method}")

    def trial(self, trial: Trial) -> None:
        self.activity(f"trial of {trial.method}")


class _Races:
    """Races that share one budget. Each has streams of its own."""

    def __init__(self, request: Request) -> None:
        self.meter, self._request, self._started = Meter(request.budget), request, cpu_clock()
        self._count = self._trials = 0

    def run(self, measure: Measure, share: float, journal: Journal, **changes: Any) -> Outcome:
        """The user's choice of methods is meant only for a race that is not on the side."""
        request, piece = self._request, _Piece(measure)
        if isinstance(journal, _Aside):
            request = replace(request, methods=(), options={}, past=(), hints={})
        self._count += 1
        budget = replace(request.budget, amount=share * request.budget.amount)
        request = replace(request, budget=budget, seed=request.seed + (self._count << 64))
        outcome = tune(piece, replace(request, **changes), journal, Workers(piece))
        self.meter.steps += outcome.steps
        self._trials += outcome.trials * (not isinstance(journal, _Aside))
        return outcome

    @property
    def share_left(self) -> float:
        return self.meter.left / self.meter.budget.amount

    def outcome(self, main: Outcome, plan: Plan) -> Outcome:
        warnings = list(dict.fromkeys([*plan.doubts, *main.warnings]))
        seconds = cpu_clock() - self._started
        return Outcome([plan], main.standings, self._trials, self.meter.steps, seconds, warnings)


def _tune_ratio(measure: Conditioned, request: Request, journal: Journal) -> Outcome:
    races = _Races(request)
    below = races.run(measure.pieces[1], 0.5, _Aside(journal, "the condition")).plans[0]
    main = races.run(measure.pieces[0], max(races.share_left, _RACE_SHARE), journal)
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
        {"pieces": [above.frame, below.frame]},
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


class _TailTuner:
    def __init__(self, measure: TailMeasure, request: Request, journal: Journal) -> None:
        self._measure, self._request, self._journal = measure, request, journal
        self._races = _Races(request)
        self._plain_task = measure.quantity.plain_task()
        self._cycles: Frame | None = None
        self._last: Plan | None = None  # of a probe that went well

    def run(self) -> Outcome:
        measure, races = self._measure, self._races
        plain = plain_values(self._plain_task, self._request.seed)
        search = LevelSearch(
            self._probe, lambda: races.share_left > 1 - _SEARCH_SHARE, plain, self._start(plain)
        )
        located = search.run()
        anchor, outcome = self._settled(located, search.snapped)
        doubts = [located.doubt] if located.doubt else []
        if not isinstance(measure, Quantile):
            doubts += outcome.plans[0].doubts
            anchor = _at_quantile(anchor)
            outcome = self._race(measure.piece(anchor.level), anchor, self._journal)
        plan = outcome.plans[0]
        plan = replace(
            plan,
            frame={"anchor": asdict(anchor), "piece": plan.frame},
            doubts=tuple(dict.fromkeys([*doubts, *plan.doubts])),
            wants_budget=plan.wants_budget or bool(doubts),
        )
        return races.outcome(outcome, self._in_levels(plan, anchor))

    def _probe(self, level: float, precision: float) -> Probe:
        piece = self._measure.quantity.above(level)
        hurry = {"precision": precision, "is_awaited": True, "is_rough": True}
        journal, probe, method = _Aside(self._journal, f"level {level:.6g}"), None, None
        for share, changes in self._attempts():
            with suppress(TooRare if "methods" not in changes else InputError):
                changes = {**hurry, "frame": self._cycles, **changes}
                plan = self._races.run(piece, share, journal, **changes).plans[0]
                probe, method = self._reading(level, plan), plan.method
                if "state" in plan.frame:  # a state that recurs serves every level
                    self._cycles = plan.frame
                allowed = precision * (1 if "stored" in changes else 2)
                if plan.estimate and probe.error <= allowed and not plan.doubts:
                    self._last = plan
                    break
        probe = probe or Probe(level, -math.inf)
        chance = self._measure.tail * math.exp(probe.gap)
        figures = {"at": level, "chance": chance, "relative_error": probe.error, "by": method}
        self._journal.stage("quantile", figures)
        return probe

    def _attempts(self) -> Iterator[tuple[float, dict[str, Any]]]:
        """Ways to make a probe, the cheapest first: a share of the budget, and what to race."""
        if self._last and _serves_other_levels(self._last):
            yield _PROBE_SHARE / 4, {"stored": self._last}
        if isinstance(self._plain_task, StaticTask):
            yield 2 * _PROBE_SHARE, {"methods": ["cross-entropy"]}
        else:  # pilots take what they are given
            yield _PROBE_SHARE / 3, {}
        yield _PROBE_SHARE, {}

    def _start(self, plain: np.ndarray) -> Start:
        task, tail, budget = self._plain_task, self._measure.tail, self._request.budget
        steps = _PROBE_SHARE * budget.amount / (1 if budget.in_steps else task.step_seconds)
        found = isinstance(task, StaticTask) and by_subsets(task, tail, self._request.seed, steps)
        start = found or from_plain(plain, tail)
        self._races.meter.steps += start.steps
        return start

    def _reading(self, level: float, plan: Plan) -> Probe:
        if not plan.estimate:
            return Probe(level, -math.inf)
        error = 0.5 if plan.relative_error is None else plan.relative_error
        return Probe(level, math.log(plan.estimate / self._measure.tail), error)

    def _settled(
        self, located: Located, snapped: Callable[[float], float]
    ) -> tuple[Anchor, Outcome]:
        """A race, with its checks, of the tail probability at the anchor, which it may move."""
        measure, anchor = self._measure, located.anchor
        is_main = isinstance(measure, Quantile)
        journal = self._journal if is_main else _Aside(self._journal, "the quantile")
        for moves in range(_MOST_MOVES + 1):
            outcome = self._race(measure.quantity.above(anchor.level), anchor, journal)
            probe = self._reading(anchor.level, outcome.plans[0])
            if probe.gap == -math.inf:
                if not is_main:
                    raise InputError(
                        f"measure.of: no method could estimate its tail at {anchor.level:.6g}. "
                        "Give a larger budget."
                    )
                break
            anchor = replace(anchor, gap=probe.gap, gap_error=probe.error)
            crossing = anchor.crossing(probe.gap)
            allowance = measure.allowance(replace(anchor, grain=0.0), crossing, 0.0)
            is_slight = allowance <= _SLIGHT * self._request.precision * abs(crossing)
            if (
                (is_slight and abs(probe.gap) < anchor.reach / 2)
                or abs(probe.gap) < 2 * probe.error
                or located.is_step
                or located.doubt
                or moves == _MOST_MOVES
                or snapped(crossing) == anchor.level
            ):
                break
            # Further from where the slope was measured, it is less sure.
            error = math.hypot(anchor.scale_error, probe.gap / 2)
            anchor = replace(anchor, level=snapped(crossing), scale_error=error)
        return anchor, outcome

    def _race(self, piece: Measure, anchor: Anchor, journal: Journal) -> Outcome:
        needed = self._request.precision * abs(anchor.level) / anchor.scale
        if anchor.unit > needed * anchor.scale:  # a run must tell the sign of the gap
            needed = max(abs(anchor.gap) / 3, self._request.precision)
        precision = min(max(needed, self._request.precision / 10), _COARSEST)
        aside = isinstance(journal, _Aside)
        share = max(self._races.share_left * (0.4 if aside else 0.8), _RACE_SHARE)
        is_awaited = self._request.is_awaited or aside
        race = partial(
            self._races.run, piece, share, journal, precision=precision, is_awaited=is_awaited
        )
        last, named = self._last, self._request.methods
        if not last or not _serves_other_levels(last):
            return race()
        if aside:
            return race(stored=last)
        outcome = race()
        # The pilots may have run out of budget, where the probes have found a law already.
        is_allowed = not self._request.options and (not named or last.method in named)
        is_rough = (outcome.plans[0].relative_error or 1.0) > _COARSEST * 4
        return race(stored=last) if is_rough and is_allowed else outcome

    def _in_levels(self, plan: Plan, anchor: Anchor) -> Plan:
        """The plan's figures, which are about the piece, turned into the measure's."""
        measure = self._measure
        if not plan.estimate:
            return plan
        value = measure.value(anchor, plan.estimate)
        factor = (measure.slope(anchor, plan.estimate) / (abs(value) or anchor.scale)) ** 2
        floor = (measure.allowance(anchor, value, 0.0) / (abs(value) or anchor.scale)) ** 2
        is_quantile = isinstance(measure, Quantile)
        shown = anchor.rounded_up if is_quantile else float
        step = is_quantile * anchor.unit / math.sqrt(12)  # the error of rounding
        checks = [
            Confirmation(
                one.method,
                shown(measure.value(anchor, one.estimate)),
                math.hypot(
                    measure.slope(anchor, one.estimate) * one.std_error / one.estimate, step
                ),
            )
            for one in plan.confirmed_by or ()
        ]
        error = None if is_quantile and anchor.unit else plan.relative_error
        return replace(
            plan,
            estimate=shown(value),
            relative_error=error and error * math.sqrt(factor),
            efficiency=plan.efficiency and plan.efficiency / factor,
            merit=plan.merit / (factor + plan.merit * _LONG_RUN * floor),
            plain_seconds=(plan.plain_seconds or 0) * factor or None if is_quantile else None,
            confirmed_by=tuple(checks),
        )


def _serves_other_levels(plan: Plan) -> bool:
    """A plain change of measure is unbiased for any target. A guide or a table knows its own."""
    is_plain = plan.method in ("cross-entropy", "tilting") and "guide" not in plan.settings
    return is_plain and "pieces" not in plan.frame


def _at_quantile(anchor: Anchor) -> Anchor:
    """Moved to where its own gap puts the quantile, which is where a shortfall is least."""
    level = anchor.rounded_up(anchor.crossing(anchor.gap))
    gap = anchor.gap - (level - anchor.level) / anchor.scale
    error = math.hypot(anchor.gap_error, (gap - anchor.gap) * anchor.scale_error)
    return replace(anchor, level=level, gap=gap, gap_error=error)

"""Tune a quantile or a shortfall: find a level near the quantile, and race the methods there."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from autores._errors import InputError, TooRare
from autores._measures.base import Decomposition, Measure
from autores._measures.glance import plain_values
from autores._measures.quantiles import Anchor, Quantile, TailMeasure
from autores._measures.static import StaticTask
from autores._running.plan import Confirmation, Plan
from autores._tuning.first_level import Start, by_subsets, from_plain
from autores._tuning.levels import LevelSearch, Located, Probe
from autores._tuning.races import RACE_SHARE, Aside, Races
from autores._tuning.records import Journal, Outcome, Request

# Shares of the budget: for one probe, and for all of them.
_PROBE_SHARE, _SEARCH_SHARE = 0.1, 0.6
_MOST_MOVES = 2  # of the level, after a full race has shown it to be off
_SLIGHT = 0.1  # an allowance, over the half-width asked for, that costs a run little
_COARSEST = 0.05  # precision of a tail probability, however little the quantile needs
_CENTRED = 0.08  # a gap, which puts a shortfall off by about 0.3% of the scale
_TOO_ROUGH = 0.2  # a relative error that shows a race to have found no good method
_LONG_RUN = 60.0  # seconds; stored plans are ranked by the error that such a run would have


class TailTuner:
    def __init__(
        self, measure: TailMeasure, request: Request, journal: Journal, races: Races
    ) -> None:
        self._measure, self._request, self._journal = measure, request, journal
        self._races = races
        self._plain_task = measure.quantity.plain_task()
        self._cycles: Decomposition | None = None
        self._last: Plan | None = None  # of a probe that went well

    def run(self) -> Outcome:
        measure, races = self._measure, self._races
        plain = plain_values(self._plain_task, self._request.seed)
        search = LevelSearch(
            self._probe, lambda: races.share_left > 1 - _SEARCH_SHARE, plain, self._start(plain)
        )
        located = search.run()
        doubts = [located.doubt] if located.doubt else []
        if isinstance(measure, Quantile):
            anchor, outcome = self._settled(located, search.snapped)
        else:
            anchor, outcome, more = self._centred(located, search.snapped)
            doubts += more
        plan = outcome.plans[0]
        plan = replace(
            plan,
            decomposition={"anchor": asdict(anchor), "piece": plan.decomposition},
            doubts=tuple(dict.fromkeys([*doubts, *plan.doubts])),
            wants_budget=plan.wants_budget or bool(doubts),
        )
        return races.outcome(outcome, self._in_levels(plan, anchor))

    def _probe(self, level: float, precision: float) -> Probe:
        piece = self._measure.quantity.above(level)
        hurry = {"precision": precision, "is_awaited": True, "is_rough": True}
        journal, probe, method = Aside(self._journal, f"level {level:.6g}"), None, None
        for share, changes in self._attempts():
            with suppress(TooRare if "methods" not in changes else InputError):
                changes = {**hurry, "decomposition": self._cycles, **changes}
                plan = self._races.run(piece, share, journal, **changes).plans[0]
                probe, method = self._reading(level, plan), plan.method
                if "state" in plan.decomposition:  # a state that recurs serves every level
                    self._cycles = plan.decomposition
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
        for moves in range(_MOST_MOVES + 1):
            outcome = self._race(measure.piece(anchor.level), anchor)
            if (probe := self._reading(anchor.level, outcome.plans[0])).gap == -math.inf:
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

    def _centred(
        self, located: Located, snapped: Callable[[float], float]
    ) -> tuple[Anchor, Outcome, list[str]]:
        """A race of the mean excess at the quantile, which is moved if its check shows it off."""
        anchor = _at_quantile(located.anchor)
        for moves in range(_MOST_MOVES + 1):
            outcome = self._race(self._measure.piece(anchor.level), anchor)
            anchor, doubts = self._verified(anchor, snapped(anchor.level), outcome.plans[0])
            is_off = abs(anchor.gap) > max(_CENTRED, 2 * anchor.gap_error)
            can_move = not (located.is_step or located.doubt or anchor.unit or anchor.grain)
            if (
                doubts
                or outcome.plans[0].doubts
                or moves == _MOST_MOVES
                or not (is_off and can_move)
            ):
                break
            anchor = _at_quantile(anchor)
        return anchor, outcome, doubts

    def _verified(self, anchor: Anchor, level: float, plan: Plan) -> tuple[Anchor, list[str]]:
        """A shortfall's anchor with a checked gap, which no probe's is, and any doubts."""
        if plan.doubts or not plan.estimate:
            return anchor, []
        # A law that has passed its checks beyond the level need not pass them again.
        known = {"stored": plan, "is_rough": True} if _serves_other_levels(plan) else {}
        piece, journal = self._measure.quantity.above(level), Aside(self._journal, "the quantile")
        share = max(self._races.share_left, RACE_SHARE)
        for is_awaited in (True, False):  # in a hurry, it may be measured too roughly
            asked = {"precision": _COARSEST, "is_awaited": is_awaited}
            found = self._races.run(piece, share, journal, **asked, **known).plans[0]
            if self._reading(level, found).error < _CENTRED / 2:
                break
        if (probe := self._reading(level, found)).gap == -math.inf:
            return anchor, ["The quantile could not be checked. Tune with a larger --budget."]
        return replace(anchor, gap=probe.gap, gap_error=probe.error), list(found.doubts)

    def _race(self, piece: Measure, anchor: Anchor) -> Outcome:
        request, last = self._request, self._last
        needed = request.precision * abs(anchor.level) / anchor.scale
        if anchor.unit > needed * anchor.scale:  # a run must tell the sign of the gap
            needed = max(abs(anchor.gap) / 3, request.precision)
        precision = min(max(needed, request.precision / 10), _COARSEST)
        share = max(self._races.share_left, RACE_SHARE)
        outcome = self._races.run(piece, share, self._journal, precision=precision)
        # The pilots may have run out of budget, where the probes have found a law already.
        if (
            (outcome.plans[0].relative_error or 1.0) > _TOO_ROUGH
            and last
            and _serves_other_levels(last)
            and not request.options
            and last.method in (request.methods or [last.method])
        ):
            return self._races.run(piece, share, self._journal, precision=precision, stored=last)
        return outcome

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
    return is_plain and "pieces" not in plan.decomposition


def _at_quantile(anchor: Anchor) -> Anchor:
    """Moved to where its own gap puts the quantile, which is where a shortfall is least."""
    level = anchor.rounded_up(anchor.crossing(anchor.gap))
    gap = anchor.gap - (level - anchor.level) / anchor.scale
    error = math.hypot(anchor.gap_error, (gap - anchor.gap) * anchor.scale_error)
    return replace(anchor, level=level, gap=gap, gap_error=error)

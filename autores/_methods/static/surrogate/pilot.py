"""The pilot of the surrogate method: search, learn, and search again with the true function."""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.static.base import generator, weighted_tally
from autores._methods.static.mixture import Mixture
from autores._methods.static.surrogate.law import Law, draw
from autores._methods.static.surrogate.learning import Learner, about_design_points
from autores._methods.static.surrogate.limit_state import CallsSpent, LimitState
from autores._methods.static.surrogate.search import Search, reach_for
from autores._models.distributions import Array

_FIRST_SEARCH_SHARE = 0.6  # of the calls
_ROUND = 16  # calls, which workers can make side by side
_MOST_ROUNDS = 20
_SURE = 0.15  # an excess variance so small that the run's fewest hits decide its length
_USUAL_PRICE = 400  # calls for each unit of relative variance, at ±10%
_PATIENCE = 3  # rounds in a row that need not repay themselves
_COMMON = 0.05  # a probability above which plain points would show any region that matters
_NUDGE = 0.02  # standard deviations from a failed call to one that shows whether it stands alone
_MOST_NUDGED = 3
_MOST_SWEEPS = 5
_MOST_CHECK_ROUNDS = 6
_FEWEST_HITS = 5  # effective, for an estimate with any error to speak of
_AGREEING, _POOL_ERROR = 2.5, 0.05  # standard errors; and that of the surrogate's own probability
_UNREACHED = 1000  # a weight over the probability, at which a run draws no such point


class Check(NamedTuple):
    """Importance sampling from normal laws, in which the surrogate picks no point."""

    name: str
    tally: Tally


@dataclass(frozen=True)
class Findings:
    law: Law
    landmarks: dict[str, Array]  # design points and importance, for the report
    check: Check | None
    doubt: str | None  # a clause
    is_unfinished: bool  # the doubt is for lack of calls
    reach: float  # up to which the last sweep looked for regions
    failed_calls: int


class Pilot:
    def __init__(self, task: StaticTask, context: PilotContext) -> None:
        self._task, self._context = task, context
        # Streams of their own, so that a second tuning asks for the same points where it can.
        self._searching, self._checking, self._sampling, self._learning = (
            generator(context.seed()) for _ in range(4)
        )
        self._state = LimitState(task, context)
        if not math.isfinite(self._state.at_origin):
            raise PilotFailed("the score has no finite value at the medians of the inputs")
        self._search = Search(self._state)

    def run(self) -> Findings:
        search = self._search
        with self._context.portion(_FIRST_SEARCH_SHARE), suppress(CallsSpent):
            search.begin(self._searching)
        if not search.regions:
            count = len(self._state.seen()[1])
            raise PilotFailed(search.doubt or f"none of {count} calls led to a design point")
        self._learn()
        is_finished, check = False, None
        with suppress(CallsSpent):
            check = self._checked()
            doubt, is_finished = self._doubt(check), True
        if search.doubt:
            doubt, is_finished = search.doubt, True
        elif not is_finished:
            doubt = "the calls ran out before its checks were finished"
        failed = int(np.count_nonzero(~np.isfinite(self._state.seen()[1])))
        found = self._learner.law, self._landmarks(), check
        return Findings(*found, doubt, not is_finished, self._reach, failed)

    @property
    def _reach(self) -> float:
        return max(reach_for(min(self._learner.pool.log_mass, 0.0)), self._search.reach)

    def _learn(self) -> None:
        regions, dimension = self._search.regions, self._task.dimension
        reserve = self._search.sweep_size + self._start_calls  # for the last sweep
        self._stage("search", regions=len(regions), nearest=min(one.distance for one in regions))
        wanted = 30 + dimension + 4 * len(regions)
        # The surrogate's first lesson is also an estimate that owes nothing to it.
        count = min(wanted, self._context.steps_left // 3)
        self._first_check = Check("form", self._sampled(about_design_points(regions), count))
        self._learner = learner = Learner(self._state, regions, self._learning)
        price, excesses = self._price, [math.inf] * _PATIENCE
        for _ in range(_MOST_ROUNDS):
            excess = learner.pool.excess
            is_stale = price * (min(excesses[:-_PATIENCE], default=math.inf) - excess) < _ROUND
            is_sure = excess < _SURE * min(1, _USUAL_PRICE / price) and len(excesses) > _PATIENCE
            if is_sure or is_stale or self._context.steps_left <= reserve + _ROUND:
                return
            excesses.append(excess)
            learner.teach(_ROUND)
            probability = math.exp(learner.pool.log_mass)
            self._stage("learning", probability=probability, excess_variance=learner.pool.excess)

    def _agreeing_check(self) -> Check | None:
        """Where a boundary is curved, the law about its design point is poor, and the mixture
        that was fitted to the surrogate has to serve."""
        check, tally = self._first_check, Tally()
        for _ in range(_MOST_CHECK_ROUNDS):
            if self._agrees(check.tally):
                return check
            tally += self._sampled(self._learner.law.mixture, _ROUND)
            check = Check("mixture", tally)
        return check if self._agrees(tally) else None

    def _agrees(self, tally: Tally) -> bool:
        if tally.effective_hits < _FEWEST_HITS:
            return False
        gap = abs(tally.log_mean - self._learner.pool.log_mass)
        return gap < _AGREEING * math.hypot(tally.relative_error, _POOL_ERROR)

    def _sampled(self, mixture: Mixture, count: int) -> Tally:
        if not count:
            return Tally()
        points, log_weights = draw(mixture, self._sampling, count)
        hits = self._state.margins(points) >= 0
        return weighted_tally([(np.ones(hits.sum()), log_weights[hits])], count)

    def _checked(self) -> Check | None:
        """One sweep has to find nothing new. Spare calls go to more, which smaller regions need."""
        context, search, check = self._context, self._search, None
        if self._state.at_origin >= 0:
            return self._agreeing_check()
        for sweeps in itertools.count(1):
            before = context.steps_left
            search.sweep(self._checking, self._reach)
            self._stage("sweep", reach=self._reach, regions=len(search.regions))
            if len(search.regions) > len(self._learner.regions):
                self._learn()
                check = None
                continue
            # Another may cost as much as this one, and find a region that has then to be learned.
            needed: float = max(before - context.steps_left, search.sweep_size)
            needed += self._start_calls + _ROUND
            needed += min(self._price, _USUAL_PRICE) * self._learner.pool.excess  # for the run
            check = check or self._agreeing_check()
            if not check or search.doubt or sweeps >= _MOST_SWEEPS or context.steps_left < needed:
                break
        return check

    @property
    def _price(self) -> float:
        """The calls that the run takes for each unit of relative variance."""
        return min((1.96 / self._context.precision) ** 2, 5 * _USUAL_PRICE)

    @property
    def _start_calls(self) -> int:
        """What a start of FORM usually takes."""
        return 4 * (self._task.dimension + 2)

    def _doubt(self, check: Check | None) -> str | None:
        if self._state.at_origin >= 0 and self._learner.pool.log_mass < math.log(_COMMON):
            return "the medians of the inputs are a hit, so that there is no design point to seek"
        if self._task.on_error == "hit" and self._has_stray_failures():
            return "calls fail, and so count as hits, in places to which the score does not lead"
        points, margins = self._state.seen()
        hits = points[(margins >= 0) & (np.linalg.norm(points, axis=1) < self._reach)]
        most = self._learner.pool.log_mass + math.log(_UNREACHED)
        if len(hits) and self._learner.law.mixture.log_weights(hits.T).max() > most:
            return "it met a likely hit that its law hardly reaches"
        return None if check else "sampling without it came to another probability"

    def _has_stray_failures(self) -> bool:
        """Failures do no harm where they fill a part of a known region."""
        points, margins = self._state.seen()
        if not len(failed := points[margins == np.inf]):
            return False
        means, spreads = self._learner.law.predict(failed)
        if (means < -2 * spreads - _NUDGE).any():
            return True
        nudged = failed[:_MOST_NUDGED]
        nudged = nudged * (1 + _NUDGE / np.linalg.norm(nudged, axis=1, keepdims=True))
        return bool(np.isfinite(self._state.margins(nudged)).any())

    def _landmarks(self) -> dict[str, Array]:
        learner, pool = self._learner, self._learner.pool
        order = np.argsort(-learner.region_shares)
        changes = pool.shares @ pool.points**2 - 1
        sizes = np.abs([changes[block.rows].sum() for block in self._task.model.blocks.values()])
        return {
            "design_points": np.array([learner.regions[index].centre for index in order]),
            "design_shares": np.minimum(learner.region_shares[order], 1),
            "importance": sizes / sizes.sum(),
        }

    def _stage(self, stage: str, **figures: float) -> None:
        self._context.stage(f"surrogate {stage}", calls=self._context.meter.steps, **figures)

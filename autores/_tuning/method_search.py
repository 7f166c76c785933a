"""A method in the race: its proposal, its search, and the trials that it has had."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from autores._engine.pilots import PilotFailed
from autores._engine.tally import Tally
from autores._methods.base import Configuration, Method, Parameters, Proposal
from autores._tuning.optuna_search import OptunaSearch, described, fits
from autores._tuning.records import Journal, Request, Standing, Trial
from autores._tuning.trials import BELIEVABLE_HITS, Candidate, TrialRunner, uncertainty

_TRIAL_HITS = 2000  # effective; more would not change the ranking
_FINAL_HITS = 20_000
_PATIENCE = 10  # trials without a gain, after which a search is over
_BLIND_TRIALS = 4  # the same, if none has had a hit
_A_GAIN = 1.05  # the least factor in efficiency that is more than noise
_MOST_CREDIT = 0.25  # the relative error up to which a first point gets the benefit of the doubt
_PAST_TRIALS = 200
_FEWEST_HITS = 3  # effective; with fewer, lanes would not make a method worth having


class MethodSearch:
    def __init__(
        self,
        method: Method[Any],
        proposal: Proposal,
        runner: TrialRunner,
        request: Request,
        journal: Journal,
    ) -> None:
        self.method, self.runner = method, runner
        self._proposal, self._request, self._journal = proposal, request, journal
        self._space = {k: v for k, v in proposal.space.items() if k not in request.options}
        self._optuna = OptunaSearch(self._space, int(runner.context.seed().generate_state(1)[0]))
        self.doubts: tuple[str, ...] = ()
        self.tried: list[Candidate] = []
        self.finals: list[Candidate] = []
        self._pilot_points, self._is_exhausted = 0, False

    def start(self, seconds: float) -> None:
        """Try the pilot's own points, and the best that earlier tunings found."""
        name, points = self.method.name, list(self._proposal.starts)
        past = [
            trial
            for trial in self._request.past[-_PAST_TRIALS:]
            if trial.method == name and fits(trial.parameters, self._space)
        ]
        for trial in past:
            self._optuna.tell(trial.parameters, trial.efficiency or 0.0)
        earlier = [max(past, key=lambda trial: trial.efficiency or 0).parameters] if past else []
        earlier += [dict(self._request.hints[name])] if name in self._request.hints else []
        self._pilot_points = len(points)
        points += [
            {k: point[k] for k in self._space} for point in earlier if fits(point, self._space)
        ]
        for point in points:
            if not any(self._complete(point) == done.parameters for done in self.tried):
                self._try(point, seconds)
        if caution := self.method.caution(self.runner.tasks[0], self.best.tally.mean):
            self.doubts = (caution,)

    def extend_best(self, seconds: float) -> None:
        best = self.best
        self.tried = [
            self.runner.extended(one, seconds) if one is best else one for one in self.tried
        ]

    def adopt(self, config: Configuration, tally: Tally) -> None:
        """A longer run of one of its candidates, made as a witness to another method."""
        known = next(one for one in (*self.finals, *self.tried) if one.config is config)
        others = [one for one in self.finals if one.config is not config]
        self.finals = [*others, replace(known, tally=tally)]

    def try_next(self, seconds: float) -> None:
        try:
            self._try(point := self._optuna.ask(), seconds)
        except PilotFailed:  # the method has no configuration there
            self._optuna.tell(point, 0.0)
            self._is_exhausted = True

    def _complete(self, point: Parameters) -> dict[str, Any]:
        return {**self._proposal.starts[0], **point, **self._request.options}

    def _try(self, point: Parameters, seconds: float) -> None:
        parameters = self._complete(point)
        config = self._proposal.build(parameters)
        candidate = Candidate(config, parameters, self.runner.run(config, seconds, _TRIAL_HITS))
        self.tried.append(candidate)
        self._optuna.tell(parameters, self.runner.merit(candidate))
        self._record(candidate, "search")

    def start_again(self, seconds: float) -> None:
        self.tried, self.finals = [], []
        self.start(seconds)

    def run_final(self, candidate: Candidate, seconds: float, tries_lanes: bool) -> None:
        """On fresh streams, so that the luck that got it here does not count."""
        config, task = candidate.config, self.runner.tasks[0]
        tally = self.runner.run(config, seconds, _FINAL_HITS)
        if tally.effective_hits < BELIEVABLE_HITS and any(candidate is one for one in self.tried):
            tally += candidate.tally  # chance would mislead more than that luck
        final = Candidate(config, candidate.parameters, tally, self.doubts)
        self.finals.append(final := self.runner.extended(final, seconds))
        self._record(final, "final")
        is_promising = tries_lanes and tally.effective_hits >= _FEWEST_HITS and not tally.cut_off
        if is_promising and (faster := self.method.in_lanes(task, config, tally)):
            self.run_final(replace(candidate, config=faster), seconds / 2, tries_lanes=False)

    @property
    def best(self) -> Candidate:
        return max(self.finals or self.tried, key=self._rank)

    def _rank(self, candidate: Candidate) -> float:
        """The pilot's first point has theory behind it, so it gets the benefit of the doubt."""
        first = candidate.parameters == self.tried[0].parameters
        credit = 2 * min(uncertainty(self.runner.judged(candidate)), _MOST_CREDIT) if first else 0.0
        return self.runner.merit(candidate) * math.exp(credit)

    @property
    def merit(self) -> float:
        return self.runner.merit(self.best)

    @property
    def hope(self) -> float:
        return self.runner.hope(self.best)

    @property
    def finalists(self) -> list[Candidate]:
        """The best found, and the pilot's own best: a search's winner may only have been lucky."""
        pilot = max(self.tried[: self._pilot_points], key=self._rank)
        return [self.best] if self.best is pilot else [self.best, pilot]

    @property
    def can_improve(self) -> bool:
        merits = [self.runner.merit(candidate) for candidate in self.tried]
        stale = len(merits) > _PATIENCE and max(merits) < _A_GAIN * max(merits[:-_PATIENCE])
        has_room = bool(self._space) and not self._is_exhausted
        return has_room and not stale and (max(merits) > 0 or len(merits) < _BLIND_TRIALS)

    def _record(self, candidate: Candidate, phase: str) -> None:
        tally = candidate.tally
        outcome = "cut-off" if tally.cut_off else "complete" if tally.hits else "no-hits"
        complete = outcome == "complete"
        note = "its population exploded, or its paths did not end" if tally.cut_off else ""
        self._journal.trial(
            Trial(
                self.method.name,
                phase,
                candidate.parameters,
                described(self._space),
                candidate.config.settings,
                outcome,
                tally.mean if complete else None,
                tally.relative_error if complete else None,
                self.runner.efficiency(tally, timed=True) if complete else None,
                tally.steps,
                tally.seconds,
                note,
            )
        )


def standing(search: MethodSearch, winner: MethodSearch) -> Standing:
    """How a method fared, and why."""
    best = search.best
    efficiency = search.runner.efficiency(best.tally, timed=True)
    if search is winner:
        verdict = "chosen"
    elif best.tally.cut_off:
        verdict = "dropped: its population exploded, or its paths did not end"
    elif not efficiency:
        verdict = f"dropped: no hit in {best.tally.count:,} samples"
    elif search.doubts:
        verdict = f"dropped: {search.doubts[-1]}"
    elif search.runner.shortfall(best.tally):
        verdict = "dropped: its estimate was too low, so it misses some ways to the target"
    else:
        lag = search.runner.efficiency(winner.best.tally, timed=True) / efficiency
        cause = (
            f"{lag:,.{int(lag < 10)}f} times slower" if lag > _A_GAIN else "no surer to be faster"
        )
        verdict = f"{'lost the run-off' if search.finals else 'dropped'}: {cause}"
    error = uncertainty(best.tally) if efficiency else None
    return Standing(search.method.name, verdict, best.config.settings, efficiency or None, error)

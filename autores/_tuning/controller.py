"""The tuner: pilots, a search, a run-off on fresh streams, and cross-checks, in that order."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from autores._engine.bench import Bench, OutOfReach, PilotFailed
from autores._engine.budget import Meter, cpu_clock
from autores._engine.drafts import drafts
from autores._engine.tally import Tally
from autores._engine.threads import on_cores
from autores._errors import InputError, TooRare
from autores._measures.path_task import PathTask
from autores._methods import method_for
from autores._methods.base import Method, Proposal
from autores._running.plan import Plan
from autores._running.production import PATIENCE_SECONDS
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning.checks import Examiner, Findings
from autores._tuning.checks.blind_spots import outdated
from autores._tuning.checks.witnesses import WITNESS_HITS, Witness
from autores._tuning.entrant import Entrant, standing
from autores._tuning.planning import PLAIN, make_plan, standing_merit
from autores._tuning.records import Journal, Outcome, Request, Standing
from autores._tuning.requests import check_request, checked_options, serving
from autores._tuning.track import Track

__all__ = ["check_request", "tune"]

_TUNING = 0  # keeps these streams apart from production's
# Time that need not repay itself: nobody who asks for a tuning minds a second, but whoever asks for
# a number minds all of it.
_FREE_SECONDS, _FREE_WHILE_AWAITED = 1.0, 0.05
_HURRIED_SECONDS = 0.5  # of tuning or of production, beyond which a problem is not an easy one
_HURRIED_SCALE, _HURRIED_TRIAL = 0.15, 0.04  # until then, the size of pilots, and a trial's seconds
_A_PILOT = 0.25  # seconds that even a quick one takes, with its compiling
_LEAST_SEARCH = 0.2  # seconds; a shorter search does not repay loading Optuna
_HOPELESS, _BEHIND = 10.0, 2.5  # factors behind the leader: after the pilot, and after a search
_QUICK_ENOUGH = 30.0  # seconds of production that a user would sooner wait than tune
_LONG_ENOUGH_FOR_LANES = 0.6  # seconds of production; compiling for them takes a third of that
_MOST_FINALISTS = 3
_SLOW_STEP, _TELLING_STEPS = 2e-6, 2e5


def tune(study: Study, request: Request, journal: Journal, workers: Workers) -> Outcome:
    race = _Race(study, request, journal, workers)
    cores = request.cores if race.is_timed_natively else 1
    with on_cores(cores), drafts.allowed(race.is_hurried or request.budget.in_steps):
        return race.run()


class _Race:
    def __init__(self, study: Study, request: Request, journal: Journal, workers: Workers) -> None:
        self.started, self.journal = cpu_clock(), journal
        meter = Meter(request.budget)
        journal.activity("looking at the model")
        frame = request.stored.frame if request.stored else request.frame
        frame = study._measure.choose_frame(request.seed) if frame is None else frame
        self.task = task = study._measure.tasks(frame)[0]
        self.names = serving(task, request.methods)
        options = checked_options(task, self.names if request.methods else [], request.options)
        if task.settled is not None:  # nothing is random, so every method comes to the same
            self.names, options = ["crude"], {}
        self.request = replace(request, options=options)
        self.free_seconds = _FREE_WHILE_AWAITED if request.is_awaited else _FREE_SECONDS
        seeds = np.random.SeedSequence(request.seed, spawn_key=(_TUNING,))
        self.bench = Bench(
            meter, seeds, task.step_seconds, options, journal.stage, request.precision
        )
        # While the problem may be an easy one, whose user waits mostly for the compiler.
        self.is_hurried = request.is_awaited and self.is_timed_natively and not request.stored
        self._usual_scale = self.bench.scale
        self.bench.scale = min(self._usual_scale, _HURRIED_SCALE if self.is_hurried else 1.0)
        self.track = Track(study, frame, self.bench, workers)
        self._usual_trial = min(self.track.left / 80, max(0.4, 1e5 * task.step_seconds))
        # Where steps are slow, a few trials that tell something beat many that do not.
        telling = _TELLING_STEPS * task.step_seconds
        self.is_scarce = self.track.left < 80 * telling and task.step_seconds > _SLOW_STEP
        if self.is_scarce:
            self._usual_trial = min(telling, self.track.left / 8)
        self.entrants: dict[str, Entrant] = {}
        self.passed_over: dict[str, str] = {}  # each method that was not tried, and why
        self.failed: dict[str, str] = {}  # the same for those whose pilots failed
        self.is_out_of_reach = False
        self.findings: dict[Entrant, Findings] = {}

    def run(self) -> Outcome:
        self._run_plain_parts()
        if any(tally.cut_off for tally in self.track.plain):  # no method makes up for that
            self.names = ["crude"]
        if stored := self.request.stored:
            recipe = stored.parts[0].recipe
            proposal = Proposal(lambda _: recipe, starts=[stored.parameters])
            self._admit(method_for(self.task, recipe.method), proposal)
            self.entrants[recipe.method].doubts += outdated(self.task, recipe)
        else:
            self._heat(self.names)
        return self._outcome(self._checked())

    def _run_plain_parts(self) -> None:
        parts = range(1, len(self.track.tasks))
        self.track.plain = [self.track.run(PLAIN, self._usual_trial, 2000, one) for one in parts]

    @property
    def trial_seconds(self) -> float:
        return min(self._usual_trial, _HURRIED_TRIAL) if self.is_hurried else self._usual_trial

    @property
    def is_timed_natively(self) -> bool:
        """Whether its own compiler serves it, and the clock may decide: not so under steps."""
        model = self.task.model if isinstance(self.task, PathTask) else None
        return bool(
            model and model.compiled and not (model.managed or self.request.budget.in_steps)
        )

    def _heat(self, names: list[str]) -> None:
        """Bring these methods into the race, and run it."""
        self._pilots(names)
        if self.is_hurried and self._needed > _HURRIED_SECONDS:
            self._pilots(self._stop_hurrying())
        self._search()
        self._run_off()

    @property
    def _ranked(self) -> list[Entrant]:
        """The best first; any in doubt after all that are not."""
        return sorted(
            self.entrants.values(),
            key=lambda one: -standing_merit(self.track, replace(one.best, doubts=one.doubts)),
        )

    @property
    def _needed(self) -> float:
        """The seconds in which the leader would reach the precision asked for."""
        sound = [entrant.merit for entrant in self.entrants.values() if not entrant.doubts]
        return (1.96 / self.request.precision) ** 2 / max([*sound, 1e-300])

    @property
    def _is_quick(self) -> bool:
        """Whether the user would have the answer sooner than another pilot could finish."""
        return self.is_hurried and self._needed < _A_PILOT

    @property
    def _has_leader(self) -> bool:
        """Whether some method could reach the precision in a time that a user would wait."""
        return self._needed < PATIENCE_SECONDS

    @property
    def _can_check(self) -> bool:
        """Whether checking the leader is a better use of time than looking for another."""
        return self.is_scarce or self._needed < _QUICK_ENOUGH

    @property
    def _is_ample(self) -> bool:
        """Whether the next pilot can make do with a smaller share of the budget."""
        return self._needed < self.track.left and not self.is_scarce

    @property
    def _lanes_repay(self) -> bool:
        """Whether the run may be long enough to repay compiling for vector registers."""
        request = self.request
        if request.budget.in_steps or request.stored:  # the clock must decide nothing there
            return False
        return not request.is_awaited or self._needed > _LONG_ENOUGH_FOR_LANES

    def _pilots(self, names: list[str]) -> None:
        waiting = list(names)
        while waiting:
            if self.is_hurried and self.track.spent > _HURRIED_SECONDS and not self._is_quick:
                waiting = [*self._stop_hurrying(), *waiting]
            self.passed_over.pop(name := waiting.pop(0), None)
            if self._is_quick or self.track.spent > self.free_seconds + 3 * self._needed:
                self.passed_over[name] = f"the leader needs only {self._needed:.2g} s"
            elif caution := self._ruled_out(name):
                self.passed_over[name] = caution
            elif not self.track.left and self.entrants:
                self.passed_over[name] = "the budget was spent"
            elif self._has_leader and self.track.left < self.track.spent and self._can_check:
                self.passed_over[name] = "the rest of the budget is for checks"
            elif surer := self._surer_than(name, waiting):
                waiting = [surer, name, *(other for other in waiting if other != surer)]
            else:
                self._enter(name, 0.45 if self._is_ample and waiting else 0.6)
        if not self.entrants and not self.is_hurried:
            causes = "; ".join(f"{name}: {verdict}" for name, verdict in self.verdicts.items())
            refusal = TooRare if self.is_out_of_reach else InputError
            raise refusal(f"{causes}. Give a larger budget or a score, or leave out --method.")

    def _ruled_out(self, name: str) -> str | None:
        """A method whose result would be in doubt need not race against a sound one."""
        if not self._has_leader or self._ranked[0].best.tally.effective_hits < WITNESS_HITS:
            return None
        return method_for(self.task, name).caution(self.task, self._ranked[0].best.tally.mean)

    def _surer_than(self, name: str, waiting: list[str]) -> str | None:
        if (other := method_for(self.task, name).gives_way_to) is None or other not in waiting:
            return None
        self.bench.allow(0.6)
        return other if method_for(self.task, other).is_sure(self.task, self.bench) else None

    def _enter(self, name: str, share: float) -> None:
        self.journal.activity(f"pilot of {name}")
        method = method_for(self.task, name)
        if method.gives_way_to in self.entrants:  # it has little to add, unless that one is slow
            share = min(share, (self.free_seconds + 3 * self._needed) / (self.track.left or 1))
        self.bench.allow(share)
        try:
            self._admit(method, method.pilot(self.task, self.bench))
        except PilotFailed as failure:
            self.failed[name] = str(failure)
            self.is_out_of_reach |= isinstance(failure, OutOfReach)

    def _stop_hurrying(self) -> list[str]:
        """From here on pilots have their full size, and trials time optimised code.

        Gives the methods whose pilots have failed, and deserve another.
        """
        self.is_hurried = drafts.are_allowed = False
        self.bench.scale = self._usual_scale
        self._run_plain_parts()
        for entrant in self.entrants.values():
            entrant.start_again(self._first_trial_seconds(entrant))
        self.bench.retry_all()
        return list(self.failed)

    def _admit(self, method: Method[Any], proposal: Proposal) -> None:
        name = method.name
        self.failed.pop(name, None)
        self.passed_over.pop(name, None)
        entrant = Entrant(method, proposal, self.track, self.request, self.journal)
        entrant.start(self._first_trial_seconds(entrant))
        self.entrants[name] = entrant

    def _first_trial_seconds(self, entrant: Entrant) -> float:
        """Plain simulation is only a yardstick, and a rival need not run longer than the leader."""
        if entrant.method.name == "crude":
            return min(self.trial_seconds / 8, self.free_seconds / 4)
        return min(self.trial_seconds, max(self._needed, self.trial_seconds / 8))

    def _search(self) -> None:
        track, began = self.track, self.track.spent
        reserve = 0.35 * (track.left + track.spent if self._can_check else track.left)
        while track.left > reserve:
            worthwhile = self.free_seconds / 4 + self._needed / 2
            if worthwhile < max(track.spent - began, _LEAST_SEARCH):
                return
            hopeful = [one for one in self._ranked if self._is_close(one) and one.can_improve]
            if not hopeful:
                return
            # The leader gets two trials to each of a rival's.
            entrant = min(hopeful, key=lambda one: len(one.tried) / (1 + (one is hopeful[0])))
            self.journal.activity(
                f"searching {entrant.method.name}, trial {len(entrant.tried) + 1}"
            )
            entrant.search(min(self.trial_seconds, max(self._needed / 8, self.trial_seconds / 8)))

    def _is_close(self, entrant: Entrant, factor: float | None = None) -> bool:
        leader = self._ranked[0]
        if entrant is leader or not leader.merit:
            return True
        if entrant.doubts and not leader.doubts:
            return False
        factor = factor or (_HOPELESS if len(entrant.tried) < 5 else _BEHIND)
        return entrant.hope * factor > leader.merit

    def _run_off(self) -> None:
        leader, *rest = self._ranked
        rivals = [one for one in rest if one.merit and self._is_close(one, 2.0)]
        finalists = [leader, *sorted(rivals, key=lambda one: -one.hope)][:_MOST_FINALISTS]
        for index, entrant in enumerate(finalists):
            # Once the leader's figure is sure, a rival has less room to hope.
            if not index or self._is_close(entrant, 1.5):
                self._final(entrant, 0.7 / (len(finalists) - index), len(finalists))

    def _final(self, entrant: Entrant, share: float, finalists: int = 1) -> None:
        self.journal.activity(f"run-off of {entrant.method.name}")
        candidates = entrant.finalists
        seconds = min(share * self.track.left, (self.free_seconds + self._needed / finalists) / 2)
        if not entrant.merit and entrant.method.name not in self.request.methods:
            seconds = min(seconds, 8 * self.trial_seconds)
        if self._lanes_repay:
            candidates = [entrant.in_lanes(candidate) for candidate in candidates]
        for candidate in candidates:
            entrant.run_final(candidate, max(seconds / len(candidates), self.trial_seconds / 4))

    def _checked(self) -> list[Entrant]:
        """Those fit to be stored: the leader is examined, until one passes or none is left."""
        examiner = Examiner(self.track, self.entrants)
        while (leader := self._ranked[0]) not in self.findings:
            if not leader.finals:
                self._final(leader, 0.5)
            elif self.request.is_rough:
                self.findings[leader] = Findings()
            elif leader.merit and not leader.doubts and self.task.settled is None:
                self.journal.activity(f"checking {leader.method.name}")
                findings = examiner.examine(leader)
                if findings.wants_budget and self.is_hurried:
                    examiner = Examiner(self.track, self.entrants)
                    self._heat([*self._stop_hurrying(), *self.passed_over])
                    continue
                self.findings[leader] = findings
                if findings.doubt:
                    leader.doubts += (findings.doubt,)
                    self._reopen(findings.rival)
            else:
                self.findings[leader] = examiner.unexamined(leader)
        return [entrant for entrant in self._ranked if entrant in self.findings]

    def _reopen(self, rival: Witness | None) -> None:
        """Let in the witness that beat the leader, and the methods passed over for it."""
        if self.request.stored:
            return
        if (
            rival
            and rival.proposal
            and rival.method.name in self.names
            and not self.request.options
        ):
            self._admit(rival.method, rival.proposal)
        if (passed_over := list(self.passed_over)) and self.track.left:
            self._heat(passed_over)

    @property
    def verdicts(self) -> dict[str, str]:
        """Of the methods that are not in the race."""
        failed = {name: f"dropped: {why}" for name, why in self.failed.items()}
        return failed | {name: f"not tried: {why}" for name, why in self.passed_over.items()}

    def _outcome(self, stored: list[Entrant]) -> Outcome:
        track = self.track
        crude = self.entrants["crude"].best.tally if "crude" in self.entrants else self._plain_run()
        winners = [one for one in stored if one.merit] or stored[:1]
        plans = [self._plan(one, crude) for one in winners]
        warnings = [*plans[0].doubts, *self.findings[winners[0]].notes]
        standings = [standing(entrant, winners[0]) for entrant in self._ranked]
        standings += [Standing(name, verdict) for name, verdict in self.verdicts.items()]
        trials = sum(len(one.tried) + len(one.finals) for one in self.entrants.values())
        seconds = cpu_clock() - self.started + track.remote_seconds
        return Outcome(plans, standings, trials, track.meter.steps, seconds, warnings)

    def _plan(self, entrant: Entrant, crude: Tally) -> Plan:
        findings = self.findings[entrant]
        doubts = entrant.doubts or ((findings.doubt,) if findings.doubt else ())
        plan = make_plan(self.track, replace(entrant.best, doubts=doubts), crude)
        wants_budget = findings.wants_budget or plan.estimate is None
        return replace(
            plan,
            confirmed_by=findings.confirmed_by,
            wants_budget=wants_budget,
            is_provisional=self.request.is_awaited and bool(self.passed_over),
        )

    def _plain_run(self) -> Tally:
        """A glance at plain simulation, to say how long it would have taken."""
        self.bench.allow(0.2)
        proposal = method_for(self.task, "crude").pilot(self.task, self.bench)
        return self.track.run(proposal.build({}), self.trial_seconds / 20, 100)

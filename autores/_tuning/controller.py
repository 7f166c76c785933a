"""The tuner: pilots, a search, a run-off on fresh streams, and cross-checks, in that order."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from autores._engine.budget import Meter, cpu_clock
from autores._engine.drafts import drafts
from autores._engine.ledger import OutOfCalls
from autores._engine.pilots import OutOfReach, PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._engine.threads import on_cores
from autores._errors import InputError, TooRare
from autores._measures.base import Measure
from autores._measures.path_task import PathTask
from autores._methods import method_for
from autores._methods.base import Method, Proposal
from autores._running.plan import Plan
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning.checks import Examiner, Findings
from autores._tuning.checks.blind_spots import outdated
from autores._tuning.checks.witnesses import WITNESS_HITS, Witness
from autores._tuning.method_search import MethodSearch, standing
from autores._tuning.planning import PLAIN, Z, make_plan, standing_merit
from autores._tuning.races import Aside, Piece
from autores._tuning.records import Journal, Outcome, Request, Standing
from autores._tuning.requests import check_request, checked_options, serving
from autores._tuning.schedule import LATE_FINAL_SHARE, PILOT_SHARE, RUN_OFF_SHARE, Schedule
from autores._tuning.terms import OtherTerms
from autores._tuning.trials import TrialRunner

__all__ = ["check_request", "tune"]

_TUNING = 0  # keeps these streams apart from production's
# A method is given up if it is so many times behind the leader: after its pilot's few trials, after
# a search, on entering the run-off, and once the leader's own figure is sure.
_HOPELESS, _BEHIND, _FINALIST, _LAST_HOPE = 10.0, 2.5, 2.0, 1.5
_FEW_TRIALS = 5
_MOST_FINALISTS = 3
_GLANCE_HITS = 100  # effective, for a yardstick
_GLANCE_SHARE = 0.2  # of the time left
_REFUTED = 1e-12  # the factor on its merit that puts a plan behind those that are only unconfirmed
_UNCHECKED = (
    "The tuning ran out of calls before its leader was checked. Give a larger --max-calls or "
    "--budget."
)


def tune(study: Study, request: Request, journal: Journal, workers: Workers) -> Outcome:
    race = _Race(study, request, journal, workers)
    cores = request.cores if race.is_timed_natively else 1
    with on_cores(cores), drafts.allowed(race.schedule.is_hurried or request.budget.in_steps):
        try:
            return race.run()
        except OutOfCalls:
            return race.cut_short()


class _Race:
    def __init__(self, study: Study, request: Request, journal: Journal, workers: Workers) -> None:
        self.started, self.journal = cpu_clock(), journal
        meter = Meter(request.budget)
        journal.activity("looking at the model")
        decomposition = request.stored.decomposition if request.stored else request.decomposition
        if decomposition is None:
            decomposition = study._measure.decompose(
                request.seed, any_kind=not request.methods and not request.options
            )
        self.task = task = study._measure.tasks(decomposition)[0]
        self.names = serving(task, request.methods)
        options = checked_options(task, self.names if request.methods else [], request.options)
        if task.settled is not None:  # nothing is random, so every method comes to the same
            self.names, options = ["crude"], {}
        self.request = replace(request, options=options)
        seeds = np.random.SeedSequence(request.seed, spawn_key=(_TUNING,))
        self.context = PilotContext(
            meter, seeds, task.step_seconds, options, journal.stage, request.precision
        )
        self.runner = TrialRunner(study, decomposition, self.context, workers)
        self.schedule = Schedule(request, self.runner, self.is_timed_natively, self._needed)
        self.terms = OtherTerms(self.runner, None if request.stored else self._race_aside)
        self.searches: dict[str, MethodSearch] = {}
        self.passed_over: dict[str, str] = {}  # each method that was not tried, and why
        self.failed: dict[str, str] = {}  # the same for those whose pilots failed
        self.is_out_of_reach = False
        self.findings: dict[MethodSearch, Findings] = {}

    def run(self) -> Outcome:
        self.terms.run(self.schedule.usual_trial)
        if any(tally.cut_off for tally in self.runner.others):  # no method makes up for that
            self.names = ["crude"]
        if stored := self.request.stored:
            config = stored.parts[0].config
            proposal = Proposal(lambda _: config, starts=[stored.parameters])
            self._admit(method_for(self.task, config.method), proposal)
            self.searches[config.method].doubts += outdated(self.task, config)
        else:
            self._heat(self.names)
        return self._outcome(self._checked())

    def _race_aside(self, measure: Measure, seconds: float) -> Plan:
        request, meter = self.request, self.runner.meter
        amount = seconds / (self.context.step_seconds if request.budget.in_steps else 1)
        seed = int(self.context.seed().generate_state(1)[0])
        own = Request(replace(request.budget, amount=amount), seed, precision=request.precision)
        own, piece = replace(own, is_awaited=request.is_awaited), Piece(measure)
        outcome = tune(piece, own, Aside(self.journal, "another term"), Workers(piece))
        meter.steps += outcome.steps
        return outcome.plans[0]

    def cut_short(self) -> Outcome:
        """The leader as it stands when the cap on calls is reached."""
        if not self.searches:
            raise OutOfCalls
        leader = self._ranked[0]
        self.findings.setdefault(leader, Findings(doubt=_UNCHECKED, wants_budget=True))
        return self._outcome([leader])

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
        if self.schedule.has_hurried_in_vain:
            self._pilots(self._stop_hurrying())
        self._search()
        self._run_off()

    @property
    def _ranked(self) -> list[MethodSearch]:
        """The best first; any in doubt after all that are not."""
        return sorted(
            self.searches.values(),
            key=lambda one: -standing_merit(self.runner, replace(one.best, doubts=one.doubts)),
        )

    def _needed(self) -> float:
        """The seconds in which the leader would reach the precision asked for."""
        sound = [search.merit for search in self.searches.values() if not search.doubts]
        return (Z / self.request.precision) ** 2 / max([*sound, 1e-300])

    def _pilots(self, names: list[str]) -> None:
        waiting = list(names)
        while waiting:
            if self.schedule.has_hurried_too_long:
                waiting = [*self._stop_hurrying(), *waiting]
            self.passed_over.pop(name := waiting.pop(0), None)
            if why := self._ruled_out(name) or self.schedule.against_a_pilot(bool(self.searches)):
                self.passed_over[name] = why
            elif surer := self._surer_than(name, waiting):
                waiting = [surer, name, *(other for other in waiting if other != surer)]
            else:
                self._enter(name, is_last=not waiting)
        if not self.searches and not self.schedule.is_hurried:
            causes = "; ".join(f"{name}: {verdict}" for name, verdict in self.verdicts.items())
            refusal = TooRare if self.is_out_of_reach else InputError
            raise refusal(f"{causes}. Give a larger budget or a score, or leave out --method.")

    def _ruled_out(self, name: str) -> str | None:
        """A method whose result would be in doubt need not race against a sound one."""
        if not self.schedule.has_leader or self._ranked[0].best.tally.effective_hits < WITNESS_HITS:
            return None
        return method_for(self.task, name).caution(self.task, self._ranked[0].best.tally.mean)

    def _surer_than(self, name: str, waiting: list[str]) -> str | None:
        if (other := method_for(self.task, name).gives_way_to) is None or other not in waiting:
            return None
        self.context.allow(PILOT_SHARE)
        return other if method_for(self.task, other).is_sure(self.task, self.context) else None

    def _enter(self, name: str, is_last: bool) -> None:
        self.journal.activity(f"pilot of {name}")
        method = method_for(self.task, name)
        self.context.allow(self.schedule.pilot_share(is_last, method.gives_way_to in self.searches))
        try:
            self._admit(method, method.pilot(self.task, self.context))
        except PilotFailed as failure:
            self.failed[name] = str(failure)
            self.is_out_of_reach |= isinstance(failure, OutOfReach)

    def _stop_hurrying(self) -> list[str]:
        """From here on pilots have their full size, and trials time optimised code.

        Gives the methods whose pilots have failed, and deserve another.
        """
        self.schedule.stop_hurrying()
        drafts.are_allowed = False
        self.terms.run(self.schedule.usual_trial)
        for search in self.searches.values():
            search.start_again(self.schedule.first_trial(search.method.name == PLAIN.method))
        self.context.retry_all()
        return list(self.failed)

    def _admit(self, method: Method[Any], proposal: Proposal) -> None:
        name = method.name
        self.failed.pop(name, None)
        self.passed_over.pop(name, None)
        search = MethodSearch(method, proposal, self.runner, self.request, self.journal)
        search.start(seconds := self.schedule.first_trial(name == PLAIN.method))
        self.searches[name] = search
        if self._is_close(search):
            search.extend_best(seconds)

    def _search(self) -> None:
        runner, began, reserve = self.runner, self.runner.spent, self.schedule.reserve()
        while runner.left > reserve and self.schedule.search_repays(runner.spent - began):
            hopeful = [one for one in self._ranked if self._is_close(one) and one.can_improve]
            if not hopeful:
                return
            # The leader gets two trials to each of a rival's.
            search = min(hopeful, key=lambda one: len(one.tried) / (1 + (one is hopeful[0])))
            self.journal.activity(f"searching {search.method.name}, trial {len(search.tried) + 1}")
            search.try_next(self.schedule.search_trial)

    def _is_close(self, search: MethodSearch, factor: float | None = None) -> bool:
        leader = self._ranked[0]
        if search is leader or not leader.merit:
            return True
        if search.doubts and not leader.doubts:
            return False
        factor = factor or (_HOPELESS if len(search.tried) < _FEW_TRIALS else _BEHIND)
        return search.hope * factor > leader.merit

    def _run_off(self) -> None:
        leader, *rest = self._ranked
        rivals = [one for one in rest if one.merit and self._is_close(one, _FINALIST)]
        finalists = [leader, *sorted(rivals, key=lambda one: -one.hope)][:_MOST_FINALISTS]
        for index, search in enumerate(finalists):
            if not index or self._is_close(search, _LAST_HOPE):
                self._final(search, RUN_OFF_SHARE / (len(finalists) - index), len(finalists))

    def _final(self, search: MethodSearch, share: float, finalists: int = 1) -> None:
        self.journal.activity(f"run-off of {search.method.name}")
        candidates = search.finalists
        is_hopeless = not search.merit and search.method.name not in self.request.methods
        seconds = self.schedule.final(share, finalists, len(candidates), is_hopeless)
        for candidate in candidates:
            search.run_final(candidate, seconds, self.schedule.lanes_repay)

    def _checked(self) -> list[MethodSearch]:
        """Those fit to be stored: the leader is examined, until one passes or none is left."""
        if self.schedule.is_too_late_to_hurry_checks:
            self._stop_hurrying()
        examiner = Examiner(self.runner, self.searches)
        while (leader := self._ranked[0]) not in self.findings:
            if not leader.finals:
                self._final(leader, LATE_FINAL_SHARE)
            elif self.request.is_rough:
                self.findings[leader] = Findings()
            elif leader.merit and not leader.doubts and self.task.settled is None:
                self.journal.activity(f"checking {leader.method.name}")
                findings = examiner.examine(leader)
                if findings.wants_budget and self.schedule.is_hurried:
                    examiner = Examiner(self.runner, self.searches)
                    self._heat([*self._stop_hurrying(), *self.passed_over])
                    continue
                self.findings[leader] = findings
                if findings.doubt:
                    leader.doubts += (findings.doubt,)
                    self._reopen(findings.rival)
            else:
                self.findings[leader] = examiner.unexamined(leader)
        examined = [search for search in self._ranked if search in self.findings]
        return sorted(examined, key=lambda one: self.findings[one].refutes)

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
        if (passed_over := list(self.passed_over)) and self.runner.left:
            self._heat(passed_over)

    @property
    def verdicts(self) -> dict[str, str]:
        """Of the methods that are not in the race."""
        failed = {name: f"dropped: {why}" for name, why in self.failed.items()}
        return failed | {name: f"not tried: {why}" for name, why in self.passed_over.items()}

    def _outcome(self, stored: list[MethodSearch]) -> Outcome:
        runner = self.runner
        crude = self.searches["crude"].best.tally if "crude" in self.searches else self._plain_run()
        winners = [one for one in stored if one.merit] or stored[:1]
        plans = [self._plan(one, crude) for one in winners]
        notes = [*self.findings[winners[0]].notes, *runner.decomposition.get("notes", ())]
        warnings = [*plans[0].doubts, *notes]
        standings = [standing(search, winners[0]) for search in self._ranked]
        standings += [Standing(name, verdict) for name, verdict in self.verdicts.items()]
        trials = sum(len(one.tried) + len(one.finals) for one in self.searches.values())
        seconds = cpu_clock() - self.started + runner.remote_seconds
        return Outcome(plans, standings, trials, runner.meter.steps, seconds, warnings)

    def _plan(self, search: MethodSearch, crude: Tally | None) -> Plan:
        findings = self.findings[search]
        doubts = search.doubts or ((findings.doubt,) if findings.doubt else ())
        plan = make_plan(self.runner, replace(search.best, doubts=doubts), crude)
        wants_budget = findings.wants_budget or self.terms.wants_budget or plan.estimate is None
        return replace(
            plan,
            merit=plan.merit * (_REFUTED if findings.refutes else 1),
            doubts=(*plan.doubts, *self.terms.doubts),
            confirmed_by=findings.confirmed_by,
            wants_budget=wants_budget,
            is_provisional=self.schedule.is_hurried
            or (self.request.is_awaited and bool(self.passed_over)),
        )

    def _plain_run(self) -> Tally | None:
        """A glance at plain simulation, to say how long it would have taken."""
        self.context.allow(_GLANCE_SHARE)
        with suppress(OutOfCalls):
            proposal = method_for(self.task, "crude").pilot(self.task, self.context)
            return self.runner.run(proposal.build({}), self.schedule.glance, _GLANCE_HITS)
        return None

"""Find runs that do not share a leader's blind spot: among its rivals, or from new pilots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from autores._engine.pilots import PilotFailed
from autores._engine.tally import Tally
from autores._guides import GUIDES
from autores._measures.path_task import PathTask
from autores._methods import method_for, obstacles
from autores._methods.base import Configuration, Method, Proposal
from autores._methods.static.cross_entropy import StaticCrossEntropy
from autores._tuning.checks.blind_spots import SCORE, is_opaque, reliance, score_hides_nothing
from autores._tuning.checks.references import Reading
from autores._tuning.method_search import MethodSearch
from autores._tuning.trials import BELIEVABLE_HITS, TrialRunner

WITNESS_HITS = 400  # effective: an error of 5%
_FEWEST_HITS = 80  # that a witness must be on course for, or its time is better spent on another
_FEWEST_GROUPS = 20  # from which an error can be told
TOLERATED = 0.02  # a shortfall, beyond what chance explains
_SHARP_HITS = 12_000  # effective: an error below 1%
_TO_SPARE = 1.3  # times the forecast for those; a run's last call would else overshoot severalfold
# The shares of the time left in which a witness runs on, while it is promising but undecided.
_ROUNDS = (0.1, 0.15, 0.2, 0.2, 0.2)
# Methods to pilot for the purpose, each with any guide to pin. The cheap and the sure come first.
_CALLED_ON: list[tuple[str, str | None]] = [
    ("gates", None),
    ("tilting", None),
    ("hastening", None),
    ("design-points", None),
    ("cross-entropy", None),
    ("restart", "paced"),
    ("restart", "score"),
    ("branching", "cells"),
    ("unrolled", None),
    ("subset", None),
    ("conditional", None),
    ("failure-biasing", None),
    ("guided", "fitted"),
    ("branching", "score"),
]
# These find their own ways to the target, so a second search from scratch is a check.
_EXPLORING = ("fitted", "cells", "unrolled")
_RELEARNING = 0.85  # the share of the time left that this may take: little else could serve


@dataclass
class Witness:
    method: Method[Any]
    config: Configuration
    tally: Tally = field(default_factory=Tally)
    proposal: Proposal | None = None  # of a pilot that was run for the purpose
    is_spent: bool = False  # it has had its time, and got too few hits

    @property
    def guide(self) -> str | None:
        return self.config.settings.get("guide")

    @property
    def hits(self) -> float:
        """As many plain hits as its error is worth: a sample may be the mean of many paths."""
        hits = self.tally.effective_hits
        return (
            max(hits, max(self.tally.relative_error, 1e-6) ** -2)
            if hits >= _FEWEST_GROUPS
            else hits
        )

    @property
    def reading(self) -> Reading:
        return Reading.of(self.method.name, self.tally)


class Witnesses:
    def __init__(self, runner: TrialRunner, searches: Mapping[str, MethodSearch]) -> None:
        self._runner, self._task, self._searches = runner, runner.tasks[0], searches
        self._rivals: dict[MethodSearch, Witness] = {}
        self._piloted: dict[tuple[str, str | None], Witness | None] = {}

    def at_hand(self, leader: MethodSearch, relies_on: str) -> list[Reading]:
        known = self._known(leader, relies_on)
        ample = [one for one in known if one.hits >= WITNESS_HITS]
        # Runs that rely on the same thing are one check, and the most efficient stands for it.
        distinct = {reliance(one.method, one.guide): one.reading for one in reversed(ample)}
        return list(reversed(distinct.values()))

    def called(self, leader: MethodSearch, relies_on: str) -> Iterator[Reading]:
        """Run one witness after another while the allowance lasts, with a reading now and then."""
        for witness in self._candidates(leader, relies_on):
            if witness.is_spent or self._falls_short(witness):
                continue
            seconds = self.seconds_left
            for done, share in enumerate(_ROUNDS, 1):
                wanted = max(WITNESS_HITS, witness.tally.effective_hits)
                tally = self._run_on(witness, share * seconds, wanted)
                is_slow = witness.hits < _FEWEST_HITS * sum(_ROUNDS[:done])
                if tally.cut_off or is_slow or self._falls_short(witness):
                    witness.is_spent = True
                    break
                if witness.hits >= WITNESS_HITS or done > len(_ROUNDS) / 2:
                    yield witness.reading
            if not self.seconds_left:
                return

    def sharpened(self, leader: MethodSearch, relies_on: str, seconds: float) -> Reading | None:
        """The best witness run on until it is sharp, if that takes no longer than this."""
        for witness in self._known(leader, relies_on)[:1]:
            hits = witness.hits
            growth = _SHARP_HITS / hits - 1
            needed = growth * self._runner.cost(witness.tally)
            if hits >= BELIEVABLE_HITS and needed < seconds:
                if needed > 0:
                    wanted = growth * witness.tally.effective_hits
                    self._run_on(witness, min(_TO_SPARE * needed, seconds), wanted)
                return witness.reading
        return None

    def _falls_short(self, witness: Witness) -> bool:
        """One that misses much of the event can confirm nothing. A rough one may yet catch up."""
        allowed = TOLERATED if witness.hits >= WITNESS_HITS else math.log(2)
        return bool(witness.tally.hits) and self._runner.shortfall(witness.tally) > allowed

    def _run_on(self, witness: Witness, seconds: float, hits: float) -> Tally:
        runner = self._runner
        witness.tally = tally = witness.tally + runner.run(witness.config, seconds, hits)
        runner.observe_run(tally)
        for search, rival in self._rivals.items():
            if rival is witness:
                search.adopt(witness.config, tally)
        figures = {"estimate": runner.value(tally), "relative_error": tally.relative_error}
        runner.context.stage("witness", of=witness.method.name, **figures)
        return tally

    def highest(self) -> Witness | None:
        """Of the believable ones that were piloted for the purpose."""
        piloted = [one for one in self._piloted.values() if one]
        believable = [one for one in piloted if one.tally.effective_hits >= BELIEVABLE_HITS]
        return max(believable, key=lambda one: one.tally.log_mean, default=None)

    @property
    def seconds_left(self) -> float:
        return self._runner.context.steps_left * self._runner.context.step_seconds

    def _candidates(self, leader: MethodSearch, relies_on: str) -> Iterator[Witness]:
        context, method, config = self._runner.context, leader.method, leader.best.config
        known = self._known(leader, relies_on)
        affordable = self.seconds_left / 2
        quick = [
            w for w in known if w.hits * affordable >= WITNESS_HITS * self._runner.cost(w.tally)
        ]
        yield from quick
        with suppress(PilotFailed):
            for other in method.second_opinions(self._task, config, context):
                yield Witness(method_for(self._task, other.method), other)
        yield from known[len(quick) :]
        if relies_on in _EXPLORING:
            yield from self._relearned(method, relies_on)
        reasons = obstacles(self._task)
        for name, guide in _CALLED_ON:
            if reasons.get(name, "") is not None or (name, guide) in self._piloted:
                continue
            called = method_for(self._task, name)
            has_raced = name in self._searches and guide in (None, self._guide_of(name))
            if not has_raced and self._is_independent(called, guide, leader, relies_on):
                self._piloted[name, guide] = witness = self._pilot(called, guide)
                yield from [witness] if witness else []
        if isinstance(method, StaticCrossEntropy):  # for more regions than subset can follow
            yield from self._relearned(method, relies_on)

    def _relearned(self, method: Method[Any], relies_on: str) -> list[Witness]:
        with self._runner.context.afresh():
            witness = self._pilot(method, relies_on if relies_on in GUIDES else None, _RELEARNING)
        return [witness] if witness else []

    def _guide_of(self, name: str) -> str | None:
        return self._searches[name].best.config.settings.get("guide")

    def _known(self, leader: MethodSearch, relies_on: str) -> list[Witness]:
        """Those that have had hits, the most efficient first."""
        for search in self._searches.values():
            if search not in self._rivals and search is not leader:
                self._rivals[search] = Witness(search.method, search.best.config, search.best.tally)
        known = [one for one in (*self._rivals.values(), *self._piloted.values()) if one]
        return sorted(
            (
                one
                for one in known
                if one.tally.hits
                and not one.tally.cut_off
                and self._is_independent(one.method, one.guide, leader, relies_on)
            ),
            key=lambda one: -one.hits / self._runner.cost(one.tally),
        )

    def _is_independent(
        self, method: Method[Any], guide: str | None, leader: MethodSearch, relies_on: str
    ) -> bool:
        if reliance(method, guide) != relies_on:
            return True
        if relies_on != SCORE or method is leader.method:
            return False
        # Two kinds of splitting are too alike, unless there is nothing else.
        differs = method.changes_law or leader.method.changes_law
        return is_opaque(self._task) or (differs and score_hides_nothing(self._task))

    def _pilot(self, method: Method[Any], guide: str | None, share: float = 0.6) -> Witness | None:
        task, context = self._task, self._runner.context
        if guide and not (isinstance(task, PathTask) and guide in GUIDES):
            return None
        context.retry(f"guide {guide}", f"survey {guide}")
        with (
            suppress(PilotFailed),
            context.pinning({"guide": guide} if guide else {}),
            context.portion(share),
        ):
            proposal = method.pilot(task, context)
            return Witness(method, proposal.build(proposal.starts[0]), proposal=proposal)
        return None

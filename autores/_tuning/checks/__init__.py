"""Cross-checks of a leader, which may be fast only because it misses part of the event.

A leader is confirmed by positive evidence alone: a value that agrees with its own, got in a way
that does not share its blind spot. A check that could not be finished has not been passed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from autores._engine.pilots import Inconclusive
from autores._engine.tally import Tally
from autores._methods.paths.importance import ImportanceSampling
from autores._running.plan import Confirmation
from autores._tuning.checks.blind_spots import (
    has_unread_reward,
    is_opaque,
    reliance,
    score_hides_nothing,
)
from autores._tuning.checks.lone_draws import by_lone_draws
from autores._tuning.checks.references import Reading, references
from autores._tuning.checks.witnesses import TOLERATED, Witness, Witnesses
from autores._tuning.method_search import MethodSearch
from autores._tuning.trials import TrialRunner

# The first leader's checks may take this share of the budget, though the race has left less.
_FIRST_SHARE, _LATER_SHARE = 0.6, 0.1
_LONE_DRAWS_SHARE = 0.2  # of the checks
_AGREEING = 3.5  # standard errors within which two values agree
_EXCLUDED = 1.3  # a check must rule out that the value is this many times the leader's
_ROUGHEST = 0.15  # a relative error beyond which the error is itself a guess
_SHARP = 0.01  # a relative error so small that it shows whatever an audit would
_QUICK = 0.3  # seconds, for a look that need not be finished
_LOST_WAYS = (
    "An independent check found the event more likely than {method} does, so it misses some ways "
    "there. Tune for longer, or name another method."
)
_LOST_REWARD = (
    "An independent check found more than {method} does, which misses some rare large values. "
    "Estimate those as a study of their own, with a score that leads there, and add the results."
)
_ONLY_THE_SCORE = (
    "The state is an object that autores cannot look into, so every check followed your score. "
    "Make sure that no likely way to the target first leads away from it."
)


@dataclass(frozen=True)
class Findings:
    confirmed_by: tuple[Confirmation, ...] = ()
    doubt: str | None = None
    wants_budget: bool = False  # the doubt is for lack of evidence, not because of any
    notes: tuple[str, ...] = ()
    rival: Witness | None = None  # one that found more than the leader, and deserves to race

    @property
    def refutes(self) -> bool:
        return self.doubt is not None and not self.wants_budget


class Examiner:
    """Checks one leader after another. What it ran for one serves the next too."""

    def __init__(self, runner: TrialRunner, searches: Mapping[str, MethodSearch]) -> None:
        self._runner, self._witnesses = runner, Witnesses(runner, searches)
        self._references: list[Reading] | None = None
        self._has_tried_lone_draws = False

    def examine(self, leader: MethodSearch) -> Findings:
        runner, best = self._runner, leader.best
        share = _FIRST_SHARE if self._references is None else _LATER_SHARE
        runner.context.allow(1.0, at_least=share)
        if has_unread_reward(task := runner.tasks[0]):  # even plain runs can miss its large values
            self._referred()
        relies_on = reliance(leader.method, best.config.settings.get("guide"))
        if relies_on and not self._has_tried_lone_draws:
            self._has_tried_lone_draws = True
            with runner.context.portion(_LONE_DRAWS_SHARE):
                runner.observe_run(by_lone_draws(task, best.tally.mean, runner.context))
        readings = self._evidence(leader, relies_on)
        findings = Findings()
        # Once it is refuted, an audit is only worth having if it is quick to name the cause.
        if runner.shortfall(best.tally) <= TOLERATED or not leader.method.changes_law:
            findings, readings = self._audited(leader, relies_on, readings)
        if runner.shortfall(best.tally) > TOLERATED:
            lost = _LOST_REWARD if has_unread_reward(task) else _LOST_WAYS
            doubt = findings.doubt if not findings.wants_budget else None
            doubt = doubt or lost.format(method=leader.method.name)
            return Findings(doubt=doubt, rival=self._witnesses.highest())
        if findings.doubt or relies_on is None:
            return findings
        if not readings:
            return _unconfirmed(
                f"No independent check could confirm {leader.method.name}, so it may miss a way "
                "to the target."
            )
        notes = (_ONLY_THE_SCORE,) if is_opaque(task) and not _is_plain(readings) else ()
        return replace(findings, confirmed_by=tuple(map(self._whole, readings)), notes=notes)

    def unexamined(self, leader: MethodSearch) -> Findings:
        """For one that has no estimate to check, or is in doubt already."""
        if leader.doubts or reliance(leader.method, None) is None:
            return Findings()
        return _unconfirmed(f"{leader.method.name} had no hit in tuning, so it was not checked.")

    def _referred(self) -> list[Reading]:
        runner = self._runner
        if self._references is None:
            with runner.context.portion(0.3), runner.context.pinning({}):
                self._references = list(references(runner.tasks[0], runner.context))
            for reading in self._references:
                runner.observe(reading.mean, reading.relative_error)
        return self._references

    def _evidence(self, leader: MethodSearch, relies_on: str | None) -> list[Reading]:
        """The checks that agree with it: all that are at hand, or else the first to be found."""
        if relies_on is None:
            return []
        runner, tally = self._runner, leader.best.tally
        at_hand = [*self._referred(), *self._witnesses.at_hand(leader, relies_on)]
        if agreeing := [reading for reading in at_hand if _confirms(reading, tally)]:
            return agreeing
        if runner.shortfall(tally) <= TOLERATED:
            for reading in self._witnesses.called(leader, relies_on):
                if runner.shortfall(tally) > TOLERATED:
                    break
                if _confirms(reading, tally):
                    return [reading]
        return []

    def _audited(
        self, leader: MethodSearch, relies_on: str | None, readings: list[Reading]
    ) -> tuple[Findings, list[Reading]]:
        """Look for a small part that it misses. A sharp reading would show that too."""
        runner, best, task = self._runner, leader.best, self._runner.tasks[0]
        runner.context.allow(0.5, at_least=_LATER_SHARE)
        allowed = self._witnesses.seconds_left
        if readings and leader.method.has_bounded_weights(task, best.config):
            return Findings(), readings
        if isinstance(leader.method, ImportanceSampling):
            readings = self._sharpened(leader, relies_on, readings, _QUICK)
            if _is_sharp(readings) and score_hides_nothing(task):
                return Findings(), readings  # a walk has no second way for a tilt to miss
        try:
            with runner.context.portion(
                min(_QUICK / (allowed or 1), 1) if _is_sharp(readings) else 1
            ):
                doubt = leader.method.audit(task, best.config, best.tally, runner.context)
        except Inconclusive as cause:
            readings = self._sharpened(leader, relies_on, readings, allowed)
            if not _is_sharp(readings):
                return _unconfirmed(
                    f"{leader.method.name} may miss part of the event: {cause}."
                ), []
            doubt = None
        return Findings(doubt=doubt), readings

    def _sharpened(
        self, leader: MethodSearch, relies_on: str | None, readings: list[Reading], seconds: float
    ) -> list[Reading]:
        if not readings or not relies_on or _is_sharp(readings):
            return readings
        if not (sharp := self._witnesses.sharpened(leader, relies_on, seconds)):
            return readings
        others = [reading for reading in readings if reading.method != sharp.method]
        return [sharp, *others] if _confirms(sharp, leader.best.tally) else []

    def _whole(self, reading: Reading) -> Confirmation:
        """From the tuned task to the measure."""
        value, error = self._runner.measured(reading.mean, reading.relative_error)
        return Confirmation(reading.method, value, abs(value) * error)


def _confirms(reading: Reading, leader: Tally) -> bool:
    if reading.is_bound or not reading.relative_error <= _ROUGHEST:
        return False
    ratio, own = reading.mean / leader.mean, min(leader.relative_error, 1.0)
    error = math.hypot(reading.relative_error * ratio, own * max(ratio, 1))
    agrees = abs(ratio - 1) <= _AGREEING * error + TOLERATED / 4
    return agrees and ratio * (1 + 2 * reading.relative_error) <= _EXCLUDED * (1 + 2 * own)


def _is_sharp(readings: list[Reading]) -> bool:
    return any(reading.relative_error <= _SHARP for reading in readings)


def _is_plain(readings: list[Reading]) -> bool:
    return any(reading.method == "crude" for reading in readings)


def _unconfirmed(cause: str) -> Findings:
    remedy = "Tune with a larger --budget, or compare with 'crude' at a nearer target."
    return Findings(doubt=f"{cause} {remedy}", wants_budget=True)

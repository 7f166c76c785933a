"""How a tuning divides its time.

Tuning is worth only what it saves in the production run. So most decisions turn on `needed`, the
seconds in which the leading method would reach the precision asked for. All figures are in
seconds unless they say otherwise.
"""

from __future__ import annotations

from collections.abc import Callable

from autores._running.production import PATIENCE_SECONDS
from autores._tuning.records import Request
from autores._tuning.trials import TrialRunner

# Time that need not repay itself: nobody who asks for a tuning minds a second, but whoever asks for
# a number minds all of it.
_FREE, _FREE_WHILE_AWAITED = 1.0, 0.05
_QUICK_ENOUGH = 30.0  # of production, which a user would sooner wait than tune
_LONG_ENOUGH_FOR_LANES = 0.6  # of production; compiling for them takes a third of that

# While a user waits and the problem may be easy, the tuner hurries: most of the wait is compiling.
_EASY = 0.5  # of tuning or of production, beyond which a problem is not
_HURRIED_TRIAL = 0.04
_HURRIED_SCALE = 0.15  # of pilots, against their usual size
_QUICKEST_PILOT = 0.25  # with its compiling

_PILOTS_REPAID = 3  # times `needed`; pilots beyond that cost more than a better method could save
# Shares of the time left. A pilot takes less where others follow, and a leader is at hand.
PILOT_SHARE, _MODEST_PILOT_SHARE = 0.6, 0.45
_CHECKS_SHARE = 0.35  # that the search leaves for the run-off and the checks
RUN_OFF_SHARE = 0.7  # for all the finalists together
LATE_FINAL_SHARE = 0.5  # for one that comes to lead only when another fails its checks

_TRIALS = 80  # that a budget should hold
_LONGEST_TRIAL, _LONGEST_TRIAL_STEPS = 0.4, 1e5  # whichever is more; longer ones rank no better
# Where steps are slow, a few trials that tell something beat many that do not.
_SLOW_STEP, _TELLING_STEPS, _SCARCE_TRIALS = 2e-6, 2e5, 8
_SHORTEST_TRIAL, _SHORTEST_FINAL, _GLANCE = 1 / 8, 1 / 4, 1 / 20  # of a usual trial
_HOPELESS_FINAL = 8  # usual trials, for a method that has had no hit
_SEARCH_TRIALS = 8  # that should fit in `needed`
_LEAST_SEARCH = 0.2  # a shorter one does not repay loading Optuna
_FREE_SEARCH, _REPAID = 1 / 4, 1 / 2  # of the free time; of `needed`, for a search or a run-off


class Schedule:
    def __init__(
        self, request: Request, runner: TrialRunner, may_hurry: bool, needed: Callable[[], float]
    ) -> None:
        self._request, self._runner, self._needed = request, runner, needed
        self._free = _FREE_WHILE_AWAITED if request.is_awaited else _FREE
        step = runner.context.step_seconds
        self._is_scarce = runner.left < _TRIALS * _TELLING_STEPS * step and step > _SLOW_STEP
        self.usual_trial = min(
            runner.left / _TRIALS, max(_LONGEST_TRIAL, _LONGEST_TRIAL_STEPS * step)
        )
        if self._is_scarce:
            self.usual_trial = min(_TELLING_STEPS * step, runner.left / _SCARCE_TRIALS)
        self.is_hurried = may_hurry and request.is_awaited and not request.stored
        self._usual_scale = runner.context.scale
        if self.is_hurried:
            runner.context.scale = min(self._usual_scale, _HURRIED_SCALE)

    def stop_hurrying(self) -> None:
        self.is_hurried, self._runner.context.scale = False, self._usual_scale

    @property
    def has_hurried_too_long(self) -> bool:
        return self.is_hurried and self._runner.spent > _EASY and not self._is_quick

    @property
    def is_too_late_to_hurry_checks(self) -> bool:
        """A leader that was slow to find will have witnesses that are slow to find too."""
        return self.is_hurried and self._runner.spent > 2 * _EASY

    @property
    def has_hurried_in_vain(self) -> bool:
        return self.is_hurried and self._needed() > _EASY

    @property
    def has_leader(self) -> bool:
        """Whether some method could reach the precision in a time that a user would wait."""
        return self._needed() < PATIENCE_SECONDS

    @property
    def lanes_repay(self) -> bool:
        """Whether the run may be long enough to repay compiling for vector registers."""
        if self._request.budget.in_steps or self._request.stored:  # the clock decides nothing there
            return False
        return not self._request.is_awaited or self._needed() > _LONG_ENOUGH_FOR_LANES

    @property
    def _is_quick(self) -> bool:
        return self.is_hurried and self._needed() < _QUICKEST_PILOT

    @property
    def _can_check(self) -> bool:
        """Whether checking the leader is a better use of time than looking for another."""
        return self._is_scarce or self._needed() < _QUICK_ENOUGH

    @property
    def _for_pilots(self) -> float:
        return self._free + _PILOTS_REPAID * self._needed()

    @property
    def _trial(self) -> float:
        return min(self.usual_trial, _HURRIED_TRIAL) if self.is_hurried else self.usual_trial

    def against_a_pilot(self, has_entrants: bool) -> str | None:
        """Why there is no time for another, as a clause."""
        runner = self._runner
        if self._is_quick or runner.spent > self._for_pilots:
            return f"the leader needs only {self._needed():.2g} s"
        if not runner.left and has_entrants:
            return "the budget was spent"
        if self.has_leader and runner.left < runner.spent and self._can_check:
            return "the rest of the budget is for checks"
        return None

    def pilot_share(self, is_last: bool, adds_little: bool) -> float:
        is_ample = self._needed() < self._runner.left and not self._is_scarce
        share = _MODEST_PILOT_SHARE if is_ample and not is_last else PILOT_SHARE
        return min(share, self._for_pilots / (self._runner.left or 1)) if adds_little else share

    def first_trial(self, is_plain: bool) -> float:
        """Plain simulation is only a yardstick, and a rival need not run longer than the leader."""
        shortest = _SHORTEST_TRIAL * self._trial
        if is_plain:
            return min(shortest, _FREE_SEARCH * self._free)
        return min(self._trial, max(self._needed(), shortest))

    @property
    def search_trial(self) -> float:
        return min(self._trial, max(self._needed() / _SEARCH_TRIALS, _SHORTEST_TRIAL * self._trial))

    @property
    def glance(self) -> float:
        return _GLANCE * self._trial

    def reserve(self) -> float:
        """What a search that starts now must leave."""
        return _CHECKS_SHARE * (self._runner.left + self._runner.spent * self._can_check)

    def search_repays(self, searched: float) -> bool:
        worthwhile = _FREE_SEARCH * self._free + _REPAID * self._needed()
        return worthwhile >= max(searched, _LEAST_SEARCH)

    def final(self, share: float, finalists: int, candidates: int, is_hopeless: bool) -> float:
        """For each candidate of one of the finalists."""
        seconds = min(
            share * self._runner.left, _REPAID * (self._free + self._needed() / finalists)
        )
        seconds = min(seconds, _HOPELESS_FINAL * self._trial) if is_hopeless else seconds
        return max(seconds / candidates, _SHORTEST_FINAL * self._trial)

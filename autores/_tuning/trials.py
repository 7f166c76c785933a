"""The track on which configurations are tried: timed runs on fresh streams, and what they show.

Everything here is in seconds. Under a budget in steps a step counts as the task's nominal time, so
that no decision depends on the clock.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autores._engine.budget import Meter, cpu_clock
from autores._engine.ledger import ledger
from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._engine.threads import at_once, shares
from autores._measures.base import Decomposition
from autores._methods import method_for
from autores._methods.base import Configuration
from autores._running.batches import MAX_SIZE, sample
from autores._running.guards import risks_a_flag
from autores._running.workers import Workers
from autores._study import Study

_SHORTEST = 0.01  # for a timing worth having
_GLANCE, _GLANCE_SAMPLES = 0.005, 20  # nominal seconds and samples, whichever end first
_IDLE_SAMPLES = 100  # without a step, before none is expected: roulette can end a root at once
_REAL_PATIENCE = 3  # times the nominal patience with one call, by the clock
_LONGEST_CALL = 0.25  # so that an interrupt is heard
_LEAST_VARIANCE = 1e-6  # relative; below it a run is over before it can gain from less
# A call is cut off at so many times its expected length, but gets a share of the time left, up to a
# second, since one sample may be long.
_OVERRUN, _PATIENCE_SHARE, _PATIENCE = 4, 1 / 8, 1.0
_GROWTH = 5  # of a call's size over all before it, until the cost of a sample is known
_NEARLY = 0.9  # of a trial's time, after which another call would be too short to matter
_LONG_CALL = 1 / 4  # of the longest, from which on a call's overheads are small
_SURELY, _CLEARLY = 4, 3  # standard errors: below a run's mean, and from there down to another's
_SELDOM = 1e-6  # the chance that a run with few hits is taken to show more than there is
_FEW_SAMPLES, _ROUGHEST = 10, 0.5  # so few understate their error by half; a relative error at most
# Relative errors of an efficiency: from timing alone, the most that earns a run, and the most.
_CLOCK_NOISE, _MOST_HOPE, _MOST_UNCERTAIN = 0.03, 0.3, 1.5
BELIEVABLE_HITS = 30
_FORGIVING_HITS = 300  # effective; with fewer, the largest sample is no outlier but the rule
_HEAVY_WEIGHTS = 1e-3  # the factor on the merit of a law whose weights seem to have no variance
# Of a trial's time, and of the time left: the most that it may run on to gather enough samples.
_LONGEST_EXTENSION, _EXTENSION_SHARE = 10, 1 / 6


@dataclass(frozen=True)
class Candidate:
    config: Configuration
    parameters: dict[str, Any]
    tally: Tally
    doubts: tuple[str, ...] = ()


class TrialRunner:
    def __init__(
        self, study: Study, decomposition: Decomposition, context: PilotContext, workers: Workers
    ) -> None:
        self.study, self.decomposition, self.context, self.workers = (
            study,
            decomposition,
            context,
            workers,
        )
        self.meter: Meter = context.meter
        self.tasks = study._measure.tasks(decomposition)
        self._unit = context.step_seconds if self.meter.budget.in_steps else 1.0
        self.others: list[Tally] = []  # of the tasks beyond the first
        self.other_configs: list[Configuration] = []
        self.remote_seconds = 0.0
        self._paces: dict[tuple[int, str, str | None], float] = {}
        # An unbiased estimate is seldom far too high, so the highest is the one to hold others to.
        self._at_least = -math.inf

    @property
    def spent(self) -> float:
        return self.meter.spent * self._unit

    @property
    def left(self) -> float:
        return self.meter.left * self._unit

    def cost(self, tally: Tally) -> float:
        seconds = tally.steps * self._unit if self.meter.budget.in_steps else tally.seconds
        return max(seconds, 1e-9 * tally.count)

    def run(self, config: Configuration, seconds: float, enough: float, part: int = 0) -> Tally:
        """Samples for about `seconds`, or until they hold `enough` effective hits."""
        patience = max(_OVERRUN * seconds, min(_PATIENCE_SHARE * self.left, _PATIENCE))
        max_steps = int(patience / self.context.step_seconds) + 100
        copies = self.workers.count if self.workers.remote else 1
        if not self.meter.budget.in_steps:
            max_steps = min(max_steps, self._steps_in(_REAL_PATIENCE * patience, config, part))
        total, size = Tally(), 1
        timings: list[tuple[int, float]] = []
        while True:
            # Steps may be far quicker than is nominal; the samples so far show how many to expect.
            allowed = max_steps + _OVERRUN * size * total.steps // max(total.count, 1)
            ledger().require(copies)
            if not ledger().is_exact:  # compiled steps are counted only afterwards
                allowed = int(min(allowed, ledger().steps_left / copies + 1))
            if self.workers.remote:
                seeds = [self.context.seed() for _ in range(copies)]
                calls = [(self.decomposition, part, config, seed, size, allowed) for seed in seeds]
                tallies = list(self.workers.map(sample, calls))
                ledger().calls += sum(tally.steps for tally in tallies) * ledger().is_exact
                self.remote_seconds += sum(tally.seconds for tally in tallies)
            else:
                tallies = [self._here(config, part, size, allowed, total)]
            total = sum(tallies, total)
            timings += [(tally.steps, tally.seconds) for tally in tallies]
            self.context.spend(sum(tally.steps for tally in tallies))
            spent = self.cost(total) / copies
            ample = total.effective_hits >= enough and spent >= min(_SHORTEST, seconds)
            is_idle = not total.steps and total.count >= _IDLE_SAMPLES
            is_over = spent >= _NEARLY * seconds and total.count > 1
            if total.cut_off or is_idle or ample or is_over:
                break
            affordable = min(seconds - spent, _LONGEST_CALL) * total.count / self.cost(total)
            size = int(np.clip(min(_GROWTH * total.count / copies, affordable), 1, MAX_SIZE))
        if total.steps:
            total = replace(total, seconds=_pace(timings) * total.steps)
            if (
                total.seconds > _SHORTEST
            ):  # the next configuration of this kind may be one that explodes
                self._paces[_kind(config, part)] = _pace(timings)
        if part == 0:
            self.observe_run(total)
        return total

    def extended(self, candidate: Candidate, seconds: float) -> Candidate:
        """With enough samples to be judged, where each is the mean of so many paths that a trial of
        this length holds only a few."""
        tally = candidate.tally
        wanted = BELIEVABLE_HITS - tally.effective_hits
        if wanted <= 0 or tally.cut_off or 2 * tally.hits <= tally.count or not tally.steps:
            return candidate
        needed = self.cost(tally) * wanted / tally.effective_hits
        if needed > min(_LONGEST_EXTENSION * seconds, _EXTENSION_SHARE * self.left):
            return candidate
        tally += self.run(candidate.config, needed, wanted)
        self.observe_run(tally)
        return replace(candidate, tally=tally)

    def _here(
        self, config: Configuration, part: int, size: int, max_steps: int, so_far: Tally
    ) -> Tally:
        """Samples from this machine's cores, timed together."""

        def one(share: tuple[np.random.SeedSequence, int]) -> Tally:
            return sample(self.study, self.decomposition, part, config, *share, max_steps)

        sizes = shares(size, so_far.seconds * size / so_far.count if so_far.count else 0.0)
        start, tallies = cpu_clock(), at_once(one, [(self.context.seed(), own) for own in sizes])
        return replace(sum(tallies[1:], tallies[0]), seconds=max(cpu_clock() - start, 1e-7))

    def _steps_in(self, seconds: float, config: Configuration, part: int) -> int:
        """A guide can make a step cost many times the model's own, so each kind is timed once."""
        if (kind := _kind(config, part)) not in self._paces:
            most = int(_GLANCE / self.context.step_seconds) + 100
            seed = self.context.seed()
            glance = sample(
                self.study, self.decomposition, part, config, seed, _GLANCE_SAMPLES, most
            )
            # Samples that end sooner are too short to time, and no cause for worry.
            is_timed = glance.cut_off or glance.seconds > _SHORTEST
            self._paces[kind] = glance.seconds / max(glance.steps, 100) if is_timed else 0.0
        return int(seconds / (self._paces[kind] or 1e-15)) + 100

    def observe_run(self, tally: Tally) -> None:
        if tally.cut_off or not tally.hits or not self.tasks[0].has_target:
            return  # means without a target may have either sign
        hits = max(tally.effective_hits, 1e-9)
        # However skewed they are, k hits are seldom too high by more than e / chance^(1/k).
        excess = 1 - math.log(_SELDOM) / hits
        if hits >= BELIEVABLE_HITS:
            excess = _SURELY * tally.relative_error
        self._at_least = max(self._at_least, tally.log_mean - excess)

    def observe(self, mean: float, relative_error: float) -> None:
        if mean > 0:
            self._at_least = max(self._at_least, math.log(mean) - _SURELY * relative_error)

    def value(self, tally: Tally) -> float | None:
        """The measure, as a run of its tuned task and the plain parts together put it."""
        means = [part.mean for part in (tally, *self.others)]
        return self.study._measure.combine(self.decomposition, means) if all(means[:2]) else None

    def measured(self, mean: float, relative_error: float) -> tuple[float, float]:
        """The same for any estimate of the tuned task's mean, with the relative error."""
        measure, means = self.study._measure, [mean, *(part.mean for part in self.others)]
        errors = [
            relative_error,
            *(part.relative_error if part.hits else 0 for part in self.others),
        ]
        shares = np.multiply(measure.sensitivities(self.decomposition, means), errors)
        return measure.combine(self.decomposition, means), math.hypot(*shares)

    def shortfall(self, tally: Tally) -> float:
        """By what factor, as a logarithm, a run's estimate is below what other runs have shown."""
        if self._at_least == -math.inf:
            return 0.0
        error = min(tally.relative_error * (1 + _FEW_SAMPLES / tally.count), _ROUGHEST)
        return max(0.0, self._at_least - tally.log_mean - _CLEARLY * error)

    def roots(self, tally: Tally, timed: bool = False) -> list[float]:
        """Each part's sqrt(relative variance × cost), as it bears on the measure.

        The best split of effort is in proportion to these, and then the efficiency is the inverse
        square of their sum.
        """
        tallies = [tally, *self.others]
        means = [part.mean or 1e-300 for part in tallies]
        slopes = self.study._measure.sensitivities(self.decomposition, means)
        # What a run has missed counts as error, or else the worst would look the best.
        missed = math.expm1(min(self.shortfall(tally), 50)) ** 2 * tally.count
        roots = []
        for part, slope in zip(tallies, slopes, strict=True):
            variance = max(part.relative_variance, _LEAST_VARIANCE) + (
                missed if part is tally else 0
            )
            cost = (part.seconds if timed else self.cost(part)) / part.count
            known = math.isfinite(variance)
            roots.append(abs(slope) * math.sqrt(variance * cost) if known or part is tally else 0.0)
        return roots

    def efficiency(self, tally: Tally, timed: bool = False) -> float:
        """Of the whole measure; by the clock if `timed`, whatever the budget counts."""
        if not tally.hits or tally.cut_off:
            return 0.0
        return 1 / max(sum(self.roots(tally, timed)) ** 2, 1e-30)

    def judged(self, candidate: Candidate) -> Tally:
        """Its tally, as it counts in the race.

        Under the true law a lone outlier is a path that jumped over several levels, which befalls
        every kind of splitting alike. Under another law it is a warning, and must count.
        """
        tally = candidate.tally
        forgiven = not self._changes_law(candidate) and tally.effective_hits >= _FORGIVING_HITS
        return tally.without_outlier() if forgiven else tally

    def _changes_law(self, candidate: Candidate) -> bool:
        return method_for(self.tasks[0], candidate.config.method).changes_law

    def hope(self, candidate: Candidate) -> float:
        """An optimistic efficiency, for whether it deserves another run."""
        tally = self.judged(candidate)
        return self.efficiency(tally) * math.exp(min(uncertainty(tally), _MOST_HOPE))

    def merit(self, candidate: Candidate) -> float:
        """A pessimistic efficiency, which a lucky run does not raise."""
        tally = self.judged(candidate)
        doubt = math.exp(-2 * uncertainty(tally))
        if self._changes_law(candidate) and risks_a_flag(tally):
            doubt *= _HEAVY_WEIGHTS
        # Few hits bound the variance from below only, however alike they are.
        return self.efficiency(tally) * doubt * min(1, tally.effective_hits / BELIEVABLE_HITS) ** 2


def _kind(config: Configuration, part: int) -> tuple[int, str, str | None]:
    return part, config.method, config.settings.get("guide")


def _pace(timings: list[tuple[int, float]]) -> float:
    """Seconds a step. Short calls carry overheads, and other work on the machine only slows."""
    most = max(steps for steps, _ in timings)
    return min(seconds / steps for steps, seconds in timings if steps >= _LONG_CALL * most)


def uncertainty(tally: Tally) -> float:
    """The relative standard error of a run's efficiency: from its fourth moment, and the clock."""
    if not tally.hits or not tally.scaled_spread:
        return _CLOCK_NOISE
    squares = (np.array(tally.scaled_largest) - abs(tally.scaled_mean)) ** 2 / tally.scaled_spread
    return min(
        math.sqrt(float(squares @ squares) + 1 / tally.hits + _CLOCK_NOISE**2), _MOST_UNCERTAIN
    )

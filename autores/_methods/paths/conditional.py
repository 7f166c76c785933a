"""Conditional Monte Carlo for ruin and waiting times (Asmussen and Kroese).

A heavy-tailed sum of n ladder heights is large because one of them is. So draw n − 1, and take the
exact chance that the last both tops them and carries the sum over the level:

    P(Sₙ > u) = n · E[ P(height > max(largest of the others, u − sum of the others)) ]

The number of heights is not drawn: one walk gives this figure for every n, and a sample adds them
up by their geometric weights. Roulette ends the walk once ρⁿ is below the answer itself.

For a shortfall, each chance is multiplied by the excess of one draw of that last height, given that
it does so.

With a horizon there are no ladder heights, and `largest_jump` does the like with the jumps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Method, Proposal
from autores._methods.paths.ladder_heights import GeometricSum, as_geometric_sum, overshoots
from autores._methods.paths.largest_jump import (
    FiniteWalk,
    as_finite_walk,
    sample_walks,
    unseen_part,
)
from autores._models.distributions import Array, Discrete

Walks = Callable[[np.random.Generator, int], tuple[Array, int]]  # their values, and their steps
_CHUNK = 2**15  # heights drawn at once
_NEGLIGIBLE = 0.05  # of the estimate, for a bound that is several times too high
_RARE = 1e-4  # a chance above which even plain samples see every way to the event
_PILOT_WALKS = 200
_LOG_SMALLEST = -700.0


class Conditional(Method[PathTask]):
    name = "conditional"
    serves = PathTask
    integrates_jumps = True

    def obstacle(self, task: PathTask) -> str | None:
        found = _form_of(task)
        return found if isinstance(found, str) else None

    def caution(self, task: PathTask, mean: float) -> str | None:
        total = _form_of(task)
        if not isinstance(total, GeometricSum) or total.sizes.is_heavy():
            return None
        is_one_claim = isinstance(total.sizes, Discrete) and total.level < total.sizes.values[-1]
        if is_one_claim or not 0 < mean < _RARE * total.factor:
            return None
        return (
            "With a light tail the event comes by many moderate jumps, which conditional seldom "
            "sees: the estimate may be too low. Use 'tilting'."
        )

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        target = _form_of(task)
        if isinstance(target, FiniteWalk):
            return Proposal(lambda _: Configuration(self.name, {"walks": _group(target.length)}))
        assert isinstance(target, GeometricSum)
        table, decay = target.hazard_table(), math.log(target.load)
        most, terms = _LOG_SMALLEST / decay, 1 / (1 - target.load)
        size = target.level + target.sizes.expectation() if target.is_excess else 1.0  # of a hit
        while True:  # until the walks are as long as the answer that they give calls for
            walks = int(min(_PILOT_WALKS, context.steps_left / (4 * terms)))
            if not walks:
                raise PilotFailed("its walks are too long for the budget")
            tally = _tally(*_ladder_walks(target, table, int(terms)), 1, context.seed(), walks)
            context.spend(tally.steps)
            wanted = min((tally.log_mean - math.log(target.factor * size)) / decay, most)
            context.stage(self.name, terms=int(terms), estimate=tally.mean)
            if wanted <= 1.2 * terms:
                break
            terms = min(wanted, 4 * terms)
        settings = {"load": target.load, "terms": max(math.ceil(wanted), 1)}
        settings["walks"] = _group(settings["terms"] + 1 / (1 - target.load))
        config = Configuration(self.name, settings, {"hazards": table})
        return Proposal(lambda _: config)

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        target, settings = _form_of(task), config.settings
        if isinstance(target, GeometricSum):
            walks, width = _ladder_walks(target, config.arrays["hazards"], settings["terms"])
        else:
            assert isinstance(target, FiniteWalk)
            walks, width = partial(sample_walks, target), target.length
        return _tally(walks, width, settings["walks"], seed, size, max_steps)

    def audit(
        self, task: PathTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        walk = _form_of(task)
        if not isinstance(walk, FiniteWalk) or unseen_part(walk) < _NEGLIGIBLE * tally.mean:
            return None
        return (
            "At this level several moderate jumps may be as likely a cause as one huge one, and "
            "conditional seldom sees them: the estimate may be too low. Confirm it with 'crude' "
            "or 'branching'."
        )


@lru_cache(maxsize=8)
def _form_of(task: PathTask) -> GeometricSum | FiniteWalk | str:
    return as_finite_walk(task) if task.rules.has_horizon else as_geometric_sum(task)


def _group(length: float) -> int:
    """The walks in a sample. Their values are skewed, so an interval needs some thousands."""
    return int(np.clip(4096 / length, 1, 32))


def _tally(
    walks: Walks,
    width: float,
    group: int,
    seed: SeedSequence,
    size: int,
    max_steps: float = math.inf,
) -> Tally:
    rng, found, count, steps = np.random.default_rng(seed), [], 0, 0
    while count < size and steps <= max_steps:
        samples = min(size - count, math.ceil(_CHUNK / width / group))
        values, taken = walks(rng, samples * group)
        found.append(values.reshape(samples, group).mean(axis=1))
        count, steps = count + samples, steps + taken
    return Tally.of(np.concatenate(found), steps=steps, cut_off=int(count < size))


def _ladder_walks(target: GeometricSum, table: Array, terms: int) -> tuple[Walks, float]:
    """What samples them, and how many heights it draws for each at a time."""
    width = int(np.clip(max(terms / 4, 0.5 / (1 - target.load)), 2, 2048))
    return partial(_walks, target, table, terms, width), width


def _walks(
    target: GeometricSum, table: Array, terms: int, width: int, rng: np.random.Generator, count: int
) -> tuple[Array, int]:
    """The value of each walk, and the steps taken: one for each height drawn."""
    (heights, hazards), load = table, target.load

    def gains(sums: Array, largest: Array) -> Array:
        needed = np.maximum(largest, np.interp(target.level - sums, heights, hazards))
        if not target.is_excess:
            return np.exp(-needed)
        further, weights = overshoots(rng, sums.shape)
        last = np.interp(needed + further, hazards, heights)
        return np.exp(-needed) * weights * (sums + last - target.level)

    values = (1 - load) * load * gains(np.zeros(count), np.zeros(count))  # for n = 1
    # The largest height is kept as its hazard, so the table need not go beyond the level.
    alive, sums, largest = np.arange(count), np.zeros((count, 1)), np.zeros((count, 1))
    drawn = steps = spared = 0
    while len(alive):
        draws = rng.standard_exponential((len(alive), width))
        sums = sums + np.cumsum(np.interp(draws, hazards, heights), axis=1)
        largest = np.maximum(largest, np.maximum.accumulate(draws, axis=1))
        n = drawn + 2 + np.arange(width)
        values[alive] += gains(sums, largest) @ (n * (1 - load) * load ** (n - spared))
        drawn, steps = drawn + width, steps + draws.size
        due = max(drawn - terms, 0)  # factors of ρ that move from the weight into the roulette
        kept = rng.random(len(alive)) < load ** (due - spared)
        alive, sums, largest, spared = alive[kept], sums[kept, -1:], largest[kept, -1:], due
    return target.factor * values, steps

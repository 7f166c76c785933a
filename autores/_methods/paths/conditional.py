"""Conditional Monte Carlo for ruin and waiting times (Asmussen and Kroese).

A heavy-tailed sum of n ladder heights is large because one of them is. So draw n − 1, and take the
exact chance that the last both tops them and carries the sum over the level:

    P(Sₙ > u) = n · E[ P(height > max(largest of the others, u − sum of the others)) ]

The number of heights is not drawn: one walk gives this figure for every n, and a sample adds them
up by their geometric weights. Roulette ends the walk once ρⁿ is below the answer itself.
"""

from __future__ import annotations

import math

import numpy as np

from autores._engine.bench import Bench, PilotFailed
from autores._engine.tally import Tally
from autores._measures.path_task import PathTask
from autores._methods.base import Method, Proposal, Recipe
from autores._methods.paths.ladder_heights import GeometricSum, as_geometric_sum, hazard_table
from autores._models.distributions import Array

_CHUNK = 2**15  # heights drawn at once
_PILOT_WALKS = 200
_LOG_SMALLEST = -700.0


class Conditional(Method[PathTask]):
    name = "conditional"
    serves = PathTask

    def obstacle(self, task: PathTask) -> str | None:
        found = as_geometric_sum(task)
        return found if isinstance(found, str) else None

    def pilot(self, task: PathTask, bench: Bench) -> Proposal:
        target = _sum_of(task)
        table, decay = hazard_table(target.sizes, target.level), math.log(target.load)
        most, terms = _LOG_SMALLEST / decay, 1 / (1 - target.load)
        while True:  # until the walks are as long as the answer that they give calls for
            walks = int(min(_PILOT_WALKS, bench.steps_left / (4 * terms)))
            if not walks:
                raise PilotFailed("its walks are too long for the budget")
            tally = _sample(target, table, int(terms), bench.seed(), walks, math.inf)
            bench.spend(tally.steps)
            wanted = min((tally.log_mean - math.log(target.factor)) / decay, most)
            bench.stage(self.name, terms=int(terms), estimate=tally.mean)
            if wanted <= 1.2 * terms:
                break
            terms = min(wanted, 4 * terms)
        settings = {"load": target.load, "terms": max(math.ceil(wanted), 1)}
        recipe = Recipe(self.name, settings, {"hazards": table})
        return Proposal(lambda _: recipe)

    def run(
        self,
        task: PathTask,
        recipe: Recipe,
        seed: np.random.SeedSequence,
        size: int,
        max_steps: int,
    ) -> Tally:
        table, terms = recipe.arrays["hazards"], recipe.settings["terms"]
        return _sample(_sum_of(task), table, terms, seed, size, max_steps)


def _sum_of(task: PathTask) -> GeometricSum:
    found = as_geometric_sum(task)
    assert not isinstance(found, str)
    return found


def _sample(
    target: GeometricSum,
    table: Array,
    terms: int,
    seed: np.random.SeedSequence,
    size: int,
    max_steps: float,
) -> Tally:
    """Each height drawn is one step."""
    rng, load = np.random.default_rng(seed), target.load
    width = int(np.clip(max(terms / 4, 0.5 / (1 - load)), 2, 2048))
    found: list[Array] = []
    count = steps = 0
    while count < size and steps <= max_steps:
        values, taken = _walks(target, table, terms, width, rng, min(size - count, _CHUNK // width))
        found.append(values)
        count, steps = count + len(values), steps + taken
    return Tally.of(target.factor * np.concatenate(found), steps=steps, cut_off=int(count < size))


def _walks(
    target: GeometricSum, table: Array, terms: int, width: int, rng: np.random.Generator, count: int
) -> tuple[Array, int]:
    """One sample from each walk, and the steps taken. Walks advance `width` heights at a time."""
    (heights, hazards), load = table, target.load
    values = np.full(count, (1 - load) * load * math.exp(-hazards[-1]))  # for n = 1
    # The largest height is kept as its hazard, so the table need not go beyond the level.
    alive, sums, largest = np.arange(count), np.zeros((count, 1)), np.zeros((count, 1))
    drawn = steps = spared = 0
    while len(alive):
        draws = rng.standard_exponential((len(alive), width))
        sums = sums + np.cumsum(np.interp(draws, hazards, heights), axis=1)
        largest = np.maximum(largest, np.maximum.accumulate(draws, axis=1))
        chances = np.exp(-np.maximum(largest, np.interp(target.level - sums, heights, hazards)))
        n = drawn + 2 + np.arange(width)
        values[alive] += chances @ (n * (1 - load) * load ** (n - spared))
        drawn, steps = drawn + width, steps + draws.size
        due = max(drawn - terms, 0)  # factors of ρ that move from the weight into the roulette
        kept = rng.random(len(alive)) < load ** (due - spared)
        alive, sums, largest, spared = alive[kept], sums[kept, -1:], largest[kept, -1:], due
    return values, steps

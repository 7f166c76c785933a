"""Subset simulation (Au and Beck) on frozen levels, in the form of Botev and Kroese.

A sample starts as one point. Each point that reaches a level seeds a Markov chain inside it, whose
length is on average one over that level's chance. The sample is the sum of the values that its
descendants end with, over the product of those mean lengths. Since the pilot fixes levels and
lengths, samples are independent and unbiased, under ties too.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import SeedSequence

from autores._engine.bench import Bench, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Option, Parameters, Proposal, Range, Recipe
from autores._methods.static.base import StaticMethod, generator
from autores._methods.static.levels import Crowd, Level, Walker, climb
from autores._methods.static.survey import landmarks, shortfall, survey
from autores._models.distributions import Array

_MOST_NUMBERS = 2**25  # in the points of one level, which bounds memory


class Subset(StaticMethod):
    name = "subset"
    options = {
        "step": Option("the factor on the size of the pilot's moves", low=0.01, high=100),
        "moves": Option("the moves between two states of a chain", low=1, high=100, integer=True),
    }

    def obstacle(self, task: StaticTask) -> str | None:
        return None if task.has_target else "the measure has neither a target nor a score"

    def pilot(self, task: StaticTask, bench: Bench) -> Proposal:
        directions, shares = _ways_in(task, bench)
        found = landmarks(task, bench)
        rungs, _ = climb(task, bench, self.name, directions, shares, bench.steps_left)
        if not rungs:
            raise PilotFailed("the target is too common to need levels")
        scores = np.array([rung.level.score for rung in rungs])
        arrays = found | {
            "scores": scores,
            "directions": directions,
            "distances": np.array([rung.level.distances for rung in rungs]),
            "factors": np.array([1 / rung.chance for rung in rungs]),
        }

        def build(parameters: Parameters) -> Recipe:
            steps = np.minimum(parameters["step"] * np.array([rung.step for rung in rungs]), 1)
            settings = {
                "levels": [score if math.isfinite(score) else None for score in scores.tolist()],
                "step": parameters["step"],
                "moves": int(parameters["moves"]),
            }
            return Recipe(self.name, settings, arrays | {"steps": steps})

        space = {"step": Range(0.5, 2, log=True), "moves": Range(1, 6, log=True, integer=True)}
        return Proposal(build, space, [{"step": 1.0, "moves": 1}, {"step": 1.0, "moves": 3}])

    def run(
        self, task: StaticTask, recipe: Recipe, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        arrays = recipe.arrays
        levels = [
            Level(score, arrays["directions"], distances)
            for score, distances in zip(arrays["scores"], arrays["distances"], strict=True)
        ]
        walker = Walker(task, generator(seed), recipe.settings["moves"])
        stages = list(zip(levels, arrays["factors"], arrays["steps"], strict=True))
        sums, count, cut_off = [np.empty(0)], 0, False
        while count < size and not cut_off:
            roots = min(size - count, 4 * task.chunk)  # about a fifth of them move at a time
            crowds = [Crowd.drawn(task, walker.rng, roots)]
            walker.steps += roots
            for level, factor, step in stages:
                seeds = Crowd.joined(crowds).within(level)
                if not len(seeds):
                    break
                due = walker.steps + len(seeds) * (factor - 1) * walker.moves
                if cut_off := due > max_steps or seeds.points.size * factor > _MOST_NUMBERS:
                    break
                crowds = [*walker.offspring(seeds, level, factor, step)]
            else:
                totals = sum(np.bincount(crowd.roots, crowd.values, roots) for crowd in crowds)
                sums.append(np.extract(totals, totals))
            count += roots
        exponent, rest = divmod(-np.log2(arrays["factors"]).sum(), 1)
        values = np.concatenate(sums) * 2**rest
        return Tally.of(values, count, int(exponent), steps=walker.steps, cut_off=int(cut_off))

    def missed(self, task: StaticTask, recipe: Recipe, tally: Tally, bench: Bench) -> str | None:
        return shortfall(task, tally, bench)


def _ways_in(task: StaticTask, bench: Bench) -> tuple[Array, Array]:
    """The direction of each known failure region that has one, and the region's share."""
    try:
        fit = survey(task, bench)
    except PilotFailed:
        return np.empty((0, task.dimension)), np.empty(0)
    means, masses = np.array([region.mean for region in fit.regions]), fit.masses
    lengths = np.linalg.norm(means, axis=1)
    kept = (lengths > 1) & (masses > 1e-4)
    return means[kept] / lengths[kept, None], masses[kept]

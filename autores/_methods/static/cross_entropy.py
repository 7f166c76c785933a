"""Importance sampling from a mixture of normal laws, one for each failure region.

The pilot finds the regions and fits each by cross-entropy. A sample is a point's value times the
true density over the mixture's, which is unbiased however poor the fit.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.random import SeedSequence

from autores._engine.bench import Bench, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Option, Parameters, Proposal, Range, Recipe
from autores._methods.static.base import StaticMethod, generator
from autores._methods.static.mixture import Mixture
from autores._methods.static.scouts import scout
from autores._methods.static.survey import landmarks, neglected, scouted, survey

_UNSEEN = 1000  # a weight over a typical one, at which an ordinary run may draw no such point
_TOLERATED = 0.003  # the share of the estimate that may lie at such points


class StaticCrossEntropy(StaticMethod):
    name = "cross-entropy"
    changes_law = True
    options = {
        "widen": Option("the factor on a fitted variance that is small", low=1, high=100),
        "guard": Option("the share of points drawn from the regions' guards", low=0.01, high=0.99),
    }

    def pilot(self, task: StaticTask, bench: Bench) -> Proposal:
        fit = survey(task, bench)
        regions, found = fit.refitted(task), landmarks(task, bench)

        def build(parameters: Parameters) -> Recipe:
            widen, guard = parameters["widen"], parameters["guard"]
            mixture = Mixture.guarded(regions, fit.shares, widen, guard)
            settings = {"regions": len(regions), "widen": widen, "guard": guard}
            return Recipe(self.name, settings, mixture.to_arrays() | found)

        space = {"widen": Range(1.2, 4, log=True), "guard": Range(0.1, 0.6, log=True)}
        # The second start is for a fit that is good, which caution only dilutes.
        return Proposal(build, space, [{"widen": 1.5, "guard": 0.2}, {"widen": 1.2, "guard": 0.12}])

    def run(
        self, task: StaticTask, recipe: Recipe, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        count = min(size, max_steps)
        tally = Mixture.from_arrays(recipe.arrays).tally(task, generator(seed), count)
        return replace(tally, cut_off=int(count < size))

    def missed(self, task: StaticTask, recipe: Recipe, tally: Tally, bench: Bench) -> str | None:
        """Scout again, and measure the part of the target that the mixture hardly reaches."""
        hits = scouted(task, bench)
        if bench.steps_left >= 1000:
            with suppress(PilotFailed):
                hits = np.hstack([hits, scout(task, bench, bench.steps_left // 2)])
        limit = tally.log_mean + math.log(_UNSEEN * (1 + min(tally.relative_variance, 100)))
        missed = neglected(task, bench, Mixture.from_arrays(recipe.arrays), hits, limit, 128)
        if missed is None or missed.log_mass < tally.log_mean + math.log(_TOLERATED):
            return None
        share = 1 / (1 + math.exp(tally.log_mean - missed.log_mass))
        return (
            f"The fitted law hardly reaches failure regions that hold {share:.1%} of the "
            "probability or more, so the estimate may be too low. Try subset, or tune for longer."
        )

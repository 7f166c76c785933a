"""Importance sampling from a mixture of normal laws, one for each failure region.

The pilot finds the regions and fits each by cross-entropy. A sample is a point's value times the
true density over the mixture's, which is unbiased however poor the fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from numpy.random import SeedSequence

from autores._engine.bench import Bench, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Option, Parameters, Proposal, Range, Recipe
from autores._methods.static.audits import beyond_reach, lost_regions
from autores._methods.static.base import StaticMethod, generator
from autores._methods.static.mixture import Mixture
from autores._methods.static.survey import flat_mixture, landmarks, survey

_MANY_REGIONS = 20


class StaticCrossEntropy(StaticMethod):
    name = "cross-entropy"
    changes_law = True
    options = {
        "widen": Option("the factor on a fitted variance that is small", low=1, high=100),
        "guard": Option("the share of points drawn from the regions' guards", low=0.01, high=0.99),
    }

    def pilot(self, task: StaticTask, bench: Bench) -> Proposal:
        if (fit := survey(task, bench)).is_partial:
            raise PilotFailed(f"it had to stop at {len(fit.regions)} regions, with more to find")
        regions, found = fit.refitted(task), landmarks(task, bench)

        def build(parameters: Parameters) -> Recipe:
            widen, guard = parameters["widen"], parameters["guard"]
            mixture = Mixture.guarded(regions, fit.shares, widen, guard)
            settings = {"regions": len(regions), "widen": widen, "guard": guard}
            return Recipe(self.name, settings, mixture.to_arrays() | found)

        space = {"widen": Range(1.2, 4, log=True), "guard": Range(0.1, 0.6, log=True)}
        # The second start is for a fit that is good, which caution only dilutes.
        return Proposal(build, space, [{"widen": 1.5, "guard": 0.2}, {"widen": 1.2, "guard": 0.12}])

    def second_opinions(self, task: StaticTask, recipe: Recipe, bench: Bench) -> Iterator[Recipe]:
        """Flat regions that are too many for `subset` to follow, found again from scratch."""
        if recipe.settings["regions"] >= _MANY_REGIONS and (mixture := flat_mixture(task, bench)):
            yield Recipe(self.name, {}, mixture.to_arrays())

    def run(
        self, task: StaticTask, recipe: Recipe, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        count = min(size, max_steps)
        tally = Mixture.from_arrays(recipe.arrays).tally(task, generator(seed), count)
        return replace(tally, cut_off=int(count < size))

    def missed(self, task: StaticTask, recipe: Recipe, tally: Tally, bench: Bench) -> str | None:
        mixture = Mixture.from_arrays(recipe.arrays)
        missed = beyond_reach(task, bench, mixture, tally.log_mean, tally.relative_variance)
        return lost_regions(missed, tally, "Try subset, or tune for longer.")

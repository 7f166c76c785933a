"""Importance sampling from a mixture of normal laws, one for each failure region.

The pilot finds the regions and fits each by cross-entropy. A sample is a point's value times the
true density over the mixture's, which is unbiased however poor the fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.static.audits import beyond_reach, lost_regions
from autores._methods.static.base import StaticMethod, generator
from autores._methods.static.mixture import Mixture
from autores._methods.static.survey import flat_mixture, landmarks, survey

_MANY_REGIONS = 20


class StaticCrossEntropy(StaticMethod):
    name = "cross-entropy"
    changes_law = True
    gives_way_to = "tilting"
    options = {
        "widen": Option("the factor on a fitted variance that is small", low=1, high=100),
        "guard": Option(
            "the share of points drawn more widely about each region", low=0.01, high=0.99
        ),
    }

    def pilot(self, task: StaticTask, context: PilotContext) -> Proposal:
        if (fit := survey(task, context)).is_partial:
            raise PilotFailed(f"it had to stop at {len(fit.regions)} regions, with more to find")
        regions, found = fit.refitted(task), landmarks(task, context)

        def build(parameters: Parameters) -> Configuration:
            widen, guard = parameters["widen"], parameters["guard"]
            mixture = Mixture.guarded(regions, fit.shares, widen, guard)
            settings = {"regions": len(regions), "widen": widen, "guard": guard}
            return Configuration(self.name, settings, mixture.to_arrays() | found)

        space = {"widen": Range(1.2, 4, log=True), "guard": Range(0.1, 0.6, log=True)}
        # The second start is for a fit that is good, which caution only dilutes.
        return Proposal(build, space, [{"widen": 1.5, "guard": 0.2}, {"widen": 1.2, "guard": 0.12}])

    def second_opinions(
        self, task: StaticTask, config: Configuration, context: PilotContext
    ) -> Iterator[Configuration]:
        """Flat regions that are too many for `subset` to follow, found again from scratch."""
        if config.settings["regions"] >= _MANY_REGIONS and (mixture := flat_mixture(task, context)):
            yield Configuration(self.name, {}, mixture.to_arrays())

    def run(
        self, task: StaticTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        count = min(size, max_steps)
        tally = Mixture.from_arrays(config.arrays).tally(task, generator(seed), count)
        return replace(tally, cut_off=int(count < size))

    def missed(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        mixture = Mixture.from_arrays(config.arrays)
        missed = beyond_reach(task, context, mixture, tally.log_mean, tally.relative_variance)
        return lost_regions(missed, tally, "Try subset, or tune for longer.")

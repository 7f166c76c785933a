"""RESTART (Villén-Altamirano): crossing a level upwards starts retrials, which die on falling back.

Only the path that was split goes on below the level, and it takes over the retrials' weight.
Prolonged retrials live until they fall some levels further, so they are split less often.
"""

from __future__ import annotations

import numpy as np

from autores._engine.bench import Bench
from autores._kernels.ladder import RESTART
from autores._measures.path_task import PathTask
from autores._methods.base import Option, Parameters, Proposal, Range, Recipe
from autores._methods.paths.common import LadderMethod, best_survey, shown_levels
from autores._methods.paths.splitting import (
    FACTOR_OPTIONS,
    LEVEL_OPTIONS,
    chosen_factors,
    chosen_levels,
)


class Restart(LadderMethod):
    name = "restart"
    options = {
        **LEVEL_OPTIONS,
        **FACTOR_OPTIONS,
        "prolong": Option(
            "levels below its own that a retrial lives", low=0, high=1000, integer=True
        ),
    }

    def pilot(self, task: PathTask, bench: Bench) -> Proposal:
        found = best_survey(task, bench)
        profile = found.profile

        def build(chosen: Parameters) -> Recipe:
            levels, chances = chosen_levels(task, found, chosen)
            factors = chosen_factors(1 / np.sqrt(chances[:-1] * chances[1:]), chosen)
            prolong = int(chosen["prolong"])
            logs = np.cumsum(np.log(factors))
            ladder = profile.ladder(
                levels, logs, profile.slope_below, falling=RESTART, prolong=prolong
            )
            shown = shown_levels(task, found.guide, levels)
            settings = {"levels": shown, "factors": factors.tolist(), "prolong": prolong}
            return self.recipe(found, ladder, settings)

        space = {
            "spacing": Range(0.5, 2.5, log=True),
            "boost": Range(0.15, 4, log=True),
            "prolong": Range(0, 2, integer=True),
        }
        return Proposal(build, space, [{"spacing": 0.8, "boost": 1.0, "prolong": 0}])

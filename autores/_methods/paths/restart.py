"""RESTART (Villén-Altamirano): crossing a level upwards starts retrials, which die on falling back.

Only the path that was split goes on below the level, and it takes over the retrials' weight.
Prolonged retrials live until they fall some levels further, so they are split less often.
"""

from __future__ import annotations

import numpy as np

from autores._engine.pilots import PilotContext
from autores._kernels.levels import RESTART
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import DepthFirstSplitting, best_survey, shown_levels
from autores._methods.paths.splitting import (
    FACTOR_OPTIONS,
    LEVEL_OPTIONS,
    chosen_factors,
    chosen_levels,
)


class Restart(DepthFirstSplitting):
    name = "restart"
    options = {
        **LEVEL_OPTIONS,
        **FACTOR_OPTIONS,
        "prolong": Option(
            "levels below its own that a retrial lives", low=0, high=1000, integer=True
        ),
    }

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        found = best_survey(task, context)
        profile = found.profile

        def build(chosen: Parameters) -> Configuration:
            levels, chances = chosen_levels(task, found, chosen)
            factors = chosen_factors(1 / np.sqrt(chances[:-1] * chances[1:]), chosen)
            prolong = int(chosen["prolong"])
            logs = np.cumsum(np.log(factors))
            level_table = profile.level_table(
                levels, logs, profile.slope_below, falling=RESTART, prolong=prolong
            )
            shown = shown_levels(task, found.guide, levels)
            settings = {"levels": shown, "factors": factors.tolist(), "prolong": prolong}
            return self.config(found, level_table, settings)

        space = {
            "spacing": Range(0.5, 2.5, log=True),
            "boost": Range(0.15, 4, log=True),
            "prolong": Range(0, 2, integer=True),
        }
        return Proposal(build, space, [{"spacing": 0.8, "boost": 1.0, "prolong": 0}])

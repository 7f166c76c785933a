"""Adaptive multilevel splitting: each replication finds its own levels as it goes.

Scouts from the current states show which importance a set share can reach; fresh paths then go
there. The level is fixed before those paths are drawn, and the share that really arrives is what
counts, so the estimate is unbiased for any number of paths, also with ties and whole-number scores.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._guides.profile import Profile
from autores._guides.survey import next_level
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import (
    GUIDE_OPTION,
    PathMethod,
    best_survey,
    guide_of,
    guided_config,
)
from autores._methods.paths.fixed_effort import DEPTH, EFFORT, effort_range
from autores._methods.paths.stagewise import Replication, replicate


class AdaptiveSplitting(PathMethod):
    name = "ams"
    options = {
        "effort": EFFORT,
        "kept": Option("the share of paths that should reach each level", low=0.01, high=0.95),
        "depth": DEPTH,
        "guide": GUIDE_OPTION,
    }

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        found = best_survey(
            task, context
        )  # the profile only says where falling paths face roulette

        def build(chosen: Parameters) -> Configuration:
            settings = {name: chosen[name] for name in ("effort", "kept", "depth")}
            return guided_config(self.name, found.guide, settings, profile=found.profile.to_array())

        efforts, usual = effort_range(task)
        space = {"effort": efforts, "kept": Range(0.08, 0.5, log=True), "depth": Range(-1, 2)}
        return Proposal(build, space, [{"effort": usual, "kept": 0.2, "depth": 0.0}])

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        rng, guide = np.random.default_rng(seed), guide_of(config)
        profile, settings = Profile.from_array(config.arrays["profile"]), config.settings
        effort = int(settings["effort"])

        def run(steps: int) -> Replication:
            replication, level = Replication(task, guide, rng, effort, steps), profile.start
            while not replication.is_over:
                floors = profile.floors(level, settings["depth"])
                scouts = replication.send(max(effort // 8, 20), math.inf, floors)
                peaks = np.where(scouts.gains != 0, math.inf, scouts.peaks)
                found = next_level(peaks, level, settings["kept"])
                level = math.nextafter(level, math.inf) if found is None else found
                replication.advance(effort, level, floors)
                if level == math.inf:
                    break
            return replication

        return replicate(size, max_steps, run)

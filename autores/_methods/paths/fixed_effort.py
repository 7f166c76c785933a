"""Fixed-effort splitting (Garvels): each stage runs a set number of paths, however many arrived.

So the population can neither die out easily nor explode. A stage with chance p and cost c per path
gets effort in proportion to sqrt((1 − p) / (p c)).
"""

from __future__ import annotations

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._kernels.lockstep import run_lockstep
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import (
    PathMethod,
    best_survey,
    guide_of,
    guided_config,
    shown_levels,
)
from autores._methods.paths.splitting import LEVEL_OPTIONS, chosen_levels
from autores._methods.paths.stagewise import MOST_SLOTS, run_stages, stage_floors

EFFORT = Option("paths in a stage, on average", low=2, high=1e6, integer=True)
DEPTH = Option("how far a path falls, in log chance, before roulette starts", low=-1, high=700)


def effort_range(task: PathTask) -> tuple[Range, int]:
    """Enough to keep a stage in compiled code, and few enough to replicate hundreds of times."""
    if task.model.compiled:
        return Range(500, 5000, log=True, integer=True), 2000
    return Range(50, 500, log=True, integer=True), 100


def _suits_lockstep(task: PathTask, paths: int) -> bool:
    """That kernel starts all paths from one state, and is of no use as plain Python."""
    return task.model.compiled and not task.entrances and paths * len(task.start) <= MOST_SLOTS


class FixedEffort(PathMethod):
    name = "fixed-effort"
    options = {
        **LEVEL_OPTIONS,
        "effort": EFFORT,
        "depth": DEPTH,
        "assignment": Option("how paths are dealt to arrivals", ("fixed", "random")),
    }

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        found = best_survey(task, context)
        profile = found.profile

        def build(chosen: Parameters) -> Configuration:
            levels, chances = chosen_levels(task, found, chosen)
            costs = np.interp([profile.start, *levels], profile.importances[:-1], found.costs)
            # The survey's first stage had no roulette yet, so its cost says little.
            costs = np.clip(costs, np.median(costs) / 4, np.median(costs) * 4) + 1
            shares = np.sqrt((1 - chances) / (chances * costs))
            efforts = np.ceil(chosen["effort"] * shares / shares.mean()).astype(int).tolist()
            assignment = chosen.get("assignment", "fixed")
            settings = {
                "levels": shown_levels(task, found.guide, levels),
                "efforts": efforts,
                "assignment": assignment,
                "depth": chosen["depth"],
                "lockstep": assignment == "fixed" and _suits_lockstep(task, max(efforts)),
            }
            floors = stage_floors(profile, levels, chosen["depth"])
            return guided_config(self.name, found.guide, settings, levels=levels, floors=floors)

        efforts, usual = effort_range(task)
        if _suits_lockstep(task, usual):  # small passes cost no more there, and are judged sooner
            usual = int(np.clip(40 * found.rarity, efforts.low, usual))
        space = {"spacing": Range(0.7, 3, log=True), "effort": efforts, "depth": Range(-1, 2)}
        return Proposal(build, space, [{"spacing": 1.4, "effort": usual, "depth": 0.5}])

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        efforts, fixed = config.settings["efforts"], config.settings["assignment"] == "fixed"
        if not config.settings.get("lockstep"):
            return run_stages(task, config, seed, size, max_steps, lambda n, _: efforts[n], fixed)
        stages = np.array(efforts), config.arrays["levels"], config.arrays["floors"]
        return run_lockstep(task, seed, size, max_steps, guide_of(config), *stages)

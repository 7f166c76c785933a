"""Plain simulation. Paths that would drift away for ever are ended by roulette, without bias."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._guides import guide_named
from autores._guides.profile import Profile
from autores._kernels.lanes.paths import run_paths
from autores._kernels.levels import LevelTable
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Proposal
from autores._methods.paths.common import (
    PathMethod,
    follow,
    guide_of,
    guided_config,
    levels_of,
    surveyed,
)
from autores._methods.paths.lanes import lanes_config, path_steps

_SHORT_PATH = 500  # steps


def safety_net(task: PathTask, context: PilotContext, depth: float) -> LevelTable | None:
    """The roulette that the task's paths need in order to end, if they need any."""

    def find() -> Profile | None:
        if task.rules.has_horizon or task.entrances or not task.has_target:
            return None
        paths = int(np.clip(context.steps_left / (20 * _SHORT_PATH), 10, 400))
        plain = follow(
            task,
            context.seed(),
            paths,
            paths * _SHORT_PATH,
            LevelTable.flat(),
            guide_named("score"),
        )
        context.spend(plain.steps)
        if plain.cut_off:
            with suppress(PilotFailed):
                return surveyed(task, context).profile
        return None

    profile = context.shared("endless", find)
    return profile.safety_net(depth) if profile else None


class Crude(PathMethod):
    name = "crude"

    def obstacle(self, task: PathTask) -> str | None:
        return None

    def caution(self, task: PathTask, mean: float) -> str | None:
        rules = task.rules
        ends = rules.has_horizon or rules.accumulates or rules.returns_to is not None
        return None if ends or task.entrances else super().caution(task, mean)

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        config = Configuration(self.name)
        if task.has_target and task.settled is None:
            net = safety_net(task, context, depth=1.0)
            arrays = {"ladder": net.array} if net else {}
            config = guided_config(
                self.name, guide_named("score"), {"roulette": bool(net)}, **arrays
            )
        return Proposal(lambda _: config)

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        if task.settled is not None:
            return Tally.of(np.full(max(size, 2), task.settled))
        if length := path_steps(config):
            return run_paths(task, seed, size, max_steps, None, length)
        return follow(task, seed, size, max_steps, levels_of(config), guide_of(config))

    def in_lanes(self, task: PathTask, config: Configuration, tally: Tally) -> Configuration | None:
        return None if "ladder" in config.arrays else lanes_config(self, task, config, tally)

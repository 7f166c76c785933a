"""Plain simulation. Paths that would drift away for ever are ended by roulette, without bias."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.random import SeedSequence

from autores._engine.bench import Bench, PilotFailed
from autores._engine.tally import Tally
from autores._guides import guide_named
from autores._guides.profile import Profile
from autores._kernels.ladder import Ladder
from autores._kernels.lanes import run_paths
from autores._measures.path_task import PathTask
from autores._methods.base import Proposal, Recipe
from autores._methods.paths.common import (
    PathMethod,
    follow,
    guide_of,
    guided_recipe,
    ladder_of,
    lanes_recipe,
    path_steps,
    surveyed,
)

_SHORT_PATH = 500  # steps


def safety_net(task: PathTask, bench: Bench, depth: float) -> Ladder | None:
    """The roulette that the task's paths need in order to end, if they need any."""

    def find() -> Profile | None:
        if task.rules.has_horizon or task.entrances or not task.has_target:
            return None
        paths = int(np.clip(bench.steps_left / (20 * _SHORT_PATH), 10, 400))
        plain = follow(
            task, bench.seed(), paths, paths * _SHORT_PATH, Ladder.flat(), guide_named("score")
        )
        bench.spend(plain.steps)
        if plain.cut_off:
            with suppress(PilotFailed):
                return surveyed(task, bench).profile
        return None

    profile = bench.shared("endless", find)
    return profile.safety_net(depth) if profile else None


class Crude(PathMethod):
    name = "crude"

    def obstacle(self, task: PathTask) -> str | None:
        return None

    def caution(self, task: PathTask, mean: float) -> str | None:
        rules = task.rules
        ends = rules.has_horizon or rules.accumulates or rules.returns_to is not None
        return None if ends or task.entrances else super().caution(task, mean)

    def pilot(self, task: PathTask, bench: Bench) -> Proposal:
        recipe = Recipe(self.name)
        if task.has_target and task.settled is None:
            net = safety_net(task, bench, depth=1.0)
            arrays = {"ladder": net.array} if net else {}
            recipe = guided_recipe(
                self.name, guide_named("score"), {"roulette": bool(net)}, **arrays
            )
        return Proposal(lambda _: recipe)

    def run(
        self, task: PathTask, recipe: Recipe, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        if task.settled is not None:
            return Tally.of(np.full(max(size, 2), task.settled))
        if length := path_steps(recipe):
            return run_paths(task, seed, size, max_steps, None, length)
        return follow(task, seed, size, max_steps, ladder_of(recipe), guide_of(recipe))

    def in_lanes(self, task: PathTask, recipe: Recipe, tally: Tally) -> Recipe | None:
        return None if "ladder" in recipe.arrays else lanes_recipe(self, task, recipe, tally)

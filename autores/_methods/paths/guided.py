"""Importance sampling by h(x), the mean gain from each state, with splitting on weight × h.

With the true h every path would give the same value. A defensive share of the true law keeps every
way to the target open, and bounds the likelihood ratio of each step.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import OutOfReach, PilotContext, PilotFailed
from autores._engine.random import Seed
from autores._engine.tally import Tally
from autores._guides import GUIDES
from autores._kernels.guided import Steering, run_guided
from autores._kernels.sampling import Guide
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import PathMethod, from_origins, guide_of, guided_config
from autores._models.chain import Chain

_STEERING_GUIDES = tuple(name for name, kind in GUIDES.items() if kind.prospects)
_USUAL = Steering(defensive=0.005, floor=0.2, ceiling=2.0)
# Under an exact guide weights seldom stray, and roulette and splitting only add noise.
_TRUSTING = Steering(defensive=0.004, floor=0.06, ceiling=8.0)
_LARGEST_GROUP = 80


class Guided(PathMethod):
    name = "guided"
    changes_law = True
    options = {
        "defensive": Option("the share of the true law in each draw", low=1e-4, high=1),
        "floor": Option("the weight × h below which a path faces roulette", low=1e-6, high=1),
        "ceiling": Option("the weight × h above which a path is split", low=1.5, high=1e6),
        "guide": Option("how h is learned", _STEERING_GUIDES),
    }

    def obstacle(self, task: PathTask) -> str | None:
        if not isinstance(task.model, Chain):
            return "it needs a list of transitions, as in a ctmc, dtmc or network"
        if task.rules.opens is not None:
            return "its guides know nothing of a window"
        return super().obstacle(task)

    def is_sure(self, task: PathTask, context: PilotContext) -> bool:
        with suppress(PilotFailed):
            GUIDES["table"].learned(task, context)
            return True
        return False

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        guide = _best_guide(task, context)
        starts = [_TRUSTING, _USUAL] if GUIDES[guide.name].is_exact else [_USUAL]
        group = _group_size(task, context, guide, starts[0])

        def build(chosen: Parameters) -> Configuration:
            settings = {name: chosen[name] for name in space}
            return guided_config(self.name, guide, {**settings, "group": group})

        space = {
            "defensive": Range(0.004, 0.1, log=True),
            "floor": Range(0.02, 0.5, log=True),
            "ceiling": Range(1.5, 8, log=True),
        }
        return Proposal(build, space, [asdict(start) for start in starts])

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        guide, settings = guide_of(config), config.settings
        steering = Steering(settings["defensive"], settings["floor"], settings["ceiling"])

        def roots(seed: Seed, size: int, max_steps: int, starts: np.ndarray | None) -> Tally:
            return run_guided(
                task, seed, size, max_steps, guide, steering, starts, settings["group"]
            )

        return from_origins(task, seed, size, max_steps, roots)


def _group_size(task: PathTask, context: PilotContext, guide: Guide, steering: Steering) -> int:
    """How many roots make one sample.

    Under a good guide nearly all roots give the same value, and the variance comes from the few
    that stray. A run of a hundred samples must meet dozens of those, or its error is too small.
    """
    if task.entrances:
        return 1
    tally = run_guided(task, context.seed(), 500, 50_000, guide, steering)
    context.spend(tally.steps)
    whole_roots = tally.count - tally.cut_off  # one that is cut off counts as 0
    spread = tally.relative_variance - tally.cut_off / max(whole_roots, 1)
    return int(np.clip(0.4 / max(spread, 1e-9), 1, _LARGEST_GROUP)) if whole_roots >= 10 else 1


def _best_guide(task: PathTask, context: PilotContext) -> Guide:
    """The first that can be learned: they are listed from the most exact."""
    failures, pinned = [], context.options.get("guide")
    for name in [pinned] if pinned in _STEERING_GUIDES else _STEERING_GUIDES:
        try:
            return GUIDES[name].learned(task, context)
        except OutOfReach:
            raise  # no other guide can help
        except PilotFailed as failure:
            failures.append(str(failure))
    raise PilotFailed(", and ".join(failures))

"""Importance sampling: draw paths from another law, and weigh each by its likelihood ratio."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import Inconclusive, PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._guides import GUIDES, guide_named
from autores._guides.survey import Survey
from autores._kernels.interleaved import run_interleaved
from autores._kernels.lanes.paths import run_paths
from autores._kernels.sampling import Law
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration
from autores._methods.paths.common import (
    PathMethod,
    explore,
    follow,
    guide_of,
    guided_config,
    levels_of,
    measured_levels,
    surveyed,
)
from autores._methods.paths.crude import safety_net
from autores._methods.paths.lanes import lanes_config, path_steps

_TOLERATED = 0.005  # the share of the answer that a production run may be unable to see
_TRACE = 1e-4  # a share that sound laws stay well below
_HUGE = 1e3  # times a usual weight; a run to ±1% would not meet the tolerated share at that
_TELLING_HITS = 600
_FIRST_LOOK, _LOOKS = 0.03, 11  # seconds, and looks that grow from there to 5 s in all
_INTERLEAVED = 4  # paths in flight; more were no faster


class ImportanceSampling(PathMethod):
    changes_law = True

    def law(self, config: Configuration, name: str) -> Law:
        """The configuration's "law", or its "shadow"."""
        return Law(config.arrays[name])

    def config(
        self,
        task: PathTask,
        context: PilotContext,
        settings: dict[str, Any],
        law: np.ndarray,
        weigh_only: np.ndarray,
    ) -> Configuration:
        arrays = {"law": law, "shadow": weigh_only}
        # Deep, since tilted paths seldom fall and roulette would only add to their variance.
        if net := safety_net(task, context, depth=8.0):
            score = guide_named("score")
            return guided_config(self.name, score, settings, ladder=net.array, **arrays)
        if task.model.compiled and not task.entrances:
            arrays["lanes"] = np.array(_INTERLEAVED)
        return Configuration(self.name, settings, arrays)

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        law = self.law(config, "law")
        if length := path_steps(config):
            return run_paths(task, seed, size, max_steps, law, length)
        if "lanes" in config.arrays:
            return run_interleaved(task, seed, size, max_steps, law, int(config.arrays["lanes"]))
        tally = follow(task, seed, size, max_steps, levels_of(config), guide_of(config), law)
        return replace(tally, peak=None)

    def in_lanes(self, task: PathTask, config: Configuration, tally: Tally) -> Configuration | None:
        """Without roulette. Paths that would not end under the law are cut off in its trial."""
        return lanes_config(self, task, config, tally)

    def audit(
        self, task: PathTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        """Reach the event by splitting, under the true law, and ask how this law would weigh those
        paths. Any with a huge weight are ones that it all but never draws."""
        guides = ["paced" if GUIDES["paced"].applies(task) else "score"]
        guides += ["cells"] * context.has_found("survey cells")  # for ways that the score hides
        hits = 0
        for index, guide in enumerate(guides):
            with suppress(PilotFailed), context.portion(1 / (len(guides) - index)):
                run = self._unseen_part(
                    task, config, tally, context, surveyed(task, context, guide)
                )
                missed, hits = _share(run, tally), hits + run.hits
                context.stage(
                    "audit", of=self.name, missed=missed, relative_error=run.relative_error
                )
                if missed >= _TOLERATED:
                    return (
                        "The change of measure all but never draws some paths to the event, so the "
                        "estimate is likely too low. Use another method."
                    )
        if hits < _TELLING_HITS:
            raise Inconclusive("splitting reached the target too seldom to audit it")
        return None

    def _unseen_part(
        self,
        task: PathTask,
        config: Configuration,
        tally: Tally,
        context: PilotContext,
        found: Survey,
    ) -> Tally:
        chance = tally.mean if task.is_probability else math.exp(-found.rarity)
        unseen = chance * _HUGE * (1 + tally.relative_variance)
        weigh_only, level_table, run = self.law(config, "shadow"), measured_levels(found), Tally()
        # Such paths are few for splitting too. It takes many hits to say that there are none, and
        # any sign of them calls for a longer look.
        for look in range(_LOOKS):
            steps = int(min(context.steps_left, _FIRST_LOOK * 1.5**look / task.step_seconds))
            if not steps:
                break
            run += explore(
                task, context, found.guide, level_table, steps, law=weigh_only, audit=unseen
            )
            missed = _share(run, tally)
            is_clear = missed < _TRACE and run.hits >= _TELLING_HITS
            if is_clear or missed * max(1 - run.relative_error, 0.2) > _TOLERATED:
                break
        return run


def _share(part: Tally, whole: Tally) -> float:
    return math.exp(min(part.log_mean - whole.log_mean, 100))

"""Fixed splitting: a path that crosses level i becomes Rᵢ paths.

With Pᵢ the chance of reaching level i from the one before, the factors
Rᵢ = sqrt((1 − Pᵢ₊₁) / (Pᵢ Pᵢ₊₁ (1 − Pᵢ))) minimise variance times work, and levels at P = e⁻² are
best. A path that falls far is truncated by roulette, which keeps the estimate unbiased.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._errors import InputError
from autores._guides.survey import Survey
from autores._kernels.levels import DISCARD, ROULETTE
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.paths.common import (
    GUIDE_OPTION,
    DepthFirstSplitting,
    best_survey,
    guided_config,
    shown_levels,
)
from autores._methods.paths.stagewise import run_stages, stage_floors

LEVEL_OPTIONS = {
    "levels": Option("the levels, in the score's terms", many=True),
    "spacing": Option("−log of the chance of each level from the last", low=0.1, high=20),
    "guide": GUIDE_OPTION,
}
FACTOR_OPTIONS = {
    "factors": Option(
        "a splitting factor for each level, or one for all", low=1, high=1e6, many=True
    ),
    "boost": Option("the product of the factors over the pilot's", low=1e-6, high=1e6),
}


def chosen_levels(
    task: PathTask, found: Survey, chosen: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """The levels, and the chance of each and then of the target, from the level before."""
    profile = found.profile
    if "levels" in chosen:
        sign = task.score.sign if found.guide.name == "score" else 1
        levels = np.unique(sign * np.array(chosen["levels"], dtype=float))
        if levels[0] <= profile.start:
            raise InputError(
                f"option levels: put them all beyond the start, {sign * profile.start:g}."
            )
    else:
        levels = profile.levels(chosen["spacing"])
    rarities = np.concatenate([[0.0], profile.rarity_at(levels), profile.rarities[-1:]])
    return levels, np.clip(np.exp(-np.diff(rarities)), 1e-12, 0.99)


def chosen_factors(pilot: np.ndarray, chosen: Parameters) -> np.ndarray:
    if "factors" not in chosen:
        return np.maximum(pilot * chosen["boost"] ** (1 / max(len(pilot), 1)), 1.0)
    if len(chosen["factors"]) not in (1, len(pilot)):
        raise InputError(f"option factors: give one, or one for each of the {len(pilot)} levels.")
    return np.broadcast_to(np.array(chosen["factors"], dtype=float), pilot.shape)


class Splitting(DepthFirstSplitting):
    name = "splitting"
    options = {
        **LEVEL_OPTIONS,
        **FACTOR_OPTIONS,
        "depth": Option("how far a path falls, in log chance, until truncated", low=0, high=700),
        "truncation": Option("biased drops a fallen path outright", ("unbiased", "biased")),
        "order": Option("root by root, or stage by stage", ("roots", "stages")),
        "effort": Option("roots in a replication, by stages", low=1, high=1e6, integer=True),
    }

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        found = best_survey(task, context)
        profile = found.profile

        def build(chosen: Parameters) -> Configuration:
            levels, chances = chosen_levels(task, found, chosen)
            here, following = chances[:-1], chances[1:]
            factors = chosen_factors(
                np.sqrt((1 - following) / (here * following * (1 - here))), chosen
            )
            settings: dict[str, Any] = {
                "levels": shown_levels(task, found.guide, levels),
                "factors": factors.tolist(),
                "depth": chosen["depth"],
                "truncation": chosen.get("truncation", "unbiased"),
                "order": chosen.get("order", "roots"),
            }
            biased = settings["truncation"] == "biased"
            if settings["order"] == "stages":
                if biased:
                    raise InputError("option truncation: biased works root by root. Drop order.")
                settings["effort"] = int(chosen.get("effort", 2000))
                floors = stage_floors(profile, levels, chosen["depth"])
                return guided_config(self.name, found.guide, settings, levels=levels, floors=floors)
            level_table = profile.level_table(
                levels,
                np.cumsum(np.log(factors)),
                profile.slope_below,
                depth=chosen["depth"],
                falling=DISCARD if biased else ROULETTE,
            )
            return self.config(found, level_table, settings)

        space = {
            "spacing": Range(0.6, 2.3, log=True),
            "boost": Range(0.3, 3, log=True),
            "depth": Range(0, 2),
        }
        starts = [
            {"spacing": spacing, "boost": 1.0, "depth": 2 - spacing} for spacing in (2.0, 1.0)
        ]
        return Proposal(build, space, starts)

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        settings = config.settings
        if settings["order"] == "roots":
            return super().run(task, config, seed, size, max_steps)

        def effort(stage: int, arrivals: int) -> int:
            return round(arrivals * settings["factors"][stage - 1]) if stage else settings["effort"]

        return run_stages(task, config, seed, size, max_steps, effort)

    def audit(
        self, task: PathTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        if config.settings["truncation"] == "unbiased":
            return None
        return (
            "Truncation is biased, as asked: paths that fell were dropped, so the estimate is too "
            "low by an unknown amount. Leave that option out for an unbiased one."
        )

"""What the methods for paths share: surveys, and splitting by a fixed table of levels."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from autores._engine.budget import cpu_clock
from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.random import Seed
from autores._engine.tally import Tally
from autores._engine.threads import at_once, shares
from autores._guides import GUIDES, guide_named
from autores._guides.survey import Survey
from autores._kernels.lanes.long_draws import LongDraws
from autores._kernels.lanes.splitting import Branching, run_splitting
from autores._kernels.levels import ROULETTE, LevelTable
from autores._kernels.sampling import Guide, Law
from autores._kernels.sweeps import root_follower
from autores._measures.cycles import weighted_origins
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Method, Option
from autores._methods.paths.lanes import lanes_config, path_steps, when_to_branch

GUIDE_OPTION = Option("what tells how close a state is", tuple(GUIDES))
_NEGLIGIBLE = 1e-8  # a jump's chance over the mean: room for its having many steps to come in
_CURVE_STEPS = 5e4  # in each batch of sweeps: a hundredth of a long one
GROUP = 1000  # cycles whose mean is one sample, where cycles do not regenerate


class PathMethod(Method[PathTask]):
    serves = PathTask

    def obstacle(self, task: PathTask) -> str | None:
        return None if task.has_target else "the measure has no target or score to steer towards"

    def caution(self, task: PathTask, mean: float) -> str | None:
        certain = task.is_probability and math.isclose(mean, 1)  # and so cannot be too low
        if certain or task.jump_chance <= _NEGLIGIBLE * abs(mean):
            return None
        return (
            f"'{task.heavy_inputs[0]}' is heavy-tailed, so the event may come by one huge jump, "
            f"which {self.name} seldom sees: the estimate may be far too low. Confirm it with "
            "'conditional' where that applies, or with 'crude' at a nearer level."
        )


def surveyed(task: PathTask, context: PilotContext, name: str = "score") -> Survey:
    return GUIDES[name].surveyed(task, context)


def best_survey(task: PathTask, context: PilotContext) -> Survey:
    """That of the guide under which branching is most efficient, unless the user names one."""
    if "guide" in context.options:
        return surveyed(task, context, context.options["guide"])
    if {"levels", "lambda"} & set(context.options):  # these are given in the score's terms
        return surveyed(task, context)
    return context.shared("best survey", lambda: _race_guides(task, context))


def _race_guides(task: PathTask, context: PilotContext) -> Survey:
    surveys, failures = [], []
    names = [name for name, kind in GUIDES.items() if kind.applies(task)]
    for index, name in enumerate(names):
        try:
            with context.portion(1 / (len(names) - index + 0.5) if len(names) > 1 else 1):
                surveys.append(surveyed(task, context, name))
        except PilotFailed as failure:
            failures.append(failure)
    if not surveys:
        raise failures[0]
    if len(surveys) == 1:
        return surveys[0]

    steps = int(min(context.steps_left / (2 * len(surveys)), 0.15 / task.step_seconds))
    runs = [explore(task, context, found.guide, measured_levels(found), steps) for found in surveys]
    # A guide that misses part of the event looks precise, so all are held to the highest estimate.
    highest = max(run.log_mean - 2 * min(run.relative_error, 10) for run in runs)
    costs: list[float] = []
    for found, run in zip(surveys, runs, strict=True):
        spent = run.steps if context.meter.budget.in_steps else run.seconds
        shortfall = math.exp(min(2 * max(highest - run.log_mean, 0), 100)) if run.hits else math.inf
        # The first guide is the simplest, so a rival has to be clearly better.
        error = run.relative_error * (1 + 3 * run.relative_error if costs else 1)
        costs.append(error**2 * spent * shortfall)
        context.stage("guides", guide=found.guide.name, work=run.relative_error**2 * run.steps)
    return surveys[int(np.argmin(costs))]


def measured_levels(found: Survey) -> LevelTable:
    """One that keeps the number of paths about level all the way up."""
    profile = found.profile
    levels = profile.levels(0.7)
    return profile.level_table(levels, profile.rarity_at(levels), profile.slope_below, depth=0.3)


def explore(
    task: PathTask,
    context: PilotContext,
    guide: Guide,
    level_table: LevelTable,
    steps: int,
    enough: float = math.inf,
    **rest: Any,
) -> Tally:
    """A pilot run of about `steps` steps, or until it has `enough` effective hits."""

    def part(share: tuple[SeedSequence, int]) -> Tally:
        return follow(task, *share, 2 * steps, level_table, guide, **rest)

    total, size, spent = Tally(), 1 if task.entrances else 16, 0
    while spent < steps and total.effective_hits < enough and not total.cut_off:
        start = cpu_clock()
        sizes = shares(size, total.seconds * size / total.count if total.count else 0.0)
        tally = sum(at_once(part, [(context.seed(), one) for one in sizes]), Tally())
        total += replace(tally, seconds=cpu_clock() - start)
        spent = max(total.steps, total.count)  # roulette can end a root before its first step
        size = int(min(3 * total.count, (steps - spent) * total.count / spent + 1, 1e6))
    context.spend(total.steps)
    return total


def follow(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    level_table: LevelTable,
    guide: Guide,
    law: Law | None = None,
    audit: float = 0.0,
) -> Tally:
    """Independent samples from the depth-first kernel, or the like in sweeps."""

    def roots(seed: Seed, size: int, max_steps: int, starts: np.ndarray | None) -> Tally:
        return root_follower(task)(
            task, seed, size, max_steps, level_table, guide, law, starts, audit
        )

    return from_origins(task, seed, size, max_steps, roots)


def from_origins(
    task: PathTask,
    seed: Seed,
    size: int,
    max_steps: int,
    roots: Callable[[Seed, int, int, np.ndarray | None], Tally],
) -> Tally:
    """Independent samples: a root each, or a group of roots where cycles do not regenerate."""
    if task.entrances is None:
        return roots(seed, size, max_steps, None)
    rng, total = np.random.default_rng(seed), Tally()
    count = GROUP if task.model.compiled else GROUP // 5
    while total.count < size and not total.cut_off:
        starts, weight, steps = weighted_origins(task, rng, count)
        if not len(starts):
            total += Tally(1, steps=steps)
            continue
        group = roots(rng, len(starts), max_steps - total.steps, starts)
        group = replace(group, scaled_mean=group.scaled_mean * weight)
        means = np.array(group.sums.get("curve", [])) * weight / len(starts)
        sums = {"curve": means.tolist(), "curve_squares": (means**2).tolist()} if group.sums else {}
        total += replace(group.as_one_sample(), steps=group.steps + steps, sums=sums)
    return total


def guided_config(
    method: str, guide: Guide, settings: dict[str, Any], **arrays: np.ndarray
) -> Configuration:
    return Configuration(method, {"guide": guide.name, **settings}, {"guide": guide.data, **arrays})


def guide_of(config: Configuration) -> Guide:
    return guide_named(config.settings.get("guide", "none"), config.arrays.get("guide"))


def levels_of(config: Configuration) -> LevelTable:
    return LevelTable(config.arrays["ladder"]) if "ladder" in config.arrays else LevelTable.flat()


def shown_levels(task: PathTask, guide: Guide, levels: np.ndarray) -> list[float]:
    """In the target's own terms where the guide is its score."""
    return (levels * (task.score.sign if guide.name == "score" else 1) + 0.0).tolist()


class DepthFirstSplitting(PathMethod):
    """Splitting by a fixed table of levels, which measures the whole tail curve on its way."""

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        level_table, guide = levels_of(config), guide_of(config)
        if (length := path_steps(config)) is None:
            return follow(task, seed, size, max_steps, level_table, guide)
        settings, rng = config.settings, np.random.default_rng(seed)
        draws = LongDraws(**settings["long_draws"]) if "long_draws" in settings else None
        rule = Branching(level_table, guide, settings["depth"], settings.get("stride", 1), draws)
        tally = run_splitting(task, rng, size, max_steps, rule)
        # Sweeps keep no tail curve, so a few more roots are followed one by one. They stay out of
        # the estimate: their samples can be far more skewed, and would mostly drag it down.
        few = min(math.ceil(_CURVE_STEPS / length), size // 4)
        extra = follow(task, rng, few, max_steps, level_table, guide)
        has_curve = extra.sums and not extra.cut_off
        sums: dict[str, list[float]] = {**extra.sums, "curve_roots": [few]} if has_curve else {}
        return replace(tally, steps=tally.steps + extra.steps, peak=extra.peak, sums=sums)

    def in_lanes(self, task: PathTask, config: Configuration, tally: Tally) -> Configuration | None:
        is_plain = "ladder" in config.arrays and levels_of(config).layout.on_fall == ROULETTE
        if not is_plain or not GUIDES[guide := config.settings["guide"]].is_formula:
            return None
        settings = when_to_branch(task, levels_of(config)) if guide == "score" else {}
        return lanes_config(self, task, config, tally, **settings)

    def details(self, task: PathTask, config: Configuration, tally: Tally) -> dict[str, object]:
        [roots] = tally.sums.get("curve_roots", [tally.count])
        if "curve" not in tally.sums or config.settings["guide"] != "score" or roots < 2:
            return {}
        level_table, means = levels_of(config), np.array(tally.sums["curve"]) / roots
        squares = np.array(tally.sums["curve_squares"]) / roots
        levels = np.flatnonzero(means)
        levels = levels[:: 1 + len(levels) // 100]
        edges = (
            np.ceil(level_table.edges[levels])
            if config.arrays["whole"]
            else level_table.edges[levels]
        )
        errors = np.sqrt(np.maximum(squares[levels] / means[levels] ** 2 - 1, 0) / (roots - 1))
        estimates = (means * level_table.weights)[levels]
        points = zip(shown_levels(task, guide_of(config), edges), estimates, errors, strict=True)
        return {
            "curve": [
                {"level": level, "estimate": float(estimate), "relative_error": float(error)}
                for level, estimate, error in points
            ]
        }

    def config(
        self, found: Survey, level_table: LevelTable, settings: dict[str, Any]
    ) -> Configuration:
        whole = np.array(found.profile.whole)
        return guided_config(
            self.name, found.guide, settings, ladder=level_table.array, whole=whole
        )

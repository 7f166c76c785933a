"""Subset simulation (Au and Beck) on frozen levels, in the form of Botev and Kroese.

A sample starts as one point. Each point that reaches a level seeds a Markov chain inside it, whose
length is on average one over that level's chance. The sample is the sum of the values that its
descendants end with, over the product of those mean lengths. Since the pilot fixes levels and
lengths, samples are independent and unbiased, under ties too.

For a reward the levels lead to its large values, and a point that fails to reach the next level
adds its own value there. So the small values that are common count too.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.static.audits import TOLERATED, beyond_survey, lost_regions, shortfall
from autores._methods.static.base import StaticMethod, affordable, generator
from autores._methods.static.levels import Climber, Level, Particles, Sides, Stage, Walker, nudged
from autores._methods.static.refining import Fit
from autores._methods.static.survey import landmarks, survey
from autores._models.distributions import Array

_MOST_NUMBERS = 2**22  # in the points that are grown at once, which bounds memory
_MANY_SIDES = 30  # half-spaces, whose test then costs about as much as the model
_LED = 0.1  # of the points on the way to a region; a level that leads there holds about half


class Subset(StaticMethod):
    name = "subset"
    follows_values = True
    options = {
        "step": Option("the factor on the size of the pilot's moves", low=0.01, high=100),
        "moves": Option("the moves between two states of a chain", low=1, high=100, integer=True),
    }

    def pilot(self, task: StaticTask, context: PilotContext) -> Proposal:
        sides, floor = _aims(task, context)
        found = landmarks(task, context)
        stages = _by_score_alone(task, context, sides, floor)
        if stages is None:
            climber = Climber(task, context, context.steps_left, 2000)
            climber.climb(sides, floor)
            stages = climber.stages
        if not stages:
            raise PilotFailed("what it seeks is too common to need levels")
        for stage, chance in zip(stages, np.cumprod([one.chance for one in stages]), strict=True):
            score = stage.level.score if math.isfinite(stage.level.score) else None
            context.stage(self.name, level=score, probability=float(chance), step=stage.step)
        scores = np.array([stage.level.score for stage in stages])
        arrays = found | {
            "scores": scores,
            "floor": np.array([floor]),
            "directions": stages[0].level.directions,
            "distances": np.array([stage.level.distances for stage in stages]),
            "factors": np.array([1 / stage.chance for stage in stages]),
        }

        def build(parameters: Parameters) -> Configuration:
            steps = np.minimum(parameters["step"] * np.array([stage.step for stage in stages]), 1)
            settings = {
                "levels": [score if math.isfinite(score) else None for score in scores.tolist()],
                "step": parameters["step"],
                "moves": int(parameters["moves"]),
            }
            return Configuration(self.name, settings, arrays | {"steps": steps})

        space = {"step": Range(0.5, 2, log=True), "moves": Range(1, 6, log=True, integer=True)}
        return Proposal(build, space, [{"step": 1.0, "moves": 1}, {"step": 1.0, "moves": 3}])

    def run(
        self, task: StaticTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        factors = config.arrays["factors"]
        walker = Walker(task, generator(seed), config.settings["moves"])
        stages = list(zip(_levels(config), factors, config.arrays["steps"], strict=True))
        sums, count, cut_off = [np.empty(0)], 0, False
        while count < size and not cut_off:
            roots = min(size - count, 4 * task.chunk)  # about a fifth of them move at a time
            totals = _descendants(walker, stages, roots, max_steps)
            cut_off = totals is None
            if totals is not None:
                sums.append(np.extract(totals, totals))
            count += roots
        exponent, rest = divmod(-np.log2(factors).sum(), 1)
        values = np.concatenate(sums) * 2**rest
        return Tally.of(values, count, int(exponent), steps=walker.steps, cut_off=int(cut_off))

    def missed(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        """The levels lead to every region of the survey. To any other, only the score can."""
        others = beyond_survey(task, context)
        doubt = lost_regions(others, tally, "Give a score that leads there, or tune for longer.")
        if doubt and others and not _leads_to(task, context, config, others, tally):
            return doubt
        return shortfall(task, tally, context)


def _descendants(
    walker: Walker, stages: list[tuple[Level, float, float]], roots: int, max_steps: int
) -> Array | None:
    """For so many new points, the values that their descendants end with; None if steps run out.

    A value is counted in units of one in the last level.
    """
    units = np.cumprod([factor for _, factor, _ in reversed(stages)])[::-1]
    waiting, totals = [(0, Particles.drawn(walker.task, walker.rng, roots))], np.zeros(roots)
    walker.steps += roots
    while waiting:
        index, particles = waiting.pop()
        if index == len(stages):
            totals += np.bincount(particles.roots, particles.values, roots)
            continue
        level, factor, step = stages[index]
        inside = level.holds(particles.points, particles.values, particles.scores)
        totals += units[index] * np.bincount(particles.roots, particles.values * ~inside, roots)
        seeds = np.flatnonzero(inside)
        room = max(int(_MOST_NUMBERS / (factor * walker.task.dimension)), 1)
        if len(seeds) > room:
            waiting.append((index, particles.at(seeds[room:])))
        if count := len(seeds[:room]):
            if walker.steps + count * (factor - 1) * walker.moves > max_steps:
                return None
            children = walker.offspring(particles.at(seeds[:room]), level, factor, step)
            waiting.append((index + 1, Particles.joined([*children])))
    return totals


def _levels(config: Configuration) -> list[Level]:
    arrays = config.arrays
    floor = float(arrays["floor"][0]) if "floor" in arrays else 0.0
    return [
        Level(score, arrays["directions"], distances, floor)
        for score, distances in zip(arrays["scores"], arrays["distances"], strict=True)
    ]


def _aims(task: StaticTask, context: PilotContext) -> tuple[Sides, float]:
    """The way to each known region that has a direction, and the value that a hit must pass."""
    try:
        fit = survey(task, context)
    except PilotFailed:
        if not task.has_target:
            raise
        return Sides(np.empty((0, task.dimension)), np.empty(0)), 0.0
    means, masses = np.array([region.mean for region in fit.regions]), fit.masses
    lengths = np.linalg.norm(means, axis=1)
    kept = (lengths > 1) & (masses > 1e-4)
    sides = Sides(means[kept] / lengths[kept, None], masses[kept])
    if task.is_probability:
        return sides, 0.0
    # The values that make up most of a plain sample's mean square are the ones to be led to.
    order = np.argsort(fit.log_values)
    logs = fit.log_values[order]
    squares = np.cumsum(fit.weights[order] * np.exp(logs - logs[-1]))
    middle = logs[np.searchsorted(squares, squares[-1] / 2)]
    # Yet not those that add nothing to the mean, as under a tail without a variance.
    last = logs[np.searchsorted(np.cumsum(fit.weights[order]), 1 - TOLERATED)]
    return sides, math.exp(min(middle, last)) / 2


def _by_score_alone(
    task: StaticTask, context: PilotContext, sides: Sides, floor: float
) -> list[Stage] | None:
    """Levels without half-spaces, if those are many and the score leads to every one of them."""
    if len(sides.shares) < _MANY_SIDES:
        return None
    climber = Climber(task, context, context.steps_left // 2, 2000)
    try:
        climber.climb(floor=floor)
    except PilotFailed:
        return None
    chances = np.cumprod([stage.chance for stage in climber.stages])
    for stage, chance in zip(climber.stages, chances, strict=True):
        aims = np.maximum(_LED * chance * sides.shares, 5e-324)
        points = sides.directions.T * [-NormalDist().inv_cdf(aim) for aim in aims]
        context.spend(len(aims))
        if not stage.level.holds(points, *task.responses(points, strict=False)).all():
            return None
    return climber.stages


def _leads_to(
    task: StaticTask, context: PilotContext, config: Configuration, region: Fit, tally: Tally
) -> bool:
    """Whether each level holds the way to the region, as far along as the region's share asks."""
    rng, normal = generator(context.seed()), NormalDist()
    size = affordable(task, context.steps_left // (4 * len(config.arrays["factors"])), 200)
    chosen = rng.choice(len(region.weights), size, p=region.weights)
    hits, log_share = region.points[:, chosen], min(region.log_mass - tally.log_mean, 0.0)

    def distance(log_chance: float) -> float:
        return -normal.inv_cdf(min(max(math.exp(log_chance), 1e-300), 0.4))

    whole = distance(region.log_mass - float(np.median(region.log_values[chosen])))
    chances = -np.cumsum(np.log(config.arrays["factors"]))
    for level, log_chance in zip(_levels(config), chances, strict=True):
        part = min(distance(log_chance + log_share) / whole, 1.0)
        points = nudged(hits, math.sqrt(1 - part**2), rng)
        context.spend(size)
        if level.holds(points, *task.responses(points, strict=False)).mean() < _LED:
            return False
    return True

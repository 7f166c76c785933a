"""Nested sets that close in on the target, and Markov chains that stay inside one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator
from autores._models.distributions import Array

_KEPT = 0.2  # the share of a level's points that the next level aims to keep
_ACCEPTANCE = 0.35
_LONGEST_CHAIN = 10
_SIDE_SHARE = 0.3  # of a level's probability, set aside for the ways to known regions
RAREST = math.log(1e-305)
_PATIENCE = 3  # rounds spent looking for a way off a plateau


@dataclass(frozen=True)
class Level:
    """The hits, the points that score at least `score`, and those far along some direction.

    The directions lead to known failure regions, so a misleading score cannot starve any.
    """

    score: float
    directions: Array  # one a row
    distances: Array
    floor: float = 0.0  # a hit's value is larger than this, in magnitude

    def holds(self, points: Array, values: Array, scores: Array) -> Array:
        inside = (scores >= self.score) | (np.abs(values) > self.floor)
        if len(self.directions):
            inside |= (self.directions @ points >= self.distances[:, None]).any(axis=0)
        return inside


@dataclass
class Particles:
    """Points with their responses, and the independent sample that each descends from."""

    points: Array
    values: Array
    scores: Array
    roots: Array

    @classmethod
    def drawn(cls, task: StaticTask, rng: np.random.Generator, size: int) -> Particles:
        points = rng.standard_normal((task.dimension, size))
        return cls(points, *task.responses(points), np.arange(size))

    @classmethod
    def joined(cls, populations: list[Particles]) -> Particles:
        fields = zip(*(vars(particles).values() for particles in populations), strict=True)
        return cls(*(np.concatenate(parts, axis=-1) for parts in fields))

    def __len__(self) -> int:
        return len(self.roots)

    def at(self, indices: Array) -> Particles:
        return Particles(*(array.take(indices, axis=-1) for array in vars(self).values()))

    def within(self, level: Level) -> Particles:
        return self.at(np.flatnonzero(level.holds(self.points, self.values, self.scores)))


def nudged(
    points: Array, step: Array | float, rng: np.random.Generator, sd: Array | float = 1
) -> Array:
    """A preconditioned Crank–Nicolson move. It keeps the normal law in any dimension."""
    proposed = rng.standard_normal(points.shape)
    proposed *= step * sd
    proposed += np.sqrt(1 - step * step) * points
    return proposed


class Walker:
    """Grows Markov chains inside levels, and counts its work."""

    def __init__(self, task: StaticTask, rng: np.random.Generator, moves: int) -> None:
        self.task, self.rng, self.moves = task, rng, moves
        self.steps = self.accepted = 0

    def offspring(
        self, seeds: Particles, level: Level, factor: float, step: float
    ) -> Iterator[Particles]:
        """On average `factor` states for each seed, itself among them, each with the seed's law."""
        copies = math.ceil(factor / _LONGEST_CHAIN)
        whole, fraction = divmod(factor / copies, 1)
        chains = seeds.at(np.arange(len(seeds)).repeat(copies))
        yield chains
        for _ in range(int(whole) - 1):
            yield (chains := self._moved(chains, level, step))
        longer = np.flatnonzero(self.rng.random(len(chains)) < fraction)
        yield self._moved(chains.at(longer), level, step)

    def _moved(self, particles: Particles, level: Level, step: float) -> Particles:
        for _ in range(self.moves):
            points = nudged(particles.points, step, self.rng)
            values, scores = self.task.responses(points)
            stuck = np.flatnonzero(~level.holds(points, values, scores))
            points[:, stuck] = particles.points[:, stuck]
            values[stuck], scores[stuck] = particles.values[stuck], particles.scores[stuck]
            particles = Particles(points, values, scores, particles.roots)
            self.steps += len(particles)
            self.accepted += len(particles) - len(stuck)
        return particles


@dataclass(frozen=True)
class Stage:
    level: Level
    chance: float  # of this level, given the one before
    step: float  # a size of move that suits it


class Sides(NamedTuple):
    """The direction of each known failure region, one a row, and the region's share."""

    directions: Array
    shares: Array


class OutOfBudget(PilotFailed):
    """A search was still getting on when its budget ended."""


class Climber:
    """Adaptive subset simulation, which finds levels as it goes."""

    def __init__(self, task: StaticTask, context: PilotContext, allowed: int, size: int) -> None:
        self.task, self.context, self.allowed = task, context, allowed
        self.size = affordable(task, allowed // 12, size)
        self.stages: list[Stage] = []
        self.log_chance = 0.0  # of the last level

    def climb(
        self, sides: Sides | None = None, floor: float = 0.0, rarest: float = RAREST
    ) -> Array:
        """The hits that it ends with. It gives up at a level whose log chance is below `rarest`."""
        task, size = self.task, self.size
        directions, shares = sides or Sides(np.empty((0, task.dimension)), np.empty(0))
        walker = Walker(task, generator(self.context.seed()), 2 if self.allowed > 200 * size else 1)
        particles = Particles.drawn(task, walker.rng, size)
        self.context.spend(size)
        level = Level(-math.inf, directions, np.full(len(directions), -np.inf), floor)
        step, waited = 0.7, 0
        while (hits := np.abs(particles.values) > floor).mean() < _KEPT / 2:
            is_spent = size + walker.steps > self.allowed
            if is_spent or self.log_chance < rarest or waited > _PATIENCE:
                if hits.any():
                    break
                reached = f"at a score of {particles.scores.max():.6g}"
                if is_spent:
                    raise OutOfBudget(f"its pilot ran out of budget {reached}")
                raise PilotFailed(f"its pilot found no way on {reached}")
            aims = np.maximum(_SIDE_SHARE * _KEPT * math.exp(self.log_chance) * shares, 5e-324)
            distances = np.array([-NormalDist().inv_cdf(aim) for aim in aims])
            score = _next_score(np.where(hits, np.inf, particles.scores), level.score)
            higher = Level(score, directions, distances, floor)
            seeds = particles.within(higher)
            if advances := 0 < len(seeds) < len(particles):
                level, chance, waited = higher, len(seeds) / len(particles), 0
                self.log_chance += math.log(chance)
            else:
                seeds, waited = particles.at(np.arange(0, len(particles), 5)), waited + 1
            steps, accepted = walker.steps, walker.accepted
            particles = Particles.joined(
                [*walker.offspring(seeds, level, max(size / len(seeds), 1), step)]
            )
            self.context.spend(walker.steps - steps)
            acceptance = (walker.accepted - accepted + 1) / (walker.steps - steps + 1 / _ACCEPTANCE)
            step = min(step * max(acceptance / _ACCEPTANCE, 0.1), 0.95)
            if advances:
                self.stages.append(Stage(level, chance, step))
        return particles.points[:, hits]


def _next_score(scores: Array, current: float) -> float:
    """About the top fifth's score; where most points tie at that, the next one up."""
    scores = np.sort(scores)
    score = scores[int((1 - _KEPT) * len(scores))]
    if score <= current or np.mean(scores >= score) > 0.7:
        score = scores[scores > max(score, current)].min(initial=np.inf)
    return float(score)

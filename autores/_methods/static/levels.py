"""Nested sets that close in on the target, and Markov chains that stay inside one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from autores._engine.bench import Bench, PilotFailed
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator
from autores._models.distributions import Array

_KEPT = 0.2  # the share of a level's points that the next level aims to keep
_ACCEPTANCE = 0.35
_LONGEST_CHAIN = 10
_SIDE_SHARE = 0.3  # of a level's probability, set aside for the ways to known regions
_RAREST = math.log(1e-305)
_PATIENCE = 3  # rounds spent looking for a way off a plateau


@dataclass(frozen=True)
class Level:
    """The hits, the points that score at least `score`, and those far along some direction.

    The directions lead to known failure regions, so a misleading score cannot starve any.
    """

    score: float
    directions: Array  # one a row
    distances: Array

    def holds(self, points: Array, values: Array, scores: Array) -> Array:
        inside = (scores >= self.score) | (values != 0)
        if len(self.directions):
            inside |= (self.directions @ points >= self.distances[:, None]).any(axis=0)
        return inside


@dataclass
class Crowd:
    """Points with their responses, and the independent sample that each descends from."""

    points: Array
    values: Array
    scores: Array
    roots: Array

    @classmethod
    def drawn(cls, task: StaticTask, rng: np.random.Generator, size: int) -> Crowd:
        points = rng.standard_normal((task.dimension, size))
        return cls(points, *task.responses(points), np.arange(size))

    @classmethod
    def joined(cls, crowds: list[Crowd]) -> Crowd:
        fields = zip(*(vars(crowd).values() for crowd in crowds), strict=True)
        return cls(*(np.concatenate(parts, axis=-1) for parts in fields))

    def __len__(self) -> int:
        return len(self.roots)

    def at(self, indices: Array) -> Crowd:
        return Crowd(*(array.take(indices, axis=-1) for array in vars(self).values()))

    def within(self, level: Level) -> Crowd:
        return self.at(np.flatnonzero(level.holds(self.points, self.values, self.scores)))


def nudged(points: Array, step: Array | float, rng: np.random.Generator, sd: float = 1) -> Array:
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

    def offspring(self, seeds: Crowd, level: Level, factor: float, step: float) -> Iterator[Crowd]:
        """On average `factor` states for each seed, itself among them, each with the seed's law."""
        copies = math.ceil(factor / _LONGEST_CHAIN)
        whole, fraction = divmod(factor / copies, 1)
        chains = seeds.at(np.arange(len(seeds)).repeat(copies))
        yield chains
        for _ in range(int(whole) - 1):
            yield (chains := self._moved(chains, level, step))
        longer = np.flatnonzero(self.rng.random(len(chains)) < fraction)
        yield self._moved(chains.at(longer), level, step)

    def _moved(self, crowd: Crowd, level: Level, step: float) -> Crowd:
        for _ in range(self.moves):
            points = nudged(crowd.points, step, self.rng)
            values, scores = self.task.responses(points)
            stuck = np.flatnonzero(~level.holds(points, values, scores))
            points[:, stuck] = crowd.points[:, stuck]
            values[stuck], scores[stuck] = crowd.values[stuck], crowd.scores[stuck]
            crowd = Crowd(points, values, scores, crowd.roots)
            self.steps += len(crowd)
            self.accepted += len(crowd) - len(stuck)
        return crowd


@dataclass(frozen=True)
class Rung:
    level: Level
    chance: float  # of this level, given the one before
    step: float  # a size of move that suits it


def climb(
    task: StaticTask, bench: Bench, method: str, directions: Array, shares: Array, allowed: int
) -> tuple[list[Rung], Array]:
    """Adaptive subset simulation: the levels that it found, and the hits that it ended with."""
    size = affordable(task, allowed // 12, 2000)
    walker = Walker(task, generator(bench.seed()), moves=2 if allowed > 200 * size else 1)
    crowd = Crowd.drawn(task, walker.rng, size)
    bench.spend(size)
    rungs: list[Rung] = []
    level = Level(-math.inf, directions, np.full(len(directions), -np.inf))
    log_chance, step, waited = 0.0, 0.7, 0
    while np.count_nonzero(crowd.values) < _KEPT / 2 * len(crowd):
        if size + walker.steps > allowed or log_chance < _RAREST or waited > _PATIENCE:
            if crowd.values.any():
                break
            cause = "ran out of budget" if size + walker.steps > allowed else "found no way on"
            raise PilotFailed(
                f"its pilot {cause} at a score of {crowd.scores.max():.6g}, "
                f"whose probability is about {math.exp(log_chance):.0e}"
            )
        aims = np.maximum(_SIDE_SHARE * _KEPT * math.exp(log_chance) * shares, 5e-324)
        distances = np.array([-NormalDist().inv_cdf(aim) for aim in aims])
        higher = Level(_next_score(crowd, level.score), directions, distances)
        seeds = crowd.within(higher)
        if advances := 0 < len(seeds) < len(crowd):
            level, chance, waited = higher, len(seeds) / len(crowd), 0
            log_chance += math.log(chance)
        else:
            seeds, waited = crowd.at(np.arange(0, len(crowd), 5)), waited + 1
        steps, accepted = walker.steps, walker.accepted
        crowd = Crowd.joined([*walker.offspring(seeds, level, max(size / len(seeds), 1), step)])
        bench.spend(walker.steps - steps)
        acceptance = (walker.accepted - accepted + 1) / (walker.steps - steps + 1 / _ACCEPTANCE)
        step = min(step * max(acceptance / _ACCEPTANCE, 0.1), 0.95)
        if advances:
            rungs.append(Rung(level, chance, step))
            if method:
                score = level.score if math.isfinite(level.score) else None
                bench.stage(method, level=score, probability=math.exp(log_chance), step=step)
    return rungs, crowd.points[:, crowd.values != 0]


def _next_score(crowd: Crowd, current: float) -> float:
    """About the top fifth's score; where most points tie at that, the next one up."""
    scores = np.sort(np.where(crowd.values != 0, np.inf, crowd.scores))
    score = scores[int((1 - _KEPT) * len(scores))]
    if score <= current or np.mean(scores >= score) > 0.7:
        score = scores[scores > max(score, current)].min(initial=np.inf)
    return float(score)

"""Exponential tilting of a light-tailed sum.

Each term's density is multiplied by exp(θ × term), with θ such that the sum's mean is the level.
Every hit then has about the same weight, however many terms there are. That serves long sums of
skewed or discrete terms, such as k failures out of n, which no normal law fits.

A tilted law is a fine histogram in normal space, so any distribution will do. The weights are
those of the histogram itself, so its coarseness causes no bias.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Option, Parameters, Proposal, Range
from autores._methods.static.base import StaticMethod, generator, weighted_tally
from autores._methods.static.sums import Sum, Summands, sum_of
from autores._methods.static.survey import landmarks
from autores._models.distributions import Array, Discrete, Normal

_EDGES = np.linspace(-37.5, 37.5, 3001)
_MOST_GROUPS = 100


class _Histogram:
    """The law of one group's terms, on bins in normal space."""

    def __init__(self, task: StaticTask, group: Summands) -> None:
        from scipy.special import ndtri

        blocks, law = task.model.blocks, group.distribution
        self.rows = np.concatenate([blocks[name].first + at for name, at in group.members.items()])
        self.edges = _EDGES
        if isinstance(law, Discrete) and len(law.values) < len(_EDGES):  # no bin holds two values
            jumps = -ndtri(law.survival(law.values))
            self.edges = np.union1d(_EDGES, jumps[np.abs(jumps) < _EDGES[-1]])
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        reach = blocks[next(iter(group.members))].reach
        self._terms = np.nan_to_num(group.weight * law.from_normal(np.minimum(middles, reach)))
        self._logs = np.log(np.diff(self.edges)) - middles**2 / 2

    def masses(self, theta: float) -> Array:
        logs = self._logs + theta * self._terms
        masses = np.exp(logs - logs.max())
        return masses / masses.sum()

    def total(self, theta: float) -> float:
        return len(self.rows) * float(self.masses(theta) @ self._terms)


class StaticTilting(StaticMethod):
    name = "tilting"
    changes_law = True
    options = {"strength": Option("the factor on the pilot's tilt", low=0, high=10)}

    def obstacle(self, task: StaticTask) -> str | None:
        found = sum_of(task, signed=True)
        if found is None or not found.level.is_constant:
            return "the target is not a sum of independent inputs beyond a fixed level"
        if len(found.groups) > _MOST_GROUPS:
            return f"the sum has more than {_MOST_GROUPS} unlike terms"
        for group in found.groups:
            if group.distribution.is_heavy(1 if group.weight > 0 else -1):
                return (
                    f"'{next(iter(group.members))}' is heavy-tailed, so it has no exponential tilt"
                )
        return None

    def is_sure(self, task: StaticTask, context: PilotContext) -> bool:
        """Where no normal law fits, a search for one could take the whole budget."""
        target = sum_of(task, signed=True)
        assert target is not None
        return not all(isinstance(group.distribution, Normal) for group in target.groups)

    def pilot(self, task: StaticTask, context: PilotContext) -> Proposal:
        target = sum_of(task, signed=True)
        assert target is not None
        laws = [_Histogram(task, group) for group in target.groups]
        theta, found = _tilt_to(laws, target.level.value), landmarks(task, context)

        def build(parameters: Parameters) -> Configuration:
            tilt, arrays = theta * parameters["strength"], dict(found)
            for index, law in enumerate(laws):
                arrays[f"rows{index}"], arrays[f"edges{index}"] = law.rows, law.edges
                arrays[f"masses{index}"] = law.masses(tilt)
            return Configuration(self.name, {"theta": tilt, "groups": len(laws)}, arrays)

        return Proposal(build, {"strength": Range(0.9, 1.1)}, [{"strength": 1.0}])

    def run(
        self, task: StaticTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        rng, count = generator(seed), min(size, max_steps)
        tables, plain = [], np.ones(task.dimension, dtype=bool)
        for index in range(config.settings["groups"]):
            rows, edges, masses = (
                config.arrays[f"{k}{index}"] for k in ("rows", "edges", "masses")
            )
            widths, plain[rows] = np.diff(edges), False
            heights = np.log(np.maximum(masses, 1e-300) / widths * math.sqrt(2 * math.pi))
            tables.append((rows, edges, widths, masses, heights))
        found = []
        for chunk in task.chunks(count):
            points, logs = np.empty((task.dimension, chunk)), np.zeros(chunk)
            points[plain] = rng.standard_normal((np.count_nonzero(plain), chunk))
            for rows, edges, widths, masses, heights in tables:
                bins = rng.choice(len(masses), (len(rows), chunk), p=masses)
                points[rows] = drawn = edges[bins] + widths[bins] * rng.random(bins.shape)
                logs -= (drawn**2 / 2 + heights[bins]).sum(axis=0)
            values = task.values(points)
            found.append((values[values != 0], logs[values != 0]))
        return weighted_tally(found, count, cut_off=count < size)

    def missed(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        """None: the target is one half-space in the terms, within which the weights are bounded."""
        return None


def tilt_of(task: StaticTask, target: Sum) -> float:
    return _tilt_to([_Histogram(task, group) for group in target.groups], target.level.value)


def _tilt_to(laws: list[_Histogram], level: float) -> float:
    """The tilt at which the sum's mean is the level."""
    from scipy.optimize import brentq

    def excess(theta: float) -> float:
        return sum(law.total(theta) for law in laws) - level

    if (start := excess(0)) >= 0:
        raise PilotFailed("the level is not beyond the sum's mean")
    high, slack = 1e-3 / -start, 1e-9 * start  # a level at the sum's very top is never passed
    for _ in range(40):
        if excess(high) >= slack:
            return float(brentq(lambda theta: excess(theta) - slack, 0, high, xtol=1e-6 * high))
        high *= 4
    raise PilotFailed("no tilt brings the sum's mean to the level")

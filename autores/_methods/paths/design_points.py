"""Importance sampling for a recursion with a horizon, about the design point of every step.

Each sample picks a step and a way into the target, and shifts the normal scores of all its inputs
to that design point. It is weighed by the true density over the whole mixture's. That serves first
passage under random excitation, where no score tells in advance that a path will get there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Proposal
from autores._methods.paths.common import PathMethod
from autores._methods.paths.excitations import Excitations, Points, Search
from autores._methods.static.base import generator, weighted_tally
from autores._models.inputs import DrivenModel

Array = np.ndarray
_MOST_DRAWS = 4000  # in a path; the pilot's time grows with their square
_SPREAD = 0.2  # the share of samples for which design points count by the root of their chance


class DesignPoints(PathMethod):
    name = "design-points"
    changes_law = True

    def obstacle(self, task: PathTask) -> str | None:
        model = task.model
        if not isinstance(model, DrivenModel) or model.continuous or not task.rules.time:
            return "it serves recursions with a horizon"
        if not model.compiled:
            return "its pilot takes too many steps for a model that is not compiled"
        if not any(law.is_continuous for law in model.inputs.values()):
            return "it follows gradients, and no declared input is continuous"
        if task.rules.time * len(model.inputs) > _MOST_DRAWS:
            return f"it serves paths of up to {_MOST_DRAWS:,} draws"
        return super().obstacle(task)

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        config = self._searched(task, context)
        return Proposal(lambda _: config)

    def second_opinions(
        self, task: PathTask, config: Configuration, context: PilotContext
    ) -> Iterator[Configuration]:
        """A search from scratch, if the target lies beyond the planes, so that weights are bounded.

        Where the boundary bends round the origin, two searches may well fall short alike.
        """
        if config.settings["bounded"]:
            with context.portion(0.6):
                other = self._searched(task, context)
            yield other

    def _searched(self, task: PathTask, context: PilotContext) -> Configuration:
        search = Search(Points(task), context)
        found = search.run()
        settings = {
            "excitations": len(found.shapes),
            "nearest": float(found.distances.min()),
            "bounded": search.is_whole,
        }
        return Configuration(
            self.name, settings, {"shapes": found.shapes, "distances": found.distances}
        )

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        points, rng = Points(task), generator(seed)
        found = Excitations(config.arrays["shapes"], config.arrays["distances"])
        count = max(min(size, max_steps // points.steps), 1)
        chunk = math.ceil(points.chunk / len(found.shapes))
        hits = (
            _hits(points, found, rng, min(chunk, count - done)) for done in range(0, count, chunk)
        )
        tally = weighted_tally(hits, count, cut_off=count < size)
        return replace(tally, steps=count * points.steps)


def _hits(
    points: Points, found: Excitations, rng: np.random.Generator, count: int
) -> tuple[Array, Array]:
    """The gains and the log weights of the hits among so many paths."""
    which, steps = np.nonzero(np.isfinite(found.distances))
    distances = found.distances[which, steps]
    chances = np.exp((distances.min() ** 2 - distances**2) / 2) / (1 + distances) + 1e-300
    shares = (1 - _SPREAD) * chances / chances.sum() + _SPREAD * chances**0.5 / (chances**0.5).sum()

    chosen = rng.choice(len(shares), count, p=shares)
    drawn = rng.standard_normal((count, *points.shape))
    drawn += found.design_points(which[chosen], steps[chosen])
    gains, faulty = points.gains(drawn)
    if not (hit := gains != 0).any():
        return np.zeros(0), np.zeros(0)

    logs = found.along(drawn[hit])[:, which, steps] * distances
    logs += np.log(shares) - distances**2 / 2
    logs -= (top := logs.max(axis=1))[:, None]
    densities = np.exp(np.maximum(logs, -500, out=logs), out=logs)  # underflow is slow
    gains, log_weights = gains[hit], -top - np.log(densities.sum(axis=1))
    if np.isnan(gains).any():
        points.task.fail(faulty)
    return gains, log_weights

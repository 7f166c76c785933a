"""Plain Monte Carlo: independent points from the inputs' own law."""

from __future__ import annotations

import numpy as np
from numpy.random import SeedSequence

from autores._engine.bench import Bench
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Proposal, Recipe
from autores._methods.static.base import StaticMethod, generator
from autores._methods.static.survey import landmarks


class StaticCrude(StaticMethod):
    name = "crude"

    def pilot(self, task: StaticTask, bench: Bench) -> Proposal:
        # The design points are a by-product here, and not worth much of a tight budget.
        recipe = Recipe(self.name, arrays=landmarks(task, bench) if bench.steps_left > 1e5 else {})
        return Proposal(lambda _: recipe)

    def run(
        self, task: StaticTask, recipe: Recipe, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        rng, count = generator(seed), min(size, max_steps)
        hits, peak = [np.empty(0)], None
        for chunk in task.chunks(count):
            points = rng.standard_normal((task.dimension, chunk))
            if peak is None and task.has_target:  # one chunk tells how near the target comes
                values, scores = task.responses(points)
                peak = float(np.clip(scores.max(), -1e308, 1e308))
            else:
                values = task.values(points)
            hits.append(values[values != 0] if task.has_target else values)
        return Tally.of(
            np.concatenate(hits), count, steps=count, peak=peak, cut_off=int(count < size)
        )

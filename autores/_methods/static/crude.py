"""Plain Monte Carlo: independent points from the inputs' own law."""

from __future__ import annotations

import numpy as np
from numpy.random import SeedSequence

from autores._engine.bench import Bench
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Proposal, Recipe
from autores._methods.static.audits import overlooked
from autores._methods.static.base import StaticMethod, affordable, generator, hit_among
from autores._methods.static.survey import landmarks

_MODEST, _AMPLE = 1e5, 5e6  # evaluations; the latter is ten times what most surveys take


class StaticCrude(StaticMethod):
    name = "crude"

    def pilot(self, task: StaticTask, bench: Bench) -> Proposal:
        # The design points are a by-product here. Their survey must not fail for want of budget,
        # nor leave none, where the target is rare and other methods depend on it.
        wanted = bench.steps_left > (_MODEST if _is_common(task, bench) else _AMPLE)
        recipe = Recipe(self.name, arrays=landmarks(task, bench) if wanted else {})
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

    def missed(self, task: StaticTask, recipe: Recipe, tally: Tally, bench: Bench) -> str | None:
        if cause := overlooked(task, tally, bench):
            return f"The estimate or its error may be wrong, since {cause}. Use cross-entropy."
        return None


def _is_common(task: StaticTask, bench: Bench) -> bool:
    shape = task.dimension, affordable(task, bench.steps_left // 100, 4000, fewest=1)
    return bool(hit_among(task, bench, generator(bench.seed()).standard_normal(shape)).any())

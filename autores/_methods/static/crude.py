"""Plain Monte Carlo: independent points from the inputs' own law."""

from __future__ import annotations

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Proposal
from autores._methods.static.audits import overlooked
from autores._methods.static.base import StaticMethod, affordable, generator, hit_among
from autores._methods.static.survey import landmarks

_MODEST, _AMPLE = 1e5, 5e6  # evaluations; the latter is ten times what most surveys take


class StaticCrude(StaticMethod):
    name = "crude"

    def pilot(self, task: StaticTask, context: PilotContext) -> Proposal:
        # The design points are a by-product here. Their survey must not fail for want of budget,
        # nor leave none, where the target is rare and other methods depend on it.
        wanted = context.steps_left > (_MODEST if _is_common(task, context) else _AMPLE)
        config = Configuration(self.name, arrays=landmarks(task, context) if wanted else {})
        return Proposal(lambda _: config)

    def run(
        self, task: StaticTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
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

    def missed(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        if cause := overlooked(task, tally, context):
            return f"The estimate or its error may be wrong, since {cause}. Use cross-entropy."
        return None


def _is_common(task: StaticTask, context: PilotContext) -> bool:
    shape = task.dimension, affordable(task, context.steps_left // 100, 4000, fewest=1)
    return bool(hit_among(task, context, generator(context.seed()).standard_normal(shape)).any())

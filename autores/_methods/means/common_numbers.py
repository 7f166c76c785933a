"""The difference of two means, from pairs of samples that share their random numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._measures.base import Decomposition, Measure, Task
from autores._methods.base import Configuration, Method, Proposal
from autores._methods.means.base import CHUNK, in_chunks
from autores._methods.means.integrands import Seed, integrand_of
from autores._models.distributions import Array


class PairTask(Task):
    """The second task's sample less the first's."""

    needs = "it serves only comparisons"
    has_target = True  # that no pair has differed so far does not show that none will

    def __init__(self, first: Task, second: Task) -> None:
        self.sides = first, second


class Difference(Measure):
    kind = "difference"

    def __init__(self, task: PairTask) -> None:
        self._task = task

    def tasks(self, decomposition: Decomposition) -> Sequence[Task]:
        return [self._task]


class PairedCrude(Method[PairTask]):
    """Its tally's `sums` hold each side's sum and sum of squares, about its rough mean."""

    name = "crude"
    serves = PairTask

    def pilot(self, task: PairTask, context: PilotContext) -> Proposal:
        return Proposal(lambda _: self.config([0.0, 0.0]))

    def config(self, rough_means: Sequence[float]) -> Configuration:
        return Configuration(self.name, arrays={"centres": np.array(rough_means)})

    def run(
        self, task: PairTask, config: Configuration, seed: Seed, size: int, max_steps: int
    ) -> Tally:
        first, second = map(integrand_of, task.sides)
        sums = np.zeros((2, 2))

        def chunk(own: Seed, count: int, left: int) -> tuple[Array, int]:
            one = first.sample(own, count, left)
            other = second.sample(own, count, left - one.steps)
            done = min(len(one.values), len(other.values))
            pairs = np.array([one.values[:done], other.values[:done]])
            gaps = pairs - config.arrays["centres"][:, None]
            sums[:] += gaps.sum(axis=1), np.square(gaps).sum(axis=1)
            return pairs[1] - pairs[0], one.steps + other.steps

        most = max(CHUNK // max(first.dimension, second.dimension, 8), 256)
        tally = in_chunks(chunk, most, seed, size, max_steps)
        return replace(tally, sums={"sides": sums[0].tolist(), "squares": sums[1].tolist()})

    def details(self, task: PairTask, config: Configuration, tally: Tally) -> dict[str, object]:
        gaps, squares = (np.array(tally.sums[name]) / tally.count for name in ("sides", "squares"))
        errors = np.sqrt(np.maximum(squares - gaps**2, 0) / max(tally.count - 1, 1))
        means = config.arrays["centres"] + gaps
        # A pair costs what two independent samples do, so the gain is the ratio of the variances.
        gain = (math.hypot(*errors) / tally.std_error) ** 2 if tally.std_error else None
        sides = [{"estimate": m, "std_error": e} for m, e in zip(means, errors, strict=True)]
        return {"sides": sides, "gain": gain}

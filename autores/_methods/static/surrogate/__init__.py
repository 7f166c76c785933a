"""Importance sampling for a costly limit state, from a law that a learned surrogate shapes.

FORM from several starts finds the failure regions, and a Gaussian process learns each one's
boundary (after Dubourg, Sudret and Deheeger). The true function decides every hit.
"""

from __future__ import annotations

import importlib
import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import SeedSequence

from autores._engine.budget import compiling
from autores._engine.pilots import Inconclusive, PilotContext
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Proposal
from autores._methods.static.base import StaticMethod, generator, weighted_tally
from autores._models.distributions import Array

if TYPE_CHECKING:
    from autores._methods.static.surrogate.law import Law
    from autores._methods.static.surrogate.pilot import Findings

_MOST_DIMENSIONS = 40  # a gradient takes a call for each, and the process needs several more
_SLIGHT = 1e-3  # of a typical weight: a point so unlikely may be undefined


class Surrogate(StaticMethod):
    name = "surrogate"
    changes_law = True

    def __init__(self) -> None:
        self._last: tuple[Configuration, Law] | None = (
            None  # a run's batches all have one configuration
        )

    def obstacle(self, task: StaticTask) -> str | None:
        if not task.is_probability or task.level is None:
            return "it needs a probability whose target is a score at a level, without 'given'"
        if task.dimension > _MOST_DIMENSIONS:
            return f"it serves at most {_MOST_DIMENSIONS} random numbers"
        if not task.is_costly:
            return "it repays itself only where calls are slow, or capped by --max-calls"
        return None

    def findings(self, task: StaticTask, context: PilotContext) -> Findings:
        _load_libraries()
        from autores._methods.static.surrogate.pilot import Pilot

        return context.shared(self.name, lambda: Pilot(task, context).run())

    def pilot(self, task: StaticTask, context: PilotContext) -> Proposal:
        found = self.findings(task, context)
        settings = {
            "regions": len(found.law.surrogates),
            "training_points": sum(len(one.points) for one in found.law.surrogates),
        }
        if task.on_error:
            settings["failed_calls"] = found.failed_calls
        config = Configuration(self.name, settings, found.law.to_arrays() | found.landmarks)
        return Proposal(lambda _: config)

    def run(
        self, task: StaticTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        law, count = self._law(task, config), min(size, max_steps)
        salted = SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, law.salt))
        points, log_weights = law.sample(generator(salted), count)
        hits = _values(task, points, log_weights) > 0
        return weighted_tally([(np.ones(hits.sum()), log_weights[hits])], count, count < size)

    def missed(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        found = self.findings(task, context)
        if found.doubt and found.is_unfinished:
            raise Inconclusive(found.doubt)
        return found.doubt and f"The surrogate may miss part of the event: {found.doubt}."

    def _law(self, task: StaticTask, config: Configuration) -> Law:
        if (last := self._last) is None or last[0] is not config:
            _load_libraries()
            from autores._methods.static.surrogate.law import Law

            self._last = last = config, Law.from_arrays(task.model, config.arrays)
        return last[1]


def _load_libraries() -> None:
    with compiling:  # so that the import is not charged to a budget or to the method
        importlib.import_module(f"{__name__}.kriging")


def _values(task: StaticTask, points: Array, log_weights: Array) -> Array:
    values = task.values(points.T, strict=False)
    matter = np.isnan(values) & (log_weights > np.median(log_weights) + math.log(_SLIGHT))
    if matter.any():
        raise task.undefined_at(points[matter.argmax()])
    return values

"""A recursion with a horizon is also a static model, whose inputs are the draws of all its steps.

Static cross-entropy then finds each way to the target as a region of its own. That serves an event
that comes by one extreme draw at any step, which no score foretells and no single tilt fits.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.random import SeedSequence

from autores._analysis.rounding import with_exact_ties
from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._measures.path_task import PathTask
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Method, Proposal
from autores._methods.static.cross_entropy import StaticCrossEntropy
from autores._models.notation import Input
from autores._models.recursion import Recursion
from autores._models.static import StaticModel
from autores._spec.formulas import evaluate_together, number

Array = np.ndarray
_MOST_DRAWS = 500  # in a path; beyond that, finding the regions takes too long
_POINTS_AT_ONCE = 2000  # since each step is a round of NumPy calls
_STATIC = StaticCrossEntropy()


class _WholePath(StaticTask):
    has_target = True

    def __init__(self, task: PathTask, recursion: Recursion) -> None:
        self.steps = int(task.rules.time or 0)
        draws = {name: Input(law, self.steps) for name, law in recursion.inputs.items()}
        super().__init__(StaticModel(draws))
        self.chunk, self.is_probability = _POINTS_AT_ONCE, task.is_probability
        self.step_seconds = 3e-8 * (self.steps + self.dimension)
        self._recursion, self._counts_early = recursion, task.has_curve
        rules = task.rules
        judged = (
            with_exact_ties(one or number(0), recursion) for one in (rules.payoff, rules.ends)
        )
        self._readings = [*judged, task.score.formula]

    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        model, count = self._recursion, next(iter(inputs.values())).shape[-1]
        state = dict(zip(model.variables, model.start, strict=True))
        values, scores, going = np.zeros(count), np.full(count, -np.inf), np.ones(count, bool)
        with np.errstate(all="ignore"):
            for step in range(self.steps):
                known = state | {name: draws[step] for name, draws in inputs.items()}
                updated = evaluate_together([*model.update.values()], known)
                state |= dict(zip(model.update, updated, strict=True))
                payoff, ends, score = evaluate_together(self._readings, state)
                is_defined = ~np.isnan(sum(updated))
                values = np.where(going, np.where(is_defined, payoff, np.nan), values)
                best = np.fmax(scores, score) if self._counts_early else score
                scores = np.where(going, best, scores)
                going &= (ends == 0) & is_defined
        return values, scores


@lru_cache(maxsize=8)
def _whole_path(task: PathTask) -> _WholePath:
    assert isinstance(task.model, Recursion)
    return _WholePath(task, task.model)


class Unrolled(Method[PathTask]):
    name = "unrolled"
    serves = PathTask
    changes_law = True

    def obstacle(self, task: PathTask) -> str | None:
        model, rules = task.model, task.rules
        is_plain = isinstance(model, Recursion) and not (model.flows or model.index_checks)
        if not is_plain or not rules.time or not rules.payoff or rules.opens:
            return "it serves 'reach' and 'final' on a recursion with a horizon"
        assert isinstance(model, Recursion)
        if not 0 < rules.time * len(model.inputs) <= _MOST_DRAWS:
            return f"it serves paths of 1 to {_MOST_DRAWS} draws"
        return None if task.has_target else "the measure has no target or score to steer towards"

    def pilot(self, task: PathTask, context: PilotContext) -> Proposal:
        path = _whole_path(task)
        with context.counting(path.steps, path.step_seconds):
            inner = _STATIC.pilot(path, context)
        return replace(inner, build=lambda chosen: replace(inner.build(chosen), method=self.name))

    def run(
        self, task: PathTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        path = _whole_path(task)
        tally = _STATIC.run(path, config, seed, size, math.ceil(max_steps / path.steps))
        return replace(tally, steps=tally.steps * path.steps)

    def audit(
        self, task: PathTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        path = _whole_path(task)
        with context.counting(path.steps, path.step_seconds):
            return _STATIC.audit(path, config, tally, context)

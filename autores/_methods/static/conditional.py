"""Conditional Monte Carlo for a sum above a level (Asmussen and Kroese).

A heavy-tailed sum is large because one term is. So split the event by which term is largest, draw
the others, and take the exact chance that this one both tops them and carries the sum over:

    P(S > u) = Σᵢ E[ P(Xᵢ > max(largest of the others, u − sum of the others)) ]

Terms that are alike share one such figure. A tie for largest is split evenly.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.random import SeedSequence

from autores._engine.pilots import PilotContext
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.base import Configuration, Proposal
from autores._methods.static.audits import shortfall
from autores._methods.static.base import StaticMethod, generator
from autores._methods.static.sums import Sum, Summands, sum_of
from autores._methods.static.survey import landmarks
from autores._models.distributions import Array
from autores._models.extremes import POWER_LAW, own_growth
from autores._spec.formulas import evaluate

_ROUNDING = 1e-12  # two numbers this close, relatively, are one value reached in two ways


class StaticConditional(StaticMethod):
    name = "conditional"
    follows_values = True
    changes_law = True  # if no one term causes the event, its samples too can miss most of it

    def obstacle(self, task: StaticTask) -> str | None:
        found = sum_of(task)
        if found is None:
            return "the target is not a sum of independent inputs above a level"
        count = sum(len(rows) for group in found.groups for rows in group.members.values())
        if count == 1 and found.level.is_constant:
            return "the sum has one term, which leaves nothing to simulate"
        return None

    def pilot(self, task: StaticTask, context: PilotContext) -> Proposal:
        config = Configuration(self.name, arrays=landmarks(task, context))
        return Proposal(lambda _: config)

    def run(
        self, task: StaticTask, config: Configuration, seed: SeedSequence, size: int, max_steps: int
    ) -> Tally:
        rng, count, target = generator(seed), min(size, max_steps), sum_of(task)
        assert target is not None
        found = [np.empty(0)]
        for chunk in task.chunks(count):
            points = rng.standard_normal((task.dimension, chunk))
            with np.errstate(all="ignore"):
                found.append(_chances(target, task.model.inputs(points)))
            if (undefined := np.isnan(found[-1])).any():
                raise task.undefined_at(points[:, np.argmax(undefined)])
        return Tally.of(np.concatenate(found), steps=count, cut_off=int(count < size))

    def missed(
        self, task: StaticTask, config: Configuration, tally: Tally, context: PilotContext
    ) -> str | None:
        target = sum_of(task)
        for name in sorted(target.level.variables) if target else ():
            law = task.model.blocks[name].distribution
            if max(own_growth(law, side) for side in (1, -1)) > POWER_LAW:
                return (
                    f"'{name}' is heavy-tailed but no plain term of the sum, so conditional seldom "
                    "sees it cause the event: the estimate may be too low. Try cross-entropy."
                )
        return shortfall(task, tally, context)


def _chances(target: Sum, inputs: Mapping[str, Array]) -> Array:
    # The first term of each group stands for the group; the terms after those are never left out.
    drawn = [
        group.weight * np.vstack([np.atleast_2d(inputs[n])[at] for n, at in group.members.items()])
        for group in target.groups
    ]
    firsts, others = np.array([own[0] for own in drawn]), np.vstack([own[1:] for own in drawn])
    level = evaluate(target.level, inputs)
    sums = _all_but_each(np.add, firsts, 0.0) + others.sum(axis=0)
    tops = _all_but_each(np.maximum, firsts, -np.inf)
    tops = np.maximum(tops, others.max(axis=0, initial=-np.inf))
    total = np.where(np.isnan(level + sums[0]), np.nan, 0.0)
    for index, group in enumerate(target.groups):
        top, needed = tops[index], level - sums[index]
        if group.distribution.is_continuous:
            chance = _above(group, np.maximum(top, needed))
        else:
            needed += _ROUNDING * (np.abs(level) + np.abs(sums[index])) * (-1) ** target.inclusive
            needed = np.nextafter(needed, -np.inf) if target.inclusive else needed
            blur = _ROUNDING * np.abs(np.nan_to_num(top)) + 1e-300
            rivals = np.vstack([np.delete(firsts, index, axis=0), others])
            ties = np.count_nonzero(rivals >= top - blur, axis=0)
            level_with = _above(group, top - blur) - _above(group, top + blur)
            chance = _above(group, np.maximum(top + blur, needed))
            chance += (top > needed) * level_with / (1 + ties)
        total += len(drawn[index]) * chance
    return total


def _above(group: Summands, value: Array) -> Array:
    return group.distribution.survival(value / group.weight)


def _all_but_each(combine: np.ufunc, rows: Array, neutral: float) -> Array:
    """For each row, the others combined. Subtracting a huge term from the sum would lose them."""
    edge = np.full_like(rows[:1], neutral)
    before = combine.accumulate(np.vstack([edge, rows[:-1]]))
    after = combine.accumulate(np.vstack([edge, rows[:0:-1]]))[::-1]
    return combine(before, after)

"""Find the delays of a GSMP that go out of date: they are drawn once, and the state moves on."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from autores._models.changes import Change, ChangeModel
from autores._models.notation import DRAW, Input
from autores._models.reachable import Reachable
from autores._spec.formulas import Formula, apply, conjuncts, nodes_of, parameter, substitute

_LARGEST_GRID = 100_000
_SOME_DRAW = parameter(0.37)  # neither 0 nor 1, at which a scale or a power would not show


def stale_delays(model: ChangeModel, delays: Sequence[Input], near: Reachable) -> Iterator[str]:
    """A warning for each delay that another event can outdate while its clock runs."""
    for event, delay in zip(model.changes, delays, strict=True):
        if delay.transform is None or event.redraws or event.follows:
            continue
        value = substitute(delay.transform, {DRAW: _SOME_DRAW})
        for other in model.changes:
            names = sorted(value.variables & other.assignments.keys())
            if (
                other.place != event.place
                and names
                and _can_outdate(model, near, other, event, value)
            ):
                yield (
                    f"{event.place}.delay reads '{names[0]}', which {other.place} can change while "
                    "the clock runs. The clock keeps the delay that it drew at its start. If it "
                    "should follow the state, give the event redraw = true."
                )
                break


def _can_outdate(
    model: ChangeModel, near: Reachable, other: Change, event: Change, delay: Formula
) -> bool:
    conditions = [
        *conjuncts(event.when),
        *conjuncts(other.when),
        *conjuncts(substitute(event.when, other.assignments)),
        apply("!=", delay, substitute(delay, other.assignments)),
    ]
    fires = near.rates[:, model.changes.index(other)] > 0
    if model.values(apply("and", *conditions), near.states[fires]).any():
        return True
    if near.is_complete:
        return False
    # States further off are not known, so only a contradiction in the formulas rules it out.
    groups = {condition.variables for condition in conditions}
    return all(_may_hold(model, [c for c in conditions if c.variables <= g]) for g in groups)


def _may_hold(model: ChangeModel, conditions: list[Formula]) -> bool:
    """Whether all hold somewhere on a grid around their constants; True if that is in doubt."""
    together = apply("and", 1, *conditions)
    leaves = (node.value for node in nodes_of(together) if node.is_constant)
    constants = {0.0, *filter(math.isfinite, leaves)}
    values = {sign * one + step for one in constants for sign in (1, -1) for step in (-1, 0, 1)}
    values |= {(low + high) / 2 for low, high in itertools.pairwise(sorted(values))}
    slots = [model.variables.index(name) for name in together.variables]
    if len(slots) * math.log(len(values)) > math.log(_LARGEST_GRID):
        return True
    grid = np.zeros((len(values) ** len(slots), len(model.variables)))
    grid[:, slots] = list(itertools.product(values, repeat=len(slots)))
    return bool(model.values(together, grid).any())

"""What a GSMP's events may do besides firing: choose among branches, and redraw their clocks.

An event with branches is one change for each. The first of them holds the clock, and when that
runs out, one of them is drawn to be made.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autores._models.changes import Change
from autores._models.distributions import is_exponential
from autores._models.notation import DRAW, Input
from autores._spec.formulas import Formula, evaluate, variable

UNDRAWN = -1.0  # in place of the time that is left on a clock


def holders(changes: Sequence[Change]) -> np.ndarray:
    own = [0 if change.follows else index for index, change in enumerate(changes)]
    return np.maximum.accumulate(own)


def is_memoryless(delay: Input) -> bool:
    formula = delay.transform
    is_scaled = formula and formula.operation in "*/" and formula.operands[0].name == DRAW
    return bool(is_scaled) and is_exponential(delay.distribution)


def sharing_one_clock(
    outcomes: Sequence[tuple[Formula, Change]], start: dict[str, float]
) -> list[Change]:
    """The likeliest first. Each sets all that any sets, so that no analysis parts them."""
    written = {name: variable(name) for _, change in outcomes for name in change.assignments}
    ranked = sorted(outcomes, key=lambda pair: -float(np.nan_to_num(evaluate(pair[0], start))))
    return [
        replace(
            change, assignments={**written, **change.assignments}, share=share, follows=rank > 0
        )
        for rank, (share, change) in enumerate(ranked)
    ]

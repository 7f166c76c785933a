"""What the kernels are told besides their task: the guide to follow and the law to draw from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from autores._engine.inlining import Pointer, hook, inline

# Likelihood ratios start at this, not at 1, so that products far below 1e-300 still hold.
UNIT_EXPONENT = 400
UNIT = 2.0**UNIT_EXPONENT
LEAST_PROSPECT = 1e-250  # in units of 1 / UNIT: what a guide says of a hopeless state
CUT_OFF = 3  # a kernel's status when it ran out of steps or room
importance_of = hook(
    "importance_of"
)  # (x, c, guide's data) -> how close the state is to the target


@inline
def level_ground(x: Pointer, c: Pointer, data: Pointer) -> float:
    return 0.0


@dataclass(frozen=True, eq=False)
class Guide:
    name: str = "none"
    importance_of: Any = level_ground
    data: np.ndarray = field(default_factory=lambda: np.zeros(1))
    prospects: Any = None  # the hook of that name in the guided kernel
    is_formula: bool = True  # whether its importance looks nothing up, and reads no clock


@dataclass(frozen=True, eq=False)
class Law:
    """A change of measure: the model's array for it, and any hooks that it replaces."""

    array: np.ndarray
    hooks: Mapping[str, Any] = field(default_factory=dict)
    untilted: np.ndarray | None = None  # the array that means the true law to those hooks

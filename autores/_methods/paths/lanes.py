"""Mark a configuration for vector registers, where a long run is several times faster."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from autores._engine.inlining import LANES
from autores._engine.tally import Tally
from autores._kernels.lanes.rows import suits_lanes
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Method


def lane_configs(
    method: Method[PathTask],
    task: PathTask,
    config: Configuration,
    tally: Tally,
    variants: Sequence[dict[str, Any]] = ({},),
) -> list[Configuration]:
    """One for each variant's further settings, if the kernel can be compiled for lanes."""
    from autores._engine.compiler.values import Unsupported

    if not suits_lanes(task) or not tally.steps:
        return []
    arrays = {**config.arrays, "path_steps": np.array(tally.steps / tally.count)}
    settings = {**config.settings, "lanes": LANES}
    marked = [Configuration(config.method, settings | variant, arrays) for variant in variants]
    try:
        method.run(task, marked[0], SeedSequence(0), 2, 1)
    except Unsupported:
        return []
    return marked


def path_steps(config: Configuration) -> float | None:
    """Of a configuration for lanes, the mean steps in a sample; None for any other."""
    return float(config.arrays["path_steps"]) if "lanes" in config.settings else None

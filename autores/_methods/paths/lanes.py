"""Mark a configuration for vector registers, where a long run is several times faster."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import SeedSequence

from autores._engine.inlining import LANES
from autores._engine.tally import Tally
from autores._kernels.lanes.long_draws import long_draws
from autores._kernels.lanes.rows import suits_lanes
from autores._kernels.levels import LevelTable
from autores._measures.path_task import PathTask
from autores._methods.base import Configuration, Method
from autores._models.chain import Chain
from autores._spec.formulas import apply, linear_form, substitute

# The most that log β may rise between branchings. Beyond it the variance grows faster than the time
# falls, and a run could miss the paths that climb at every step of a stride.
_UNSPLIT_RISE = 2.2
_LONGEST_STRIDE = 6  # by then branching takes little of the time


def lanes_config(
    method: Method[PathTask], task: PathTask, config: Configuration, tally: Tally, **settings: Any
) -> Configuration | None:
    """The configuration marked for lanes, if its kernel can be compiled for them."""
    from autores._engine.compiler.values import Unsupported

    if not suits_lanes(task) or not tally.steps:
        return None
    arrays = {**config.arrays, "path_steps": np.array(tally.steps / tally.count)}
    marked = Configuration(config.method, {**config.settings, "lanes": LANES, **settings}, arrays)
    try:
        method.run(task, marked, SeedSequence(0), 2, 1)
    except Unsupported:
        return None
    return marked


def path_steps(config: Configuration) -> float | None:
    """Of a configuration for lanes, the mean steps in a sample; None for any other."""
    return float(config.arrays["path_steps"]) if "lanes" in config.settings else None


def when_to_branch(task: PathTask, levels: LevelTable) -> dict[str, Any]:
    """The settings for levels of the score: within long jumps, or only after several short ones.

    In lanes, branching costs more than a step does.
    """
    if not suits_lanes(task):  # reading every transition of a large chain would take long
        return {}
    if draws := long_draws(task, levels.rate):
        return {"long_draws": draws._asdict()}
    if (jump := _largest_jump(task)) is None:
        return {}
    strides = range(2, _LONGEST_STRIDE + 1)
    short = [stride for stride in strides if levels.largest_rise(stride * jump) <= _UNSPLIT_RISE]
    return {"stride": max(short)} if short else {}


def _largest_jump(task: PathTask) -> float | None:
    """Of the score, if each transition of a chain adds a constant to it."""
    if not isinstance(task.model, Chain):
        return None
    score, jumps = task.score.formula, [0.0]
    for change in task.model.changes:
        form = linear_form(apply("-", substitute(score, change.assignments), score))
        if form is None or any(slope.value for slope in form[0].values()):
            return None
        jumps.append(form[1].value)
    return max(jumps)

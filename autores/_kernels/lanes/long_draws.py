"""Split a path in the middle of a long exponential draw.

A jump of length s makes about exp(λs) copies, all of which hang on that one draw. Where jumps are
exponential, the few longest then hold most of the variance. But an exponential has no memory: one
that exceeds a *piece* is that piece plus a new draw. So such a draw only adds a piece to a slot
after the state, which counts towards the importance. The path branches there, and each copy draws
the rest for itself. All draws keep their true law.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

from autores._codegen.coder import Coder
from autores._codegen.settle import GOING
from autores._engine.inlining import Hooks
from autores._measures.path_task import PathTask
from autores._models.distributions import is_exponential
from autores._models.inputs import DrivenModel

# λ times the mean jump. From here on the copies of a jump have no fourth moment, so that a run
# cannot even measure its variance well.
_STEEP = 1 / 4
_RISE = 1.5  # of log β over a piece; from 1 to 2 the work is much the same


class LongDraws(NamedTuple):
    input: str
    piece: float


def long_draws(task: PathTask, rate: float) -> LongDraws | None:
    """Those that are worth splitting, where log β rises at this rate with the score."""
    model, slopes = task.model, _slopes(task)
    if not isinstance(model, DrivenModel):
        return None
    rises = {
        name: rate * slopes[name] * law.expectation()
        for name, law in model.inputs.items()
        if name in slopes and name != model.duration and is_exponential(law)
    }
    # Only one: the other inputs are drawn afresh after each piece.
    name = max(rises, key=rises.__getitem__, default=None)
    if name is None or rises[name] < _STEEP:
        return None
    return LongDraws(name, _RISE / (rate * slopes[name]))


def _slopes(task: PathTask) -> dict[str, float]:
    """What a unit of each input adds to the score, if that is a random walk."""
    model = task.model
    if isinstance(model, DrivenModel) and (walk := model.random_walk(task.score.formula)):
        return dict(zip(model.inputs, walk[0].tolist(), strict=True))
    return {}


@functools.lru_cache(maxsize=8)
def long_draw_hooks(task: PathTask, draws: LongDraws, importance_of: Any) -> Hooks:
    """For states with one more slot, which starts at 0."""
    slopes, so_far = _slopes(task), f"x[{len(task.start)}]"
    place, values = list(slopes).index(draws.input), [f"event[{i}]" for i in range(len(slopes))]
    drawn, values[place] = values[place], "total"
    step = Coder().function("settle(x, c, time, event, rng)")
    step.add(f"if {drawn} > {draws.piece!r}:")
    step.add(f"    {so_far} += {draws.piece!r}", f"    return 0.0, {GOING}")
    step.add(f"total = {so_far} + {drawn}", f"{so_far} = 0.0")
    step.add(f"return whole_step(x, c, time, ({', '.join(values)},), rng)")
    guide = Coder().function("importance_of(x, c, data)")
    guide.add(f"return of_state(x, c, data) + {slopes[draws.input]!r} * {so_far}")
    return {
        "settle": step.build(whole_step=task.stepping(False).hooks["settle"]),
        "importance_of": guide.build(of_state=importance_of),
    }

"""The names that a model fills in for the kernels.

The state `x` is a row of floats: the variables, then any hidden slots (such as clocks). One step
is two hooks, so that a measure can look at the state in between:

    draw(x, c, law, rng, limit, statistics) -> (time until the event, event, ratio, log_ratio)
    fire(x, c, event) -> whether the new state is valid

`law` is an array that says what to sample from. The likelihood ratio of the step is
ratio × exp(log_ratio), whichever is cheaper. `limit` is the time left, past which the ratio counts
only that nothing happened. The time is infinite in an absorbing state, and NaN on a fault.
"""

from __future__ import annotations

from autores._engine.inlining import Pointer, hook, inline

VARIABLES = hook("VARIABLES")
TRANSITIONS = hook("TRANSITIONS")
CONTINUOUS = hook("CONTINUOUS")
WIDTH = hook("WIDTH")  # of the state, the measure's slots included
TILTED = hook("TILTED")  # whether `law` may differ from the true one
GATHERING = hook("GATHERING")  # whether `draw` adds the cross-entropy statistics to `statistics`
TIMED = hook("TIMED")  # whether times are drawn; if not, their mean will do
copy_state = hook("copy_state")  # (target, source); `copy_slots` unless a model needs more
# A kernel that follows one path at a time moves it into and out of its working state by these.
# They are `copy_state` too, unless steps are incremental (`_codegen.incremental`).
INCREMENTAL = hook("INCREMENTAL")
load_state, store_state = hook("load_state"), hook("store_state")
pack_state, unpack_state = hook("pack_state"), hook("unpack_state")  # to and from a stack
catch_up = hook("catch_up")  # (x, c), after a state has come in


@inline
def copy_slots(target: Pointer, source: Pointer) -> None:
    for slot in range(WIDTH):
        target[slot] = source[slot]


@inline
def nothing_to_do(x: Pointer, c: Pointer) -> None:
    return


@inline
def same_law(x: Pointer, c: Pointer, law: Pointer) -> tuple[Pointer, int]:
    return law, 0

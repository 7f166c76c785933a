"""Models with enough transitions to be written as loops, held to closed forms."""

import numpy as np
import pytest
from harness import Rig, assert_agrees, written

from autores._codegen.chains import pick
from autores._codegen.coder import LONG, MANY
from autores._engine.linker import Kernel

PARTS = MANY + 6


@pytest.mark.slow
def test_many_unlike_parts_fail_as_independence_says():
    failing = 0.002 * (1 + np.arange(PARTS) % 3)
    names = [f"d{part}" for part in range(PARTS)]
    moves = [
        f"{{ when = 'not {name}', rate = {rate}, set = {{ {name} = 1, down = 'down + 1' }} }}, "
        # Not of the form a·x + b, and wrong unless it sees the old state.
        f"{{ rate = '{name}', set = {{ {name} = '{name} - 1', down = 'down - {name}' }} }}"
        for name, rate in zip(names, failing, strict=True)
    ]
    rig = Rig(
        written(f"""
            model.kind = 'ctmc'
            model.state = {{ down = 0, {" = 0, ".join(names)} = 0 }}
            model.transitions = [{", ".join(moves)}]
            measure = {{ kind = 'steady', target = 'min(down, {" + ".join(names)}) >= 2' }}
        """)
    )
    truth = 1 - (1 + failing.sum()) / np.prod(1 + failing)
    assert_agrees(rig.estimate("crude", steps=2e6, hits=20_000), truth, within=0.02)


@pytest.mark.parametrize("count", [5, LONG, 3 * LONG + 1])
def test_a_point_picks_the_transition_that_holds_it_and_never_a_disabled_one(count):
    rng = np.random.default_rng(count)
    rates = rng.random(count) * (rng.random(count) < 0.4)
    rates[0], rates[-count // 3 :] = 0.5, 0.0
    ends = np.cumsum(rates)
    picked = Kernel(pick, {"TRANSITIONS": count}, compiled=False)
    for share in [0.0, *rng.random(200)]:
        assert picked(rates, share, ends[-1]) == np.searchsorted(ends, share * ends[-1], "right")
    if count >= LONG:  # whose total may have been rounded up
        assert picked(rates, 1 + 1e-15, ends[-1]) == np.flatnonzero(rates)[-1]

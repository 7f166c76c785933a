import math

import pytest
from harness import Rig, study_of

from autores._guides import GUIDES
from autores._kernels.climb import climb


def test_a_long_thin_chain_is_solved_beyond_the_usual_size():
    transitions = [
        {"rate": "1 + a", "set": {"q": "q + 1"}},
        {"rate": "1.25 * (1 + a)", "set": {"q": "q - 1"}},
        {"rate": "99 - a", "set": {"a": "a + 1"}},
        {"rate": "a", "set": {"a": "a - 1"}},
    ]
    model = {"kind": "ctmc", "state": {"q": 1, "a": 50}, "transitions": transitions}
    rig = Rig(study_of(model, kind="reach", target="q >= 700", stop="q == 0"))
    guide = GUIDES["table"].learned(rig.task, rig.bench)
    assert rig.log.stages == [("table", {"states": 69_900, "complete": True})]
    # The phase changes only the pace, so this is the gambler's ruin.
    height = climb(rig.task, rig.bench.seed(), rig.task.start[None], -math.inf, guide, 1).heights[0]
    assert math.exp(height) == pytest.approx(0.25 / (1.25**700 - 1), rel=1e-4, abs=0)

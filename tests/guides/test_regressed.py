import math

import numpy as np
import pytest
from harness import Rig, assert_agrees, example
from scipy import linalg, stats

from autores._running.verdict import judge


@pytest.mark.slow
def test_it_beats_a_score_that_ignores_momentum():
    study = example("inertia")
    spread = linalg.solve_discrete_lyapunov(np.array([[0.9, 0.14], [0, 0.9]]), np.diag([0, 0.19]))
    truth, errors = stats.norm.sf(7 / math.sqrt(spread[0, 0])), {}
    for guide in ("score", "regressed"):
        rig = Rig(study, steps=4e7, guide=guide)
        config = rig.config("branching")
        # The median of several runs, since under the score one huge sample may or may not come.
        runs = [rig.run(config, steps=3e6) for _ in range(5)]
        errors[guide] = np.median([tallies[0].relative_error for _, tallies in runs])
    merged = [sum(parts[1:], parts[0]) for parts in zip(*(run[1] for run in runs), strict=True)]
    assert_agrees(judge(study, runs[0][0], merged, 0.95), truth, within=0.2)
    assert errors["regressed"] < errors["score"] / 1.5

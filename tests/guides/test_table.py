import math

import pytest
from harness import Rig, example, study_of, tuned
from scipy import stats

from autores._guides import GUIDES
from autores._guides.tabulation import tabulated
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
    guide = GUIDES["table"].learned(rig.task, rig.context)
    assert rig.log.stages == [("table", {"states": 69_900, "complete": True})]
    # The phase changes only the pace, so this is the gambler's ruin.
    importance_of = climb(
        rig.task, rig.context.seed(), rig.task.start[None], -math.inf, guide, 1
    ).importances[0]
    assert math.exp(importance_of) == pytest.approx(0.25 / (1.25**700 - 1), rel=1e-4, abs=0)


def counter_beside_a_fast_variable(count, time):
    """Only `q` matters, and it is a Poisson count. `a` and `b` jump 59,000 times as often."""
    transitions = [
        {"rate": 1, "set": {"q": "q + 1"}},
        {"rate": "1e3 * (50 - a)", "set": {"a": "a + 1"}},
        {"rate": "1e3 * a", "set": {"a": "a - 1"}},
        {"rate": "1e3 * (9 - b)", "set": {"b": "b + 1"}},
        {"rate": "1e3 * b", "set": {"b": "b - 1"}},
    ]
    model = {"kind": "ctmc", "state": {"q": 0, "a": 25, "b": 4}, "transitions": transitions}
    return Rig(study_of(model, kind="reach", target=f"q >= {count}", time=time))


@pytest.mark.parametrize(("count", "time"), [(2, 3.0), (4, 0.5)])
def test_a_stiff_chain_is_solved_in_long_steps_and_knows_its_error(count, time):
    rig = counter_beside_a_fast_variable(count, time)
    table = tabulated(rig.task, rig.context)
    assert table.solution.error > 0
    assert abs(table.mean / stats.poisson.sf(count - 1, time) - 1) <= table.error < 0.02


def test_a_table_spares_the_tuner_the_pilots_that_search():
    outcome, log = tuned(example("futile-cycle"), is_awaited=True)
    assert outcome.plans[0].parts[0].config.method == "guided"
    assert "cross-entropy" not in [method for method, _ in log.stages]

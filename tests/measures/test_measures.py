"""Each measure of a unit that fails at rate 1 and is repaired at rate 3, against closed forms."""

import math

import pytest
from harness import Rig, assert_agrees, example, written

from autores import InputError

UNIT = """
[model]
kind = "ctmc"
state = { down = 0 }
transitions = [
  { when = "down == 0", rate = 1, set = { down = 1 } },
  { when = "down == 1", rate = 3, set = { down = 0 } },
]
[measure]
"""


def measured(fields):
    return Rig(written(UNIT + fields.replace(", ", "\n"))).estimate("crude", 1e6, 50_000)


@pytest.mark.parametrize(
    ("fields", "truth"),
    [
        ('kind = "reach", target = "down", time = 0.5', 1 - math.exp(-0.5)),
        ('kind = "final", target = "down", time = 0.5', (1 - math.exp(-2)) / 4),
        ('kind = "interval", target = "down", time = 0.5', (1 - (1 - math.exp(-2)) / 2) / 4),
        ('kind = "interval", reward = "down", steps = 5', 2 / 5),
        ('kind = "steady", reward = "2 - 12*down"', -1),
        ('kind = "mtbf", target = "down"', 4 / 3),
        ('kind = "mttf", target = "down"', 1),
    ],
)
def test_measure(fields, truth):
    assert_agrees(measured(fields), truth, within=0.02, slack=2e-4)


def test_a_target_that_holds_at_the_start_wins_before_any_step():
    verdict = measured('kind = "reach", target = "down == 0", stop = "down == 0"')
    assert (verdict.estimate, verdict.std_error) == (1, 0)


def test_given_restricts_the_times_that_count():
    assert_agrees(Rig(example("slotted-queue", n=10)).estimate("tilting"), 4.5943694e-4)


@pytest.mark.parametrize("start", [0, 9])
def test_mean_time_to_overflow_from_the_regeneration_state_or_from_afar(start):
    # From n to n + 1 takes 2 × (2^(n+1) − 1) on average.
    study = example("mm1", k=20, **{"measure.kind": "mttf", "model.state.n": start})
    truth = sum(2 * (2 ** (n + 1) - 1) for n in range(start, 20))
    assert_agrees(Rig(study).estimate("tilting"), truth, within=0.03)


def test_an_unstable_model_has_no_steady_state():
    with pytest.raises(InputError, match=r"unstable.*'n' kept growing"):
        Rig(example("mm1", **{"lambda": 1.2}))


def test_an_absorbing_state_has_no_steady_state():
    with pytest.raises(InputError, match="down = 1 is absorbing"):
        Rig(written(UNIT.replace("rate = 3", "rate = 0") + 'kind = "steady"\ntarget = "down"'))

"""What each kind of model means, held to closed forms."""

import math

import numpy as np
import pytest
from harness import Rig, assert_agrees, example, written
from scipy import stats

from autores import InputError
from autores._codegen.clocks import _hazard_table
from autores._models.distributions import Weibull


def plain(text):
    return Rig(written(text)).estimate("crude", steps=1e6, hits=50_000)


def test_right_hand_sides_see_the_old_state_and_the_rest_stays_put():
    verdict = plain("""
        model.kind = "dtmc"
        model.state = { a = 1, b = 0 }
        model.transitions = [{ probability = 0.3, set = { a = "b", b = "a" } }]
        measure = { kind = "final", reward = "a + 10*b", steps = 3 }
    """)
    assert_agrees(verdict, 1 + 9 * (1 - 0.4**3) / 2, within=0.01)


def test_tabulated_and_state_dependent_inputs_have_their_moments():
    verdict = plain("""
        [model]
        kind = "recursion"
        state = { x = 2 }
        update = { x = "x * w + jump + mixed + noise^2" }
        [model.inputs]
        w = "weibull(shape=2, scale=1)"
        jump = "discrete(values=[-1, 4], probabilities=[0.75, 0.25])"
        mixed = "mixture(components=[3, uniform(low=0, high=2)], weights=[0.5, 0.5])"
        noise = "normal(mean=1, sd=x)"
        [measure]
        kind = "final"
        reward = "x"
        steps = 1
    """)
    assert_agrees(verdict, 2 * math.gamma(1.5) + 0.25 + 2 + 5, within=0.01)


def test_a_node_with_several_servers_follows_erlang():
    verdict = plain("""
        [model]
        kind = "network"
        arrival = [1]
        service = [2]
        servers = [2]
        routing = [[0.5]]
        [measure]
        kind = "steady"
        reward = "total"
    """)
    assert_agrees(verdict, 4 / 3, within=0.02)


def test_clocks_run_on_while_enabled_and_ties_go_by_order():
    # The alarm's clock outlives the ticks; the third tick ties with it, and comes first.
    verdict = plain("""
        model.kind = "gsmp"
        model.state = { ticks = 0, worn = 0, rung = 0 }
        model.events = [
          { delay = 1, set = { ticks = "ticks + 1" } },
          { delay = 3, set = { rung = 1 } },
          { when = "not worn", delay = "weibull(shape=2, scale=3)", set = { worn = 1 } },
        ]
        measure = { kind = "final", reward = "ticks * worn", stop = "rung" }
    """)
    assert_agrees(verdict, 3 * stats.weibull_min.cdf(3, 2, scale=3), within=0.01)


def test_premiums_count_between_claims():
    measure = {"kind": "interval", "reward": "surplus", "time": 4}
    study = example(
        "ruin-exponential", **{f"measure.{key}": value for key, value in measure.items()}
    )
    assert_agrees(Rig(study).estimate("crude", hits=50_000), 10 + 0.5 * 4 / 2, within=0.001)


def test_a_rate_that_turns_bad_in_some_state_names_the_transition_and_the_state():
    with pytest.raises(InputError, match=r"transitions\[1\] \('grow'\).* -0.5 in the state n = 3"):
        plain("""
            model.kind = "ctmc"
            model.state = { n = 0 }
            model.transitions = [{ name = "grow", rate = "2.5 - n", set = { n = "n + 1" } }]
            measure = { kind = "reach", target = "n > 9" }
        """)


def test_an_ageing_clock_reaches_far_into_its_early_tail():
    ages, hazards = _hazard_table(Weibull(30, 1))
    assert np.interp(1e-5, ages, hazards) == pytest.approx(1e-150, rel=0.05, abs=0)

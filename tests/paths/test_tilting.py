"""The tilts of Ridder's examples and of the M/M/1 queue, found from the models alone."""

import math

import numpy as np
import pytest
from harness import Rig, assert_agrees, example, study_of, written
from scipy import optimize, stats

from autores._methods import method_for


def test_bit_errors():
    settings = Rig(example("bit-errors")).config("tilting").settings
    assert settings["theta"] == pytest.approx(1.26, abs=0.005)
    assert settings["rate_function"] == pytest.approx(0.113, abs=0.0005)
    rows = [[0.8267, 0.1733], [0.6932, 0.3068]]
    assert settings["phase_matrix"] == [pytest.approx(row, abs=1e-4) for row in rows]


def test_slotted_queue():
    settings = Rig(example("slotted-queue")).config("tilting").settings
    (_, off_to_on), (on_to_off, _) = settings["phase_matrix"]
    served = [row["1"] + row["3"] for row in settings["probabilities"].values()]
    assert settings["theta"] == pytest.approx(0.6325, abs=1e-4)
    assert (off_to_on, on_to_off) == pytest.approx((0.75, 0.1765), abs=1e-4)
    assert served == pytest.approx([0.68, 0.68])


def test_the_rates_of_an_mm1_queue_swap():
    settings = Rig(example("mm1")).config("tilting").settings
    assert list(settings["rates"]["always"].values()) == pytest.approx([1, 0.5])


def test_steering_by_the_time_left_lowers_the_variance():
    rig = Rig(example("bit-errors"))
    fixed, steered = (rig.estimate("tilting", 2e6, math.inf, tilt=t) for t in ("fixed", "steered"))
    for verdict in (fixed, steered):
        assert_agrees(verdict, 1.5497984e-26)
    assert steered.std_error < fixed.std_error / 2


def test_a_value_near_the_smallest_float_is_right():
    assert_agrees(Rig(example("walk", p=0.2, level=490)).estimate("tilting"), 4.0**-490, 1e-3)


def test_balanced_biasing_finds_the_failures_and_forces_the_first():
    rig = Rig(example("repair", eps=0.03, **{"measure.kind": "reach", "measure.time": 0.01}))
    config = rig.config("failure-biasing")
    assert [name.split()[0] for name in config.settings["failures"]] == ["1", "2", "3"]
    # So soon, both parts of the third kind failing is all but the only way.
    truth = (0.03**2 * 0.01) ** 2
    assert_agrees(rig.estimate("failure-biasing"), truth, within=0.25, slack=0.005)


def test_a_process_that_forgets_is_pushed_only_near_the_end():
    study = example("autoregression", **{"measure.kind": "final", "measure.steps": 100})
    assert_agrees(Rig(study).estimate("cross-entropy"), stats.norm.sf(6))


def test_a_lognormal_factor_is_light_where_no_single_draw_can_matter():
    rig = Rig(
        written("""
        model.kind = "recursion"
        model.state = { price = 1 }
        model.inputs = { factor = "lognormal(mu=0, sigma=0.02)" }
        model.update = { price = "price * factor" }
        measure = { kind = "final", target = "price >= exp(1)", steps = 64 }
    """)
    )
    truth = stats.norm.sf(1 / 0.16)
    assert_agrees(rig.estimate("cross-entropy"), truth)
    assert method_for(rig.task, "cross-entropy").caution(rig.task, truth) is None


def test_clocks_that_seldom_ring_before_the_horizon_are_found():
    rig = Rig(
        written("""
        model.kind = "gsmp"
        model.state = { a = 0, b = 0 }
        model.events = [
          { when = "not a", delay = "weibull(shape=2, scale=1000)", set = { a = 1 } },
          { when = "not b", delay = "exponential(rate=1e-6)", set = { b = 1 } },
        ]
        measure = { kind = "reach", target = "a and b", time = 10 }
    """),
        steps=4e6,
    )
    assert_agrees(rig.estimate("cross-entropy"), math.expm1(-1e-4) * math.expm1(-1e-5))


def test_many_sources_are_tilted_to_their_effective_bandwidth():
    study = written("""
        model.kind = "ctmc"
        model.state = { on = 20, q = 1 }
        model.transitions = [
          { rate = "0.5 * (60 - on)", set = { on = "on + 1" } },
          { rate = "on", set = { on = "on - 1" } },
          { rate = "on", set = { q = "q + 1" } },
          { when = "q > 0", rate = 30, set = { q = "q - 1" } },
        ]
        measure = { kind = "reach", target = "q >= 40", stop = "q == 0" }
    """)
    theta = Rig(study, steps=4e6).config("tilting").settings["theta"]
    one_source = np.linalg.eigvals([[-0.5, 0.5], [1, math.expm1(theta) - 1]]).max()
    assert 60 * one_source == pytest.approx(-30 * math.expm1(-theta), rel=1e-6)


def test_the_lundberg_root_is_found_beside_a_pole():
    """For claims that are a mixture of exponentials, ruin is a sum of two exponential terms."""
    claim = (
        "mixture(components=[exponential(rate=0.1), exponential(rate=1)], weights=[1e-3, 0.999])"
    )
    model = {"kind": "ruin", "capital": 400, "premium_rate": 1.25, "claim": claim}
    rig = Rig(study_of(model | {"interarrival": "exponential(rate=1)"}))
    rates, weights = np.array([0.1, 1]), np.array([1e-3, 0.999])
    root = optimize.brentq(lambda r: weights @ (1 / (rates - r)) - 1.25, 0.01, 0.0999)
    constant = (1.25 - weights @ (1 / rates)) / (weights @ (rates / (rates - root) ** 2) - 1.25)
    assert_agrees(rig.estimate("tilting"), constant * math.exp(-400 * root), slack=1e-3)

"""A question that is asked of a simpler form of its model must keep its answer."""

import math

import numpy as np
import pytest
from harness import study_of, tally_of
from scipy import stats

NORMAL = "normal(mean=0, sd=1)"
# Its variance is 4 about a mean of 3, and it takes 100,000 steps to forget its start.
SLOW = {
    "kind": "recursion",
    "state": {"x": 0},
    "inputs": {"z": NORMAL},
    "update": {"x": "0.99999*x + 0.00003 + 2*sqrt(1 - 0.99999^2)*z"},
}


def assert_solved(study, forms, method, truth):
    measure = study._measure
    decomposition = measure.decompose(1, any_kind=True)
    assert decomposition["forms"] == forms
    assert not measure.cautions(decomposition)
    rare, *others = measure.tasks(decomposition)
    tallies = [tally_of(rare, method, 5000), *(tally_of(one, "crude", 5000) for one in others)]
    error = math.hypot(*(tally.relative_error for tally in tallies))
    assert error < 0.1
    estimate = measure.combine(decomposition, [tally.mean for tally in tallies])
    assert abs(estimate / truth - 1) < 4.5 * error


def test_draws_without_replacement_are_a_chain_whatever_else_goes_on():
    model = {
        "kind": "recursion",
        "state": {"k": 0, "n": 0, "idle": 0},
        "inputs": {"hit": "bernoulli(p=(30 - k)/(2000 - n))", "z": NORMAL},
        "update": {"k": "k + hit", "n": "n + 1", "idle": "idle + z"},
    }
    study = study_of(model, kind="final", target="k >= 12", steps=40)
    assert_solved(study, ["upstream", "chain"], "guided", stats.hypergeom.sf(11, 2000, 30, 40))


def test_a_linear_recursion_starts_in_its_equilibrium():
    study = study_of(SLOW, kind="steady", target="x > 21", given="x > 3")
    assert_solved(study, ["equilibrium"], "design-points", 2 * stats.norm.sf(9))


def test_entries_from_the_equilibrium_need_a_step_from_outside():
    model = SLOW | {"state": {"x": 0, "y": 0}, "update": {"x": "z", "y": "x"}}
    study = study_of(model, kind="mtbf", target="max(x, y) > 8")
    # The target lasts for two steps, and is entered at the first.
    assert_solved(study, ["equilibrium"], "design-points", 1 / stats.norm.sf(8))


@pytest.mark.parametrize("start", [0, 15])
def test_a_first_passage_without_regeneration(start):
    """Against the integral equation for the mean time, by Gauss's rule."""
    memory, level = 0.5, 8
    nodes, weights = (level * one for one in np.polynomial.legendre.leggauss(80))
    means = memory * np.append(nodes, start)[:, None]
    moves = stats.norm.pdf(nodes - means) * weights
    leaks = (stats.norm.sf(level - means) + stats.norm.cdf(-level - means))[:-1, 0]
    # The leak is too small for a solver, so it is averaged over the equilibrium without one.
    usual = np.linalg.matrix_power(moves[:-1], 200)[40]
    settled = usual.sum() / (usual @ leaks)
    truth = settled * (moves[-1] @ np.linalg.matrix_power(moves[:-1], 200)).sum()
    update = {"x": f"{memory}*y + z", "y": f"{memory}*y + z"}
    model = SLOW | {"state": {"x": 0, "y": start}, "update": update}
    study = study_of(model, kind="mttf", target=f"abs(x) >= {level}")
    assert_solved(study, ["equilibrium"], "design-points", truth)


def test_a_start_that_no_noise_reaches_must_be_forgotten_too():
    """Half the sum is white noise. Half the difference falls from 3, and helps the first steps."""
    drift = "0.45*(u - v)"
    update = {"u": f"z + {drift}", "v": f"z - {drift}"}
    model = SLOW | {"state": {"u": 3, "v": -3}, "update": update}
    lasting = np.cumprod(np.r_[1, stats.norm.cdf(4 - 3 * 0.9 ** np.arange(1, 400))])
    truth = lasting[:-1].sum() + lasting[-1] / stats.norm.sf(4)
    measure = study_of(model, kind="mttf", target="u >= 4")._measure._in_form(("equilibrium",))
    tallies = [tally_of(task, "crude", 10_000) for task in measure.tasks({})[1:]]
    # The chance of a first passage once settled is known, so the rest is held to the truth.
    estimate = measure.combine({}, [lasting[-1] * stats.norm.sf(4), *(t.mean for t in tallies)])
    assert abs(estimate / truth - 1) < 4.5 * 2 * tallies[1].relative_error


def test_a_fast_idle_part_does_not_hide_the_cycles():
    events = [
        {"when": "down == 0", "delay": "exponential(mean=1e6)", "set": {"down": 1}},
        {"when": "down == 1", "delay": "uniform(low=0, high=2)", "set": {"down": 0}},
        {"delay": "weibull(shape=1.5, scale=0.01)", "set": {"ticks": "ticks + 1"}},
    ]
    model = {"kind": "gsmp", "state": {"down": 0, "ticks": 0}, "events": events}
    assert_solved(
        study_of(model, kind="steady", target="down == 1"), ["upstream"], "crude", 1 / (1e6 + 1)
    )


@pytest.mark.parametrize("update", ["x + z", "0.5*abs(x) + z"])
def test_only_a_stable_linear_recursion_has_that_equilibrium(update):
    study = study_of(SLOW | {"update": {"x": update}}, kind="steady", target="x > 5")
    assert study._measure._in_form(("equilibrium",)) is None


def test_the_kind_of_model_stays_unless_any_will_do():
    study = study_of(SLOW | {"update": {"x": "0.5*x + z"}}, kind="steady", target="x > 3")
    assert "forms" not in study._measure.decompose(1)


def test_a_gsmp_without_memory_is_a_chain():
    events = [
        {"delay": "exponential(rate=1)", "set": {"n": "n + 1"}},
        {"when": "n > 0", "delay": "exponential(mean=0.25)", "set": {"n": "n - 1"}},
    ]
    model = {"kind": "gsmp", "state": {"n": 1}, "events": events}
    study = study_of(model, kind="reach", target="n == 30", stop="n == 0")
    assert_solved(study, ["chain"], "guided", 3 / (4**30 - 1))

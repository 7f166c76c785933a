import math

import numpy as np
import pytest
from harness import assert_near, tally_of, task_of
from scipy import special

from autores._methods import method_for, obstacles
from autores._methods.paths.ladder_heights import hazard_table
from autores._models.composite import Mixture
from autores._models.distributions import Discrete, Lognormal, Lomax, Normal, Uniform, Weibull

POISSON = "exponential(rate=1)"
LOMAX = "lomax(shape=5, scale=4)"


def ruin(claim=LOMAX, capital=50, premium_rate=1.2, interarrival=POISSON):
    fields = {"capital": capital, "premium_rate": premium_rate, "interarrival": interarrival}
    return {"kind": "ruin", "claim": claim, **fields}


def queue(service, interarrival=POISSON):
    return {"kind": "queue", "interarrival": interarrival, "service": service}


def lomax_tail(x):
    return (1 + x / 4) ** -4.0


def weibull_tail(x):  # shape 1/2, scale 1/2
    return (1 + np.sqrt(2 * x)) * np.exp(-np.sqrt(2 * x))


def lognormal_tail(x):  # mu −2, sigma 2
    with np.errstate(divide="ignore"):
        z = (np.log(x) + 2) / 2
    return special.ndtr(2 - z) - x * special.ndtr(-z)


def geometric_tail(tail, load, level, cells=8000):
    """P(a geometric sum of heights with this tail > level), from its renewal equation."""
    grid = tail(np.linspace(0, level, cells + 1))
    masses = -np.diff(grid)
    weights = load * (np.append(masses, 0) + np.append(0, masses)) / 2
    found = np.full(cells + 1, load)
    for k in range(1, cells + 1):
        earlier = weights[1:k] @ found[k - 1 : 0 : -1] + load * masses[k - 1] / 2 * found[0]
        found[k] = (load * grid[k] + earlier) / (1 - weights[0])
    return found[-1]


@pytest.mark.parametrize(
    ("claim", "tail", "capital"),
    [
        (LOMAX, lomax_tail, 5),
        (LOMAX, lomax_tail, 100),  # where many small claims are as likely a cause as one huge one
        (LOMAX, lomax_tail, 400),
        ("weibull(shape=0.5, scale=0.5)", weibull_tail, 300),
        ("lognormal(mu=-2, sigma=2)", lognormal_tail, 500),
        ("scipy.lomax(c=5, scale=4)", lomax_tail, 400),
        (
            "discrete(values=[0, 2], probabilities=[0.5, 0.5])",
            lambda x: np.maximum(1 - x / 2, 0),
            9,
        ),
        (
            f"mixture(components=[exponential(mean=1), {LOMAX}], weights=[0.9, 0.1])",
            lambda x: 0.9 * np.exp(-x) + 0.1 * lomax_tail(x),
            300,
        ),
    ],
)
def test_ruin(claim, tail, capital):
    tally = tally_of(task_of(ruin(claim, capital)), "conditional", 300)
    assert_near(tally, geometric_tail(tail, 1 / 1.2, capital), slack=2e-3)
    assert tally.relative_error < 0.05


def test_the_error_stays_bounded_however_rare_ruin_is():
    tally = tally_of(task_of(ruin(capital=1e25)), "conditional", 200)
    assert_near(tally, 5 * lomax_tail(1e25))
    assert tally.relative_error < 1e-3


@pytest.mark.parametrize("target", ["surplus < 2", "2 >= surplus", "4 - 2 * surplus > 0"])
def test_any_level_however_it_is_written(target):
    task = task_of(ruin("exponential(mean=2)", 12, 9, "exponential(rate=3)"), target=target)
    assert_near(tally_of(task, "conditional", 600), 2 / 3 * math.exp(-10 / 6))


def test_a_recursion_that_is_a_queue_is_served_in_any_unit_and_sign():
    inputs = {"job": "exponential(mean=0.5)", "gap": POISSON}
    model = {"kind": "recursion", "state": {"x": 0}, "inputs": inputs}
    free = model | {"update": {"x": "-8 * max(0, job - gap - x / 8)"}}
    task = task_of(free, kind="steady", target="x < -24")
    assert_near(tally_of(task, "conditional", 2000), 2 * 0.5 * math.exp(-3))
    capped = model | {"update": {"x": "min(max(0, x + job - gap), 5)"}}
    assert "barrier" in obstacles(task_of(capped, kind="steady", target="x > 3"))["conditional"]


def test_without_capital_the_chance_is_the_load():
    assert_near(tally_of(task_of(ruin(capital=0)), "conditional", 600), 1 / 1.2)


def test_a_queue_counts_long_waits_per_busy_cycle():
    task = task_of(queue(LOMAX, "exponential(mean=2)"), kind="steady", target="wait >= 200")
    truth = geometric_tail(lomax_tail, 0.5, 200) / (1 - 0.5)
    assert_near(tally_of(task, "conditional", 200), truth, slack=1e-3)


@pytest.mark.parametrize(
    ("sizes", "tail", "level"),
    [
        (Lomax(5, 4), lomax_tail, 1e12),
        (Lomax(2, 1, start=1), lambda x: np.where(x < 1, 1 - x / 2, 0.5 / x), 1e6),
        (Weibull(0.5, 0.5), weibull_tail, 1e5),
        (Lognormal(Normal(-2, 2)), lognormal_tail, 1e12),
        (Uniform(0, 3), lambda x: (1 - x / 3) ** 2, 2.99),
        (
            Mixture((Discrete.of([1.0]), Lomax(5, 4)), (0.5, 0.5)),
            lambda x: (np.maximum(1 - x, 0) + lomax_tail(x)) / 2,
            1e3,
        ),
    ],
)
def test_the_integrated_tail_is_accurate_all_the_way(sizes, tail, level):
    heights = np.geomspace(1e-3, level, 500)
    hazards = np.interp(heights, *hazard_table(sizes, level))
    np.testing.assert_allclose(np.exp(-hazards), tail(heights), rtol=2e-5)


@pytest.mark.parametrize(
    ("model", "measure", "cause"),
    [
        (ruin(premium_rate=0.9), {}, "ruin is certain"),
        (ruin(premium_rate=0), {}, "one gap away"),
        (ruin("pareto(shape=1, scale=1)"), {}, "no finite mean"),
        (ruin(interarrival="gamma(shape=2, rate=2)"), {}, "not Poisson"),
        (ruin("normal(mean=1, sd=1)"), {}, "from 0 up"),
        (ruin("exponential(mean=1 + abs(surplus) / 100)"), {}, "one jump"),
        (ruin("exponential(mean=1)"), {"time": 10}, "heavy upper tail"),
        (ruin(), {"time": 1e7}, "over 100,000 steps"),
        (ruin(), {"time": 10, "stop": "surplus > 99"}, "without a stop"),
        (queue(LOMAX), {"kind": "reach", "target": "wait > 9", "steps": 5}, "without barriers"),
        (ruin(), {"stop": "surplus > 99"}, "with no stop"),
        (ruin(), {"target": "surplus > 99"}, "not Poisson"),
        (ruin(), {"kind": "mttf"}, "only ruin"),
        (queue(LOMAX), {"kind": "steady", "target": "wait > 9"}, "no steady state"),
        (queue("0.5"), {"kind": "steady", "reward": "wait"}, "beyond a level"),
        (queue("0.5"), {"kind": "reach", "target": "wait > 9"}, "barrier"),
        (queue("0.5"), {"kind": "mtbf", "target": "wait > 9"}, "steady-state wait"),
    ],
)
def test_says_why_it_cannot_serve(model, measure, cause):
    assert cause in obstacles(task_of(model, **measure))["conditional"]


def test_a_ruin_found_certain_is_not_doubted_as_too_low():
    task = task_of(ruin())
    assert "too low" in method_for(task, "crude").caution(task, 0.5)
    assert method_for(task, "crude").caution(task, 1.0) is None


def test_a_light_tail_is_doubted_where_ruin_is_rare():
    task = task_of(ruin("exponential(mean=0.5)"))
    assert "tilting" in method_for(task, "conditional").caution(task, 1e-13)
    assert method_for(task, "conditional").caution(task, 0.01) is None


def test_heavy_claims_have_no_tilt():
    assert "heavy-tailed" in obstacles(task_of(ruin()))["tilting"]


def passage_chance(level, steps, drain, cell=0.02):
    """Of a walk with Lomax jumps less `drain`, by following its distribution on a lattice."""
    size = round((level + steps * drain) / cell)
    masses = -np.diff((1 + np.maximum(np.arange(size + 1) - 0.5, 0) * cell / 4) ** -5.0)
    chances, passed = np.eye(1, size)[0], 0.0
    for step in range(1, steps + 1):  # `chances` is of the sum of the jumps alone
        top = round((level + step * drain) / cell)
        moved = np.convolve(chances, masses)[:size]
        moved[top:] = np.append(moved[top : top + 1] / 2, np.zeros(size))[: size - top]
        passed, chances = passed + chances.sum() - moved.sum(), moved
    return passed


WALK = {"kind": "recursion", "state": {"x": 0}, "inputs": {"jump": LOMAX}}
WALK["update"] = {"x": "x + jump - 1.2"}


@pytest.mark.parametrize(
    ("model", "measure", "level"),
    [
        (WALK, {"kind": "reach", "target": "x > 5", "steps": 10}, 5),
        (WALK, {"kind": "reach", "target": "x > 80", "steps": 10}, 80),
        (ruin(capital=80, premium_rate=0.6, interarrival="2"), {"time": 21}, 80),
        (ruin(capital=80, premium_rate=0.6, interarrival="2"), {"time": 99, "steps": 10}, 80),
    ],
)
def test_a_walk_within_a_horizon(model, measure, level):
    tally = tally_of(task_of(model, **measure), "conditional", 1500)
    assert_near(tally, passage_chance(level, 10, 1.2), slack=2e-3)
    assert tally.relative_error < 0.02


def test_far_ruin_within_a_time_is_one_of_the_claims_that_come():
    task = task_of(ruin(capital=1e9, interarrival="gamma(shape=2, rate=2)"), time=10)
    claims = 10 - 1 / 4  # the renewal function
    assert_near(tally_of(task, "conditional", 600), claims * (1e9 / 4) ** -5)


@pytest.mark.parametrize(("capital", "doubted"), [(100, True), (1000, False)])
def test_a_level_that_many_moderate_claims_reach_is_doubted(capital, doubted):
    task = task_of(ruin(capital=capital), time=500)
    tally = tally_of(task, "conditional", 50)
    assert bool(method_for(task, "conditional").audit(task, None, tally, None)) == doubted

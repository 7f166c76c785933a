"""A process in plain arithmetic is read as a chain, a GSMP or a recursion, and solved as one."""

import math
import runpy
from collections import namedtuple
from dataclasses import dataclass

import numpy as np
import pytest

import autores
from autores._models.chain import Chain
from autores._models.gsmp import Gsmp
from autores._models.recursion import Recursion

ARRIVAL, SERVICE, LEVEL = 0.3, 1.0, 25
FULL = ARRIVAL**LEVEL  # the share of the time at or above the level, in an M/M/1 queue
Queue = namedtuple("Queue", "customers served")
MOVES = np.array([[1], [-1]])


@dataclass(frozen=True)
class Rates:
    arrival: float = ARRIVAL

    def total(self, customers):
        return self.arrival + SERVICE * min(customers, 1)


RATES = Rates()


def model_of(initial, step, measure=None, **further):
    measure = measure or autores.Reach(score=lambda state: np.sum(state), level=1e3, steps=9)
    study = autores.Study("read", autores.Process(initial, step, **further), measure)
    formulas = study._measure.in_formulas
    return formulas and formulas.typical_task().model


def share_of_total(n, rng):
    return n + 1 if rng.random() < ARRIVAL / RATES.total(n) else n - 1


def scaled_draw(state, rng):
    if rng.uniform(0, RATES.total(state.customers)) > ARRIVAL:
        return state._replace(customers=state.customers - 1, served=1 - state.served)
    return Queue(state.customers + 1, state.served)


def loop_and_break(state, rng):
    rates = [ARRIVAL, SERVICE if state[0] > 0 else 0.0]
    left = rng.random() * sum(rates)
    for index, rate in enumerate(rates):
        left -= rate
        if left < 0:
            state += MOVES[index]
            break


def by_choice(state, rng):
    rates = np.array([ARRIVAL, SERVICE * (state[0] > 0)])
    return state + MOVES[rng.choice(2, p=rates / rates.sum())]


def by_search(state, rng):
    rates = np.array([ARRIVAL, SERVICE * (state[0] > 0)])
    return state + MOVES[np.searchsorted(np.cumsum(rates), rng.random() * np.sum(rates))]


@pytest.mark.parametrize(
    "initial, step, count",
    [
        (0, share_of_total, lambda n: n),
        (Queue(0, 0), scaled_draw, lambda state: state.customers),
        (np.zeros(1), loop_and_break, lambda state: state[0]),
        (np.zeros(1, int), by_choice, lambda state: state[0]),
        (np.zeros(1), by_search, lambda state: state[0]),
    ],
)
def test_each_spelling_of_a_queue_is_the_same_chain(initial, step, count):
    def duration(state):
        return 1 / RATES.total(count(state))

    def is_full(state):
        return count(state) >= 6

    def is_empty(state):
        return count(state) == 0

    process = autores.Process(initial, step, duration=duration)
    overflow = autores.Study("queue", process, autores.Reach(target=is_full, stop=is_empty))
    odds = SERVICE / ARRIVAL
    assert autores.exact(overflow).value == pytest.approx((odds - 1) / (odds**6 - 1), rel=1e-9)
    # The mean time from k to k + 1 customers is (1 + odds + … + odds^k) / arrival.
    mean = sum((odds ** (k + 1) - 1) / (odds - 1) for k in range(6)) / ARRIVAL
    wait = autores.Study("queue", process, autores.Mttf(target=is_full))
    assert autores.exact(wait).value == pytest.approx(mean, rel=1e-9)


def test_a_rate_far_below_the_rounding_of_the_others_is_kept():
    def step(n, rng):
        left = rng.random() - 0.5
        if left < 0:
            return 0
        left -= 1e-30 * n
        return 9 if left < 0 else 1

    measure = autores.Reach(score=lambda n: n, level=9, stop=lambda n: n == 0)
    study = autores.Study("jump", autores.Process(1, step), measure)
    assert autores.exact(study).value == pytest.approx(2e-30, rel=1e-9)


def watchdog(state, rng):
    """Each heartbeat sets the timeout afresh, while it is still running."""
    _, beat, timeout = state
    if beat <= timeout:
        return 0, rng.exponential(1.0), rng.uniform(8, 12)
    return 1, beat - timeout, math.inf


def test_a_clock_that_is_reset_starts_again(run, agrees):
    process = autores.Process((0, 0.0, math.inf), watchdog, duration=lambda s: min(s[1:]))
    study = autores.Study("watchdog", process, autores.Mtbf(target=lambda s: s[0] == 1))
    assert len(study._measure.in_formulas.typical_task().model.changes) == 3
    agrees(run(study, None, 4e6), 4 / (math.exp(-8) - math.exp(-12)), 0.1)


def moments(state, rng):
    _, _, failure, repair = state
    now = min(failure, repair)
    if failure <= repair:
        return 1, now, math.inf, now + rng.lognormal(-9, 0.5)
    return 0, now, now + 100 * rng.weibull(2), math.inf


def test_clocks_that_hold_moments_are_a_gsmp(run, agrees):
    process = autores.Process(
        (1, 0.0, math.inf, 0.0), moments, duration=lambda s: min(s[2], s[3]) - s[1]
    )
    study = autores.Study("machine", process, autores.Mtbf(target=lambda s: s[0] == 1))
    assert study._measure.in_formulas is None  # it starts in the target, which a GSMP would skip
    study = autores.Study("machine", process, autores.Steady(reward=lambda s: s[0]))
    assert isinstance(study._measure.in_formulas.typical_task().model, Gsmp)
    repair, life = math.exp(-9 + 0.125), 100 * math.gamma(1.5)
    agrees(run(study, None, 4e5), repair / (repair + life), 0.02)


def two_servers(state, rng):
    """M/M/2, with a clock for the arrivals and one for each server."""
    clocks = state[1:]
    due = clocks.argmin()
    clocks -= clocks[due]
    clocks[due] = np.inf
    state[0] += 1 if due == 0 else -1
    if due == 0:
        clocks[0] = rng.exponential(1 / ARRIVAL)
    for server in (1, 2):
        if state[0] > np.sum(clocks[1:] < np.inf) and clocks[server] == np.inf:
            clocks[server] = rng.exponential(2 / SERVICE)


def test_clocks_that_no_variable_stands_for_get_flags(run, agrees):
    first = np.array([0, 0, np.inf, np.inf])
    process = autores.Process(first, two_servers, duration=lambda state: state[1:].min())
    result = run(
        autores.Study("two", process, autores.Steady(score=lambda s: s[0], level=LEVEL)), None, 1e7
    )
    assert result.status == "ok"
    agrees(result, 2 * FULL / (1 + ARRIVAL), 0.02)


def test_draws_become_inputs_that_can_be_tilted(run, agrees):
    def step(wait, rng):
        return max(0.0, wait + rng.exponential(0.25) - rng.exponential(scale=0.5))

    measure = autores.Steady(score=lambda wait: wait, level=40)
    result = run(autores.Study("lindley", autores.Process(0.0, step), measure), "tilting", 2e6)
    agrees(result, 0.5 * math.exp(-2 * 40), 0.05)


def test_arrays_and_matrices_are_read():
    matrix = np.array([[0.5, 0.1], [0.0, 0.3]])
    model = model_of(np.zeros(2), lambda x, rng: np.clip(matrix @ x + rng.normal(0, 1, 2), -9, 9))
    assert isinstance(model, Recursion)
    assert len(model.inputs) == 2


CALLS = [0]


def counting(x, rng):
    CALLS[0] += 1
    return x + rng.normal()


def raising(x, rng):
    if x > 50:
        raise ValueError
    return x + rng.normal()


@pytest.mark.parametrize(
    "initial, step",
    [
        (0.0, counting),
        (0.0, raising),
        (0.0, lambda x, rng: x + rng.normal() / (x - 50)),
        (0.0, lambda x, rng: math.sqrt(50 - x) - 7 + rng.normal()),
        (0.0, lambda x, rng: x + rng.normal(0, 50 - x) / 50),
        (0.0, lambda x, rng: x + rng.uniform(x - 50, 50) / 50),
        (np.zeros(2), lambda x, rng: x + ((x[0] > 40) + (x[1] > 40)) + rng.normal()),
        (0, lambda n, rng: n / 2 if n > 90 else n + rng.integers(2)),
    ],
)
def test_what_could_fail_or_mean_something_else_is_left_to_python(initial, step, monkeypatch):
    monkeypatch.setattr("autores._python.processes.paths._as_written", lambda *_: Unbuilt)
    assert model_of(initial, step) is None


class Unbuilt:
    kind, is_share = "reach", True


@pytest.mark.slow
def test_thresholds_that_pass_1_are_left_to_python(run, agrees):
    def step(n, rng):
        return n + 1 if rng.random() < 0.1 * n else n

    measure = autores.Reach(score=lambda n: n, level=14, steps=13)
    study = autores.Study("sure", autores.Process(1, step), measure)
    assert isinstance(study._measure.in_formulas.typical_task().model, Chain)
    agrees(run(study, None, 1e6), math.factorial(10) / 1e10, 0.1)


@pytest.mark.slow
def test_a_stored_plan_is_passed_over_once_the_source_is_gone(tmp_path, agrees):
    file = tmp_path / "walk.py"
    file.write_text(
        "import autores\n"
        "model = autores.Process(1, lambda n, rng: n + 1 if rng.random() < 0.25 else n - 1)\n"
        "measure = autores.Reach(score=lambda n: n, level=7, stop=lambda n: n == 0)\n"
    )
    names = runpy.run_path(str(file))
    usual = {"db": tmp_path / "runs.db", "seed": 1, "budget": "1e6steps", "progress": False}
    for is_read in (True, False):
        study = autores.Study("walk", names["model"], names["measure"])
        assert bool(study._measure.in_formulas) == is_read
        agrees(autores.estimate(study, **usual), 2 / (3**7 - 1), 0.05)
        file.write_text(file.read_text().replace("0.25", "0.75"))
        autores._readers.python.source.body_of.cache_clear()

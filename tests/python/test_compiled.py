"""A step is compiled only if it gave the plain step's states, so `compiled` is a strong claim."""

import functools
import math
from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pytest

from autores import InputError, Process, Reach, Study
from autores._measures.tracing import trace

Shop = namedtuple("Shop", "visits stock cash")
CHANCES = [0.2, 0.3, 0.5]
PRICES = SimpleNamespace(each=2)


def task_of(initial, step, score=float, level=1e9, **measure):
    study = Study("case", Process(initial, step), Reach(score=score, level=level, **measure))
    return study._measure.tasks({})[0], study._notices


def states_of(task, count):
    return [
        task.model.state_in(row) for row in trace(task, np.random.SeedSequence(1), count).states
    ]


def shelf(rng):
    return rng.choice(3, p=CHANCES)


def sell(shop, rng, tip):
    shop.stock[shelf(rng)] += 1 + rng.integers(4_000_000_000) // 2_000_000_000
    cash = shop.cash + tip if rng.random() < 0.001 else shop.cash + PRICES.each
    return Shop(shop.visits + 1, shop.stock, cash)


@pytest.mark.slow
def test_a_structured_state_keeps_its_types_and_its_law():
    initial = Shop(0, np.zeros(3, int), 0)
    task, notices = task_of(initial, functools.partial(sell, tip=2.5), lambda shop: shop.visits)
    assert task.model.compiled and not notices
    last = states_of(task, 20_000)[-1]
    assert type(last.visits) is int and last.visits == 20_000
    assert last.stock.dtype == int and not initial.stock.any()
    assert last.stock / 20_000 == pytest.approx(1.5 * np.array(CHANCES), abs=0.03)
    assert 40_002 < last.cash < 40_025  # a rare branch turns this int into a float


@pytest.mark.slow
def test_a_fault_in_compiled_code_is_reported_with_the_state():
    def count(tally, rng):
        tally[0] += 1
        tally[1 + int(tally[0]) // 1000] = rng.random()

    task, _ = task_of(np.zeros(2), count, lambda tally: tally[0])
    assert task.model.compiled
    with pytest.raises(InputError, match=r"step: it raised IndexError.*test_compiled.py.*array\("):
        states_of(task, 2000)


def test_a_nan_score_in_compiled_code_is_reported_with_the_state():
    task, _ = task_of(0, lambda n, rng: n + (rng.random() < 0.9), lambda n: np.sqrt(499.0 - n))
    assert task.model.compiled
    with pytest.raises(InputError, match=r"score: it is NaN in the state 500\."):
        states_of(task, 2000)


def test_a_step_that_numba_gets_wrong_is_not_compiled():
    task, [notice] = task_of(0.0, lambda x, rng: x + 2 ** -math.ceil(rng.random()))
    assert not task.model.compiled and "where Python gave 0.5" in notice
    assert states_of(task, 4)[-1] == 2


def test_a_rare_draw_from_the_global_generator_is_not_compiled():
    task, [notice] = task_of(0.0, lambda x, rng: np.random.rand() if rng.random() < 1e-9 else x)
    assert not task.model.compiled and "global generator" in notice


def test_a_step_need_not_work_beyond_the_horizon():
    rates = {0: 1.0, 1: 2.0, 2: 3.0}
    task, [notice] = task_of(
        (0, 0), lambda s, rng: (s[0] + 1, rng.exponential(rates[s[0]])), lambda s: s[1], steps=3
    )
    assert "rates" in notice and "test_compiled.py" in notice
    assert [repr(state[0]) for state in states_of(task, 4)] == ["1", "2", "3", "1"]


def walk(n, rng):
    return n + 1 if rng.random() < 0.2 else max(n - 1, 0)


def test_a_score_that_overflows_only_near_the_target_is_not_compiled():
    task, [notice] = task_of(0, walk, lambda n: math.log2(1 + abs(2**n)), level=70)
    assert not task.model.compiled and "from the state 6" in notice


@pytest.mark.slow
def test_a_step_that_differs_only_far_from_the_score_is_not_compiled():
    def step(state, rng):
        gain, worn = state
        return gain + 2 ** min(9 - worn, 0) * rng.normal(), walk(worn, rng)

    task, [notice] = task_of((0.0, 0), step, lambda state: state[0], level=20)
    assert not task.model.compiled and ", 10), compiled code gave" in notice


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda x, rng: x + 1 + 0 * rng.exponential(1 - x / 300), "scale < 0"),
        (lambda x, rng: x + 1 + 0 * max(0.0, math.sqrt(300 - x) * rng.random()), "ValueError"),
    ],
)
def test_compiled_code_stops_where_python_raises(step, words):
    task, _ = task_of(0.0, step)
    assert task.model.compiled
    with pytest.raises(InputError, match=f"{words}.* in the state 301"):
        states_of(task, 400)

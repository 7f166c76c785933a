import random

import numpy as np
import pytest
from scipy import stats

from autores import Final, InputError, Model, Process, Reach, Static, Steady, Study

OUTSIDE = np.random.default_rng(1)
SEEN = []
NORMAL = {"x": stats.norm()}


def drift(x, rng):
    return x + rng.normal()


def own_generator(state, rng):
    return [state[0] + state[1].random() + rng.random(), state[1]]


def reseeding(x, rng):
    random.seed(1)
    return x + random.random()


def remembering(x, rng):
    SEEN.append(rng.random())
    return float(len(SEEN))


def process(initial, step, score=lambda state: 0.0, **rest):
    return lambda: (Process(initial, step, **rest), Reach(score=score, level=1e9, steps=20))


def static(inputs=NORMAL, correlation=(), **measure):
    return lambda: (Static(inputs, correlation=correlation), Final(**measure))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (process([0.0, random.Random(1)], own_generator), "carries its own random generator"),
        (process([0, np.random.default_rng(1)], own_generator), "carries its own"),
        (process([stats.norm()], lambda s, rng: [s[0], s[0].rvs()]), "random_state=rng"),
        (process(0.0, lambda x, rng: x + OUTSIDE.random()), "drew nothing from rng"),
        (process(0.0, lambda x, rng: rng.random() + OUTSIDE.random()), "went another way"),
        (process(0.0, remembering), "not in a global"),
        (process(0.0, reseeding), "seeds the global generator"),
        (process([(n for n in range(3))], drift), "cannot be copied"),
        (process(0.0, lambda x: x), r"Write it as step\(state, rng\)"),
        (process(0.0, drift, inputs=NORMAL), r"Write it as step\(state, x\)"),
        (process(0.0, drift, inputs={"rng": stats.gamma}), "inputs.rng: .*frozen"),
        (process(0.0, lambda x, rng: None), "returned None"),
        (process((1, 2), drift, lambda state: state), r"score: it is \(1, 2\)"),
        (process(-1.0, drift, np.sqrt), "score: it is NaN in the state -1.0"),
        (process(0.0, drift, "x"), "score: 'x' is not a function"),
        (process(-1.0, drift, duration=float), "duration: it is -1.0"),
        (lambda: (Process(0.0, drift), Reach(score=float)), "exactly one of"),
        (lambda: (Process(0.0, drift), Reach(level=1)), "Give score too"),
        (lambda: (Process(0.0, drift), Reach(target=bool, steps=2.5)), "a whole number"),
        (lambda: (Process(0.0, drift), Reach), "the measure is not one"),
        (lambda: (drift, Reach(target=bool)), "the model is not one"),
        (lambda: (Static(NORMAL), Steady(reward=float)), "has no time"),
        (lambda: (Model("queue", interarrival=2, service=1), Steady(reward=float)), "as text"),
        (lambda: (Model("queue", service=1), Steady(reward="wait")), "interarrival: it is missing"),
        (static(reward=lambda y: y), r"a function of \(x\)"),
        (static(reward=lambda x: x + random.random()), "at the same point"),
        (static(reward=lambda x: np.log(x)), "reward: it is NaN at x = -"),
        (static(correlation=[[1, 0], [0, 1]], reward=lambda x: x), "1 by 1 matrix"),
    ],
)
def test_the_message_says_what_to_change(parts, message):
    with pytest.raises(InputError, match=message):
        Study("case", *parts())._measure.typical_task()

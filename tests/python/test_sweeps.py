"""Processes that advance many paths in one call: with `copy`, and with `vectorized`."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from harness import Rig, assert_agrees
from scipy import stats

from autores import Final, InputError, Interval, Process, Reach, Steady, Study
from autores._measures import cycles

UP, RATIO = 0.25, 1 / 3


@pytest.fixture(autouse=True)
def short_watch(monkeypatch):
    monkeypatch.setattr(cycles, "_WATCHED_SECONDS", 0)


@dataclass
class Line:
    waiting: list = field(default_factory=list)

    def step(self, rng):
        if rng.random() < UP:
            self.waiting.append(0)
        elif self.waiting:
            self.waiting.pop()

    def clone(self):
        return Line(self.waiting[:])

    def length(self):
        return len(self.waiting)


def walk(places, rng):
    return np.maximum(places + np.where(rng.random(len(places)) < UP, 1, -1), 0)


def itself(states):
    return states


COPIED = Process(Line(), Line.step, copy=Line.clone), Line.length
VECTORIZED = Process(0, walk, vectorized=True), itself


def overflow(model, score, level=6):
    return Study("walk", model, Reach(score=score, level=level, stop=lambda s: score(s) == 0))


def chance_of(level):
    return UP * (1 / RATIO - 1) / (RATIO**-level - 1)


@pytest.mark.parametrize("method", ["branching", "restart", "fixed-effort"])
@pytest.mark.parametrize("kind", [COPIED, VECTORIZED], ids=["copied", "vectorized"])
def test_splitting(kind, method):
    verdict = Rig(overflow(*kind), steps=3e4).estimate(method, steps=4e4)
    assert_agrees(verdict, chance_of(6), within=0.15)


@pytest.mark.parametrize("kind", [COPIED, VECTORIZED], ids=["copied", "vectorized"])
def test_cycles_end_where_the_state_recurs(kind):
    study = Study("walk", kind[0], Steady(score=kind[1], level=2))
    assert_agrees(Rig(study, steps=1e4).estimate("crude", steps=2e4), RATIO**2)


@pytest.mark.parametrize("method", ["tilting", "cross-entropy"])
def test_declared_inputs_are_tilted(method):
    model = Process(0.0, lambda s, z: s + z, inputs={"z": stats.norm()}, vectorized=True)
    study = Study("sum", model, Final(score=itself, level=15, steps=9))
    assert_agrees(Rig(study, steps=4e5).estimate(method, steps=2e5), stats.norm.sf(5), within=0.05)


def test_a_state_that_outlasts_the_horizon_takes_no_step():
    def step(states, rng):
        assert (states[:, 0] < 2).all()
        states[:, 0] += 1
        states[:, 1] = np.where(states[:, 0] < 2, rng.exponential(size=len(states)), 9.0)

    model = Process([0.0, 0.5], step, duration=lambda s: s[:, 1], vectorized=True)
    study = Study("wear", model, Interval(target=lambda s: s[:, 0] == 2, time=2))
    verdict = Rig(study, steps=1e4).estimate("crude", steps=2e4)
    assert_agrees(verdict, (0.5 + math.exp(-1.5)) / 2, within=0.02)


def summed(step, score=itself, initial=0.0):
    return Process(initial, step, vectorized=True), score


@pytest.mark.parametrize(
    ("model", "score", "message"),
    [
        (*summed(lambda s, rng: s + rng.normal()), "rows share a random number"),
        (*summed(lambda s, rng: s + rng.normal(size=len(s)) + rng.normal()), "rows share"),
        (*summed(lambda s, rng: s[0] + rng.normal()), "same shape"),
        (*summed(walk, np.max), "score: it gave 0.0 .* one value for each row"),
        (*summed(walk, lambda s: s - s.mean()), "score: .* depends on the other rows"),
        (*summed(walk, lambda s: np.sqrt(0.5 - s)), "score: it is NaN in the state 1"),
        (*summed(walk, initial=Line()), "initial: .* one path"),
        (Process(Line(), Line.step, copy=lambda s: Line(s.waiting)), Line.length, "copy: a copy"),
        (Process(Line(), Line.step, copy=lambda s: Line()), Line.length, "copy: a copy"),
        (Process(Line(), Line.step, copy=itself), Line.length, "copy: it gave no new state"),
    ],
)
def test_refused(model, score, message):
    with pytest.raises(InputError, match=message):
        Study("walk", model, Reach(score=score, level=50, steps=40))._measure.typical_task()


def test_cells_are_explored_in_sweeps():
    rig = Rig(overflow(*VECTORIZED, level=10), steps=1e6, guide="cells")
    assert_agrees(rig.estimate("branching", steps=1e5), chance_of(10))

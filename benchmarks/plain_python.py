"""The time of a step under autores, over that in a loop which its user would write.

Each loop is plain simulation of the same measure. The last column is for splitting, which also
clones states, at a level that plain simulation does not reach.
"""

import statistics
import time
from collections import deque

import numpy as np
import rig
from scipy import special

from autores import Process, Reach, Study
from autores._running.batches import run_batch

STEPS, REPEATS, LATE_BATCH = 100, 5, 19


class Clinic:
    """Two doctors share a waiting room. A step is an arrival or a discharge."""

    def __init__(self):
        self.now, self.arrival = 0.0, 0.0
        self.waiting, self.busy_until = deque(), []

    def step(self, rng):
        self.now = min([self.arrival, *self.busy_until])
        if self.now == self.arrival:
            self.waiting.append(self.now)
            self.arrival += rng.exponential(1.0)
        else:
            self.busy_until.remove(self.now)
        if self.waiting and len(self.busy_until) < 2:
            self.waiting.popleft()
            self.busy_until.append(self.now + rng.gamma(2.0, 0.5))

    def clone(self):
        other = Clinic()
        other.now, other.arrival = self.now, self.arrival
        other.waiting, other.busy_until = self.waiting.copy(), self.busy_until[:]
        return other

    def crowd(self):
        return len(self.waiting) + len(self.busy_until)


def clinic_loop(level, rng):
    steps = 0
    for _ in range(1000):
        clinic = Clinic()
        for _ in range(STEPS):
            clinic.step(rng)
            steps += 1
            if clinic.crowd() >= level:
                break
    return steps


def rain(stored, rng):
    inflow = special.ndtri(rng.random(np.shape(stored)))
    return np.maximum(stored + inflow - special.expit(stored), 0.0)


def reservoir_loop(level, rng):
    stored, steps = np.zeros(50_000), 0
    for _ in range(STEPS):
        stored, steps = rain(stored, rng), steps + len(stored)
        stored = stored[stored < level]
    return steps


def height(stored):
    return stored


def own_pace(loop, level):
    start = time.process_time()
    steps = loop(level, np.random.default_rng(1))
    return (time.process_time() - start) / steps


def over_own(model, score, loop, level, method):
    """Each batch of a long run is timed beside the loop, since a busy machine slows both."""
    study = Study("pace", model, Reach(score=score, level=level, steps=STEPS))
    plan, ratios = rig.tuned(study, method, budget="8s").plans[0], []
    for seed in range(REPEATS):
        [tally] = run_batch(study, plan, seed, LATE_BATCH)
        ratios.append(tally.seconds / tally.steps / own_pace(loop, level))
    return statistics.median(ratios)


def compare(name, model, score, loop, near, far):
    ratios = [over_own(model, score, loop, *case) for case in [(near, "crude"), (far, "branching")]]
    rig.row(name, f"{own_pace(loop, near) * 1e9:,.0f} ns", *(f"{one:.1f}" for one in ratios))


if __name__ == "__main__":
    rig.heading("Model", "A step in the loop", "`crude`, over that", "`branching`")
    clinic, reservoir = (Clinic.crowd, clinic_loop, 8, 20), (height, reservoir_loop, 5, 12)
    compare("A class", Process(Clinic(), Clinic.step), *clinic)
    compare("The same, with `copy`", Process(Clinic(), Clinic.step, copy=Clinic.clone), *clinic)
    compare("NumPy and SciPy", Process(0.0, rain), *reservoir)
    compare("The same, `vectorized`", Process(0.0, rain, vectorized=True), *reservoir)

"""Models that run as plain Python, against the closed forms of a walk that is up with chance p."""

import math
import pickle
import random
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import autores
from autores import Final, InputError, Interval, Mtbf, Mttf, Process, Reach, Steady, Study
from autores._measures import cycles

UP, RATIO = 0.25, 1 / 3


@pytest.fixture(autouse=True)
def short_watch(monkeypatch):
    """The shortest look for cycles sees hundreds of this walk's."""
    monkeypatch.setattr(cycles, "_WATCHED_SECONDS", 0)


class Walker:
    def __init__(self):
        self.place = 0


@dataclass
class Record:
    place: int = 0


def walk(walker, rng):
    walker.place = max(walker.place + (1 if rng.random() < UP else -1), 0)


def place(walker):
    return walker.place


def overflow(level):
    return Reach(score=place, level=level, stop=lambda walker: walker.place == 0)


def chance_of(level):
    return UP * (1 / RATIO - 1) / (RATIO**-level - 1)


@pytest.mark.parametrize("method", ["branching", "splitting", "restart", "fixed-effort", "ams"])
def test_every_kind_of_splitting_clones_an_object(method, run, agrees):
    initial = Walker()
    result = run(Study("walk", Process(initial, walk), overflow(5)), method, 2e4, 1e4)
    agrees(result, chance_of(5), 0.25)
    assert initial.place == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("initial", "measure", "exact"),
    [
        (Record(), Steady(score=place, level=2), RATIO**2),
        (Walker(), Steady(reward=place, given=lambda walker: walker.place > 0), 1 / (1 - RATIO)),
        (Record(), Mtbf(score=place, level=2), 1 / ((1 - RATIO) * RATIO * UP)),
        (Record(), Mttf(score=place, target=lambda walker: walker.place == 2), (1 + UP) / UP**2),
        (Record(), Final(reward=place, steps=2), 2 * UP**2 + (1 - UP) * UP),
        (Record(), Interval(score=place, level=1, steps=2), UP / 2),
    ],
)
def test_each_measure(initial, measure, exact, run, agrees):
    # A walker's samples are groups of cycles.
    budgets = (6e4, 6e4) if isinstance(initial, Walker) else (1.5e4, 2e3)
    agrees(run(Study("walk", Process(initial, walk), measure), "crude", *budgets), exact, 0.2)


@pytest.mark.parametrize(("initial", "regenerates"), [(Record(), True), (Walker(), False)])
def test_only_a_state_that_can_be_compared_regenerates(initial, regenerates):
    measure = Study("walk", Process(initial, walk), Steady(score=place, level=2))._measure
    assert ("state" in measure.decompose(1)) == regenerates


def test_durations_weigh_the_states(run, agrees):
    model = Process(
        [False],
        lambda state, noise: [not state[0]],
        inputs={"noise": stats.norm()},
        duration=lambda state: 3.0 if state[0] else 1.0,
    )
    result = run(Study("switch", model, Interval(target=lambda s: s[0], time=10)), "crude", 500)
    assert result.estimate == pytest.approx(0.7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tilting", "cross-entropy"])
def test_declared_inputs_are_tilted(method, run, agrees):
    def step(state, up):
        assert type(up) is int
        return [state[0] + 2 * up - 1]

    model = Process([0], step, inputs={"up": stats.bernoulli(UP)})
    reach = Reach(score=lambda state: state[0], level=8, stop=lambda state: state[0] <= 0)
    agrees(run(Study("walk", model, reach), method, 1e4, 1e5), chance_of(8), 0.25)


@pytest.mark.parametrize(
    ("step", "law", "obstacle"),
    [
        (lambda s, u: [s[0] + u], stats.lomax(3), "heavy-tailed"),
        (lambda s, u: [s[0] / 2 + u], stats.norm(), "not a random walk"),
    ],
)
def test_tilting_is_refused_where_it_does_not_fit(step, law, obstacle, run):
    study = Study("case", Process([0], step, inputs={"u": law}), Reach(score=sum, level=9, steps=5))
    with pytest.raises(InputError, match=obstacle):
        run(study, "tilting", 1e3)


def test_global_generators_are_seeded_and_restored(run, agrees, capsys):
    def step(total, rng):
        return total + random.random() + np.random.rand()

    study = Study("sum", Process(0, step), Final(score=float, level=1.5, steps=1))
    before = random.getstate()
    first = run(study, "crude", 5e3)
    assert random.getstate() == before
    random.random()
    assert run(study, "crude", 5e3, workers=2).estimate == first.estimate
    agrees(first, 1 / 8, 0.1)
    assert capsys.readouterr().err.count("runs as plain Python") == 1


def test_a_study_can_be_sent_to_a_worker(run):
    study = Study("walk", Process(Walker(), walk), overflow(3))
    result = run(study, "crude", 5e3)
    assert run(pickle.loads(cloudpickle.dumps(study)), "crude", 5e3).estimate == result.estimate


def test_a_late_fault_shows_the_state_and_loses_nothing(run, tmp_path):
    def score(walker):
        return math.log(9 - walker.place) * 0 + walker.place

    sound = Study("walk", Process(Walker(), walk), overflow(2))
    stored = run(sound, "crude", 2e3)
    faulty = Study("walk", Process(Walker(), walk), Reach(score=score, level=12, steps=30))
    with pytest.raises(InputError, match=r"score: it raised ValueError.*Walker\('place': 9\)"):
        run(faulty, "branching", 1e5)
    again = autores.reproduce(sound, db=tmp_path / "runs.db", workers=1, progress=False)
    assert again.estimate == stored.estimate

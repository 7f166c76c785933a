"""A Python step that only compares uniform numbers is a chain, whose rare jumps can be listed."""

import random

import numpy as np
import pytest
from harness import Rig

import autores
from autores._python.processes.outcomes import NotListable, outcomes
from autores._tuning.checks.references import references


def readings(step, measure, initial=0.0, **further):
    rig = Rig(autores.Study("listed", autores.Process(initial, step, **further), measure))
    rig.context.allow(1e-6)
    return list(references(rig.task, rig.context))


def test_each_outcome_has_its_exact_chance():
    def step(rng):
        left = rng.uniform(0, 4) - np.float64(1)
        return (left < 0) + (0.5 <= left < 0.5 + 4e-12) * 2 + 4 * (1 - rng.random() > 0.9)

    chances = np.zeros(7)
    for chance, outcome in outcomes(step):
        chances[outcome] += chance
    expected = np.outer([0.9, 0.1], [0.75 - 1e-12, 0.25, 1e-12, 0]).ravel()[:7]
    np.testing.assert_allclose(chances, expected, rtol=1e-3)


def test_a_number_that_is_used_otherwise_is_not_listed():
    with pytest.raises(NotListable):
        list(outcomes(lambda rng: rng.random() < rng.random()))


def walk(x, rng):
    """Besides its steps, a jump that no run would ever see."""
    u = rng.random()
    return 12.0 if 0.5 < u < 0.5 + 1e-9 and x == 1 else x + 1 if u < 0.1 else x - 1


@pytest.mark.slow
def test_a_jump_that_no_run_sees_counts():
    measure = autores.Reach(score=lambda x: x, level=12, stop=lambda x: x == 0)
    [reading] = readings(walk, measure, initial=1.0)
    visits = 1 / (1 - 0.1)  # to 1, since a path that leaves it upwards all but surely comes back
    assert not reading.is_bound
    assert reading.mean == pytest.approx(8 / (9**12 - 1) + 1e-9 * visits, rel=1e-3)


@pytest.mark.slow
def test_the_time_in_a_cycle_and_a_horizon():
    def part(down, rng):
        return 1.0 - down if rng.random() < (0.5 if down else 1e-7) else down

    [steady] = readings(part, autores.Steady(score=lambda x: x, level=1), duration=lambda x: 1 + x)
    assert steady.mean == pytest.approx(1e-7 * 2 * 2, rel=1e-3)
    [final] = readings(part, autores.Final(score=lambda x: x, level=1, steps=2))
    assert final.mean == pytest.approx(1.5e-7, rel=1e-3)


def test_a_step_that_draws_from_elsewhere_gets_no_reading():
    def step(x, rng):
        return x + (random.random() < 0.3) + (rng.random() < 0.1)

    assert not readings(step, autores.Reach(score=lambda x: x, level=9, steps=6))


@pytest.mark.slow
def test_a_reward_beyond_every_run_is_flagged(tmp_path, monkeypatch):
    monkeypatch.setattr("autores._python.processes.paths.read_process", lambda *_: None)
    process = autores.Process(
        0.0,
        lambda x, move: min(x + 1, 45.0) if move else 0.0,
        inputs={"move": "bernoulli(p=0.1)"},
    )
    measure = autores.Final(reward=lambda x: 1 + x + 1e45 * (x == 45), steps=45)
    study = autores.Study("far", process, measure)
    rig = Rig(study)
    rig.context.allow(1e-6)
    [reading] = references(rig.task, rig.context)
    assert reading.mean == pytest.approx(1 + 1 / 9 + 1, rel=1e-3)
    result = autores.estimate(study, budget="3e6steps", precision=0.05, db=tmp_path / "db", seed=1)
    assert result.status == "unreliable"
    assert "rare large values" in result.warnings[0]

"""Build a study from its tables, and run one method on it without the tuner."""

from pathlib import Path

import numpy as np

from autores._engine.bench import Bench
from autores._engine.budget import Budget, Meter
from autores._loading import build_study
from autores._methods import method_for


def study_of(model, **measure):
    return build_study({"model": model, "measure": measure}, "case", Path())


def task_of(model, **measure):
    return study_of(model, **measure)._measure.typical_task()


def recipe_of(task, name, **options):
    meter, seeds = Meter(Budget(1e8, in_steps=True)), np.random.SeedSequence(1)
    bench = Bench(meter, seeds, task.step_seconds, options, lambda *_: None)
    return method_for(task, name).pilot(task, bench).build({})


def tally_of(task, name, size, seed=2, recipe=None, max_steps=10**9):
    recipe = recipe or recipe_of(task, name)
    return method_for(task, name).run(task, recipe, np.random.SeedSequence(seed), size, max_steps)


def assert_near(tally, truth, slack=1e-5):
    assert not tally.cut_off
    assert abs(tally.mean - truth) <= 4.5 * tally.std_error + slack * abs(truth)

"""Hundreds of dimensions, with many regions or with one."""

import tracemalloc

import numpy as np
from harness import assert_near
from static_cases import context_of, either, normals, piloted, tail, task_of

import autores
from autores._methods.base import Configuration
from autores._methods.static.mixture import Mixture


def run(method, task, config, size):
    return method.run(task, config, np.random.SeedSequence(2), size, 10**9)


def test_each_of_many_half_spaces_is_found_and_none_may_be_lost():
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((100, 40)))[0]
    distances = np.linspace(5.5, 6, 40)
    measure = autores.Final(score=lambda x: (x @ axes - distances).max(axis=-1), level=0)
    study = autores.Study("planes", autores.Static(inputs={"x": normals(100)}), measure)
    task, context = study._measure.typical_task(), context_of(1, steps=2e5)
    method, config = piloted("cross-entropy", task, context)
    tally = run(method, task, config, 5000)
    assert tally.relative_error < 0.03
    assert_near(tally, either(*tail(distances)))
    assert method.audit(task, config, tally, context) is None

    subset, levels = piloted("subset", task, context)
    assert not len(levels.arrays["directions"])  # the score leads to every plane by itself
    assert_near(run(subset, task, levels, 5000), either(*tail(distances)))

    most = Mixture.guarded(Mixture.from_arrays(config.arrays).parts[:35], np.ones(35))
    blind = Configuration("cross-entropy", arrays=most.to_arrays())
    assert "hardly reaches" in method.audit(task, blind, run(method, task, blind, 2000), context)


def test_a_long_sum_takes_little_memory():
    task = task_of({"x": normals(10_000)}, "sum(x) >= 500")
    tracemalloc.start()
    method, config = piloted("cross-entropy", task, context_of(2, steps=1e4))
    tally = run(method, task, config, 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert tally.relative_error < 0.06
    assert_near(tally, tail(5))

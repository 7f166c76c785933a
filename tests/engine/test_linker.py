import math
from pathlib import Path

import numpy as np
import pytest
from harness import Rig, example

from autores._engine import linker, managed
from autores._engine.cache import processor
from autores._engine.compiler import machine
from autores._engine.inlining import hook, inline
from autores._engine.random import gamma, normal, open_stream

FACTOR = hook("FACTOR")


@inline
def _scaled(value):
    return FACTOR * value


def _kernel(value):
    return _scaled(value) + 1.0


def forget():
    for held in (machine._loaded, managed._kernels, managed._inlined_functions):
        held.clear()


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("AUTORES_CACHE", str(tmp_path))
    monkeypatch.setattr(machine, "_loaded", {})
    monkeypatch.setattr(managed, "_kernels", {})
    monkeypatch.setattr(managed, "_inlined_functions", {})
    return tmp_path


@pytest.mark.parametrize("way", [{}, {"compiled": False}, {"managed": True}])
def test_a_changed_hook_never_meets_stale_code(own_cache, way):
    results = [linker.Kernel(_kernel, {"FACTOR": factor}, **way)(10.0) for factor in (2.0, 3.0)]
    assert results == [21.0, 31.0]


def test_a_second_process_loads_from_the_cache(own_cache, monkeypatch):
    linker.Kernel(_kernel, {"FACTOR": 2.0})(1.0)
    forget()
    monkeypatch.delattr(machine, "machine_code")
    assert linker.Kernel(_kernel, {"FACTOR": 2.0})(1.0) == 3.0


@pytest.mark.parametrize("by_numba", [False, True])
def test_each_processor_has_its_own_code_and_damage_stops_no_run(own_cache, by_numba):
    linker.Kernel(_kernel, {"FACTOR": 2.0}, managed=by_numba)(1.0)
    assert [folder.name for folder in own_cache.iterdir()] == [processor()]
    for file in filter(Path.is_file, own_cache.rglob("*")):
        file.write_bytes(file.read_bytes()[:-9] + b"spoilt")
    forget()
    assert linker.Kernel(_kernel, {"FACTOR": 2.0}, managed=by_numba)(1.0) == 3.0


def test_a_cache_that_cannot_be_written_stops_no_run(own_cache, monkeypatch):
    (own_cache / "file").touch()
    monkeypatch.setenv("AUTORES_CACHE", str(own_cache / "file" / "below"))
    assert linker.Kernel(_kernel, {"FACTOR": 2.0})(1.0) == 3.0


def test_a_change_of_parameter_does_not_recompile():
    Rig(example("ruin-exponential", capital=3)).estimate("branching", steps=1e4)
    before = set(machine._loaded)
    Rig(example("ruin-exponential", capital=4.5, mu=3)).estimate("branching", steps=1e4)
    assert set(machine._loaded) == before


def _sums(words, values):
    rng = open_stream(words)
    for index in range(len(values)):
        values[index] = math.exp(normal(rng)) ** 2 + gamma(rng, 0.7) / 3


def test_a_draft_gives_what_optimised_code_does_and_is_replaced_when_used_up(own_cache):
    kernel, words, values = linker.Kernel(_sums, {}), np.arange(4, dtype=np.uint64), np.zeros(999)
    kernel(words, values)
    [draft] = [code for name, code in machine._loaded.items() if name.startswith("sums")]
    assert draft.draft_seconds > 0
    draft.draft_seconds, again = 0.0, np.zeros(999)
    kernel(words, again)
    assert draft not in machine._loaded.values()
    assert (values == again).all()

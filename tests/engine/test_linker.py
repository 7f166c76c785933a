import pytest
from harness import Rig, example

from autores._engine import linker
from autores._engine.devices import device, hook

FACTOR = hook("FACTOR")


@device
def _scaled(value):
    return FACTOR * value


def _kernel(value):
    return _scaled(value) + 1.0


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("AUTORES_CACHE", str(tmp_path))
    monkeypatch.setattr(linker, "_linked", {})
    return tmp_path


@pytest.mark.parametrize("compiled", [True, False])
def test_a_changed_hook_never_meets_stale_code(own_cache, compiled):
    results = [linker.Kernel(_kernel, {"FACTOR": factor}, compiled)(10.0) for factor in (2.0, 3.0)]
    assert results == [21.0, 31.0]


def test_a_second_process_loads_from_the_cache(own_cache):
    linker.Kernel(_kernel, {"FACTOR": 2.0})(1.0)
    linker._linked.clear()
    again = linker.Kernel(_kernel, {"FACTOR": 2.0})
    assert again(1.0) == 3.0
    assert not again._call.stats.cache_misses


def test_a_damaged_cache_does_not_stop_a_run(own_cache):
    linker.Kernel(_kernel, {"FACTOR": 2.0})(1.0)
    for file in own_cache.rglob("*.nb?"):
        file.write_bytes(b"spoilt")
    linker._linked.clear()
    assert linker.Kernel(_kernel, {"FACTOR": 2.0})(1.0) == 3.0


def test_a_change_of_parameter_does_not_recompile():
    Rig(example("ruin-exponential", capital=3)).estimate("branching", steps=1e4)
    before = set(linker._linked)
    Rig(example("ruin-exponential", capital=4.5, mu=3)).estimate("branching", steps=1e4)
    assert set(linker._linked) == before

"""A study's fingerprint changes with whatever changes its answer, and with nothing else."""

import os
import subprocess
import sys
from types import ModuleType

import pytest

import autores
from autores import Final, Model, Process, Static, Study

SOURCE = """
import dataclasses, enum, functools, math
import numpy as np
from scipy import stats
import autores

RATE, TABLE, NAMES = 1.0, np.zeros(3), {"b", "a", "c"}
LAW, UNUSED = stats.gamma(2.0), 0

class Mode(enum.Enum):
    ON = 1

@dataclasses.dataclass
class Pump:
    flow: float = 2.0
    def gain(self):
        return self.flow * 3.0

@functools.cache
def helper(x, scale=4.0):
    return math.sin(x) * scale * RATE

def make(offset):
    def step(x, rng):
        extra = sum(TABLE[i] for i in range(3)) + len(NAMES) + Mode.ON.value + settings.bias
        return helper(x) + Pump().gain() + offset + extra + LAW.rvs(random_state=rng)
    return step

study = autores.Study("case", autores.Process(0.5, make(5.0)), autores.Reach(score=abs, level=6))
"""
PRELUDE = "import types; settings = types.ModuleType('settings'); settings.bias = 7.0\n"


def study_from(source):
    exec(source, names := vars(ModuleType("notebook")))
    return names["study"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0, np", "1.5, np"),
        ("zeros", "ones"),
        ('"c"', '"d"'),
        ("gamma(2.0)", "gamma(2.5)"),
        ("ON = 1", "ON = 2"),
        ("= 2.0", "= 2.5"),
        ("* 3.0", "/ 3.0"),
        ("4.0", "4.5"),
        ("sin", "cos"),
        ("5.0", "5.5"),
        ("0.5", "0.25"),
        ("abs", "float"),
        ("level=6", "level=7"),
        ("Reach", "Mttf"),
        ("7.0", "7.5"),
    ],
)
def test_every_edit_counts(old, new):
    source = PRELUDE + SOURCE
    assert study_from(source.replace(old, new)) != study_from(source)


@pytest.mark.slow
def test_the_rest_does_not_count_in_any_process():
    edited = PRELUDE + "\n# a remark\n" + SOURCE.replace("(2.0), 0", "(2.0), 1")
    script = f"exec({edited!r}, names := {{'__name__': 'x'}}); print(names['study']._fingerprint)"
    env = os.environ | {"PYTHONHASHSEED": "7"}
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    study = study_from(PRELUDE + SOURCE)
    study._measure.typical_task()  # running it leaves traces in classes and caches
    study._refresh()
    assert found.stdout.strip() == study._fingerprint


def test_a_change_after_building_meets_no_stale_tuning(tmp_path, capsys):
    height = 1.0
    study = Study("flat", Static({"x": "bernoulli(p=1)"}), Final(reward=lambda x: height * x))
    usual = {"db": tmp_path / "runs.db", "method": "crude", "budget": "1e4steps", "workers": 1}
    tunings = []
    for height in (1.0, 1.0, 2.0):
        assert autores.estimate(study, **usual).estimate == pytest.approx(height)
        tunings.append(capsys.readouterr().err.count("tuned first"))
    assert tunings == [1, 0, 1]


@pytest.mark.slow
def test_a_change_after_building_meets_no_stale_code():
    height = 0.0
    model = Process(0.0, lambda x, rng: height + rng.random())
    study = Study("flat", model, Final(reward=float, steps=1))
    for height in (1.0, 2.0):  # noqa: B007 (the step reads it)
        study._refresh()
        # Stale code would differ from the plain step, and so not be used.
        assert study._measure.typical_task().model.compiled


def test_a_built_in_kind_is_the_study_that_its_file_gives(tmp_path):
    (tmp_path / "queue.toml").write_text(
        "[model]\nkind = 'queue'\ninterarrival = 2\nservice = 'exponential(rate=1)'\n"
        "[measure]\nkind = 'steady'\ntarget = 'wait > 3'\n"
    )
    model = Model("queue", interarrival=2, service="exponential(rate=1)")
    study = Study("queue", model, autores.Steady(target="wait > 3"))
    assert study == autores.load(tmp_path / "queue.toml")

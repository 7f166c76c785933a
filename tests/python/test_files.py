import json
import pickle
from itertools import product

import cloudpickle
import numpy as np
import pytest
from harness import STUDIES

import autores

MODEL = """
import autores
from shapes import bend

def make(level):
    print("chatter")
    measure = autores.Final(score=lambda x: bend(x), level=level)
    return autores.Study("inner", autores.Static({"x": "uniform(low=0, high=1)"}), measure)

ready = make(0.5)
broken = lambda level: 1 / 0
empty = lambda level: None
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "shapes.py").write_text("def bend(x): return x**2")
    (tmp_path / "bent.toml").write_text(
        "[parameters]\nlevel = 0.25\n[model]\nkind = 'python'\nfile = 'model.py'\nobject = 'make'"
    )
    return tmp_path / "bent.toml"


def test_a_file_passes_its_parameters_and_sees_edits_beside_it(file, run, agrees, capsys):
    study = autores.load(file, level=0.64)
    assert study.name == "bent" and not capsys.readouterr().out
    assert "bend(x)" in json.dumps(study._definition)
    parcel = cloudpickle.dumps(study)
    (file.parent / "shapes.py").write_text("def bend(x): return x**1")
    agrees(run(autores.load(file, level=0.64), "crude", 1e4), 0.36, 0.03)
    (file.parent / "shapes.py").unlink()  # a worker has none of the files
    agrees(run(pickle.loads(parcel), "crude", 1e4), 0.2, 0.03)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.file": "gone.py"}, "there is no file 'gone.py'"),
        ({"model.file": "bent.toml"}, "model.file: bent.toml raised NameError"),
        ({"model.object": "mkae"}, "Did you mean 'make'"),
        ({"model.object": "ready"}, "cannot use the parameters"),
        ({"model.object": "bend"}, r"Write it as bend\(level\)"),
        ({"model.object": "broken"}, r"ZeroDivisionError.*model.py, line 11"),
        ({"model.object": "empty"}, "returned None"),
        ({"measure.kind": "reach"}, "has its own"),
    ],
)
def test_a_bad_file_is_refused(file, overrides, message):
    with pytest.raises(autores.InputError, match=f"bent.toml: .*{message}"):
        autores.load(file, **overrides)


def test_the_lindley_example_is_compiled():
    task = autores.load(STUDIES / "lindley.toml", level=2)._measure.typical_task()
    assert task.model.compiled and task.score.goal == 2


def tandem_overflow(arrival, first, second, k):
    """From the equations of the network's Markov chain, after the first arrival."""
    states = [(a, b) for a, b in product(range(k), repeat=2) if 0 < a + b < k]
    matrix, hits = np.zeros((len(states), len(states))), np.zeros(len(states))
    for row, (a, b) in enumerate(states):
        moves = {(a + 1, b): arrival, (a - 1, b + 1): first * (a > 0), (a, b - 1): second * (b > 0)}
        for following, rate in moves.items():
            matrix[row, row] += rate
            hits[row] += rate * (sum(following) == k)
            if following in states:
                matrix[row, states.index(following)] -= rate
    return np.linalg.solve(matrix, hits)[states.index((1, 0))]


@pytest.mark.slow
def test_splitting_on_a_ciw_network(run, agrees):
    pytest.importorskip("ciw")
    study = autores.load(STUDIES / "ciw-network.toml", k=5)
    assert study == autores.load(STUDIES / "ciw-network.toml", k=5)
    result = run(study, "splitting", 1.5e4, 1.2e4)
    agrees(result, tandem_overflow(1, 8, 4, 5), 0.25)
    assert f"{tandem_overflow(1, 8, 4, 8):.3e}" == "9.114e-05"  # as the study file says

import time

import pytest
from harness import STUDIES, example
from processes import invoke, strict_json

import autores
from autores import Final, InputError, Process, Quantile, Reach, Static, Study

PAIR = Static({"x": "normal(mean=0, sd=1, size=2)"})


@pytest.mark.parametrize("cap", [3, 60])
@pytest.mark.parametrize(
    "measure",
    [
        lambda f: Final(score=f, level=4),
        lambda f: Final(reward=f),
        lambda f: Quantile(of=f, tail=1e-3),
    ],
)
def test_no_measure_of_a_static_model_passes_the_cap(usual, logged, measure, cap):
    function = logged(sum)
    result = autores.estimate(Study("sum", PAIR, measure(function)), max_calls=cap, seed=1, **usual)
    assert result.calls == len(function.calls) <= cap
    assert result.status != "ok"


def test_a_process_is_capped_too(usual, logged):
    note = logged(len)

    def step(level, rng):
        note([level])
        return level + (1 if rng.random() < 0.3 else -1)

    study = Study("walk", Process(1, step), Reach(score=float, level=9, stop=lambda x: x == 0))
    result = autores.estimate(study, max_calls=2000, seed=1, **usual)
    assert 1000 < result.calls == len(note.calls) <= 2000
    assert result.status != "ok"


@pytest.mark.parametrize(("name", "steps"), [("rp107", 3e4), ("mm1", 3e5)])
def test_a_tuning_keeps_to_a_budget_in_steps(usual, name, steps):
    tuning = autores.tune(example(name), budget=f"{steps}steps", seed=1, **usual)
    assert steps / 10 < max(tuning.steps, tuning.calls) <= steps


def test_a_long_tuning_is_announced_and_the_wait_is_reported(usual, capsys, monkeypatch):
    def solver(x):
        time.sleep(0.01)
        return float(x[0])

    monkeypatch.setattr("autores._api.plans._LONG_TUNING", 0.05)
    study = Study("slow", PAIR, Final(score=solver, level=3))
    result = autores.estimate(study, max_calls=30, **usual | {"progress": None})
    assert "The tuning may take 21 calls" in capsys.readouterr().err
    assert min(result.total_cpu_seconds, result.total_wall_seconds) > 0.009 * result.calls > 0


@pytest.mark.parametrize("cap", [0, -5, 2.5, "many", True, 1])
def test_a_cap_that_cannot_be_used(estimate, cap):
    with pytest.raises(InputError, match="max_calls: "):
        estimate(lambda x: x[0], 3, max_calls=cap)


def test_the_command_line(usual):
    words = "--max-calls", "600", "--precision", "10%", "--seed", "1", "--db", usual["db"]
    result = strict_json(invoke("estimate", STUDIES / "rp107.toml", *words, "--json").stdout)
    assert (result["status"], result["method"]) == ("ok", "surrogate")
    assert result["steps"] < result["calls"] <= 600
    refused = invoke("estimate", STUDIES / "mm1.toml", *words)
    assert refused.exit_code == 2
    assert "--budget 600steps" in refused.stderr

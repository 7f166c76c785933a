import os
import time

import numpy as np
import pytest
from harness import STANDARD_ERRORS, example
from scipy import stats
from stored_samples import run_sql

PROBES = 2  # that each command makes, to see that the function is still the same


def first(x):
    return float(x[0])


def test_a_second_command_pays_only_for_what_is_new(estimate, logged):
    function = logged(first)
    rough = estimate(function, 4)
    again = estimate(function, 4, seed=None)
    assert (again.estimate, again.calls, again.reused_calls) == (
        rough.estimate,
        PROBES,
        rough.steps,
    )
    finer = estimate(function, 4, precision=0.06)
    assert finer.calls == finer.steps - rough.steps + PROBES
    higher = estimate(function, 4.1, seed=2)
    assert higher.reused_calls > 80
    for result, level in ((finer, 4), (higher, 4.1)):
        assert abs(result.estimate - stats.norm.sf(level)) < STANDARD_ERRORS * result.std_error
    assert len(set(function.calls)) == len(function.calls) - 4 * PROBES + 1


def test_an_interruption_loses_no_call(estimate, logged, tmp_path, usual):
    log, fuse = str(tmp_path / "calls.log"), tmp_path / "fuse"

    def solver(x):
        if os.path.getsize(log) > 4000 and os.path.exists(str(fuse)):
            raise KeyboardInterrupt
        return float(x[0])

    fuse.touch()
    function = logged(solver)
    assert estimate(function, 4, seed=None).status == "interrupted"
    [(stored,)] = run_sql(usual["db"], "SELECT count(*) FROM autores_evaluations")
    assert stored == len(function.calls) - PROBES - 1
    fuse.unlink()
    assert estimate(function, 4, seed=None).reused_calls == stored


def test_a_changed_program_does_not_get_the_old_evaluations(estimate, tmp_path):
    program = tmp_path / "offset"
    name = str(program)

    def solver(x):
        with open(name) as file:
            return float(x[0]) + float(file.read())

    for offset in ("0", "0.5"):
        program.write_text(offset)
        assert not estimate(solver, 4, max_calls=20).reused_calls


def test_a_pilot_spreads_its_calls_over_workers(estimate, logged, tmp_path, usual):
    def solver(x):
        time.sleep(0.011)
        with open(callers, "a") as file:
            file.write(f"{os.getpid()}\n")
        return float(x[0])

    callers, function = str(tmp_path / "callers"), logged(solver)
    result = estimate(function, 3, max_calls=120, workers=2)
    assert result.calls == len(function.calls) <= 120
    assert (tmp_path / "callers").read_text().split().count(str(os.getpid())) < 20
    [(stored,)] = run_sql(usual["db"], "SELECT count(*) FROM autores_evaluations")
    assert stored == result.calls - PROBES - 1  # the workers repeat one


def test_the_example_runs_its_solver():
    task = example("external-solver")._measure.typical_task()
    _, [deflection] = task.responses(np.zeros((3, 1)))
    assert deflection == pytest.approx(20e3 * 3**3 / (3 * 200e9 * 0.1 * 0.19**3 / 12), rel=1e-4)

"""How long a user waits, and how that grows: python benchmarks/waits.py

Waits are in multiples of the time that importing Numba, Optuna and SQLAlchemy takes.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rig import STUDIES, example, heading, produced, row, tuned

import autores
from autores._engine.budget import compiling

RUIN = STUDIES / "ruin-gamma.toml"
AUTORES = [sys.executable, "-m", "autores"]


def timed(*commands, **variables):
    start = time.perf_counter()
    for command in commands:
        subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
    return time.perf_counter() - start


def waits(folder):
    def whole(number, cache):
        words = [RUIN, "--db", folder / f"{number}.db", "--seed", str(number)]
        return timed(
            [*AUTORES, "tune", *words], [*AUTORES, "estimate", *words], AUTORES_CACHE=cache
        )

    def median(measure):
        return sorted(measure(number) for number in range(3))[1]

    unit = median(lambda _: timed([sys.executable, "-c", "import numba, optuna, sqlalchemy.orm"]))
    warm = str(folder / "0")
    cold_wait = median(lambda number: whole(number, str(folder / str(number))))
    estimate = [*AUTORES, "estimate", RUIN, "--db", folder / "0.db"]
    heading(f"Wait on `ruin-gamma` (unit: {unit:.2f} s)", "Units", "Target")
    for label, seconds, target in (
        ("`autores --help`", median(lambda _: timed([*AUTORES, "--help"])), 0.3),
        ("`estimate` to ±1%, tuned", median(lambda _: timed(estimate, AUTORES_CACHE=warm)), 2.5),
        ("`tune` and `estimate`, warm cache", median(lambda number: whole(number + 3, warm)), 8),
        ("`tune` and `estimate`, cold cache", cold_wait, 20),
    ):
        row(label, f"{seconds / unit:.2f}", target)


def cost(study, method=None):
    """The method; then the CPU seconds of compiling, of tuning, and of a run to ±1%."""
    before = compiling.cpu
    outcome = tuned(study, method)
    run = produced(study, outcome.plans[0], precision=0.01, budget="5s")
    seconds = run.state.cpu_seconds * max(run.verdict.precision / 0.01, 1) ** 2
    figures = compiling.cpu - before, outcome.cpu_seconds, seconds
    return f"{run.verdict.estimate:.2g}", outcome.plans[0].method, *(f"{s:.2g} s" for s in figures)


def system(folder, parts):
    """Independent parts of three qualities; five down at once are a failure."""
    lines = []
    for part in range(parts):
        failing = 0.1 * (1 + part % 3) / parts
        lines.append(f"{{ when = 'd{part} == 0', rate = {failing}, set = {{ d{part} = 1 }} }}")
        lines.append(f"{{ when = 'd{part} == 1', rate = 1, set = {{ d{part} = 0 }} }}")
    names = [f"d{part}" for part in range(parts)]
    (file := folder / f"system{parts}.toml").write_text(
        f"model.kind = 'ctmc'\nmodel.state = {{ {', '.join(f'{name} = 0' for name in names)} }}\n"
        f"model.transitions = [{', '.join(lines)}]\n"
        f"measure = {{ kind = 'steady', target = '{' + '.join(names)} >= 5' }}\n"
    )
    return autores.load(file)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        waits(folder)
        os.environ["AUTORES_CACHE"] = str(folder / "growth")
        columns = "Estimate", "Method", "Compiling", "Tuning", "Run to ±1%"
        heading("`ruin-gamma` capital", *columns)
        for capital in (6, 12, 25, 62, 124):
            row(capital, *cost(example("ruin-gamma", capital=capital)))
        heading("Transitions", *columns)
        for parts in (5, 50, 500):
            row(2 * parts, *cost(system(folder, parts)))


if __name__ == "__main__":
    main()

"""How long a user waits, and how that grows: python benchmarks/waits.py

Waits are in multiples of the CPU time that importing Numba, Optuna and SQLAlchemy takes.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from rig import STUDIES, example, heading, produced, row, tuned

import autores
from autores._engine.budget import compiling

AUTORES = [sys.executable, "-m", "autores"]


def timed(command, **variables):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def waits(folder):
    def units(command, is_new=True):
        """The median of three, each against a unit measured just before it."""
        ratios = []
        for number in range(3):
            unit = timed([sys.executable, "-c", "import numba, optuna, sqlalchemy.orm"])
            place = tempfile.mkdtemp(dir=folder) if is_new else str(folder)
            words = ["--db", f"{place}/db", "--workers=1", f"--seed={number}"]
            ratios.append(timed([*AUTORES, *command, *words], AUTORES_CACHE=place) / unit)
        return f"{sorted(ratios)[1]:.2f}"

    heading("`estimate` to ±1%", "Nothing stored or cached", "Again")
    for name in ("ruin-gamma", "repair", "standby", "rp107"):
        command = ["estimate", STUDIES / f"{name}.toml"]
        row(f"`{name}`", units(command), units(command, is_new=False))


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
        for capital in (6, 25, 124):
            row(capital, *cost(example("ruin-gamma", capital=capital)))
        heading("Transitions", *columns)
        for parts in (5, 50, 500):
            row(2 * parts, *cost(system(folder, parts)))


if __name__ == "__main__":
    main()

"""What the benchmarks share: the example studies, tuned and run without a database."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import autores
from autores._engine.budget import Budget, Meter
from autores._engine.pilots import PilotContext
from autores._running.production import Goal, Production
from autores._running.workers import Workers
from autores._tuning import controller
from autores._tuning.records import Request
from autores._tuning.trials import TrialRunner

STUDIES = Path(__file__).parents[1] / "studies"


class Unrecorded:
    def activity(self, *_):
        pass

    stage = trial = activity


def example(name, **overrides):
    return autores.load(STUDIES / f"{name}.toml", **overrides)


def tuned(study, method=None, seed=1, budget="15s", precision=0.01, **options):
    request = Request(Budget.parse(budget), seed, [method] if method else [], options, precision)
    return controller.tune(study, request, Unrecorded(), Workers(study))


def produced(study, plan, seed=2, precision=None, budget="60s", start=None):
    run = Production(study, plan, seed, Goal(precision, Budget.parse(budget)), start)
    run.run(Workers(study))
    return run


def relative_error(run):
    return run.verdict.std_error / run.verdict.estimate


def efficiency(run):
    return 1 / (relative_error(run) ** 2 * run.state.cpu_seconds)


def work(run):
    """A step that looks at where every event would lead counts once more for each of them."""
    looks_ahead = run.plan.method in ("guided", "gates")
    task = run.study._measure.tasks(run.plan.decomposition)[0]
    looks = run.state.tallies[0].steps * len(task.model.changes) if looks_ahead else 0
    return relative_error(run) ** 2 * (run.state.steps + looks)


def first_answer(name, *options):
    """What `autores estimate` to ±1% gives on one core, with nothing stored or cached."""
    with tempfile.TemporaryDirectory() as folder:
        words = [
            STUDIES / f"{name}.toml",
            *options,
            "--db",
            f"{folder}/db",
            "--workers=1",
            "--json",
        ]
        printed = subprocess.run(
            [sys.executable, "-m", "autores", "estimate", *words],
            check=True,
            capture_output=True,
            env=os.environ | {"AUTORES_CACHE": folder},
        )
    return json.loads(printed.stdout)


def seconds_to_one_percent(efficiency):
    return (1.96 / 0.01) ** 2 / efficiency


def open_runner(study, seed=1, precision=0.01, **options):
    """For running pilots and configurations by hand."""
    decomposition = study._measure.decompose(seed)
    step_seconds = study._measure.tasks(decomposition)[0].step_seconds
    meter, seeds = Meter(Budget(1e6)), np.random.SeedSequence(seed)
    context = PilotContext(meter, seeds, step_seconds, options, Unrecorded().stage, precision)
    return TrialRunner(study, decomposition, context, Workers(study))


def heading(*columns):
    print()
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

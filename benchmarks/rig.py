"""What the benchmarks share: the example studies, tuned and run without a database."""

import os
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import autores
from autores._engine.bench import Bench
from autores._engine.budget import Budget, Meter
from autores._running.production import Goal, Production
from autores._running.workers import Workers
from autores._tuning import controller
from autores._tuning.records import Request
from autores._tuning.track import Track

STUDIES = Path(__file__).parents[1] / "studies"


class Unrecorded:
    def activity(self, *_):
        pass

    stage = trial = activity


def example(name, **overrides):
    return autores.load(STUDIES / f"{name}.toml", **overrides)


def tuned(study, method=None, seed=1, budget="15s", **options):
    request = Request(Budget.parse(budget), seed, [method] if method else [], options)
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
    return relative_error(run) ** 2 * run.state.steps


def open_track(study, seed=1, precision=0.01, **options):
    """For running pilots and recipes by hand."""
    frame = study._measure.choose_frame(seed)
    step_seconds = study._measure.tasks(frame)[0].step_seconds
    meter, seeds = Meter(Budget(1e6)), np.random.SeedSequence(seed)
    bench = Bench(meter, seeds, step_seconds, options, Unrecorded().stage, precision)
    return Track(study, frame, bench, Workers(study))


def heading(*columns):
    print()
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

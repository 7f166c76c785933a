"""How long runs scale: python benchmarks/scaling.py [--seconds 10] [--only NAME]

Run it on an idle machine with two cores or more. It needs the `cluster` extra.
"""

import argparse
import logging
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import psutil

import autores
from autores._api import store
from autores._api.options import open_workers
from autores._engine.budget import Budget
from autores._running.batches import run_batch
from autores._running.production import Goal, Production
from autores_storage import open_database

RUIN = Path(__file__).parents[1] / "studies" / "ruin-gamma.toml"
TRIALS = 10_000
COMMAND = [sys.executable, "-m", "autores"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def plain_python_study():
    def step(wait, rng):
        # Numba cannot compile Decimal, so this runs as it is.
        return max(0.0, wait + rng.exponential(0.25) - rng.exponential(0.5) + float(Decimal(0)))

    model = autores.Process(initial=0.0, step=step)
    return autores.Study("lindley", model, autores.Steady(score=lambda wait: wait, level=3))


def speed_up(db, seconds):
    for label, study in (("compiled", RUIN), ("plain Python", plain_python_study())):
        runs = [autores.estimate(study, budget=seconds, workers=count, db=db) for count in (1, 2)]
        one, two = (run.samples / run.wall_seconds for run in runs)
        yield f"two workers against one, {label}: {two / one:.2f} times (wanted 1.8)"


def estimating(db, budget):
    words = ["estimate", RUIN, "--db", db, "--workers", "2", "--budget", str(budget)]
    return psutil.Popen([*COMMAND, *words], **QUIET)


def peak_megabytes(process):
    """Of the process and its workers together. On Linux a shared page counts once."""
    peak = 0
    while process.poll() is None:
        try:
            uses = [member.memory_full_info() for member in [process, *process.children()]]
        except psutil.Error:
            break
        peak = max(peak, sum(getattr(use, "pss", use.rss) for use in uses))
        time.sleep(0.05)
    assert process.wait() == 0
    return peak / 1e6


def memory(db, seconds):
    short, long = (peak_megabytes(estimating(db, seconds * factor)) for factor in (0.5, 5))
    yield f"memory with two workers: {short:.0f} MB, and {long:.0f} MB in a run ten times as long"


def interruption(db, seconds):
    process = estimating(db, "1h")
    while not process.children():
        assert process.poll() is None
        time.sleep(0.05)
    start = time.perf_counter()
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    yield f"from Ctrl-C to exit: {time.perf_counter() - start:.2f} s (wanted 2)"


def coordinator(db, seconds):
    """Batches are shrunk until the coordinator is the bottleneck, and its CPU time is taken."""
    from distributed import LocalCluster

    study = autores.load(RUIN)
    with open_database(db, create=False) as database:
        plan = store.stored_plan(database, store.best_plan_id(database, study, [], {}))
    batch = sum(tally.seconds for tally in run_batch(study, plan, seed=1, index=100))
    shrunk = replace(plan, parts=tuple(replace(part, size=4) for part in plan.parts))

    def measured(label, cluster):
        with open_workers(study, 2, cluster, print) as workers:
            run = Production(study, shrunk, 1, Goal(budget=Budget(seconds)))
            marks = []
            run.run(workers, lambda: marks.append(time.process_time()))
        steady = marks[len(marks) // 2 :]
        own = (steady[-1] - steady[0]) / (len(steady) - 1)
        return (
            f"coordinator, {label}: {1000 * own:.2f} ms a batch, where a full one takes "
            f"{1000 * batch:.0f} ms, so it can feed about {batch / own:.0f} workers"
        )

    yield measured("local", None)
    # The scheduler runs in this process, so its time counts too.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, silence_logs=logging.ERROR, **options) as cluster:
        yield measured("Dask client and scheduler", cluster.scheduler_address)


def show(db, seconds):
    with open_database(db, create=True) as database:
        trials = database.trials(database.studies(RUIN.stem)[0].id)
        for index in range(len(trials), TRIALS):
            database.add_trial(replace(trials[index % len(trials)], id=None))
    start = time.perf_counter()
    subprocess.run([*COMMAND, "show", RUIN, "--db", db], check=True, **QUIET)
    yield f"show with {TRIALS:,} trials: {time.perf_counter() - start:.2f} s (wanted 2)"


def main():
    parts = {part.__name__: part for part in (speed_up, memory, interruption, coordinator, show)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="the length of a run")
    parser.add_argument("--only", choices=parts, action="append")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder, "scaling.db")
        autores.tune(RUIN, budget=arguments.seconds, db=db)
        for name in arguments.only or parts:
            for line in parts[name](db, arguments.seconds):
                print(line, flush=True)


if __name__ == "__main__":
    main()

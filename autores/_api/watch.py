"""Carry out a production run in view of the user, until it ends or is interrupted."""

from __future__ import annotations

from collections.abc import Callable

from autores._api.load import simulating
from autores._python.distrust import without_disagreement
from autores._report import numbers, terminal
from autores._report.progress import Progress
from autores._running.production import Checkpoint, Production
from autores._running.workers import Workers


def watch(
    run: Production,
    workers: Workers,
    progress: Progress,
    after_batch: Callable[[], None] = lambda: None,
) -> str | None:
    """Returns "interrupted" after Ctrl-C."""

    def line() -> str:
        value = terminal.headline(run.verdict.estimate, run.verdict.interval)
        samples, left = numbers.count(run.state.samples), numbers.duration(run.seconds_left())
        return f"{run.plan.method}: {value} from {samples} samples, about {left} left"

    def report() -> None:
        progress.show(line)
        after_batch()

    def start_over() -> None:
        run.state = Checkpoint()

    try:
        progress.show(lambda: f"{run.plan.method}: starting", now=True)
        with simulating(run.study):
            without_disagreement(run.study, lambda: run.run(workers, report), start_over)
    except KeyboardInterrupt:
        return "interrupted"
    return None

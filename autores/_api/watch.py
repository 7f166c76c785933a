"""Carry out a production run in view of the user, until it ends or is interrupted."""

from __future__ import annotations

from collections.abc import Callable

from autores._api.load import simulating
from autores._report import numbers, terminal
from autores._report.progress import Progress
from autores._running.production import Production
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

    try:
        progress.show(lambda: f"{run.plan.method}: starting", now=True)
        with simulating(run.study):
            run.run(workers, report)
    except KeyboardInterrupt:
        return "interrupted"
    return None

"""`python -m validation`: run random studies with exact answers through autores."""

from __future__ import annotations

import functools
import itertools
import os
import secrets
import sys
from contextlib import closing, suppress

import click

from validation import report
from validation.generate import FAMILIES, generate, seeds
from validation.outcomes import FAULTS
from validation.trial import Settings, run_trial
from validation.workers import run_all

POSITIVE, SEED = click.IntRange(min=1), click.IntRange(min=0)


@click.command(context_settings={"show_default": True})
@click.option("--count", default=300, type=POSITIVE, help="How many studies to run.")
@click.option("--first-seed", type=SEED, help="By default a fresh one.")
@click.option("--seed", "chosen", type=SEED, multiple=True, help="Run only this; may be repeated.")
@click.option(
    "--family",
    type=click.Choice(list(FAMILIES)),
    multiple=True,
    metavar="NAME",
    help="Run only its seeds; may be repeated.",
)
@click.option("--jobs", default=os.cpu_count(), type=POSITIVE, help="Studies to run at once.")
@click.option("--budget", default=Settings.budget, help="For the tuning, and again for the run.")
@click.option("--precision", default=Settings.precision)
@click.option("--rarity", type=click.FloatRange(1e-60, 0.5), help="In place of each seed's own.")
@click.option("--method", help="In place of the tuner's choice.")
@click.option("--patience", default=600.0, help="Seconds after which a study counts as hung.")
@click.option("--show", type=SEED, help="Print this seed's study, and run nothing.")
def main(
    count: int,
    first_seed: int | None,
    chosen: tuple[int, ...],
    family: tuple[str, ...],
    jobs: int,
    budget: str,
    precision: str,
    rarity: float | None,
    method: str | None,
    patience: float,
    show: int | None,
) -> None:
    """Tune and estimate random studies, and exit with 1 on any wrong answer or crash."""
    if show is not None:
        click.echo(generate(show, rarity).text, nl=False)
        return
    first = secrets.randbelow(10**8) if first_seed is None else first_seed
    wanted = chosen or list(itertools.islice(seeds(first, family or FAMILIES), count))
    task = functools.partial(run_trial, settings=Settings(budget, precision, rarity, method))
    trials = []
    with suppress(KeyboardInterrupt), closing(run_all(task, wanted, jobs, patience)) as ended:
        for trial in ended:
            trials.append(trial)
            click.echo(report.line(trial))
    click.echo(f"\n{report.summary(trials)}")
    if any(trial.outcome in FAULTS for trial in trials):
        sys.exit(1)
    if len(trials) < len(wanted):
        raise click.Abort


if __name__ == "__main__":
    main()

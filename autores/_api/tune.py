"""Search for the best way to simulate a study, and store what is found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

from autores._api import calls, spending, store
from autores._api import options as read
from autores._api.journal import StoredJournal
from autores._api.load import StudyOrFile, as_study, simulating
from autores._api.results import Tuning
from autores._engine.budget import Budget, wall_clock
from autores._engine.ledger import ledger
from autores._python.distrust import without_disagreement
from autores._report.progress import Progress
from autores._running.interrupts import interruptibly
from autores._running.plan import Plan
from autores._running.workers import Workers
from autores._study import Study
from autores._tuning import frugal, pieces
from autores._tuning.records import Outcome, Request
from autores_storage import Database, StorageError

DEFAULT_BUDGET = Budget(60)
_INTERRUPTED = (
    "The tuning was interrupted. Its trials are kept, and tuning again goes on from them."
)
_NO_HITS = (
    "No method got an estimate: paths missed the target, or did not end. Tune with a larger "
    "--budget, or run `autores estimate` to see how far they get."
)


@spending.counted()
def tune(
    study: StudyOrFile,
    *,
    budget: float | str | None = None,
    max_calls: int | None = None,
    method: str | Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
    precision: float | str | None = None,
    db: store.Location = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Tuning:
    """Find and store the best method and settings, as `autores tune` does.

    The search ends when more of it would not repay itself in an estimate to `precision` (1%), and
    at the latest at `budget` (60 s) or `max_calls`. `options` pin settings of the one `method`.
    `cluster` is a Dask scheduler's address or a `Client`. After Ctrl-C the status is "interrupted".
    """
    study = as_study(study)
    given = read.read_budget(budget)
    with calls.capped(study, read.read_max_calls(max_calls), given):
        methods, pinned = read.read_methods(study, method, options)
        request = Request(
            given or default_budget(study, methods),
            read.read_seed(seed),
            methods,
            pinned,
            read.read_precision(precision) or read.DEFAULT_PRECISION,
        )
        with (
            Progress(progress) as shown,
            read.open_workers(study, workers, cluster, shown.say) as pool,
            store.opened(db, create=True) as database,
        ):
            pool = calls.attach(database, study, pool, shown)
            tuning = run_tuning(database, study, request, pool, shown).summary
            if tuning.status != "interrupted":
                _mirror(database, study, tuning)
            return tuning


def _mirror(database: Database, study: Study, tuning: Tuning) -> None:
    try:
        database.mirror_to_optuna(store.add_study(database, study))
    except StorageError as error:
        tuning.warnings.append(f"The trials were not copied to Optuna's tables. {error}")


def default_budget(study: Study, methods: Sequence[str]) -> Budget:
    """A costly function gets the calls that its tuning needs, however long they take."""
    if frugal.applies(study, methods):
        return Budget(min(frugal.MOST_CALLS, ledger().cap), in_steps=True)
    return DEFAULT_BUDGET


class Tuned(NamedTuple):
    summary: Tuning
    plan: Plan | None  # the winner, unless the search was interrupted
    plan_id: int | None  # if it could be saved


def run_tuning(
    database: Database,
    study: Study,
    request: Request,
    workers: Workers,
    progress: Progress,
    unchecked: int | None = None,
) -> Tuned:
    """With the number of an `unchecked` plan, there is no race: that plan is checked."""
    if unchecked is not None:
        request = replace(request, stored=store.stored_plan(database, unchecked))
    study_id = store.add_study(database, study)
    with store.decoding(database):
        past = store.past_trials(database, study_id, request.options, request.seed)
        request = replace(request, past=past, hints=store.hints(database, study))
    if frugal.applies(study, request.methods):
        request = replace(request, first_seed=store.first_seed(database, study))
    request = replace(request, cores=1 if workers.remote else workers.count)
    journal = StoredJournal(database, study_id, request, progress)
    start = wall_clock()
    try:
        with simulating(study):
            pool = workers if workers.remote else Workers(study)
            search = partial(interruptibly, pieces.tune_within_cap, study, request, journal, pool)
            outcome = without_disagreement(study, search)
    except KeyboardInterrupt:
        outcome = journal.break_off()
    except Exception:
        summary = {"options": request.options}
        journal.save(database.finish_tuning, journal.tuning_id, "interrupted", summary)
        raise
    ids = [journal.plan(replace(plan, checked_from=unchecked)) for plan in outcome.plans]
    spent = {"wall_seconds": wall_clock() - start, "id": journal.tuning_id}
    tuning = Tuning(_summary(study, request, outcome) | spent)
    ending = "finished" if outcome.plans or outcome.failure else "interrupted"
    journal.save(database.finish_tuning, journal.tuning_id, ending, tuning.to_dict())
    winner = store.with_notes(outcome.plans[0], vars(tuning)) if outcome.plans else None
    if journal.failure:
        tuning.warnings.append(journal.failure)
    return Tuned(tuning, winner, ids[0] if ids else None)


def _summary(study: Study, request: Request, outcome: Outcome) -> dict[str, Any]:
    winner = outcome.plans[0] if outcome.plans else None
    status, reason = "ok", None
    if outcome.failure:
        status, reason = "no-hits", outcome.failure
    elif winner is None:
        status, reason = "interrupted", _INTERRUPTED
    elif winner.estimate is None and study._measure.tasks(winner.decomposition)[0].settled is None:
        status, reason = "no-hits", _NO_HITS
    return {
        "study": study.name,
        "parameters": study.parameters,
        "method": winner and winner.method,
        "settings": winner.settings if winner else {},
        "options": request.options,
        "seed": request.seed,
        "status": status,
        "reason": reason,
        "warnings": [*outcome.warnings, *[reason] * (status == "no-hits")],
        "doubts": list(winner.doubts) if winner else [],
        "confirmed_by": [asdict(check) for check in (winner and winner.confirmed_by) or ()],
        "estimate": winner and winner.estimate,
        "efficiency": winner and winner.efficiency,
        "trials": outcome.trials,
        "steps": outcome.steps,
        "cpu_seconds": outcome.cpu_seconds,
        "total_cpu_seconds": max(spending.seconds(), outcome.cpu_seconds),
        **spending.keys(),
        "methods": [asdict(standing) for standing in outcome.standings],
    }

"""Run a stored estimate again, and see whether it comes out the same."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from autores._api import options as read
from autores._api import replay, spending, store
from autores._api.load import StudyOrFile, as_study
from autores._api.outcome import result_of
from autores._api.results import Result, plain
from autores._api.watch import watch
from autores._errors import InputError
from autores._report.progress import Progress
from autores._running.production import Production
from autores._study import Study
from autores_storage import Database, EstimateRecord

# Not the error: a later version may make more allowance for the very same samples.
_COMPARED = ("estimate", "samples", "steps")
_IN_FINGERPRINTS = ("python", "numpy", "scipy", "numba")  # of Python studies, by their versions


@spending.counted()
def reproduce(
    study: StudyOrFile,
    *,
    id: int | None = None,
    db: store.Location = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Result:
    """Run the study's latest stored estimate, or the one with this `id`, again. Stores nothing.

    The result's `matched` says whether it is the same to the last bit, and `stored` holds the
    figures that it was compared with.
    """
    study = as_study(study)
    with store.opened(db, create=False) as database:
        record = _chosen(database, study, id)
        goal, state = replay.stored_run(database, record)
        plan = store.stored_plan(database, record.plan_id)
        certain = record.study_id in store.copies(database, study._family, study._fingerprint)
    run = Production(study, plan, record.seed, replace(goal, batches=state.batches))
    with Progress(progress) as shown, read.open_workers(study, workers, cluster, shown.say) as pool:
        if stopped := watch(run, pool, shown):
            return result_of(run, stopped, reason="The reproduction was interrupted.")
    stored = {key: record.result.get(key) for key in (*_COMPARED, "std_error")}
    again = result_of(run, id=record.id, options=record.request.get("options", {})).to_dict()
    matched = all(again[key] == stored[key] for key in _COMPARED)
    if not matched:
        reason = _mismatch(record, stored, again)
        if not certain:
            reason += " A global or a helper that the functions use may have changed as well."
        again |= {"status": "unreliable", "reason": reason}
        again["warnings"].append(reason)
    return Result(again | {"matched": matched, "stored": stored})


def _chosen(database: Database, study: Study, wanted: int | None) -> EstimateRecord:
    # In the order of preference, the best last.
    own = _from_before_an_upgrade(database, study) + store.stored_estimates(database, study)
    if wanted is None:
        if begun := [record for record in own if record.checkpoint.get("batches")]:
            return begun[-1]
        raise InputError(
            f"The database {database.location} has no estimate of {study.name} with this model and "
            "these parameters. Give the same --set as when it was made; `autores show` lists them."
        )
    record = database.estimate(wanted)
    if all(other.id != wanted for other in own):
        command = replay.command(database, wanted, record.request)
        raise InputError(
            f"Estimate {wanted} is of another model, measure or parameters than this study. "
            + (f"With the file as it was then, run: {command}" if command else "Give that study.")
        )
    if not record.checkpoint.get("batches"):
        raise InputError(f"Estimate {wanted} ended before its first batch. Choose another.")
    return record


def _from_before_an_upgrade(database: Database, study: Study) -> list[EstimateRecord]:
    """The estimates of a Python study whose fingerprint may have changed only by an upgrade.

    They are known by the text of the functions. That does not show an edit to a global or to a
    helper, but running the estimate again does.
    """
    if study._definition["model"]["kind"] != "python":
        return []
    definition, now = plain(study._definition), store.versions()
    found = [
        record
        for other in database.studies()
        if other.definition == definition and other.fingerprint != study._fingerprint
        for record in database.estimates(store.id_of(other))
        if any(record.versions.get(name) != now[name] for name in _IN_FINGERPRINTS)
    ]
    return sorted(found, key=store.id_of)


def _mismatch(record: EstimateRecord, stored: dict[str, Any], again: dict[str, Any]) -> str:
    key = next(key for key in _COMPARED if stored[key] != again[key])
    changes = [
        f"{name} was {record.versions.get(name)} and is {version}"
        for name, version in store.versions().items()
        if record.versions.get(name) != version
    ]
    cause = "; ".join(changes) or (
        "the libraries are the same, so either the processor differs or the model draws "
        "random numbers of its own"
    )
    return f"The stored {key} is {stored[key]}, but this run gave {again[key]}: {cause}."

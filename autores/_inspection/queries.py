"""What a database holds, as plain lists and dictionaries. Nothing here changes it."""

from __future__ import annotations

from typing import Any

from autores._api import store
from autores._api.load import StudyOrFile
from autores._errors import InputError
from autores._inspection.selection import Selection
from autores_storage import Database, EstimateRecord, PlanRecord, StudyRecord, TuningRecord

Keys = dict[str, Any]
UNFINISHED = "unfinished"  # a run that goes on and one that was killed look alike from here


def studies(*, db: store.Location = None) -> list[Keys]:
    """A record for each stored study, as `autores studies --json` prints them."""
    with store.opened(db, create=False) as database, store.decoding(database):
        return [line | {"status": _worded(line["status"])} for line in database.overview()]


def show(
    study: StudyOrFile | int,
    /,
    *,
    tuning: int | None = None,
    db: store.Location = None,
    **overrides: Any,
) -> Keys:
    """All that is stored of a study, as `autores show --json` prints it.

    `study` is a name, a number, a study file or a `Study`, and keywords pick among its stored
    parameter settings. `trials`, `estimates` and `tunings` are lists of records. `methods` and
    `stages` are those of the tuning numbered `tuning`, or else of the latest that finished.
    """
    return look_up(study, overrides, tuning, db)


def look_up(
    study: StudyOrFile | int, overrides: Keys, tuning: int | None, db: store.Location
) -> Keys:
    """`show`, for parameters of any name."""
    with store.opened(db, create=False) as database:
        record, notes = Selection(database, study, overrides).choose()
        return describe(database, record, tuning) | {"notes": notes}


def describe(database: Database, record: StudyRecord, tuning_id: int | None) -> Keys:
    # A model stored under several names shares its tunings among them.
    copies = store.copies(database, record.family, record.fingerprint)
    plans = {plan.id: plan for copy in copies for plan in database.plans(copy)}
    tunings = sorted((one for copy in copies for one in database.tunings(copy)), key=store.id_of)
    explained = _explained(tunings, tuning_id)
    with store.decoding(database):
        best = store.plan_in_use(database, record)
        trials = [trial for copy in copies for trial in database.trials(copy)]
        stages = database.stages(store.id_of(explained)) if explained else []
        runs = database.estimates(store.id_of(record))
        return {
            "id": record.id,
            "study": record.name,
            "created": record.created,
            "parameters": record.parameters,
            "definition": record.definition,
            "plan": best and _some(best, "tuning_id", "method", "settings", "efficiency"),
            "tuning_id": explained and explained.id,
            "methods": explained.summary.get("methods", []) if explained else [],
            "stages": [_some(one, "method", "number") | one.figures for one in stages],
            "tunings": [_tuning(one) for one in tunings],
            "trials": [_some(trial, *_TRIAL_KEYS) for trial in trials],
            "estimates": [_estimate(run, plans.get(run.plan_id)) for run in runs],
        }


_TRIAL_KEYS = (
    *("id", "created", "tuning_id", "method", "phase", "outcome", "estimate", "relative_error"),
    *("efficiency", "steps", "cpu_seconds", "parameters", "settings", "note"),
)
# A run that was killed before its first checkpoint has none of these.
_RESULT_KEYS = (
    *("estimate", "std_error", "relative_error", "confidence", "interval", "samples", "steps"),
    *("cpu_seconds", "wall_seconds", "efficiency", "reason"),
)


def _explained(tunings: list[TuningRecord], tuning_id: int | None) -> TuningRecord | None:
    if tuning_id is None:
        return max(tunings, key=lambda one: (one.status == "finished", one.id), default=None)
    for tuning in tunings:
        if tuning.id == tuning_id:
            return tuning
    known = ", ".join(str(one.id) for one in tunings[-20:]) or "none"
    raise InputError(f"tuning: this study has no tuning {tuning_id}. It has: {known}.")


def _tuning(record: TuningRecord) -> Keys:
    summary = {key: value for key, value in record.summary.items() if key != "methods"}
    facts = _some(record, "id", "created", "seed", "budget", "versions")
    return facts | summary | {"status": _worded(record.status)}


def _estimate(record: EstimateRecord, plan: PlanRecord | None) -> Keys:
    keys = _some(record, "id", "created", "seed", "versions") | dict.fromkeys(_RESULT_KEYS)
    keys |= {"method": None, "settings": {}, "tuning_id": None, "warnings": []}
    keys |= _some(plan, "method", "settings", "tuning_id") if plan else {}
    return keys | record.result | {"id": record.id, "status": _worded(record.status)}


def _some(record: object, *names: str) -> Keys:
    return {name: getattr(record, name) for name in names}


def _worded(status: str | None) -> str | None:
    return UNFINISHED if status == "running" else status

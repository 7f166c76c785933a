"""Write a stored estimate, and how it came about, as one HTML file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from autores._api import store
from autores._api.load import StudyOrFile, load
from autores._design import report_data
from autores._errors import InputError, shortened
from autores._inspection.queries import UNFINISHED, Keys, describe
from autores._inspection.selection import Selection
from autores._readers.formats import format_of
from autores._report import files, page
from autores._study import Study
from autores_storage import Database, EstimateRecord, StudyRecord


def report(
    study: StudyOrFile | int,
    file: files.File | None = None,
    /,
    *,
    id: int | None = None,
    db: store.Location = None,
    **overrides: Any,
) -> Path:
    """Write the report to `file`, or to NAME.html, as `autores report` does. Returns the path.

    `study` and the keywords are as for `show`. `id` is an estimate's number, by default the
    latest; if that was part of a sweep, a solution or a comparison, the report is of the whole.
    Given a study file or a `Study`, it also simulates a little, for the pictures.
    """
    return write_report(study, overrides, file, id, db)[0]


def write_report(
    study: StudyOrFile | int,
    overrides: Keys,
    file: files.File | None,
    id: int | None,
    db: store.Location,
) -> tuple[Path, list[str]]:
    """The path, and notes for the user."""
    with store.opened(db, create=False) as database:
        selection = Selection(database, study, overrides)
        if id is not None:
            owner = database.estimate(id).study_id
            owners = [one for one in selection.matching if one.id == owner]
            selection.matching = owners or selection.matching
        record, notes = selection.choose()
        stem = re.sub(r"\W+", "-", record.name).strip("-")[:60] or "report"
        path = files.checked_output(file or f"{stem}.html")
        if id is None and (whole := _latest_answer(database, selection.matching)):
            note = f"This is the report of the latest {whole.command}. For one estimate, give --id."
            with store.decoding(database):
                return whole.write(path), [note]
        run = _chosen_estimate(database, record, id)
        found = describe(database, record, database.plan(run.plan_id).tuning_id)
        found |= run.request.get("about", {}) | {"overrides": run.request.get("overrides")}
        result = next(one for one in found["estimates"] if one["id"] == run.id)
        extras = page.Illustrations(note="Give `autores report` the study file to add them.")
        given = study if isinstance(study, Study) else selection.file
        if model := _as_stored(given, overrides, record):
            from autores._inspection.illustrations import illustrate

            plan = store.stored_plan(database, run.plan_id)
            extras = illustrate(
                model, plan, run.seed, bool(result.get("curve") or result.get("involvement"))
            )
        elif selection.file:
            extras = page.Illustrations(note="The study has changed since this estimate.")
            notes.append(f"{extras.note} No paths are drawn.")
        if result["status"] != "ok":
            notes.append(f"Estimate {run.id} is {result['status']}, as the report says.")
        with store.decoding(database):
            html = page.render(found, result, extras)
    files.write(path, html)
    return path, notes


def _latest_answer(database: Database, studies: list[StudyRecord]) -> report_data.ReportData | None:
    """The sweep, solution or comparison that the latest estimate was made for, if any."""
    runs = [run for study in studies for run in database.estimates(store.id_of(study))]
    latest = max(runs, key=store.id_of, default=None)
    if latest is None or report_data.KEY not in latest.request:
        return None
    with store.decoding(database):
        return report_data.ReportData(**latest.request[report_data.KEY])


def _chosen_estimate(database: Database, record: StudyRecord, id: int | None) -> EstimateRecord:
    runs = [run for run in database.estimates(store.id_of(record)) if id in (None, run.id)]
    if not any(run.result for run in runs):
        lack = f"only {UNFINISHED} estimates" if runs else f"no estimate{f' {id}' if id else ''}"
        raise InputError(
            f"'{shortened(record.name)}' has {lack} to report on. Make one with `autores "
            "estimate`; `autores show` lists those stored."
        )
    return max(runs, key=lambda run: (bool(run.result), run.status != "running", run.id))


def _as_stored(given: Study | str | None, overrides: Keys, record: StudyRecord) -> Study | None:
    """The very study that was estimated, if the user gave it. Only the user says what is run."""
    if given is None or isinstance(given, Study):
        return given
    try:
        study = load(given, **overrides)
    except InputError:
        if format_of(Path(given)):  # a model file says nothing of the measure that was asked for
            return None
        raise
    if study.parameters != record.parameters and set(study.parameters) == set(record.parameters):
        study = load(given, **overrides | record.parameters)
    return study if study._fingerprint == record.fingerprint else None

"""Which stored study the user means. A study file is only read, so no model's code runs."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from autores._api import store
from autores._api.load import StudyOrFile
from autores._errors import InputError, located, nearest, shortened
from autores._loading import parameter_values, read_parameters
from autores._readers.formats import document_at, format_of, with_overrides
from autores._report import numbers
from autores._study import Study
from autores_storage import Database, StudyRecord

_LISTED = 8


class Selection:
    """The stored studies that fit a name, a study file, a number or a `Study`, and overrides."""

    def __init__(
        self, database: Database, study: StudyOrFile | int, overrides: Mapping[str, Any]
    ) -> None:
        self._database, self._overrides = database, overrides
        self._document: dict[str, Any] | None = None
        self.file: str | None = None
        self.named = self._named(study)
        self.matching = [record for record in self.named if self._has_overrides(record)]
        if not self.matching:
            with_overrides(self.named[-1].definition, overrides)  # may have a better complaint
            stored = dict.fromkeys(numbers.settings(one.parameters) for one in self.named[::-1])
            raise InputError(
                f"'{shortened(self.named[0].name)}' is not stored with "
                f"{numbers.settings(overrides)}. Tune or estimate it so, or choose from: "
                f"{'; '.join(list(stored)[:_LISTED])}{'; …' if len(stored) > _LISTED else ''}."
            )

    def choose(self) -> tuple[StudyRecord, list[str]]:
        """The one last worked on, of those that fit the file if any does, and notes on that."""
        exact = [record for record in self.matching if self._is_the_files(record)]
        record = max(exact or self.matching, key=self._last_use)
        notes = []
        if self.file and not exact:
            notes.append(
                f"{self.file} is not stored as it now stands. This is the version last worked on."
            )
        elif not exact and len(self.matching) > 1:
            notes.append(
                f"Of {len(self.matching)} stored versions this is the one last worked on. Pick "
                "another with --set, or by its number in `autores studies`."
            )
        return record, notes

    def _named(self, study: StudyOrFile | int) -> list[StudyRecord]:
        stored = self._database.studies()
        if isinstance(study, Study):
            name = study.name
            found = [one for one in stored if one.fingerprint == study._fingerprint]
            found = [one for one in found if one.name == name] or found
            remedy = "Tune or estimate it first."
        else:
            name = str(study)
            found = [one for one in stored if one.name == name and not isinstance(study, int)]
            found = found or [one for one in stored if str(one.id) == name]
            is_file = (
                os.path.isfile(name) or name.lower().endswith(".toml") or format_of(Path(name))
            )
            if not found and is_file:
                name = self._read(name)
                found = [one for one in stored if one.name == name]
            remedy = nearest(name, (one.name for one in stored))
            if self.file or not stored:
                remedy = "Tune or estimate it first, or check --db."
        if not found:
            raise InputError(
                f"The database {self._database.location} has no study '{shortened(name)}'. {remedy}"
            )
        return found

    def _read(self, file: str) -> str:
        """Note what the file asks, and return its study's name."""
        with located(file):
            document, _ = with_overrides(document_at(Path(file)), self._overrides)
        self.file = file
        self._document = {key.strip().lower(): value for key, value in document.items()}
        return str(self._document.get("name") or Path(file).stem)

    def _has_overrides(self, record: StudyRecord) -> bool:
        if not self._overrides:
            return True
        try:
            return _describes(with_overrides(record.definition, self._overrides)[0], record)
        except InputError:
            return False

    def _is_the_files(self, record: StudyRecord) -> bool:
        return self._document is not None and _describes(self._document, record)

    def _last_use(self, record: StudyRecord) -> tuple[str, int]:
        study_id = store.id_of(record)
        runs = [*self._database.tunings(study_id), *self._database.estimates(study_id)]
        return max(run.created for run in [record, *runs]), study_id


def _describes(document: Mapping[str, Any], record: StudyRecord) -> bool:
    if document.get("parameters") != record.definition.get("parameters"):
        try:
            scope = read_parameters(document.get("parameters", {}))
        except (InputError, AttributeError, TypeError):
            return False
        if parameter_values(scope) != record.parameters:
            return False
    for section in ("model", "measure"):
        given, stored = (_folded(one.get(section, {})) for one in (document, record.definition))
        if not isinstance(given, dict):
            return False
        if given.get("kind") == "python" and "file" in given:
            return True  # whether its code has changed cannot be told without running it
        if {"kind": stored.get("kind"), **given} != {"kind": None, **stored}:
            return False
    return True


def _folded(value: object) -> Any:
    """Without the differences of letter case that loading a study irons out."""
    if isinstance(value, list):
        return [_folded(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {key.strip().lower(): _folded(item) for key, item in value.items()}
    return fields | ({"kind": str(fields["kind"]).strip().lower()} if "kind" in fields else {})

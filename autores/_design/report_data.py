"""What the report of a sweep, a solution or a comparison needs. It is stored with their runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from autores._api import replay, store
from autores._api.results import plain
from autores._errors import InputError
from autores._report import files
from autores._study import Study

KEY = "part_of"  # in an estimate's stored request


@dataclass(frozen=True)
class ReportData:
    command: str
    keys: dict[str, Any]  # of the command's JSON
    studies: list[dict[str, Any]]
    versions: dict[str, Any]

    @classmethod
    def of(cls, command: str, keys: Mapping[str, Any], studies: Sequence[Study]) -> ReportData:
        asked = [
            {"parameters": study.parameters, "definition": study._definition, **replay.about(study)}
            for study in studies
        ]
        return cls(command, plain(keys), plain(asked), store.versions())

    def attach(self, db: store.Location, ids: Iterable[int | None]) -> None:
        """Store it with these estimates. The answer is worth having even if that fails."""
        if not (stored := [id for id in ids if id is not None]):
            return
        with suppress(InputError), store.opened(db, create=True) as database:
            for id in stored:
                run = database.estimate(id)
                request = {**run.request, KEY: asdict(self)}
                database.update_estimate(
                    id,
                    status=run.status,
                    checkpoint=run.checkpoint,
                    result=run.result,
                    request=request,
                )

    def write(self, file: files.File) -> Path:
        from autores._report.design_pages import render

        files.write(file, render(self.command, self.keys, self.studies, self.versions))
        return Path(file)

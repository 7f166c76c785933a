"""What is stored with an estimate so that it can be resumed or run again."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from autores._api import store
from autores._api.results import plain
from autores._engine.budget import Budget
from autores._running.production import Checkpoint, Goal
from autores._study import Study
from autores_storage import Database, EstimateRecord


def request_of(study: Study, goal: Goal, options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "precision": goal.precision,
        "budget": goal.budget and vars(goal.budget),
        "confidence": goal.confidence,
        "options": options,
        "about": about(study),
        "file": study._file,
        "overrides": {name: _written(plain(value)) for name, value in study._overrides.items()},
    }


def about(study: Study) -> dict[str, Any]:
    """What a report says of a study besides its definition, which is no part of its identity."""
    return {"description": study._description, "notices": list(dict.fromkeys(study._notices))}


def stored_run(database: Database, record: EstimateRecord) -> tuple[Goal, Checkpoint]:
    with store.decoding(database):
        request = record.request
        budget = request["budget"] and Budget(**request["budget"])
        state = Checkpoint.from_dict(record.checkpoint) if record.checkpoint else Checkpoint()
        return Goal(request["precision"], budget, request["confidence"]), state


def command(database: Database, estimate_id: int, request: Mapping[str, Any]) -> str | None:
    """The command that reproduces an estimate; None for a study that has no file."""
    if not request.get("file"):
        return None
    words = ["autores", "reproduce", request["file"]]
    for name, value in request["overrides"].items():
        words += ["--set", f"{name}={value}"]
    return shlex.join(
        [*words, "--id", str(estimate_id), "--db", _without_password(database.location)]
    )


def _without_password(location: str) -> str:
    """PostgreSQL's client then takes it from PGPASSWORD or ~/.pgpass."""
    location = re.sub(r"(?i)(?<=[?&])\w*password\s*=\*\*\*&?", "", location.replace(":***@", "@"))
    return location.rstrip("?&") if "://" in location else location


def _written(value: object) -> str:
    """A value as TOML, which is what `--set` reads."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_written(k)} = {_written(v)}' for k, v in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)

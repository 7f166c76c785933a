"""What `sweep` and `solve` return."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any

from autores._api.results import Result
from autores._design.report_data import ReportData
from autores._report import design, files, terminal


class Answer:
    """Its attributes are the keys of the command's JSON."""

    __slots__ = ("__dict__", "_report_data")  # which keeps the report's data out of those keys

    study: str
    parameter: str
    confidence: float
    seed: int
    status: str
    reason: str | None  # why the status is not "ok"
    warnings: list[str]
    points: list[dict[str, Any]]  # a record for each run

    def __init__(self, report_data: ReportData) -> None:
        vars(self).update(report_data.keys)
        self._report_data = report_data

    def report(self, file: files.File) -> Path:
        """Write the question, the answer and its evidence as one HTML file."""
        return self._report_data.write(file)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return copy.deepcopy(vars(self))

    def to_records(self) -> list[dict[str, Any]]:
        """A flat row for each run, for `pandas.DataFrame`."""
        name = self.parameter
        name = f"parameters.{name}" if name in (*_RECORDED, "low", "high") else name
        return [
            {name: point["at"]} | {key: value for key, value in point.items() if key != "at"}
            for point in self.points
        ]

    def __repr__(self) -> str:
        return str(self)


class Sweep(Answer):
    """Estimates at each of several values of a parameter."""

    def plot(self, file: files.File) -> None:
        """Save a picture, as PNG, SVG or PDF by the file's ending."""
        from autores._report import charts

        charts.save(charts.sweep(vars(self)), file)

    def __str__(self) -> str:
        return design.sweep_table(vars(self))


class Solution(Answer):
    """Where a study's measure equals a required value."""

    value: float  # the requirement
    solution: float
    interval: list[float]
    whole: bool
    meets: str  # "above" if the requirement holds from the solution upwards, or else "below"

    def __str__(self) -> str:
        return design.solution_table(vars(self))


_RECORDED = (
    *("estimate", "interval", "std_error", "relative_error", "status", "method", "samples"),
    *("steps", "cpu_seconds", "seed", "id", "reason", "evidence"),
)


def point(at: float, outcome: Result | Exception) -> dict[str, Any]:
    """The record of a run, or of the model's refusal to run at this value."""
    refused = isinstance(outcome, Exception)
    keys: Any = {"status": "refused", "reason": str(outcome)} if refused else vars(outcome)
    keys = {**keys, "evidence": terminal.confirmation(keys) if keys.get("estimate") else None}
    record: dict[str, Any] = {"at": at}
    for key in _RECORDED:
        if key == "interval":
            record["low"], record["high"] = keys.get(key) or (None, None)
        else:
            record[key] = keys.get(key)
    return record

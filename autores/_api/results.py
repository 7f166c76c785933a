"""What `estimate` and `tune` return: the keys of their JSON, as attributes."""

from __future__ import annotations

import copy
import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from autores._report import numbers, terminal


def plain(value: object) -> Any:
    """The value in the types of strict JSON, with None for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Summary(ABC):
    study: str
    parameters: dict[str, float]
    method: str | None
    settings: dict[str, Any]
    seed: int
    status: str
    reason: str | None  # why the status is not "ok"
    warnings: list[str]
    confirmed_by: list[dict[str, Any]]  # the independent checks that agree
    estimate: float | None
    efficiency: float | None
    steps: int
    cpu_seconds: float
    total_cpu_seconds: float  # with start-up, compiling and tuning
    total_wall_seconds: float  # the same by the clock
    calls: int  # the points or steps given to the model by the whole command
    reused_calls: int  # stored evaluations that stood in for calls
    failed_calls: int  # points that `on_error` decided
    id: int | None  # in the database

    def __init__(self, keys: Mapping[str, Any]) -> None:
        vars(self).update(plain(keys))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return copy.deepcopy(vars(self))

    @abstractmethod
    def to_records(self) -> list[dict[str, Any]]:
        """Flat rows, for `pandas.DataFrame`."""

    @abstractmethod
    def _tables(self) -> list[Sequence[Sequence[str]]]: ...

    def __str__(self) -> str:
        return "\n\n".join(terminal.table(rows) for rows in self._tables() if rows)

    def _repr_html_(self) -> str:
        def row(cells: Sequence[str]) -> str:
            shown = (f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in cells)
            return f"<tr>{''.join(shown)}</tr>"

        tables = (f"<table>{''.join(map(row, rows))}</table>" for rows in self._tables() if rows)
        return "".join([*tables, *(f"<p>{html.escape(text)}</p>" for text in self.warnings)])

    def _record(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        flat = {key: value for key, value in keys.items() if not isinstance(value, list | dict)}
        record = {"study": self.study, **flat, "settings": numbers.settings(keys["settings"])}
        for name, value in self.parameters.items():
            record[f"parameters.{name}" if name in record else name] = value
        return record


class Result(Summary):
    """An estimate, its interval, and how it was made."""

    std_error: float | None
    relative_error: float | None
    confidence: float
    interval: list[float] | None
    samples: int
    wall_seconds: float
    causes: list[dict[str, Any]]  # how the probability divides among cut sets or branches
    involvement: list[dict[str, Any]]  # how often each part is among the failed

    def to_records(self) -> list[dict[str, Any]]:
        low, high = self.interval or (None, None)
        keys = {key: value for key, value in vars(self).items() if key != "interval"}
        return [self._record({**keys, "low": low, "high": high})]

    def _tables(self) -> list[Sequence[Sequence[str]]]:
        return [terminal.result_rows(vars(self))]

    def __repr__(self) -> str:
        value = terminal.headline(self.estimate, self.interval)
        return f"<Result of {self.study!r}: {value} by {self.method}, {self.status}>"


class Tuning(Summary):
    """The method and settings that a tuning chose, and how the other methods fared."""

    trials: int
    methods: list[dict[str, Any]]

    def to_records(self) -> list[dict[str, Any]]:
        return [self._record(standing) for standing in self.methods]

    def _tables(self) -> list[Sequence[Sequence[str]]]:
        return [terminal.tuning_rows(vars(self)), terminal.standing_rows(vars(self))]

    def __repr__(self) -> str:
        trials = numbers.counted(self.trials, "trial")
        return f"<Tuning of {self.study!r}: {self.method} after {trials}, {self.status}>"

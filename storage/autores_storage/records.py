"""What the database holds. Each record is one row, and each field one column."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Record:
    """The fields that the database fills in: a number, and the time as ISO text in UTC."""

    id: int | None = None
    created: str = ""


@dataclass(frozen=True, kw_only=True)
class StudyRecord(Record):
    """One question. The fingerprint covers all of it; the family leaves out parameter values."""

    name: str
    fingerprint: str
    family: str
    definition: dict[str, Any]
    parameters: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class TuningRecord(Record):
    """One search for a plan: "running", "finished" or "interrupted"."""

    study_id: int
    seed: int
    budget: str
    versions: dict[str, Any]
    status: str = "running"
    summary: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class StageRecord(Record):
    """One stage of a method's pilot run."""

    tuning_id: int
    part: int
    method: str
    number: int
    figures: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class TrialRecord(Record):
    """One finished trial of the phase "search" or "final": "complete", "no-hits" or "cut-off".

    `space` maps each parameter to {"low", "high", "log", "integer"} or to {"choices"}.
    """

    tuning_id: int
    part: int
    method: str
    phase: str
    parameters: dict[str, Any]
    space: dict[str, Any]
    settings: dict[str, Any]
    outcome: str
    estimate: float | None
    relative_error: float | None
    efficiency: float | None
    steps: int
    cpu_seconds: float
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class PlanRecord(Record):
    """A frozen way to simulate a study. The plan of the highest merit is the best."""

    tuning_id: int
    method: str
    settings: dict[str, Any]
    efficiency: float | None
    merit: float
    recipe: dict[str, Any]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class EstimateRecord(Record):
    """One production run. Its status is "running" until it has a result."""

    study_id: int
    plan_id: int
    seed: int
    versions: dict[str, Any]
    request: dict[str, Any]
    status: str = "running"
    checkpoint: dict[str, Any] = field(default_factory=dict)
    result: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class EvaluationRecord(Record):
    """One call of a costly function, which `function` identifies together with its inputs' law.

    `point` is in standard normal space, and `inputs` in their own units. A failure has no value.
    """

    study_id: int
    function: str
    point: list[float]
    inputs: dict[str, Any]
    value: float | None
    seconds: float

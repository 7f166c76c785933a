"""The study database: one SQLite file or a PostgreSQL database, shared with Optuna's tables."""

from .database import Database, open_database
from .errors import StorageError
from .records import (
    EstimateRecord,
    EvaluationRecord,
    PlanRecord,
    StageRecord,
    StudyRecord,
    TrialRecord,
    TuningRecord,
)

__all__ = [
    "Database",
    "EstimateRecord",
    "EvaluationRecord",
    "PlanRecord",
    "StageRecord",
    "StorageError",
    "StudyRecord",
    "TrialRecord",
    "TuningRecord",
    "open_database",
]

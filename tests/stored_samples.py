"""Made-up records for the tests of the database.

`python tests/stored_samples.py FILE` saves them, which is how tests/storage/format-0001.db was
made. Add such a file for each new format, and never remake an old one.
"""

import sys
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from autores_storage import (
    EstimateRecord,
    EvaluationRecord,
    PlanRecord,
    StageRecord,
    StudyRecord,
    TrialRecord,
    TuningRecord,
    open_database,
)

STUDY = StudyRecord(
    name="ruin",
    fingerprint="f1",
    family="g1",
    definition={"model": {"kind": "ruin"}},
    parameters={"capital": 20},
)
TUNING = TuningRecord(study_id=1, seed=2**100 + 1, budget="30s", versions={"numpy": "2.0"})
STAGE = StageRecord(tuning_id=1, part=0, method="branching", number=1, figures={"lambda": 0.9})
TRIAL = TrialRecord(
    tuning_id=1,
    part=0,
    method="branching",
    phase="search",
    parameters={"lambda": 0.9, "levels": 7, "truncate": True},
    space={
        "lambda": {"low": 0.1, "high": 2.0, "log": True, "integer": False},
        "levels": {"low": 2, "high": 20, "log": False, "integer": True},
        "truncate": {"choices": [False, True]},
    },
    settings={"λ": 0.9},
    outcome="complete",
    estimate=1e-300,
    relative_error=0.1,
    efficiency=1000.0,
    steps=2**40,
    cpu_seconds=0.25,
)
MISS = replace(TRIAL, outcome="no-hits", estimate=None, relative_error=None, efficiency=None)
PLAN = PlanRecord(
    tuning_id=1,
    method="branching",
    settings={"λ": 0.9},
    efficiency=1000.0,
    merit=3.0,
    recipe={"parts": []},
    arrays={"levels": np.array([1.0, np.inf]), "file": np.eye(2, dtype=np.int32)},
)
ESTIMATE = EstimateRecord(
    study_id=1,
    plan_id=1,
    seed=7,
    versions={},
    request={"precision": 0.01},
    status="ok",
    checkpoint={"batches": 3},
    result={"estimate": 4.85e-9, "relative_error": 0.005},
)
EVALUATION = EvaluationRecord(
    study_id=1, function="k1", point=[0.1, -1 / 3], inputs={"x": [1, 2]}, value=-0.5, seconds=90.0
)
EVALUATIONS = [EVALUATION, replace(EVALUATION, value=None), replace(EVALUATION, value=-np.inf)]


def fill(database, **changes):
    """Store one study with something of every kind, and return its id."""
    study_id = database.add_study(replace(STUDY, **changes))
    tuning_id = database.add_tuning(replace(TUNING, study_id=study_id))
    database.add_stage(replace(STAGE, tuning_id=tuning_id))
    for trial in (TRIAL, MISS):
        database.add_trial(replace(trial, tuning_id=tuning_id))
    plan_id = database.add_plan(replace(PLAN, tuning_id=tuning_id))
    database.add_estimate(replace(ESTIMATE, study_id=study_id, plan_id=plan_id))
    database.add_evaluations([replace(one, study_id=study_id) for one in EVALUATIONS])
    return study_id


def assert_filled(database, evaluations=EVALUATIONS):
    """The first study reads back as `fill` stored it."""

    def bare(records):
        return [replace(record, id=None, created="") for record in records]

    assert bare(database.studies(STUDY.name)) == [STUDY]
    assert bare(database.tunings(1)) == [TUNING]
    assert bare(database.stages(1)) == [STAGE]
    assert bare(database.trials(1)) == [TRIAL, MISS]
    assert bare(database.plans(1)) == [replace(PLAN, arrays={})]
    assert bare(database.estimates(1)) == [ESTIMATE]
    assert bare(one for one in database.evaluations("k1") if one.study_id == 1) == evaluations
    arrays = database.plan(1).arrays
    assert arrays.keys() == PLAN.arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(array, PLAN.arrays[name], strict=True)


def url_of(location):
    text = str(location).replace("postgresql://", "postgresql+psycopg://")
    return text if "://" in text else f"sqlite:///{text}"


@contextmanager
def connect(location):
    """A transaction such as another program would open."""
    with sa.create_engine(url_of(location), poolclass=sa.NullPool).begin() as connection:
        yield connection


def run_sql(location, statement, **values):
    with connect(location) as connection:
        result = connection.execute(sa.text(statement), values)
        return result.all() if result.returns_rows else None


if __name__ == "__main__":
    with open_database(sys.argv[1], create=True) as new:
        fill(new)

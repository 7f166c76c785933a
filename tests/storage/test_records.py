import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from stored_samples import ESTIMATE, PLAN, STUDY, TRIAL, TUNING, assert_filled, fill

from autores_storage import StorageError, open_database


def test_every_record_reads_back(database, location):
    start = datetime.now(UTC).replace(microsecond=0)
    fill(database)
    with open_database(location, create=False) as reader:
        assert_filled(reader)
        assert start <= datetime.fromisoformat(reader.estimate(1).created) <= datetime.now(UTC)


def test_a_study_is_its_name_and_fingerprint(database):
    hostile = "x'; DROP TABLE autores_studies; --"
    others = [replace(STUDY, fingerprint="f2"), replace(STUDY, name=hostile, family="g2")]
    assert [database.add_study(study) for study in [STUDY, *others, STUDY]] == [1, 2, 3, 1]
    assert [study.id for study in database.studies("ruin")] == [1, 2]
    assert [study.name for study in database.related_studies("g2")] == [hostile]


def test_floats_are_exact_and_numpy_values_become_plain(database):
    fill(database)
    bits = np.frombuffer(np.random.default_rng(1).bytes(8000))
    floats = [1e-300, 5e-324, 1e308, -0.0, 1e22, *bits[np.isfinite(bits)].tolist()]
    odd = {np.int64(3): (np.float32(0.5), np.bool_(True), np.array([[np.nan, -np.inf]]), 2**80)}
    database.update_estimate(1, status="running", checkpoint={"sums": floats}, result=odd)
    stored = database.estimate(1)
    assert [x.hex() for x in stored.checkpoint["sums"]] == [x.hex() for x in floats]
    assert stored.result == {"3": [0.5, True, [[None, None]], 2**80]}
    assert (stored.status, stored.request) == ("running", ESTIMATE.request)

    figures = {"efficiency": math.inf, "estimate": np.float32(0.5), "steps": np.uint64(9)}
    database.add_trial(replace(TRIAL, note="a\0\udcff", **figures))
    trial = database.trials(1)[-1]
    assert (trial.efficiency, trial.estimate, trial.steps) == (None, 0.5, 9)
    assert trial.note == r"a\x00\udcff"


def test_the_best_method_is_found_under_any_name_but_not_for_another_model(database):
    fill(database)
    fill(database, name="copy")
    fill(database, fingerprint="f2")
    database.add_plan(replace(PLAN, tuning_id=2, method="splitting", merit=4))
    database.add_plan(replace(PLAN, merit=math.nan))
    database.add_plan(replace(PLAN, tuning_id=3, merit=9))
    assert [line["method"] for line in database.overview()] == ["splitting"] * 2 + ["branching"]


def test_a_plan_with_pinned_options_is_named_only_where_there_is_no_other(database):
    fill(database)
    database.finish_tuning(1, "finished", {"options": {"lambda": 1}})
    assert database.overview()[0]["method"] == "branching"
    free = database.add_tuning(TUNING)
    database.add_plan(replace(PLAN, tuning_id=free, method="splitting", merit=PLAN.merit / 2))
    assert database.overview()[0]["method"] == "splitting"


def test_the_overview_counts_and_shows_the_latest_estimate(database):
    fill(database)
    database.add_estimate(replace(ESTIMATE, result={"estimate": 0.5, "relative_error": 0.25}))
    database.add_study(replace(STUDY, fingerprint="untuned"))
    keys = ("tunings", "trials", "estimates", "method", "estimate", "relative_error", "status")
    assert [[line[key] for key in keys] for line in database.overview()] == [
        [1, 2, 2, "branching", 0.5, 0.25, "ok"],
        [0, 0, 0, None, None, None, None],
    ]


def test_deleting_removes_one_study_and_late_writes_are_refused(database):
    fill(database)
    gone = fill(database, name="other")
    database.finish_tuning(2, "finished", {"method": "crude"})
    assert [(t.status, t.summary) for t in database.tunings(gone)] == [
        ("finished", {"method": "crude"})
    ]
    database.delete_study(gone)
    assert_filled(database)
    assert database.tunings(gone) == database.stages(2) == database.estimates(gone) == []
    assert database.add_study(replace(STUDY, name="new")) > gone
    with pytest.raises(StorageError, match="no plan 2"):
        database.plan(2)
    with pytest.raises(StorageError, match="no longer holds"):
        database.add_trial(replace(TRIAL, tuning_id=2))
    with pytest.raises(StorageError, match="no longer holds"):
        database.finish_tuning(2, "finished", {})


def test_an_estimate_outlives_the_study_whose_plan_it_used(database):
    fill(database)
    copy = database.add_study(replace(STUDY, name="copy"))
    kept = database.add_estimate(replace(ESTIMATE, study_id=copy))
    database.delete_study(1)
    assert [study.name for study in database.studies()] == ["copy"]
    assert database.plan(database.estimate(kept).plan_id).method == PLAN.method

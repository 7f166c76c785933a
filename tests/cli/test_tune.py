"""`autores tune`: what it stores, and which stored tuning is used later."""

import re
from dataclasses import replace

import pytest
from processes import STUDIES, invoke, stored, strict_json

import autores
from autores._tuning import controller

RUIN = STUDIES / "ruin-exponential.toml"
QUICK = {"method": "branching", "budget": "5e6steps", "seed": 1}


@pytest.fixture(autouse=True)
def db(tmp_path, monkeypatch):
    monkeypatch.setenv("AUTORES_DB", str(tmp_path / "autores.db"))
    return tmp_path / "autores.db"


@pytest.fixture
def requests(monkeypatch):
    """What the tuner is asked."""
    asked, real = [], controller.tune

    def noting(study, request, *rest):
        asked.append(request)
        return real(study, request, *rest)

    monkeypatch.setattr(controller, "tune", noting)
    return asked


def ruin(capital=3):
    return autores.load(RUIN, capital=capital)


def test_a_tuning_is_printed_stored_and_copied_to_optuna(db):
    import optuna

    words = [word for key, value in QUICK.items() for word in (f"--{key}", value)]
    ran = invoke("tune", RUIN, "--set", "capital=3", *words, "--json")
    tuning = strict_json(ran.stdout)
    assert ran.exit_code == 0
    assert tuning["method"] == tuning["methods"][0]["method"] == "branching"
    assert min(tuning["efficiency"], tuning["steps"], tuning["cpu_seconds"]) > 0
    (record,) = stored(db, "tunings")
    assert (record.status, record.summary, record.seed) == ("finished", tuning, 1)
    assert len(stored(db, "trials")) == tuning["trials"]
    assert stored(db, "plans")[0].settings == tuning["settings"]
    copies = optuna.get_all_study_summaries(f"sqlite:///{db}")
    assert sum(copy.n_trials for copy in copies) == tuning["trials"]


def test_tuning_again_goes_on_and_the_nearest_study_gives_hints(db, requests):
    first = autores.tune(ruin(), **QUICK)
    assert "branching" in str(first)
    assert first.to_records()[0]["capital"] == 3
    for capital in (1, 2.9, 3):
        autores.tune(ruin(capital), **QUICK | {"seed": 2})
    searched = [t for t in stored(db, "trials") if t.tuning_id == first.id and t.phase == "search"]
    assert [len(request.past) for request in requests] == [0, 0, 0, len(searched)]
    assert requests[0].hints == {}
    assert requests[2].hints["branching"] == stored(db, "plans")[0].recipe["parameters"]


def test_pinned_options_have_plans_of_their_own(db, requests):
    run = {"method": "branching", "budget": "1e6steps", "precision": "50%", "workers": 1}
    pinned = autores.estimate(ruin(), options={"lambda": 1.5}, **run)
    free = autores.estimate(ruin(), **run)
    assert pinned.settings["lambda"] == 1.5 != free.settings["lambda"]
    assert [(request.precision, list(request.past)) for request in requests] == [(0.5, [])] * 2
    assert autores.estimate(ruin(), options={"lambda": 1.5}, **run).settings == pinned.settings
    assert autores.estimate(ruin(), **run).settings == free.settings
    assert len(requests) == 2


def test_a_tuning_in_doubt_says_so_and_keeps_its_json_and_exit_status():
    words = [RUIN, "--method", "conditional", "--budget", "2e6steps", "--seed", 1, "--workers", 1]
    ran = invoke("tune", *words)
    assert ran.exit_code == 0
    assert re.search(r"^Status +in doubt: .* unreliable", ran.stdout, re.M)
    assert "Warning: With a light tail" in ran.stderr
    tuning = strict_json(invoke("tune", *words, "--json").stdout)
    assert (tuning["status"], tuning["reason"]) == ("ok", None)
    assert strict_json(invoke("estimate", *words, "--json").stdout)["status"] == "unreliable"


def test_a_harmless_warning_or_an_earlier_doubt_leaves_a_tuning_ok(monkeypatch):
    invoke("tune", RUIN, "--method", "conditional", "--budget", "2e6steps", "--seed", 1)
    real = controller.tune
    monkeypatch.setattr(controller, "tune", lambda *given: replace(real(*given), warnings=["Hm."]))
    ran = invoke("tune", RUIN, "--method", "tilting", "--budget", "5e6steps", "--seed", 1)
    assert "Warning: Hm." in ran.stderr
    assert re.search(r"^Status +ok$", ran.stdout, re.M)


def test_a_misspelt_command_gets_the_nearest():
    ran = invoke("tnue")
    assert ran.exit_code == 2
    assert "Did you mean 'tune'?" in ran.stderr

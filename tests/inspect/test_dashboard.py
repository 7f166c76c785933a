"""`autores dashboard`."""

import http.client
import json
import re
import signal
import socket
import sys
from contextlib import closing

import pytest
from processes import STUDIES, invoke, started

import autores
from autores._inspection.dashboard import _searches
from autores_storage import open_database


def ask(port, verb, path):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(verb, path, "{}", {"Content-Type": "application/json"})
        return json.loads(connection.getresponse().read() or "null")


@pytest.mark.slow
def test_it_lists_the_studies_on_loopback_and_leaves_the_database_alone(db):
    before = db.read_bytes()
    with started("dashboard", "--port", 0, program=("-m", "autores")) as process:
        port = int(re.search(r":(\d+)/", process.stdout.readline())[1])
        listening = [one.laddr for one in process.net_connections() if one.status == "LISTEN"]
        assert listening == [("127.0.0.1", port)]
        searches = ask(port, "GET", "/api/studies")["study_summaries"]
        numbers = {search["study_name"]: search["study_id"] for search in searches}
        assert "ruin-exponential mu=4, capital=3 #1: crude" in numbers
        path = f"/api/studies/{numbers['ruin-exponential mu=4, capital=2 #2: tilting (chosen)']}"
        assert len(ask(port, "GET", path)["trials"]) == len(autores.show(2)["trials"])
        assert ask(port, "GET", path)["objective_names"] == ["log10 efficiency"]
        ask(port, "DELETE", path)
        assert len(ask(port, "GET", "/api/studies")["study_summaries"]) == len(searches) - 1
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert db.read_bytes() == before


def test_a_port_in_use_is_explained(db):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = invoke("dashboard", "--port", taken.getsockname()[1])
    assert ran.exit_code == 2
    assert "Change --port" in ran.stderr


def test_a_missing_extra_is_explained(db, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna_dashboard", None)
    ran = invoke("dashboard")
    assert ran.exit_code == 2
    assert "pip install 'autores[dashboard]'" in ran.stderr


def test_a_plan_with_pinned_options_is_not_marked_as_the_one_in_use(db):
    study = autores.load(STUDIES / "ruin-exponential.toml", capital=3)
    pinned = {"method": "tilting", "options": {"strength": 1.0}}
    autores.tune(study, **pinned, budget="1e7steps", seed=1, workers=1)
    with open_database(db, create=False) as database:
        assert max(database.plans(1), key=lambda plan: plan.merit).method == "tilting"
        names = [search.study_name for search in _searches(database).get_all_studies()]
    [marked] = [name for name in names if "#1" in name and name.endswith("(chosen)")]
    assert marked.endswith(f"{autores.show(1)['plan']['method']} (chosen)")

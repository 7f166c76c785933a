"""`studies`, `show`, `export` and `delete`."""

import csv
import io
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import stored_samples
from click.testing import CliRunner
from processes import STUDIES, invoke, strict_json

import autores
from autores._cli import cli
from autores_storage import open_database

NAME = "ruin-exponential"
RUIN = STUDIES / f"{NAME}.toml"
READERS = [("studies",), ("show", NAME), ("export", NAME), ("report", NAME, "-o", "r.html")]


def shown(*words):
    return strict_json(invoke("show", *words, "--json").stdout)


def test_studies_lists_each_setting_with_its_latest_estimate(db):
    lines = strict_json(invoke("studies", "--json").stdout)
    assert lines == autores.studies(db=db)
    assert [line["parameters"]["capital"] for line in lines] == [3, 2]
    for line in lines:
        exact = 0.5 * math.exp(-2 * line["parameters"]["capital"])
        assert line["estimate"] == pytest.approx(exact, rel=5 * line["relative_error"])
    listing = invoke("studies").stdout
    assert "mu=4, capital=3" in listing
    assert "Std. error" in listing  # and not the half-width that `estimate` prints


def test_show_ranks_the_methods_and_gives_the_stages(db):
    found = shown(NAME, "--set", "capital=3")
    assert found == autores.show(NAME, capital=3)
    assert len(found["trials"]) == found["tunings"][0]["trials"] > 0
    assert [run["status"] for run in found["estimates"]] == ["ok"]
    stages = [stage for stage in found["stages"] if stage["method"] == "branching"]
    assert stages[-1]["lambda"] == pytest.approx(-math.log(stages[-1]["estimate"]) / 3, rel=1e-3)
    text = invoke("show", NAME, "--set", "capital=3").stdout
    places = [text.index(f"\n  {entry['method']} ") for entry in found["methods"]]
    assert places == sorted(places)
    assert all(entry["verdict"] in text for entry in found["methods"])
    assert all(word in text for word in ("xᵢ", "θ̃", "λᵢ", "Levels of splitting", "factor", "±"))


@pytest.mark.parametrize(
    ("words", "capital", "noted"),
    [
        ((NAME,), 2, True),
        (("1",), 3, False),
        ((NAME, "--set", "capital=6/2"), 3, False),
        ((RUIN, "--set", "Capital=3.0"), 3, False),
        ((RUIN,), 2, True),
        (("edited.toml",), 3, False),
    ],
)
def test_the_study_meant_is_found_and_a_guess_is_owned_up_to(db, words, capital, noted):
    text = RUIN.read_text().replace("capital = 10", "capital = 3").replace('"ruin"', '"Ruin"')
    Path("edited.toml").write_text(f'name = "{NAME}"\n{text}')
    ran = invoke("show", *words, "--json")
    assert strict_json(ran.stdout)["parameters"]["capital"] == capital
    assert bool(ran.stderr) == noted


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (("show", "ruin-exponental"), f"Did you mean '{NAME}'"),
        (("show", NAME, "--set", "capital=7"), "mu=4, capital=2; mu=4, capital=3"),
        (("show", NAME, "--set", "capitol=3"), "Did you mean 'capital'"),
        (("show", NAME, "--set", "measure.kind=mttf"), "is not stored with"),
        (("show", NAME, "--tuning", "9"), "It has: 2"),
        (("show", STUDIES / "walk.toml"), "Tune or estimate it first"),
        (("show", "absent.toml"), "absent.toml"),
        (("export", NAME, "-o", "autores.db"), "a study or a database"),
        (("export", NAME, "-o", "absent/trials.csv"), "folder does not exist"),
        (("report", NAME, "--id", "9"), "no estimate 9"),
    ],
)
def test_refusals(db, words, remedy):
    ran = invoke(*words)
    assert ran.exit_code == 2
    assert remedy in ran.stderr
    assert len(autores.studies()) == 2


def test_reading_neither_changes_nor_creates_a_database(db):
    before = db.read_bytes()
    for words in READERS:
        assert invoke(*words).exit_code == 0
        assert invoke(*words, "--db", "absent.db").exit_code == 2
    assert db.read_bytes() == before
    assert sorted(file.name for file in Path().iterdir()) == ["autores.db", "r.html"]


def test_reading_a_python_study_runs_neither_its_code_nor_the_compiler(db):
    Path("model.py").write_text("open('ran', 'w')")
    model = '[model]\nkind = "python"\nfile = "model.py"\nobject = "study"'
    Path(f"{NAME}.toml").write_text(f"[parameters]\nmu = 4\ncapital = 3\n{model}")
    script = f"""
import sys
from autores._cli import cli
for words in (["studies"], ["show", "{NAME}.toml"], ["export", "{NAME}.toml"]):
    assert not cli(words, standalone_mode=False)
assert "numba" not in sys.modules
"""
    ran = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert f"#1 {NAME}".encode() in ran.stdout
    assert not ran.stderr
    assert not Path("ran").exists()


def test_killed_runs_are_unfinished_and_long_pilots_are_thinned(db):
    with open_database(db, create=True) as database:
        study_id = database.add_study(stored_samples.STUDY)
        killed = {"study_id": study_id, "status": "running"}
        tuning_id = database.add_tuning(replace(stored_samples.TUNING, summary={}, **killed))
        database.add_trial(replace(stored_samples.TRIAL, tuning_id=tuning_id))
        for level in range(1, 301):
            stage = replace(stored_samples.STAGE, tuning_id=tuning_id, figures={"level": level})
            database.add_stage(stage)
        database.add_estimate(replace(stored_samples.ESTIMATE, result={}, **killed))
    found, text = shown("ruin"), invoke("show", "ruin").stdout
    assert found["tunings"][0]["status"] == found["estimates"][0]["status"] == "unfinished"
    assert autores.studies()[-1]["status"] == "unfinished"
    assert len(found["stages"]) == 300
    assert all(words in text for words in ("(10 of 300)", "300  300", "1e3", "--resume"))
    assert "only unfinished" in invoke("report", "ruin").stderr


def test_an_export_reads_back_exactly(db):
    found = shown("1")
    rows = list(csv.DictReader(io.StringIO(invoke("export", "1").stdout)))
    assert [float(row["estimate"] or 0) for row in rows] == [
        trial["estimate"] or 0 for trial in found["trials"]
    ]
    (row,) = csv.DictReader(io.StringIO(invoke("export", "1", "--estimates").stdout))
    assert [float(row["low"]), float(row["high"])] == found["estimates"][0]["interval"]
    invoke("export", "1", "--estimates", "-o", "runs.json")
    assert strict_json(Path("runs.json").read_text()) == found["estimates"]


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (("export", "-o", "t.XLSX"), "t.XLSX holds CSV, so it will not open as XLSX"),
        (("export", "--json", "-o", "t.csv"), "t.csv holds JSON"),
        (("report", "-o", "r.pdf"), "r.pdf holds HTML"),
        (("export", "-o", "t.CSV"), None),
        (("export", "-o", "t.txt"), None),
    ],
)
def test_a_file_named_for_another_format_is_written_with_a_warning(db, words, warning):
    ran = invoke(*words, "1")
    assert ran.exit_code == 0
    assert Path(words[-1]).stat().st_size
    assert warning in ran.stderr if warning else not ran.stderr


def test_a_name_stays_text(db):
    name = '=SUM(1,"2") [bold]x[/]'
    with open_database(db, create=True) as database:
        stored_samples.fill(database, name=name)
    assert name in invoke("studies").stdout
    assert name in invoke("show", name).stdout
    rows = list(csv.DictReader(io.StringIO(invoke("export", name).stdout)))
    assert [row["study"] for row in rows] == [f"'{name}"] * 2


def test_delete_asks_and_removes_only_what_is_named(db):
    for answer in ("n\n", "\n", ""):
        assert CliRunner().invoke(cli, ["delete", NAME], input=answer).exit_code == 2
    assert len(autores.studies()) == 2
    CliRunner().invoke(cli, ["delete", NAME, "--set", "capital=3"], input="y\n")
    assert [line["parameters"]["capital"] for line in autores.studies()] == [2]
    assert invoke("delete", RUIN, "--yes").exit_code == 0
    assert autores.studies() == []

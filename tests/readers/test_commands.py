"""A model file in place of a study file."""

import json
import shutil

import pytest
from click.testing import CliRunner
from harness import STUDIES

import autores
from autores._cli import cli
from autores._measures.bounds import Bound

LOST = 'P=? [F<=100 "lost"]'
QUICK = "--method", "crude", "--workers", "1", "--seed", "1", "--budget", "3e6steps"
MODEL = "disk-array.prism", "--set", "failure=2e-3"


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    shutil.copytree(STUDIES / "models", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    result = CliRunner().invoke(cli, arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_bounded_property_is_estimated_stored_and_reproduced():
    given = *MODEL, "--set", "disks=12", "--property", LOST.replace("=?", "<0.01")
    truth = json.loads(run("exact", *given, "--json"))
    result = json.loads(run("estimate", *given, *QUICK, "--precision", "5%", "--json"))
    assert abs(result["estimate"] - truth["value"]) < 4.5 * result["std_error"]
    assert result["bound"] == truth["bound"] == {"relation": "<", "level": 0.01, "holds": False}
    assert "< 0.01 does not hold" in run("reproduce", *given, "--workers", "1")
    assert "not stored as it now stands" not in run("show", *given)


def test_a_sweep_supplies_the_constant_that_the_file_leaves_open():
    arguments = "--over", "disks=10,12", "--property", LOST, "--precision", "10%", "--json"
    points = json.loads(run("sweep", *MODEL, *arguments, *QUICK))["points"]
    assert [point["status"] for point in points] == ["ok", "ok"]


def test_a_property_that_fails_at_the_start_is_certainly_zero():
    given = "--set", "disks=4", "--property", 'P=? [failed>0 U "lost"]', "--json"
    result = json.loads(run("estimate", *MODEL, *given, *QUICK))
    assert (result["estimate"], result["status"]) == (0, "ok")


def test_a_file_of_properties(tmp_path):
    (tmp_path / "some.props").write_text(f'"soon": {LOST}\n"ever": P=? [F "lost"]')
    given = "--set", "disks=4", "--properties", "some.props", "--property", "ever", "--json"
    assert json.loads(run("exact", *MODEL, *given))["value"] == pytest.approx(1)


def test_a_fault_names_the_file_once():
    with pytest.raises(autores.InputError, match=r"^disk-array.prism: line 4: .* --set disks="):
        autores.load("disk-array.prism", property=LOST)


@pytest.mark.parametrize(
    ("interval", "holds"), [((1, 2), True), ((2, 4), None), ((3, 4), False), (None, None)]
)
def test_a_bound_is_judged_by_the_whole_interval(interval, holds):
    assert Bound("<", 3).judged(interval)["holds"] is holds

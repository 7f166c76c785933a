"""`new` and `methods`."""

from pathlib import Path

import pytest
from processes import STUDIES, invoke, strict_json

import autores


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_example_is_listed_and_its_copy_is_the_same_study():
    listing = invoke("new").stdout
    for example in STUDIES.glob("*.toml"):
        summary = example.read_text("utf-8").splitlines()[0].removeprefix("# ")
        assert summary in listing
        assert summary.endswith("."), f"{example.name}: the first line is all that is listed"
        assert invoke("new", example.stem, f"mine/{example.name}").exit_code == 0
        assert Path("mine", example.name).read_bytes() == example.read_bytes()
    assert autores.load("mine/ruin-claims.toml") == autores.load(STUDIES / "ruin-claims.toml")


@pytest.mark.parametrize("mine", ["ruin-claims.toml", "data/claims.csv"])
def test_nothing_is_overwritten_or_half_written(mine):
    Path("data").mkdir()
    Path(mine).write_text("mine")
    ran = invoke("new", "ruin-claims")
    assert ran.exit_code == 2
    assert "exists already" in ran.stderr
    assert [file.read_text() for file in Path().rglob("*.*")] == ["mine"]


def test_two_copies_share_a_data_file():
    assert [invoke("new", "ruin-claims", file).exit_code for file in ("a.toml", "b.toml")] == [0, 0]


def test_a_misspelt_example_gets_the_nearest():
    assert "Did you mean 'ruin-gamma'" in invoke("new", "ruin-gama").stderr


def test_methods_agrees_with_what_tune_accepts():
    walk = STUDIES / "walk.toml"
    entries = {one["method"]: one for one in strict_json(invoke("methods", walk, "--json").stdout)}
    assert entries["branching"]["applies"]
    assert "lambda" in entries["branching"]["options"]
    reason = entries["subset"]["reason"]
    assert reason in invoke("tune", walk, "--method", "subset").stderr
    able, unable = invoke("methods", walk).stdout.split("These do not:")
    assert "lambda" in able
    assert reason in unable
    assert not list(Path().iterdir())

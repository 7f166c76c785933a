"""The examples of the README and of the pages on study files and commands."""

import re
import runpy
import shlex

import pytest
from harness import STUDIES, written
from processes import invoke


def blocks(page, language):
    text = (STUDIES.parent / page).read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/study-files.md"])
def test_the_study_files_load(page):
    assert {bool(written(text).parameters) for text in blocks(page, "toml")} == {True}


@pytest.mark.parametrize("page", ["README.md", "docs/commands.md"])
def test_the_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(page, "sh")).splitlines()
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("autores")
    ]
    assert len(commands) > 3
    for words in commands:
        if words[0] in ("tune", "estimate"):
            words += ["--seed", "1", "--workers", "1", "--budget", "5e7steps"]
        ran = invoke(*words)
        assert ran.exit_code == 0, (words, ran.stderr)


def test_every_link_leads_to_a_page():
    root = STUDIES.parent
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.slow
def test_the_python_of_the_readme_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    [source] = blocks("README.md", "python")
    (script := tmp_path / "example.py").write_text(source.replace("0.05))", "0.05, seed=1))"))
    runpy.run_path(str(script))
    assert "e-9" in capsys.readouterr().out

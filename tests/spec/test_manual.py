"""The examples of the README and of the pages on study files and commands."""

import re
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

"""The examples in the pages on inspecting and on design questions, run in order."""

import re
import shlex

import pytest
from processes import STUDIES, invoke

from autores._design import points
from autores._engine.budget import Budget

# A race of all methods would take most of the time, in compiling.
QUICKLY = ["--method", "tilting", "--budget", "1e7steps"]


@pytest.mark.slow
@pytest.mark.parametrize("page", ["inspecting.md", "design-questions.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(points, "tuning_budget", lambda _: Budget(5e6, in_steps=True))
    text = (STUDIES.parent / "docs" / page).read_text("utf-8")
    blocks = re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL)
    assert len(blocks) > 3
    for language, code in blocks:
        if language == "python":
            exec(code, {})
            continue
        for program, *words in map(shlex.split, code.splitlines()):
            assert program == "autores"
            words += QUICKLY if words[0] in ("sweep", "solve") else []
            if words[0] in ("tune", "estimate", "sweep", "solve"):
                words += ["--seed", "1", "--workers", "1"]
            ran = invoke(*words)
            assert ran.exit_code == 0, (words, ran.stderr)

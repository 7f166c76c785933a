import math
import re
import shutil
from pathlib import Path

import pytest
from scipy import stats

import autores

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_examples_run_and_are_right(tmp_path, monkeypatch, capsys, agrees):
    shutil.copytree(ROOT / "studies", tmp_path / "studies")
    monkeypatch.chdir(tmp_path)
    text, names = (ROOT / "docs" / "python.md").read_text("utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)  # as in a notebook, these functions have no source file

    assert "plain Python" not in capsys.readouterr().err
    agrees(names["result"], stats.norm.sf(5), 0.02)
    agrees(names["waiting"], 0.5 * math.exp(-10), 0.05)
    agrees(names["swept"], 0.5 * math.exp(-4), 0.1)
    agrees(names["tilted"], 0.5 * math.exp(-20), 0.03)
    agrees(names["failure"], stats.norm.sf(7 / math.sqrt(2.4)), 0.02)
    assert names["ruin"]._reload({"capital": 3}).parameters == {"capital": 3}
    assert all(f"`{name}" in text or f".{name}" in text for name in autores.__all__)

import pytest
from processes import STUDIES, invoke, strict_json

from autores._exact import measures


def test_it_prints_the_value_and_the_states():
    words = ("exact", STUDIES / "jackson.toml", "--set", "k=25")
    keys = strict_json(invoke(*words, "--json").stdout)
    assert keys["value"] == pytest.approx(6.9822927e-07, rel=1e-7)
    assert (keys["states"], keys["parameters"]) == (25 * 26 // 2, {"k": 25})
    assert "6.98229" in invoke(*words).stdout


@pytest.mark.parametrize(
    ("name", "cause"),
    [("tandem5", "over 200,000 states"), ("mm1", "over 500 steps"), ("walk", "only ctmc")],
)
def test_what_it_cannot_solve_is_sent_to_estimate(name, cause, monkeypatch):
    monkeypatch.setattr(measures, "MOST_DEPTH", 500)
    result = invoke("exact", STUDIES / f"{name}.toml")
    assert result.exit_code == 2
    assert all(words in result.stderr for words in (f"{name}.toml", cause, "'estimate'"))

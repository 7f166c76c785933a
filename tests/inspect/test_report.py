"""The HTML report, and the paths that it draws."""

import os
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from processes import STUDIES, invoke

import autores
from autores._guides import guide_named
from autores._inspection.event_paths import event_paths
from autores._report import terminal
from autores_storage import open_database

RUIN = STUDIES / "ruin-exponential.toml"
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# Run in a page of its own, since the report allows no script.
MEASURE = """<iframe src="r.html" width="1000" height="800" onload="
  const page = this.contentDocument, root = page.documentElement;
  const sizes = [...page.querySelectorAll('figure')].map(figure => {
    const box = figure.querySelector('svg').getBoundingClientRect();
    return `${figure.id}:${Math.round(box.width)}x${Math.round(box.height)}`;
  });
  document.body.textContent = [
    page.getElementById('headline').innerText, ...sizes,
    `overflow:${root.scrollWidth - root.clientWidth}`,
    `requests:${this.contentWindow.performance.getEntriesByType('resource').length}`,
  ].join(' ');
"></iframe>"""


def page(*words):
    ran = invoke("report", *words, "-o", "r.html")
    assert ran.exit_code == 0, ran.stderr
    return Path("r.html").read_text("utf-8")


def pictures(html):
    return set(re.findall(r'id="(\w+)-picture"', html))


@pytest.fixture
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    assert not os.environ.get("CI"), "CI needs Chromium on the PATH"
    pytest.skip("Chromium is not on the PATH")


def test_a_browser_shows_the_result_and_every_picture(db, chromium, tmp_path):
    before = db.read_bytes()
    assert "short splitting run" in page(RUIN, "--set", "capital=2")
    assert db.read_bytes() == before
    Path("frame.html").write_text(MEASURE)
    flags = [*QUIET.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if getattr(os, "geteuid", lambda: 1)() == 0 else []
    flags += ["--allow-file-access-from-files", "--dump-dom", (tmp_path / "frame.html").as_uri()]
    seen = subprocess.run(
        [chromium, *flags], capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    (run,) = autores.show("2")["estimates"]
    assert terminal.headline(run["estimate"], run["interval"]) in seen
    sizes = {name: size for name, *size in re.findall(r"(\w+)-picture:(\d+)x(\d+)", seen)}
    assert {"tail", "paths"} <= set(sizes)
    assert "methods" not in sizes  # only one raced
    assert all(int(width) > 300 and int(height) > 200 for width, height in sizes.values())
    assert "overflow:0 requests:0" in seen


def test_by_name_it_uses_only_what_is_stored(db):
    html = page("1")
    assert pictures(html) - {"convergence"} == {"tail", "methods", "search"}
    assert "from the same run" in html
    assert "exponential(rate=mu)" in html
    assert autores.show("1")["estimates"][0]["command"] in html
    assert not re.search(r'<script|src=|href="[^#]|url\([^#]|@import', html)


def test_it_opens_with_the_question_and_ends_with_the_tuning(db):
    html = page("2")
    assert "What is the probability that <code>surplus &lt; 0</code> comes to hold at any" in html
    assert "The probability that an insurer is ever ruined" in html
    assert "leaves out any error in the model" in html
    (check, *_) = autores.show("2")["estimates"][0]["confirmed_by"]
    assert f"Confirmed by {check['method']}: {terminal.check_value(check)}" in html
    order = [html.index(f'id="{name}"') for name in ("question", "result", "evidence", "methods")]
    assert order == sorted(order)


@pytest.mark.slow
def test_after_solve_it_reports_the_solution(db):
    shared = {"method": "tilting", "budget": "1e7steps", "precision": 0.05, "workers": 1}
    found = autores.solve(RUIN, "capital", 1e-3, (2, 4), seed=1, **shared)
    html = page(RUIN)
    assert "For which values of <code>capital</code> is this at most 0.001: the" in html
    assert f"capital = {found.solution:.1f}"[:-2] in found.report("own.html").read_text("utf-8")
    assert pictures(html) == {"points"}
    assert "What is the probability" in page(RUIN, "--id", found.points[-1]["id"])


def test_a_comparison_has_a_report(db):
    words = ["--versus", "service_mean=6", "--budget", "1e5steps", "--seed", 1, "--workers", 1]
    assert (
        invoke("compare", STUDIES / "mean-wait.toml", *words, "--report", "c.html").exit_code == 0
    )
    assert "The second is larger" in Path("c.html").read_text("utf-8")


def test_a_changed_model_is_not_simulated(db):
    Path(RUIN.name).write_text(RUIN.read_text().replace("rate=2", "rate=1"))
    html = page(RUIN.name)
    assert "has changed" in html
    assert "paths" not in pictures(html)


def test_text_stays_text_and_a_flag_is_shown(db):
    text = "<b>$x^$ & {{ 7*7 }}</b>"
    with open_database(db, create=True) as database:
        study, run = database.studies()[0], database.estimate(1)
        definition = {**study.definition, "measure": {"kind": "reach", "score": text}}
        study_id = database.add_study(replace(study, name=text, definition=definition))
        result = run.result | {"status": "unreliable", "warnings": [text]}
        database.add_estimate(replace(run, study_id=study_id, status="unreliable", result=result))
    file = autores.report(text)
    assert file == Path("b-x-7-7-b.html")
    html = file.read_text("utf-8")
    assert "<b>" not in html
    assert html.count("&lt;b&gt;$x^$ &amp; {{ 7*7 }}&lt;/b&gt;") == 5  # one is an axis's label
    assert 'class="flagged"' in html


def test_it_carries_the_warnings_of_the_tuning_that_it_rests_on(db):
    with closing(sqlite3.connect(db)) as connection, connection:
        connection.execute(
            "UPDATE autores_tunings "
            "SET summary = json_set(summary, '$.warnings', json_array('Doubt ' || id))"
        )
    assert re.findall(r'class="warning">(.*?)<', page("1")) == ["Tuning 1: Doubt 1"]


def test_a_static_model_gets_design_points_in_place_of_paths(db):
    study = STUDIES / "four-branch.toml"
    result = autores.estimate(study, method="cross-entropy", budget="1e5steps", seed=1, workers=1)
    assert "\nDesign point " in str(result)
    assert "\nImportance " in str(result)
    html = page(study)
    assert html.count("Design point") == 1
    assert "importance" in pictures(html)
    assert 'id="paths"' not in html


def test_paths_are_unbroken_and_climb_as_theory_says():
    study = autores.load(STUDIES / "walk.toml", p=0.15, level=20)
    paths = event_paths(study._measure.typical_task(), guide_named("score"), seed=1)
    assert len(paths) == 4
    for path in paths:
        heights = path.states[:, 0]
        assert (heights[0], heights[-1], heights[:-1].max()) == (0, 20, 19)
    moves = np.concatenate([np.diff(path.states[:, 0]) for path in paths])
    assert set(moves) <= {-1, 1}
    # Given that it gets there, the walk has p and 1 − p exchanged.
    assert np.mean(moves == 1) == pytest.approx(0.85, abs=4 * np.sqrt(0.85 * 0.15 / len(moves)))

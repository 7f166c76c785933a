"""The HTML report: one file, with its pictures inline, that asks nothing of a network."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import resources
from statistics import NormalDist
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from autores._report import charts, explain, numbers, terminal
from autores._report.terminal import Keys

_MOST_MARKS = 1500  # in a picture, to keep the file small
_MEASURES = {  # of a target, and of a reward
    "reach": ("Probability of reaching the target",) * 2,
    "steady": ("Long-run share of time in the target", "Long-run mean of the reward"),
    "interval": ("Expected share of time in the target", "Expected average of the reward"),
    "final": ("Probability of the target", "Mean of the reward"),
    "mttf": ("Mean time until the target",) * 2,
    "mtbf": ("Mean time between entrances into the target",) * 2,
}
_DIAGNOSTICS = {
    "hits": ("Hits", numbers.count, "samples that met the event"),
    "effective_hits": (
        "Effective hits",
        lambda value: numbers.count(round(value)),
        "equally weighted hits that would be as precise",
    ),
    "largest_share": ("Largest sample", numbers.percent, "its share of the estimate"),
    "tail_index": (
        "Tail index",
        lambda value: numbers.number(value, 2),
        "of the largest samples; above 0.5 their variance may be infinite",
    ),
}


@dataclass(frozen=True)
class Illustrations:
    """What was simulated for the report. Levels are in the target's own terms."""

    paths: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    clock: str = ""
    sign: int | None = None  # −1 if the target lies downwards
    goal: float | None = None
    curve: Sequence[Keys] = ()
    note: str = "A short search for them found none."  # why there are no paths


def render(study: Keys, result: Keys, extras: Illustrations) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = resources.files("autores._report").joinpath("report.html.j2").read_text("utf-8")
    definition, standings = study["definition"], explain.standings(study)
    trials = explain.thinned(explain.explained_trials(study), _MOST_MARKS)
    colours = charts.method_colours([entry["method"] for entry in [*standings, *trials]])
    measured = [entry for entry in standings if entry["efficiency"]]
    curve, curve_source = tail_curve(study, result, extras)
    courses = [_thinned(*course) for course in extras.paths]
    pictures = {
        "convergence": result.get("history") and charts.convergence(result["history"]),
        "tail": curve,
        "methods": measured and charts.efficiencies(measured, colours),
        "search": trials and measured and charts.search_history(trials, colours),
        "paths": courses
        and charts.paths(courses, extras.clock, _score(study, extras), extras.goal),
        "importance": result.get("importance") and charts.importance(result["importance"]),
    }
    return environment.from_string(source).render(
        name=study["study"],
        parameters=numbers.settings(study["parameters"]),
        question=_question(definition.get("measure", {})),
        headline=terminal.headline(result["estimate"], result["interval"]),
        result=result,
        warnings=[*result["warnings"], *explain.tuning_warnings(study, result["warnings"])],
        date=explain.date(result["created"]),
        interval=numbers.interval_name(result["confidence"]),
        facts=terminal.result_rows(result, with_findings=False)[2:-1],  # the rest is in the heading
        diagnostics=list(_diagnostics(result)),
        sections={name: list(_fields(table)) for name, table in definition.items() if table},
        pictures={name: _inline(figure) for name, figure in pictures.items()},
        curve_source=curve_source,
        ranking=explain.ranking(study).rows,
        colours=colours,
        pilots=list(explain.pilot_tables(study)),
        design_points=_design_points(result),
        paths_note=extras.note.replace("`", ""),
        is_static=definition.get("model", {}).get("kind") == "static",
    )


def tail_curve(study: Keys, result: Keys, extras: Illustrations) -> tuple[Figure | None, str]:
    """The picture, and where its figures come from."""
    label, curve, source = _score(study, extras), result.get("curve"), "run"
    if not curve:
        curve, source = extras.curve, "splitting"
    if not curve:
        curve, source = _surveyed(study["stages"], extras.sign or 1), "survey"
        if extras.sign is None:
            label = "Score (higher is closer to the target)"
    if len(curve) < 2:
        return None, ""
    z = NormalDist().inv_cdf((1 + result["confidence"]) / 2)
    kind = study["definition"].get("measure", {}).get("kind")
    comparable = kind == "reach" or (kind == "steady" and source != "survey")
    if comparable and source != "run" and curve[-1]["estimate"] < (result["estimate"] or 0) / 3:
        return None, ""  # a tail cannot lie below its end, so the score has led this pilot astray
    known = comparable and extras.goal is not None and result["estimate"]
    mark: Any = (extras.goal, result["estimate"]) if known else None
    return charts.tail_curve(curve, label, z, mark), source


def _question(measure: Keys) -> str:
    return _MEASURES.get(measure.get("kind", ""), ("Estimate",) * 2)[bool(measure.get("reward"))]


def _surveyed(stages: Sequence[Keys], sign: int) -> list[Keys]:
    """The first pilot that climbed the score, up to where it ended or began again."""
    points: list[Keys] = []
    for stage in stages:
        chance = (
            stage.get("estimate") if stage.get("guide") == "score" else stage.get("probability")
        )
        if chance and stage.get("level") is not None:
            if points and chance > points[-1]["estimate"]:
                break
            points.append({"level": sign * stage["level"], "estimate": chance})
    return points


def _score(study: Keys, extras: Illustrations) -> str:
    """What the levels measure, in the study's own words where those are simple."""
    measure = study["definition"].get("measure", {})
    if (kind := study["definition"].get("model", {}).get("kind")) == "python":
        return "Score"
    target = str(measure.get("target", "surplus < 0" if kind == "ruin" else ""))
    sides = re.split(r"[<>]=?", target)
    # Only where a constant is on the right is the score simply what is on the left.
    simple = (
        len(sides) == 2
        and not re.search(r"\b(and|or|not|if)\b", target)
        and set(re.findall(r"\b[^\W\d]\w*", sides[1])) <= set(study["parameters"])
    )
    return str(measure.get("score") or (sides[0].strip() if simple else "Score"))


def _diagnostics(result: Keys) -> Iterator[tuple[str, str, str]]:
    if result["relative_error"] is not None:
        yield "Standard error", numbers.percent(result["relative_error"]), "of the estimate"
    for key, value in result.get("diagnostics", {}).items():
        if key in _DIAGNOSTICS and value is not None:
            label, shown, meaning = _DIAGNOSTICS[key]
            yield label, shown(value), meaning


def _design_points(result: Keys) -> list[tuple[str, str, str]]:
    return [
        (
            numbers.percent(point["share"]),
            numbers.number(point["distance"], 3),
            numbers.rounded(point["inputs"]),
        )
        for point in result.get("design_points", [])
    ]


def _fields(table: Any) -> Iterator[tuple[str, list[str]]]:
    """Each field of a study's section, with a line for each of its entries."""
    for name, value in table.items() if isinstance(table, dict) else [("", table)]:
        if isinstance(value, dict):
            yield name, [f"{key} = {_written(item)}" for key, item in value.items()]
        elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
            yield name, [_written(item) for item in value]
        else:
            yield name, [_written(value)]


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {_written(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _thinned(times: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = explain.thinned(range(len(times)), _MOST_MARKS)
    return times[kept], scores[kept]


def _inline(figure: Any) -> Markup | None:
    """Matplotlib escapes the text in a picture."""
    return Markup(charts.svg(figure)) if isinstance(figure, Figure) else None

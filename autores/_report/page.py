"""The report of one estimate: the question, the answer, its causes and evidence, the tuning."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from autores._report import charts, explain, layout, numbers, question, terminal
from autores._report.terminal import Keys

_MOST_MARKS = 1500  # in a picture, to keep the file small
_FEWEST_POINTS = 3  # of a course that is worth drawing
_CHECKS = {
    "exact": "The chain's equations, solved numerically",
    "panjer": "Bounds from Panjer's recursion",
    "hazard-twisting": "A simulation that draws large jumps more often",
    "crude": "Plain simulation",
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
    definition, standings = study["definition"], explain.standings(study)
    trials = explain.thinned(explain.explained_trials(study), _MOST_MARKS)
    colours = charts.method_colours([entry["method"] for entry in [*standings, *trials]])
    measured = [entry for entry in standings if entry["efficiency"]]
    curve, curve_source = tail_curve(study, result, extras)
    courses = [_thinned(*course) for course in extras.paths]
    pictures = {
        "convergence": len(result.get("history", ())) >= _FEWEST_POINTS
        and charts.convergence(result["history"]),
        "tail": curve,
        "methods": len(measured) > 1 and charts.efficiencies(measured, colours),
        "search": len(trials) > _FEWEST_POINTS
        and measured
        and charts.search_history(trials, colours),
        "paths": courses
        and charts.paths(courses, extras.clock, _score(study, extras), extras.goal),
        "importance": len(result.get("importance") or ()) > 1
        and charts.importance(result["importance"]),
    }
    interval = numbers.interval_name(result["confidence"])
    in_heading = ("Study", "Estimate", "Confirmed by", "Status")
    rows = terminal.result_rows(result, with_findings=False)
    return layout.filled(
        "report.html.j2",
        pictures,
        name=study["study"],
        subtitle=f"Estimate {result['id']} of {explain.date(result['created'])} UTC",
        question=Markup("What is {}?").format(question.asked(definition, study["parameters"])),
        descriptions=[study["description"]] if study.get("description") else [],
        terms=[*question.terms(study), ("Left out", question.LEFT_OUT)],
        status=result["status"],
        caption=_caption(result),
        headline=terminal.headline(result["estimate"], result["interval"]),
        confirmation=f"Confirmed by {terminal.confirmation(result)}.",
        warnings=[*result["warnings"], *explain.tuning_warnings(study, result["warnings"])],
        models=[("The study in full", layout.sections(definition))],
        versions=result["versions"],
        result=result,
        interval=interval,
        causes=_shares(result.get("causes", ()), "cause"),
        parts=_shares(result.get("involvement", ()), "part"),
        checks=[_check(one) for one in result.get("confirmed_by", ())],
        facts=[row for row in rows if row[0] not in in_heading],
        diagnostics=list(_diagnostics(result)),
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
    if "tail" in question.measure_of(study["definition"]):
        return _searched(study, result), "search"
    if result.get("involvement"):  # the levels of a score made from gates mean nothing to a reader
        return None, ""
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


def _caption(result: Keys) -> str:
    if not result["interval"]:
        return "The answer"
    name, span = numbers.interval_name(result["confidence"]), numbers.span(*result["interval"])
    bound = "".join(f" The bound {text}." for _, text in terminal.bound_rows(result))
    return f"The answer, whose {name} is {span}.{bound}"


def _shares(entries: Sequence[Keys], key: str) -> list[tuple[str, str, float]]:
    return [(entry[key], terminal.share_of(entry), entry["share"]) for entry in entries]


def _check(check: Keys) -> tuple[str, str, str]:
    how = _CHECKS.get(check["method"], "Another simulation, which finds its own way to the target")
    return check["method"], terminal.check_value(check), how


def _searched(study: Keys, result: Keys) -> Figure | None:
    """The levels that the search for a quantile tried."""
    stages = [one for one in study["stages"] if one["method"] == "quantile" and one["chance"]]
    curve = [
        {"level": one["at"], "estimate": one["chance"], "relative_error": one["relative_error"]}
        for one in sorted(stages, key=lambda one: one["at"])
    ]
    if len(curve) < _FEWEST_POINTS:
        return None
    z = NormalDist().inv_cdf((1 + result["confidence"]) / 2)
    return charts.tail_curve(curve, _score(study, Illustrations()), z, None)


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
    measure = question.measure_of(study["definition"])
    if study["definition"].get("model", {}).get("kind") == "python":
        return "Score"
    if "of" in measure:
        return measure["of"]
    target = measure.get("target", "")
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


def _thinned(times: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    kept = explain.thinned(range(len(times)), _MOST_MARKS)
    return times[kept], scores[kept]

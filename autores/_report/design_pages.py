"""The reports of `sweep`, `solve` and `compare`, from the keys of their JSON."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from markupsafe import Markup

from autores._report import charts, design, layout, numbers, question, terminal
from autores._report.numbers import setting
from autores._report.terminal import Keys

_ONE_RUN = "The command autores report --id N gives the whole evidence for the estimate numbered N."


def render(command: str, keys: Keys, studies: Sequence[Keys], versions: Keys) -> str:
    """`studies` say what was asked of: one, or for a comparison two."""
    values = _PAGES[command](keys, studies)
    varied = keys.get("parameter")
    fixed = {name: value for name, value in studies[0]["parameters"].items() if name != varied}
    common = {
        "name": keys["study"],
        "subtitle": f"autores {command}, with seed {keys['seed']}",
        "descriptions": list(
            dict.fromkeys(one["description"] for one in studies if one["description"])
        ),
        "terms": [
            *question.terms({**studies[0], "parameters": fixed}),
            ("Left out", question.LEFT_OUT),
        ],
        "status": keys["status"],
        "warnings": list(dict.fromkeys(filter(None, [*keys["warnings"], keys["reason"]]))),
        "models": [("The study in full", layout.sections(_with_varied(studies[0], varied)))],
        "versions": versions,
        "runs_note": _ONE_RUN,
    }
    return layout.filled("design.html.j2", **common | values)


def _with_varied(study: Keys, name: str | None) -> Keys:
    parameters = study["definition"].get("parameters", {})
    varied = {key: "(varied)" if key == name else value for key, value in parameters.items()}
    return {**study["definition"], "parameters": varied}


def _of_points(keys: Keys, required: float | None = None) -> dict[str, Any]:
    points = keys["points"]
    rows = [(keys["parameter"], "Estimate", "Method", "Confirmed by", "Status", "Number")]
    rows += [
        (
            setting(point["at"]),
            design.point_estimate(point),
            point["method"] or numbers.MISSING,
            point["evidence"] or numbers.MISSING,
            point["status"],
            setting(point["id"]),
        )
        for point in points
    ]
    sound = sum(point["status"] == "ok" for point in points)
    drawn = {point["at"] for point in points if point["estimate"] is not None}
    interval = numbers.interval_name(keys["confidence"])
    return {
        "pictures": {"points": len(drawn) > 1 and charts.sweep(keys, required)},
        "picture_caption": f"Each estimate, with its {interval}."
        + (" The dashed line is the requirement." if required else ""),
        "runs": rows,
        "confirmation": f"Estimates that passed their checks: {sound} of {len(points)}.",
    }


def _sweep(keys: Keys, studies: Sequence[Keys]) -> dict[str, Any]:
    known = sorted((p for p in keys["points"] if p["estimate"] is not None), key=lambda p: p["at"])
    ends = known[:1] + known[1:][-1:]
    places = " and at ".join(f"{keys['parameter']} = {setting(point['at'])}" for point in ends)
    asked = question.asked(studies[0]["definition"])
    return _of_points(keys) | {
        "question": Markup("For each value of <code>{}</code>, what is {}?").format(
            keys["parameter"], asked
        ),
        "caption": f"The answer at {places}" if ends else "The answer",
        "headline": " to ".join(map(design.point_estimate, ends)) or "no estimate",
        "facts": [],
    }


def _solution(keys: Keys, studies: Sequence[Keys]) -> dict[str, Any]:
    rows = dict(design.solution_rows(keys))
    name = numbers.interval_name(keys["confidence"])
    asked = Markup("For which values of <code>{}</code> is this {}: {}?").format(
        keys["parameter"], rows["Requirement"], question.asked(studies[0]["definition"])
    )
    return _of_points(keys, keys["value"]) | {
        "question": asked,
        "caption": f"The answer, whose {name} is {rows[name]}",
        "headline": rows["Met by"],
        "facts": [(label, rows[label]) for label in ("Assumed", "Work")],
    }


def _comparison(keys: Keys, studies: Sequence[Keys]) -> dict[str, Any]:
    first, second = (question.asked(study["definition"]) for study in studies)
    labels = [side["study"] for side in keys["sides"]]
    if first == second:
        asked = Markup("From {} to {}, what is the change in {}?").format(*labels, first)
    else:
        asked = Markup("By how much does {} in {} exceed {} in {}?").format(
            second, labels[1], first, labels[0]
        )
    rows = [("", "Study", "Estimate", "Confirmed by", "Number")]
    for place, side in zip(("First", "Second"), keys["sides"], strict=True):
        value = (
            terminal.check_value(side) if side["std_error"] else numbers.number(side["estimate"])
        )
        rows.append(
            (
                place,
                side["study"],
                value,
                side.get("evidence") or numbers.MISSING,
                setting(side.get("id")),
            )
        )
    is_paired = keys["common_random_numbers"]
    how = (
        "plain simulation of both, on the same random numbers"
        if is_paired
        else "two independent estimates"
    )
    low, high = keys["interval"] or (0, 0)
    side = "larger" if low > 0 else "smaller" if high < 0 else "not clearly larger or smaller"
    shown = [
        row
        for row in terminal.result_rows(keys, False)
        if row[0] not in ("Study", "Estimate", "Status")
    ]
    shared = {
        k: v for k, v in studies[0]["parameters"].items() if studies[1]["parameters"].get(k) == v
    }
    terms = [*question.terms({**studies[0], "parameters": shared})]
    terms += [
        row for row in question.terms({**studies[1], "parameters": shared}) if row not in terms
    ]
    return {
        "pictures": {"points": None},
        "question": asked,
        "terms": [*terms, ("Left out", question.LEFT_OUT)],
        "caption": "The second less the first",
        "headline": terminal.headline(keys["estimate"], keys["interval"]),
        "confirmation": f"The second is {side}. From {how}.",
        "facts": shown,
        "runs": rows,
        "runs_note": "Each ± is two standard errors." if is_paired else _ONE_RUN,
        "models": [
            (label, layout.sections(study["definition"]))
            for label, study in zip(labels, studies, strict=True)
        ],
    }


_PAGES: dict[str, Callable[[Keys, Sequence[Keys]], dict[str, Any]]] = {
    "sweep": _sweep,
    "solve": _solution,
    "compare": _comparison,
}

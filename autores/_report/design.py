"""Summaries of a sweep and of a solution, from the keys of their JSON."""

from __future__ import annotations

from autores._errors import shortened
from autores._report import numbers, terminal
from autores._report.numbers import setting
from autores._report.terminal import Keys


def point_estimate(point: Keys) -> str:
    interval = None if point["low"] is None else (point["low"], point["high"])
    return terminal.headline(point["estimate"], interval)


def sweep_table(sweep: Keys) -> str:
    header = ("Estimate", numbers.interval_name(sweep["confidence"]), "Method", "CPU", "Status")
    rows = [(shortened(sweep["parameter"]), *header)]
    rows += [
        (
            setting(point["at"]),
            point_estimate(point),
            numbers.span(point["low"], point["high"]),
            point["method"] or numbers.MISSING,
            numbers.duration(point["cpu_seconds"]),
            point["status"] if point["status"] == "ok" else f"{point['status']} (!)",
        )
        for point in sweep["points"]
    ]
    return terminal.table(rows)


def solution_table(keys: Keys) -> str:
    return terminal.table(solution_rows(keys))


def solution_rows(keys: Keys) -> terminal.Rows:
    name, (low, high) = shortened(keys["parameter"]), keys["interval"]
    if keys["whole"]:
        found = setting(keys["solution"])
        interval = f"only {found}" if low == high else f"{setting(low)} to {setting(high)}"
    else:
        found = numbers.measured(keys["solution"], (high - low) / 2)
        interval = numbers.span(low, high)
    rows = [
        ("Study", shortened(keys["study"])),
        ("Requirement", f"{keys['requirement']} {setting(keys['value'])}"),
        ("Met by", f"{name} = {found} and {keys['meets']}"),
        (numbers.interval_name(keys["confidence"]), interval),
    ]
    if keys["whole"]:
        latest = {point["at"]: point for point in keys["points"]}
        rows += [
            (f"At {name} = {setting(at)}", point_estimate(latest[at]))
            for at in sorted(latest)
            if low - 1 <= at <= high + 1 and abs(at - keys["solution"]) <= 1
        ]
    seconds = numbers.duration(sum(point["cpu_seconds"] or 0 for point in keys["points"]))
    rows += [
        ("Assumed", keys["assumption"]),
        ("Work", f"{len(keys['points'])} estimates, {seconds} of CPU without their tuning"),
        ("Seed", str(keys["seed"])),
        ("Status", keys["status"]),
    ]
    return rows

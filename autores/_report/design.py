"""Summaries of a sweep and of a solution, from the keys of their JSON."""

from __future__ import annotations

from autores._errors import shortened
from autores._report import numbers, terminal
from autores._report.terminal import Keys


def setting(value: float) -> str:
    """A parameter's value, with all the digits that a user is likely to have typed."""
    return numbers.number(value, 15 if isinstance(value, int) else 8)


def parameters(values: Keys) -> str:
    return ", ".join(f"{name}={setting(value)}" for name, value in values.items())


def point_estimate(point: Keys) -> str:
    interval = None if point["low"] is None else (point["low"], point["high"])
    return terminal.headline(point["estimate"], interval)


def sweep_table(sweep: Keys) -> str:
    header = ("Estimate", _interval_label(sweep), "Method", "CPU", "Status")
    rows = [(shortened(sweep["parameter"]), *header)]
    rows += [
        (
            setting(point["at"]),
            point_estimate(point),
            _range(point["low"], point["high"]),
            point["method"] or numbers.MISSING,
            numbers.duration(point["cpu_seconds"]),
            point["status"] if point["status"] == "ok" else f"{point['status']} (!)",
        )
        for point in sweep["points"]
    ]
    return terminal.table(rows)


def solution_table(keys: Keys) -> str:
    name, (low, high) = shortened(keys["parameter"]), keys["interval"]
    if keys["whole"]:
        found = setting(keys["solution"])
        interval = f"only {found}" if low == high else f"{setting(low)} to {setting(high)}"
    else:
        found, interval = numbers.measured(keys["solution"], (high - low) / 2), _range(low, high)
    rows = [
        ("Study", shortened(keys["study"])),
        ("Requirement", f"{keys['requirement']} {numbers.number(keys['value'], 8)}"),
        ("Met by", f"{name} = {found} and {keys['meets']}"),
        (_interval_label(keys), interval),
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
    return terminal.table(rows)


def _interval_label(keys: Keys) -> str:
    return f"{100 * keys['confidence']:g}% interval"


def _range(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return numbers.MISSING
    return " to ".join(numbers.measured(end, (high - low) / 2) for end in (low, high))

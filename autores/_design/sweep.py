"""Estimate a study at each of several values of one parameter."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from autores._api import store
from autores._design.answers import Sweep, point
from autores._design.points import Points, Varying, read_number
from autores._design.report_data import ReportData
from autores._errors import InputError, shortened
from autores._report.numbers import setting

MOST_POINTS = 1000


def sweep(
    study: Varying,
    parameter: str,
    values: str | Iterable[float],
    *,
    precision: float | str | None = None,
    confidence: float | str | None = None,
    budget: float | str | None = None,
    method: str | Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
    db: store.Location = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Estimate at each of `values`, or of a range such as "5:50:5", as `autores sweep` does.

    `study` may also be a function from the parameter's value to a `Study`. The other keywords are
    those of `estimate`, and hold for each point. The `status` is "ok" only if every point's is.
    """
    settings = read_values(values)
    points = Points(
        study,
        parameter,
        precision=precision,
        confidence=confidence,
        budget=budget,
        method=method,
        options=options,
        db=db,
        seed=seed,
        workers=workers,
        cluster=cluster,
        progress=progress,
    )
    first = points.check(settings)
    records, warnings, interrupted = _run(points, settings)
    flagged = [record for record in records if record["status"] != "ok"]
    if records and all(record["status"] == "refused" for record in records):
        raise InputError(records[0]["reason"])
    status, reason = "ok", None
    if interrupted:
        status, reason = "interrupted", "The sweep was interrupted. Its tunings so far are kept."
    elif flagged:
        only_imprecise = all(record["status"] == "imprecise" for record in flagged)
        status = "imprecise" if only_imprecise else "unreliable"
        reason = f"Flagged: {len(flagged)} of the {len(records)} points."
    keys = {"study": first.name, "parameter": parameter, "confidence": points.confidence}
    keys |= {"seed": points.seed, "status": status, "reason": reason, "warnings": warnings}
    report_data = ReportData.of("sweep", keys | {"points": records}, [first])
    report_data.attach(db, [record["id"] for record in records if record["id"]][-1:])
    return Sweep(report_data)


def _run(points: Points, settings: list[float]) -> tuple[list[dict[str, Any]], list[str], bool]:
    """The records, each warning with the values that it concerns, and whether Ctrl-C came."""
    records, interrupted = [], False
    concerns: dict[str, list[str]] = {}
    for value in settings:
        try:
            result = points.estimate(value, points.precision)
        except InputError as refusal:  # such as an unstable model: the other points still count
            records.append(point(value, refusal))
            concerns.setdefault(str(refusal), []).append(setting(value))
            continue
        except KeyboardInterrupt:
            interrupted = True
            break
        records.append(point(value, result))
        if interrupted := result.status == "interrupted":
            break
        for warning in result.warnings:
            concerns.setdefault(warning, []).append(setting(value))
    name = shortened(points.parameter)
    warnings = [f"At {name} = {shortened(', '.join(at))}: {text}" for text, at in concerns.items()]
    return records, warnings, interrupted


def read_values(given: str | Iterable[float]) -> list[float]:
    if isinstance(given, str):
        items: Iterable[Any] = _range(given) if ":" in given else _listed(given)
    else:
        items = given if isinstance(given, Iterable) else [given]
    values = [read_number("over", item) for item in itertools.islice(items, MOST_POINTS + 1)]
    if not 0 < len(values) <= MOST_POINTS:
        raise InputError(f"over: give from 1 to {MOST_POINTS:,} values.")
    return values


def _listed(text: str) -> list[str]:
    return text.strip().strip("[]").replace(",", " ").split()


def _range(text: str) -> Iterable[Decimal]:
    """In decimals, so that 0.1:0.3:0.1 comes to exactly 0.3."""
    parts = [Decimal(str(read_number("over", part))) for part in text.split(":")]
    if len(parts) != 3 or not parts[2] or (parts[1] - parts[0]) * parts[2] < 0:
        raise InputError(
            f"over: cannot use '{shortened(text)}'. Write FIRST:LAST:STEP, with a step that leads "
            "from the first to the last, as in 5:50:5."
        )
    first, last, step = parts
    return (first + index * step for index in range(int((last - first) / step) + 1))

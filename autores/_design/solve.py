"""Find the value of a parameter at which a study's measure meets a requirement."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from autores._api import options as read
from autores._api import store
from autores._design.answers import Solution, point
from autores._design.counts import why_whole
from autores._design.points import Points, Varying, read_number
from autores._design.report_data import ReportData
from autores._design.roots import NoCrossing, Reading, Root, Search
from autores._errors import InputError, TooRare, shortened
from autores._report import numbers
from autores._report.design import point_estimate
from autores._report.numbers import setting
from autores._running.guards import SMALLEST

_LONGER_IS_BETTER = ("mttf", "mtbf")


def solve(
    study: Varying,
    parameter: str,
    value: float,
    between: Sequence[float],
    *,
    whole: bool | None = None,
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
) -> Solution:
    """Find where the measure, which must rise or fall `between` two values, equals `value`.

    As `autores solve`. `whole` says whether the parameter takes only whole values; by default the
    model's structure decides. `study` may also be a function from the parameter's value to a
    `Study`. `precision` is that of the estimates near the solution, and `budget` limits each one.
    """
    required, (low, high) = _read_requirement(value), _read_bracket(between)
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
    name = shortened(parameter)
    whole, assumption = _wholeness(points, low, high, whole)
    if whole and not (low := math.ceil(low)) < (high := math.floor(high)):
        raise InputError(f"between: it holds fewer than two whole values of {name}. Widen it.")
    first = points.check([low, high])
    gauge = _Gauge(points, required, first._measure.kind in _LONGER_IS_BETTER)
    finest = points.precision or read.DEFAULT_PRECISION
    try:
        search = Search(gauge.read, (low, high), finest, points.confidence, whole)
    except NoCrossing:
        raise InputError(gauge.no_crossing(low, high)) from None
    root, above = search.root(), search.rising == gauge.at_least
    solution, interval = root.at, [root.low, root.high]
    if whole and not above:  # the last integer before the root, not the first after it
        solution, interval = root.low - 1, [root.low - 1, root.high - 1]
    keys = {"study": first.name, "parameter": parameter, "value": required}
    keys |= {"requirement": "at least" if gauge.at_least else "at most", "solution": solution}
    keys |= {"meets": "above" if above else "below", "interval": interval, "whole": whole}
    keys |= {"assumption": f"{name} {assumption}", "confidence": points.confidence}
    keys |= {"seed": points.seed, **gauge.verdict(root, whole), "points": gauge.records}
    report_data = ReportData.of("solve", keys, [first])
    report_data.attach(db, [record["id"] for record in gauge.records if record["id"]][-1:])
    return Solution(report_data)


def _read_requirement(given: object) -> float:
    text = str(given).strip()
    value = read_number("value", text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if value < SMALLEST:
        raise InputError(f"value: cannot use {value:g}. Give {SMALLEST:g} or more.")
    return value


def _read_bracket(given: Sequence[float]) -> list[float]:
    ends = sorted(read_number("between", end) for end in given) if hasattr(given, "__len__") else []
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError("between: give two different values of the parameter, as in 1 100.")
    return ends


def _wholeness(points: Points, low: float, high: float, given: bool | None) -> tuple[bool, str]:
    if given is not None:
        return given, f"is {'whole' if given else 'continuous'}, as asked"
    if cause := why_whole(points, low, high):
        return True, f"is whole, since {cause} (otherwise give --continuous)"
    return False, "is continuous (otherwise give --whole)"


class _Gauge:
    """Reads the logarithm of the measure over the required value, and keeps each run's record."""

    def __init__(self, points: Points, required: float, at_least: bool) -> None:
        self.records: list[dict[str, Any]] = []
        self.at_least = at_least
        self._points, self._required = points, required
        self._name = shortened(points.parameter)
        self._runs: dict[Reading, tuple[dict[str, Any], list[str]]] = {}

    def read(self, at: float, precision: float) -> Reading:
        at = read_number(self._name, at)
        try:
            result = self._points.estimate(at, precision)
            record, warnings = point(at, result), result.warnings
        except TooRare as refusal:
            record, warnings = point(at, refusal), []
        except InputError as refusal:
            raise InputError(f"{self._name}={setting(at)}: {refusal}") from refusal.__cause__
        if record["status"] == "interrupted":
            raise KeyboardInterrupt
        if (estimate := record["estimate"]) is None:  # the event is too rare to be measured
            reading = Reading(at, math.inf if self.at_least else -math.inf)
        elif estimate <= 0:
            reading = Reading(at, -math.inf)
        else:
            error = 1.0 if record["relative_error"] is None else record["relative_error"]
            reading = Reading(at, math.log(estimate) - math.log(self._required), error)
        self.records.append(record)
        self._runs[reading] = record, warnings
        return reading

    def no_crossing(self, low: float, high: float) -> str:
        latest = {record["at"]: record for record in self.records}
        ends = []
        for record in (latest[low], latest[high]):
            found = "out of reach" if record["estimate"] is None else point_estimate(record)
            ends.append(f"{found} at {self._name} = {setting(record['at'])}")
        return (
            f"between: the measure is {' and '.join(ends)}, so {numbers.number(self._required)} "
            "is not clearly between the two. Widen the range."
        )

    def verdict(self, root: Root, whole: bool) -> dict[str, Any]:
        """The status, its reason and the warnings, from the runs that the interval rests on."""
        status, reason, warnings = "ok", None, []
        for record, said in (self._runs[reading] for reading in root.evidence):
            place = f"At {self._name} = {setting(record['at'])}"
            warnings += [f"{place}: {text}" for text in said]
            # A run that fell short of its precision has told its side all the same.
            harmless = record["status"] == "imprecise" and len(root.evidence) == 2
            if record["status"] != "ok" and not harmless and status != "unreliable":
                status = "imprecise" if record["status"] == "imprecise" else "unreliable"
                reason = f"{place}: {record['reason']}"
        if root.jump:
            warnings.append("The measure jumps past the required value here, and never equals it.")
        if status == "ok" and whole and root.low < root.high:
            status = "imprecise"
            reason = (
                "Some values come too close to the requirement to tell whether they meet it, so "
                "the first that surely does is given. Ask for a finer --precision."
            )
        return {"status": status, "reason": reason, "warnings": warnings}

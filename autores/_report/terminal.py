"""Short summaries of an estimate and of a tuning, from the keys of their JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from autores._errors import shortened
from autores._report import numbers

Rows = list[tuple[str, str]]
Keys = Mapping[str, Any]
_CURVE_POINTS = 4
_MOST_INPUTS = 6
_MOST_CAUSES = 5
_MANY_TIMES = 100
_SLOW_CALL = 1e-5  # seconds; a step of a built-in model takes far less
_IN_DOUBT = "in doubt: an estimate from this tuning will be flagged unreliable; see the warnings"
_PLAIN_METHODS = {
    "crude",
    "control-variates",
    "antithetic",
    "stratified",
    "latin-hypercube",
    "sobol",
}


def table(rows: Sequence[Sequence[str]]) -> str:
    """Text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def headline(estimate: float | None, interval: Sequence[float] | None) -> str:
    """4.851e-9 ± 1%, where the percentage is half the interval's width."""
    if estimate is None:
        return "no estimate"
    if not estimate or interval is None:
        return numbers.number(estimate)
    if interval[0] == interval[1]:
        return numbers.number(estimate, 8)
    half_width = (interval[1] - interval[0]) / 2
    share = numbers.percent(half_width / abs(estimate))
    return f"{numbers.measured(estimate, half_width)} ± {share}"


def result_rows(result: Keys, with_findings: bool = True) -> Rows:
    """The findings are what a report draws instead: the tail curve, and how failure comes."""
    rows = [("Study", title(result))]
    rows.append(("Estimate", headline(result["estimate"], result["interval"])))
    if result["interval"]:
        name = numbers.interval_name(result["confidence"])
        rows.append((name, numbers.span(*result["interval"])))
    rows += bound_rows(result)
    if result.get("reliability_index") is not None:
        rows.append(("Reliability index", numbers.number(result["reliability_index"])))
    if with_findings:
        rows += _findings(result)
    rows += _method(result)
    rows.append(("Work", f"{numbers.counted(result['samples'], 'sample')}, {_work(result)}"))
    rows += _calls(result)
    if result["plain_seconds"]:
        needed = numbers.duration(result["plain_seconds"])
        rows.append(("Plain simulation", f"would need about {needed} on one core"))
    rows.append(("Seed", str(result["seed"])))
    if "matched" in result:
        verb = "matches" if result["matched"] else "does NOT match"
        rows.append(("Reproduction", f"{verb} stored estimate {result['id']}"))
    return [*rows, *_evidence(result), ("Status", result["status"])]


def bound_rows(result: Keys) -> Rows:
    if not (bound := result.get("bound")):
        return []
    if bound["holds"] is not None:
        answer = "holds" if bound["holds"] else "does not hold"
    elif result["status"] in ("ok", "imprecise"):
        answer = "is too close to tell: ask for a finer --precision"
    else:
        answer = "cannot be told from this result"
    return [("Bound", f"{bound['relation']} {numbers.number(bound['level'], 6)} {answer}")]


def tuning_rows(tuning: Keys) -> Rows:
    rows = [("Study", title(tuning)), *_method(tuning)]
    if tuning["estimate"] is not None:
        rows.append(("Rough value", numbers.number(tuning["estimate"], 2)))
    rows.append(("Work", f"{numbers.counted(tuning['trials'], 'trial')}, {_work(tuning)}"))
    rows += _calls(tuning)
    status = _IN_DOUBT if tuning.get("doubts") else tuning["status"]
    return [*rows, ("Seed", str(tuning["seed"])), *_evidence(tuning), ("Status", status)]


def standing_rows(tuning: Keys) -> list[tuple[str, ...]]:
    """How each method fared, under a header; nothing if none was tried."""
    rows = [
        (entry["method"], numbers.number(entry["efficiency"], 3), verdict(entry, tuning))
        for entry in tuning["methods"]
    ]
    return [("Method", "Efficiency", "Verdict"), *rows] if rows else []


def verdict(standing: Keys, tuning: Keys) -> str:
    """How a method fared in the race, and whether it then confirmed the winner."""
    text = standing["verdict"]
    for check in tuning.get("confirmed_by", ()):
        if check["method"] == standing["method"] and text != "chosen":
            confirms = f"confirms the winner, with {check_value(check)}"
            return confirms if standing["efficiency"] is None else f"{text}; {confirms}"
    return text


def share_of(entry: Keys) -> str:
    """62.1% ± 1.5, in points, where the margin is two standard errors."""
    margin = 200 * entry["std_error"]
    decimals = 0 if margin >= 3 else 1 if margin >= 0.3 else 2
    return f"{100 * entry['share']:.{decimals}f}% ± {margin:.{decimals}f}"


def title(keys: Keys) -> str:
    parameters = numbers.settings(keys["parameters"])
    return shortened(keys["study"]) + (f" ({parameters})" if parameters else "")


def _method(keys: Keys) -> Rows:
    rows = [("Method", keys["method"]), ("Settings", numbers.rounded(keys["settings"]))]
    return [(label, text) for label, text in rows if text]


def check_value(check: Keys) -> str:
    """With two of its standard errors."""
    value, margin = check["estimate"], 2 * check["std_error"]
    return headline(value, (value - margin, value + margin))


def confirmation(keys: Keys) -> str:
    """The independent checks that agree, or why there is none."""
    if checks := keys.get("confirmed_by"):
        return "; ".join(f"{check['method']}: {check_value(check)}" for check in checks)
    if keys["status"] in ("ok", "imprecise") and keys["method"] in _PLAIN_METHODS:
        return "nothing else; plain sampling favours no outcome"
    return "nothing" if "confirmed_by" in keys else "nothing that was recorded"


def _evidence(keys: Keys) -> Rows:
    is_due = keys["estimate"] is not None and "sides" not in keys
    return [("Confirmed by", confirmation(keys))] if is_due else []


def _work(keys: Keys) -> str:
    return f"{numbers.count(keys['steps'])} steps, {numbers.duration(keys['cpu_seconds'])} of CPU"


def _calls(keys: Keys) -> Rows:
    """Only where they are what the command cost: stored, or slow and far more than the run's."""
    calls, reused = keys.get("calls", 0), keys.get("reused_calls", 0)
    are_many = calls > _MANY_TIMES * max(keys["steps"], 1)
    are_costly = are_many and keys["total_wall_seconds"] > _SLOW_CALL * calls
    if not (reused or keys["method"] == "surrogate" or are_costly):
        return []
    text = f"{numbers.count(calls)} in {numbers.duration(keys['total_wall_seconds'])}, with tuning"
    return [("Calls", text + (f"; {numbers.count(reused)} more were stored" if reused else ""))]


def _findings(result: Keys) -> Iterator[tuple[str, str]]:
    for label, key, name in (("Causes", "causes", "cause"), ("Involved", "involvement", "part")):
        shown = [f"{one[name]}: {share_of(one)}" for one in result.get(key) or ()]
        for index, text in enumerate(shown[:_MOST_CAUSES]):
            yield "" if index else label, text
        if len(shown) > _MOST_CAUSES:
            yield "", f"and {len(shown) - _MOST_CAUSES} more, which --json has"
    if result.get("curve"):
        yield "Tail curve", _curve(result["curve"])
    shares = result.get("importance") or {}
    ranked = sorted(shares, key=lambda name: -(shares[name] or 0))
    if ranked:
        yield "Importance", _first([f"{name} {numbers.percent(shares[name])}" for name in ranked])
    if points := result.get("design_points"):
        inputs = points[0]["inputs"]
        text = _first([numbers.rounded({name: inputs[name]}) for name in ranked or inputs])
        if len(points) > 1:
            held = numbers.percent(points[0]["share"])
            text += f" (its region has {held} of the probability; --json has {len(points)} points)"
        yield "Design point", text


def _first(inputs: Sequence[str]) -> str:
    rest = len(inputs) - _MOST_INPUTS
    return ", ".join(inputs[:_MOST_INPUTS]) + (f" and {rest:,} more" if rest > 0 else "")


def _curve(points: Sequence[Keys]) -> str:
    stride = -(-len(points) // _CURVE_POINTS)
    return ", ".join(
        f"{numbers.number(point['estimate'], 2)} at level {numbers.number(point['level'])}"
        for point in points[::-stride][::-1]
    )

"""Tables that explain stored studies, from the keys of `autores studies` and `autores show`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from autores._errors import shortened
from autores._report import numbers, terminal
from autores._report.terminal import Keys

Item = TypeVar("Item")
_MOST_ROWS = 10
_BRANCHING = {"level": "xᵢ", "estimate": "θ̃", "lambda": "λᵢ"}
_STAGE_TITLES = {
    "branching": "Stages of branching: the chance θ̃ of rising by xᵢ gives λᵢ = −ln θ̃ / xᵢ",
    "survey": "Survey: the rough chance of each level of the guide, which rises to the target",
    "quantile": "Search for the quantile: the rough chance of exceeding each level",
    "condition": "The rare condition, tuned on its own",
    "guides": "Guides compared: less work is better",
    "audit": "Check for ways to the target that are missed",
    "witness": "Check by an independent method",
}
_UNFINISHED = "Unfinished means still running, or killed."


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Sequence[str]]  # the header first

    def __str__(self) -> str:
        lines = terminal.table(self.rows).splitlines()
        return "\n".join([self.title, *(f"  {line}" for line in lines)])


def overview(lines: Sequence[Keys]) -> str:
    latest = ("Latest", "Std. error", "Status")
    rows = [("#", "Study", "Parameters", "Trials", "Method", "Runs", *latest)]
    rows += [
        (
            str(line["id"]),
            shortened(line["name"]),
            shortened(numbers.settings(line["parameters"])),
            numbers.count(line["trials"]),
            line["method"] or numbers.MISSING,
            numbers.count(line["estimates"]),
            numbers.number(line["estimate"]),
            numbers.percent(line["relative_error"]),
            line["status"] or numbers.MISSING,
        )
        for line in lines
    ]
    return terminal.table(rows)


def explanation(study: Keys) -> str:
    head = [("Study", f"#{study['id']} {terminal.title(study)}")]
    if plan := study["plan"]:
        head.append(("In use", f"{plan['method']}, from tuning {plan['tuning_id']}"))
        head += [("Settings", numbers.rounded(plan["settings"]))] if plan["settings"] else []
    tables = [_tunings(study), ranking(study), *pilot_tables(study), _estimates(study)]
    parts = [terminal.table(head), *(str(table) for table in tables if len(table.rows) > 1)]
    return "\n\n".join([*parts, *_remarks(study)])


def standings(study: Keys) -> list[Keys]:
    """How each method fared; in a tuning that has no verdicts yet, by its best trial."""
    if study["methods"]:
        return study["methods"]
    best: dict[str, Keys] = {}
    for trial in sorted(explained_trials(study), key=lambda trial: -(trial["efficiency"] or 0)):
        best.setdefault(trial["method"], {**trial, "verdict": "unfinished"})
    return list(best.values())


def explained_trials(study: Keys) -> list[Keys]:
    return [trial for trial in study["trials"] if trial["tuning_id"] == study["tuning_id"]]


def ranking(study: Keys) -> Table:
    rows = [("Method", "Efficiency", "Verdict")]
    tuning: Keys = next((one for one in study["tunings"] if one["id"] == study["tuning_id"]), {})
    for entry in standings(study):
        efficiency = numbers.number(entry["efficiency"], 3)
        if error := entry.get("efficiency_error"):
            efficiency += f" ± {numbers.percent(error)}"
        rows.append((entry["method"], efficiency, terminal.verdict(entry, tuning)))
    meaning = "efficiency is 1 / (relative error² × CPU seconds)"
    return Table(f"Methods in tuning {study['tuning_id']}: {meaning}", rows)


def pilot_tables(study: Keys) -> Iterator[Table]:
    """The stages of each pilot, and the levels that each method came to."""
    pilots = defaultdict(list)
    for stage in study["stages"]:
        figures = {key: value for key, value in stage.items() if key not in ("method", "number")}
        if figures.get("level", 0) is None:  # an infinite one, as JSON has it
            figures["level"] = "target"
        pilots[stage["method"], tuple(figures)].append(tuple(map(cell, figures.values())))
    for (method, names), rows in pilots.items():
        symbols = _BRANCHING if method == "branching" else {}
        header = [symbols.get(name, name.replace("_", " ")) for name in names]
        yield _numbered(_STAGE_TITLES.get(method, f"Stages of {method}"), header, rows)
    for entry in standings(study):
        columns = {
            name: values
            for name, values in entry["settings"].items()
            if isinstance(values, list) and name in ("levels", "factors") and values
        }
        if "levels" in columns:
            rows = [tuple(map(cell, row)) for row in zip(*columns.values(), strict=False)]
            yield _numbered(f"Levels of {entry['method']}", [name[:-1] for name in columns], rows)


def cell(value: object) -> str:
    if isinstance(value, float) or value is None:
        return numbers.number(value)
    return numbers.count(value) if isinstance(value, int) else shortened(value)


def thinned(items: Sequence[Item], most: int) -> list[Item]:
    """Evenly spread, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(index * (len(items) - 1) / (most - 1))] for index in range(most)]


def _numbered(heading: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    shown = thinned([(str(index), *row) for index, row in enumerate(rows, 1)], _MOST_ROWS)
    cut = f" ({len(shown)} of {len(rows)})" if len(shown) < len(rows) else ""
    return Table(heading + cut, [("i", *header), *shown])


def _latest(heading: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    cut = f" (the latest {_MOST_ROWS} of {len(rows)})" if len(rows) > _MOST_ROWS else ""
    return Table(heading + cut, [header, *rows[-_MOST_ROWS:]])


def _tunings(study: Keys) -> Table:
    trials: dict[int, int] = defaultdict(int)
    for trial in study["trials"]:
        trials[trial["tuning_id"]] += 1
    rows = [
        (
            *_run(tuning),
            tuning.get("method") or numbers.MISSING,
            numbers.count(trials[tuning["id"]]),
            numbers.duration(tuning.get("cpu_seconds")),
            str(tuning["seed"]),
            tuning["status"],
        )
        for tuning in study["tunings"]
    ]
    return _latest("Tunings", ("#", "Date (UTC)", "Chose", "Trials", "CPU", "Seed", "Status"), rows)


def _estimates(study: Keys) -> Table:
    rows = [
        (
            *_run(run),
            terminal.headline(run["estimate"], run["interval"]),
            run["method"] or numbers.MISSING,
            numbers.duration(run["cpu_seconds"]),
            str(run["seed"]),
            run["status"],
        )
        for run in study["estimates"]
    ]
    header = ("#", "Date (UTC)", "Estimate", "Method", "CPU", "Seed", "Status")
    return _latest("Estimates", header, rows)


def _run(run: Keys) -> tuple[str, str]:
    return str(run["id"]), date(run["created"])


def date(created: str) -> str:
    return created[:16].replace("T", " ")


def tuning_warnings(study: Keys, said: Sequence[str] = ()) -> list[str]:
    """Those of the explained tuning, such as that nothing could confirm its method."""
    return [
        f"Tuning {tuning['id']}: {text}"
        for tuning in study["tunings"]
        if tuning["id"] == study["tuning_id"]
        for text in tuning.get("warnings", [])
        if text not in said
    ]


def _remarks(study: Keys) -> Iterator[str]:
    latest = [run for run in study["estimates"][-1:] if run["status"] != "unfinished"]
    yield from tuning_warnings(study, [text for run in latest for text in run["warnings"]])
    yield from (f"Estimate {run['id']}: {text}" for run in latest for text in run["warnings"])
    if any(one["status"] == "unfinished" for one in study["tunings"][-_MOST_ROWS:]):
        yield f"{_UNFINISHED} Tuning again goes on from the stored trials."
    if any(run["status"] == "unfinished" for run in study["estimates"][-_MOST_ROWS:]):
        yield f"{_UNFINISHED} `autores estimate --resume` goes on with the latest run."

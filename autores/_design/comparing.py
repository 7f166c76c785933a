"""The difference between two studies: by common random numbers, or else by two estimates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from autores._api import options as read
from autores._api import spending, store
from autores._api.estimate import estimate
from autores._api.load import StudyOrFile, as_study, simulating
from autores._api.outcome import result_of, unstarted_result
from autores._api.results import Result
from autores._api.watch import watch
from autores._design.report_data import ReportData
from autores._engine.budget import Budget
from autores._engine.tally import Tally
from autores._errors import InputError
from autores._measures.conditioned import Conditioned
from autores._measures.cycle_measure import CycleMeasure
from autores._measures.quantiles import TailMeasure
from autores._methods.means.base import glance, unfit
from autores._methods.means.common_numbers import Difference, PairedCrude, PairTask
from autores._report import files, numbers, terminal
from autores._report.progress import Progress
from autores._running.interrupts import interruptibly
from autores._running.plan import Part, Plan
from autores._running.production import PATIENCE_SECONDS, Goal, Production
from autores._study import Study, digest

_GLANCING = 2  # keeps these streams apart from the tuner's and production's
_GLANCE_SECONDS = 2.0  # the most for a first look at each study
_BATCH_SECONDS = 0.004
_WORST_FIRST = ("interrupted", "no-hits", "unreliable")
_SUMMED = ("samples", "steps", "batches", "cpu_seconds", "wall_seconds")


class Comparison(Result):
    """Its `estimate` is the second study's value less the first's."""

    __slots__ = ("_report_data",)  # which keeps it out of the keys

    common_random_numbers: bool
    gain: float | None  # how many times the work that independent plain runs would need
    sides: list[dict[str, Any]]

    def __init__(self, report_data: ReportData) -> None:
        super().__init__(report_data.keys)
        self._report_data = report_data

    def report(self, file: files.File) -> Path:
        """Write the question, the answer and its evidence as one HTML file."""
        return self._report_data.write(file)

    def _tables(self) -> list[Sequence[Sequence[str]]]:
        rows = [
            (label, f"{side['study']}: {numbers.measured(side['estimate'], side['std_error'])}")
            for label, side in zip(("First", "Second"), self.sides, strict=True)
        ]
        for label, text in terminal.result_rows(vars(self))[1:]:
            if label == "Method" and self.common_random_numbers:
                gain = f", {numbers.number(self.gain, 3)} times as efficient as independent runs"
                text = "common random numbers" + (gain if self.gain else "")
            rows.append(("Second − first" if label == "Estimate" else label, text))
        return [rows]


@spending.counted()
def compare(
    first: StudyOrFile,
    second: StudyOrFile | None = None,
    *,
    versus: Mapping[str, Any] | None = None,
    precision: float | str | None = None,
    confidence: float | str | None = None,
    budget: float | str | None = None,
    db: store.Location = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Estimate the second study's value less the first's, as `autores compare` does.

    `versus` overrides parameters of the second study, which by default is the first. `precision`
    is that of the difference. Where common random numbers do not apply, each study gets its own
    tuned estimate, which is stored in `db`.
    """
    sides = _sides(first, second, versus)
    goal = read.AskedGoal(precision, budget, confidence).over(read.DEFAULT_GOAL)
    seed, pair = read.read_seed(seed), _Pair(*sides)

    glances = _glances(sides, seed)
    if isinstance(glances, str):
        shared = {"db": db, "workers": workers, "cluster": cluster, "progress": progress}
        keys = _independently(pair, goal, seed, shared)
        keys["warnings"].insert(0, f"The two were estimated independently, because {glances}.")
    else:
        with (
            Progress(progress) as shown,
            read.open_workers(pair, workers, cluster, shown.say) as pool,
        ):
            run = Production(pair, _plan(pair, glances, goal), seed, goal)
            keys = _in_common(run, watch(run, pool, shown))
    described = zip(pair.labels, sides, keys["sides"], strict=True)
    keys["sides"] = [{**k, "study": label, "parameters": s.parameters} for label, s, k in described]
    keys["total_cpu_seconds"] = max(spending.seconds(), keys["cpu_seconds"])
    if keys["status"] != "ok" and keys["reason"] not in keys["warnings"]:
        keys["warnings"].append(keys["reason"])
    report_data = ReportData.of("compare", keys, sides)
    report_data.attach(db, [side.get("id") for side in keys["sides"]])
    return Comparison(report_data)


class _Pair(Study):
    def __init__(self, first: Study, second: Study) -> None:
        self.sides, self.labels = (first, second), _labels([first, second])
        self.name, self.parameters = " versus ".join(self.labels), {}
        self._fingerprint = digest(first._fingerprint, second._fingerprint)
        self._warnings = [*first._warnings, *second._warnings]

    @cached_property
    def _measure(self) -> Difference:
        return Difference(
            PairTask(*(side._measure.as_written.typical_task() for side in self.sides))
        )

    def _rebuild(self) -> None:
        for side in self.sides:
            side._rebuild()
        super()._rebuild()


def _sides(
    first: StudyOrFile, second: StudyOrFile | None, versus: Mapping[str, Any] | None
) -> tuple[Study, Study]:
    one = as_study(first)
    other = one if second is None else as_study(second)
    if not isinstance(versus, Mapping | None):
        raise InputError("versus: give a dictionary from each parameter's name to its value.")
    if versus:
        if other._reload is None:
            raise InputError(f"versus: '{other.name}' has no file to reload. Give a second study.")
        other = other._reload(versus)
    if one == other:
        raise InputError(
            "there is nothing to compare: the two studies are the same. "
            "Give another study, or a change with --versus NAME=VALUE."
        )
    return one, other


def _labels(sides: Sequence[Study]) -> list[str]:
    """Each study's name, with what it sets otherwise than the other does."""
    alike = sides[0].name == sides[1].name  # unlike files are told apart by their names
    settings = [{**study._overrides, **(study.parameters if alike else {})} for study in sides]
    labels = []
    for study, own, other in zip(sides, settings, settings[::-1], strict=True):
        differing = numbers.settings({k: v for k, v in own.items() if other.get(k) != v})
        labels.append(f"{study.name} ({differing})" if differing else study.name)
    return labels


def _glances(sides: Sequence[Study], seed: int) -> list[Tally] | str:
    """A few plain samples of each study, or a clause on why common numbers do not apply."""
    for study in sides:
        if isinstance(study._measure, TailMeasure):
            return f"a {study._measure.kind} is not the mean of its samples"
        if isinstance(study._measure.whole, CycleMeasure):
            return f"'{study._measure.kind}' is measured over cycles, which do not keep in step"
        if isinstance(study._measure.as_written, Conditioned):
            return "a measure with 'given' is a ratio of two means"
        with simulating(study):
            if study._measure.has_rare_terms:
                return f"the reward of {study.name} has a rare term"
    seeds, found = np.random.SeedSequence(seed, spawn_key=(_GLANCING,)), []
    for study in sides:
        task = study._measure.as_written.typical_task()
        if task.settled is not None:
            return f"the value of {study.name} is settled before any step"
        with simulating(study):
            allowed = int(_GLANCE_SECONDS / task.step_seconds)
            found.append(interruptibly(glance, task, seeds, allowed))
        if reason := unfit(task, found[-1]):
            return f"in {study.name} {reason}"
    return found


def _plan(pair: _Pair, glances: Sequence[Tally], goal: Goal) -> Plan:
    """By nominal costs and not by the clock, so that a seed fixes the result."""
    lengths = [seen.steps / seen.count for seen in glances]
    costs = [study._measure.as_written.typical_task().step_seconds for study in pair.sides]
    size = _BATCH_SECONDS / np.dot(lengths, costs)
    if goal.budget and goal.budget.in_steps:
        size = min(size, goal.budget.amount / sum(lengths) / 20)
    means = [seen.mean for seen in glances]
    part = Part(PairedCrude().config(means), max(float(size), 1.0), sum(lengths))
    return Plan({}, (part,), estimate=means[1] - means[0])


def _in_common(run: Production, stopped: str | None) -> dict[str, Any]:
    unknown = {"estimate": None, "std_error": None}
    keys = {"gain": None, "sides": [unknown, unknown], **result_of(run, stopped).to_dict()}
    reasons = {
        "interrupted": "The run was interrupted.",
        "imprecise": _imprecise(run.verdict.precision, run.goal),
        "no-hits": f"The two agreed in all {keys['samples']:,} pairs of samples, so they differ "
        "seldom or never. Check that the change bears on the measure.",
    }
    if keys["status"] in reasons and not run.verdict.hopeless:
        keys["warnings"].remove(keys["reason"])
        keys["reason"] = reasons[keys["status"]]
    return keys | {"common_random_numbers": True}


def _imprecise(reached: float, goal: Goal) -> str:
    return (
        f"The difference is known to ±{numbers.percent(reached)}, short of the "
        f"±{numbers.percent(goal.precision)} asked for. Give a larger --budget or a looser "
        "--precision; a difference of 0 can reach none."
    )


def _independently(pair: _Pair, goal: Goal, seed: int, shared: dict[str, Any]) -> dict[str, Any]:
    """Both runs go on, to ever finer precisions, until their difference is precise enough."""
    whole = goal.budget or Budget(PATIENCE_SECONDS)
    half = replace(whole, amount=whole.amount / 2)
    shared = {**shared, "budget": str(half), "confidence": goal.confidence}
    precision, resume = goal.precision, False
    while True:
        results: list[Result] = []
        for index, study in enumerate(pair.sides):
            if results and results[0].status == "interrupted":
                results.append(unstarted_result(study, seed, goal))
                continue
            own = {**shared, "seed": seed ^ index, "resume": resume}
            results.append(estimate(study, precision=precision, **own))
        keys, reached = _combined(pair, results, goal, seed)
        if not (goal.precision and precision) or reached <= goal.precision or keys["reason"]:
            return keys
        # A side that is out of budget, or that has no error, cannot get any finer.
        if not any(result.status == "ok" and result.std_error for result in results):
            return keys | {"status": "imprecise", "reason": _imprecise(reached, goal)}
        precision, resume = precision * max(0.9 * goal.precision / reached, 0.25), True


def _combined(
    pair: _Pair, results: Sequence[Result], goal: Goal, seed: int
) -> tuple[dict[str, Any], float]:
    """The keys of the comparison, and the half-width of its interval over the difference."""
    labelled = list(zip(pair.labels, results, strict=True))
    keys = unstarted_result(pair, seed, goal).to_dict() | {
        "method": " and ".join(dict.fromkeys(r.method for r in results if r.method)),
        "status": "ok",
        "reason": None,
        "warnings": [
            f"{label}: {warning}"
            for label, result in labelled
            for warning in result.warnings
            if warning != result.reason
        ],
        **{name: sum(vars(result)[name] for result in results) for name in _SUMMED},
        "common_random_numbers": False,
        "gain": None,
        "sides": [
            {"estimate": r.estimate, "std_error": r.std_error, "method": r.method, "id": r.id}
            | {"evidence": terminal.confirmation(vars(r))}
            for r in results
        ],
    }
    faults = [(s, label, r) for s in _WORST_FIRST for label, r in labelled if r.status == s]
    if faults:
        status, label, result = faults[0]
        keys |= {"status": status, "reason": f"{label}: {result.reason}"}
    known = [
        (r.estimate, r.std_error or 0.0, (r.interval[1] - r.interval[0]) / 2)
        for r in results
        if r.estimate is not None and r.interval
    ]
    if len(known) < 2:
        return keys, math.inf
    (one, other), errors, half_widths = zip(*known, strict=True)
    difference, error, half_width = other - one, math.hypot(*errors), math.hypot(*half_widths)
    relative = error / abs(difference) if difference else None
    keys |= {
        "estimate": difference,
        "std_error": error,
        "relative_error": relative,
        "interval": [difference - half_width, difference + half_width],
        "efficiency": 1 / (relative**2 * keys["cpu_seconds"]) if relative else None,
    }
    return keys, half_width / abs(difference) if difference else math.inf if error else 0.0

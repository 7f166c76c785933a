"""How a probability divides among the causes of its target, and how often each part is involved.

The plan is run again, briefly, on the same random numbers once for each suspect, with every hit
counted double where that suspect holds. The rise in the mean is then the weight of those hits. So
this serves every method, and no kernel does any work for it in an ordinary run.
"""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from autores._analysis.blame import Suspects, suspects_of
from autores._analysis.values import values_of
from autores._engine.bench import Bench, PilotFailed
from autores._engine.budget import Budget, Meter
from autores._engine.tally import Tally
from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import FormulaTask
from autores._methods import method_for
from autores._methods.base import Recipe
from autores._models.distributions import Discrete
from autores._running.plan import Plan
from autores._spec.formulas import Formula, apply, parameter
from autores._study import Study

_STREAM = 5  # apart from those of the tuner and production
_GROUPS = 20  # independent runs, whose spread gives the errors
_WANTED_HITS, _FEWEST_HITS = 4000, 200  # effective, for each suspect
# All the runs together take this share of the estimate's steps, or so many of its smallest batches.
_SHARE, _BATCHES = 0.25, 30
_STRETCH = 4  # how far that may be exceeded for the sake of the fewest hits
_PILOT_STEPS = 2e5
_SURELY = 0.999
_LABEL = math.pi * 1e-77  # no model has such a constant

Shares = list[dict[str, Any]]


def causes_of(study: Study, plan: Plan, tallies: Sequence[Tally], seed: int) -> dict[str, Shares]:
    """The result's keys `causes` and `involvement`, if the target has gates and a run can tell."""
    measure, rare = study._measure, tallies[0]
    task = measure.tasks(plan.frame)[0]
    # A mean time to failure may also count failures before the first cycle, which this would miss.
    has_lead_in = measure.kind == "mttf" and len(tallies) > 2 and tallies[2].mean < _SURELY
    suspects = _suspects(task, measure.is_share) if rare.steps and not has_lead_in else None
    if not suspects or not (suspects.causes or suspects.parts):
        return {}
    per_hit, part = rare.steps / rare.effective_hits, plan.parts[0]
    allowed = max(_SHARE * rare.steps, _BATCHES * part.size * part.steps_per_sample)
    least = max(_FEWEST_HITS * per_hit, _GROUPS * rare.steps / rare.count)
    most_runs = _STRETCH * allowed / least
    if len(suspects.causes) + len(suspects.parts) + 1 > most_runs:
        suspects = replace(suspects, parts={})
    marks = _marks(suspects)
    if not marks or len(marks) + 1 > most_runs:
        return {}
    steps = max(min(_WANTED_HITS * per_hit, allowed / (len(marks) + 1)), least)
    size = math.ceil(steps / _GROUPS * rare.count / rare.steps)
    try:
        recipe = _simulating(task, part.recipe, seed)
    except PilotFailed:
        return {}
    shares = _shares(task, recipe, marks, seed, size, int(100 * steps), rare)
    if not shares:
        return {}
    count = len(suspects.causes)
    return {
        "causes": _listed("cause", list(suspects.causes), _normalised(shares[:count])),
        "involvement": _listed("part", list(suspects.parts), shares[count:]),
    }


def _suspects(task: Task, is_share: bool) -> Suspects | None:
    if isinstance(task, FormulaTask) and task.is_probability:
        flags = {
            name: (0.0, 1.0)
            for name, block in task.model.blocks.items()
            if isinstance(law := block.distribution, Discrete) and not block.size
            if np.array_equal(law.values, (0, 1))
        }
        return suspects_of(task.value, flags, task.model.scope.names)
    if not isinstance(task, PathTask) or not task.model.derives_scores or not task.has_target:
        return None
    if not (task.sought.is_condition or is_share):
        return None
    return suspects_of(task.sought, values_of(task.model, 2), task.model.scope.names)


def _marks(suspects: Suspects) -> list[Formula]:
    """A hit that has several causes at once is divided evenly among them."""
    causes = list(suspects.causes.values())
    together = apply("max", apply("sum", 0, *causes), 1)
    return [*(apply("/", cause, together) for cause in causes), *suspects.parts.values()]


def _simulating(task: Task, recipe: Recipe, seed: int) -> Recipe:
    """Conditional Monte Carlo has no hits to look at, so tilting of the same sum stands in."""
    if recipe.method != "conditional":
        return recipe
    if (method := method_for(task, "tilting")).obstacle(task):
        raise PilotFailed("no other method serves the sum")
    meter, seeds = Meter(Budget(_PILOT_STEPS, in_steps=True)), np.random.SeedSequence(seed)
    proposal = method.pilot(task, Bench(meter, seeds, task.step_seconds, {}, lambda *_: None))
    return proposal.build(proposal.starts[0])


def _shares(
    task: Task,
    recipe: Recipe,
    marks: Sequence[Formula],
    seed: int,
    size: int,
    max_steps: int,
    estimate: Tally,
) -> list[tuple[float, float]]:
    """Each mark's mean over the hits, with its error; none if the runs were not sound."""
    method, marked = method_for(task, recipe.method), _marker(task, marks)

    def run(mark: int | None) -> list[Tally]:
        own = marked(mark)
        seeds = np.random.SeedSequence(seed, spawn_key=(_STREAM,)).spawn(_GROUPS)
        return [method.run(own, recipe, stream, size, max_steps) for stream in seeds]

    def means(groups: list[Tally]) -> np.ndarray:
        return np.array([group.mean for group in groups]) / estimate.mean

    groups = run(None)
    total, plain = sum(groups, Tally()), means(groups)
    error = math.hypot(total.relative_error, estimate.relative_error)
    if total.cut_off or not total.hits or abs(math.log(plain.mean())) > 5 * error + 0.01:
        return []
    shares = []
    for mark in range(len(marks)):
        rises = means(run(mark)) - plain
        share = float(rises.sum() / plain.sum())
        spread = np.std(rises - share * plain, ddof=1) / plain.mean() / math.sqrt(_GROUPS)
        # What one more hit could change, for a suspect that was seldom or always seen.
        shares.append((min(max(share, 0.0), 1.0), math.hypot(spread, 1 / total.effective_hits)))
    return shares


def _marker(task: Task, marks: Sequence[Formula]) -> Callable[[int | None], Task]:
    """Gives the task with its gains multiplied by 1 + the mark of that number."""
    if isinstance(task, FormulaTask):
        return functools.partial(_marked_points, task, marks)
    assert isinstance(task, PathTask)
    # One kernel serves all marks. Their weights are among its constants, and known by their values.
    labels = _LABEL * np.arange(1, len(marks) + 1)
    terms = [apply("*", parameter(label), mark) for label, mark in zip(labels, marks, strict=True)]
    own = replace(task, rules=replace(task.rules, factor=apply("sum", 1, *terms)))
    places = [own.constants == label for label in labels]

    def marked(mark: int | None) -> Task:
        for index, place in enumerate(places):
            own.constants[place] = index == mark
        return own

    return marked


def _marked_points(task: FormulaTask, marks: Sequence[Formula], mark: int | None) -> Task:
    own = copy.copy(task)
    if mark is not None:
        own.value = apply("*", task.value, apply("sum", 1, marks[mark]))
    return own


def _normalised(shares: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Summing to 1; none if they were too far from that, as when hits never reach the target."""
    total = sum(share for share, _ in shares)
    if not total or abs(total - 1) > 4 * sum(error for _, error in shares):
        return []
    return [(share / total, error) for share, error in shares]


def _listed(key: str, names: list[str], shares: list[tuple[float, float]]) -> Shares:
    rows = sorted(zip(names, shares, strict=False), key=lambda row: -row[1][0])
    return [{key: name, "share": share, "std_error": error} for name, (share, error) in rows]

"""How a probability divides among the causes of its target, and how often each part is involved.

The run's first batches are repeated, on their own random numbers, once for each suspect, with every
hit counted double where that suspect holds. The rise in the mean is then the weight of those among
the run's own hits. So this serves every method, and no kernel does any work for it in a run.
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
from autores._engine.budget import Budget, Meter
from autores._engine.pilots import PilotContext, PilotFailed
from autores._engine.tally import Tally
from autores._measures.base import Task
from autores._measures.path_task import PathTask
from autores._measures.static import FormulaTask
from autores._methods import method_for
from autores._methods.base import Configuration
from autores._models.distributions import Discrete
from autores._running.batches import Batch, batch_of
from autores._running.plan import Plan
from autores._running.production import Checkpoint
from autores._spec.formulas import Formula, apply, parameter
from autores._study import Study

_WANTED_HITS, _FEWEST_HITS = 4000, 200  # effective, for each suspect
# The repeats together take this share of the run's steps, or so many of its smallest batches.
_SHARE, _BATCHES = 0.25, 30
_STRETCH = 4  # how far that may be exceeded for the sake of the fewest hits
_LOOSE = 0.015  # a bound on a share's error, above which a second repeat may find the error
_PILOT_STEPS = 2e5
_SURELY = 0.999
_LABEL = math.pi * 1e-77  # no model has such a constant

Shares = list[dict[str, Any]]


def causes_of(study: Study, plan: Plan, run: Checkpoint, seed: int) -> dict[str, Shares]:
    """The result's keys `causes` and `involvement`, if the target has gates and a run can tell."""
    measure, tallies, rare = study._measure, run.tallies, run.tallies[0]
    task = measure.tasks(plan.decomposition)[0]
    # A mean time to failure may also count failures before the first cycle, which this would miss.
    has_lead_in = measure.kind == "mttf" and len(tallies) > 2 and tallies[2].mean < _SURELY
    is_whole = not has_lead_in and "homes" not in plan.decomposition  # each regime has its own hits
    suspects = _suspects(task, measure.is_share) if rare.steps and is_whole else None
    if not suspects or not (suspects.causes or suspects.parts):
        return {}
    per_hit, part = rare.steps / rare.effective_hits, plan.parts[0]
    allowed = max(_SHARE * rare.steps, _BATCHES * part.size * part.steps_per_sample)
    least = max(min(_FEWEST_HITS * per_hit, rare.steps), part.size * part.steps_per_sample)
    most_runs = _STRETCH * allowed / least
    if len(suspects.causes) + len(suspects.parts) + 1 > most_runs:
        suspects = replace(suspects, parts={})
    marks = _marks(suspects)
    if not marks or len(marks) + 1 > most_runs:
        return {}
    steps = max(min(_WANTED_HITS * per_hit, allowed / (len(marks) + 1)), least)
    batches: list[Batch] = []
    samples = 0
    while len(batches) < run.batches and samples < steps * rare.count / rare.steps:
        batches.append(batch_of(plan, seed, len(batches), 0))
        samples += batches[-1].size
    try:
        config = _simulating(task, part.config, seed)
    except PilotFailed:
        return {}
    may_refine = (2 * len(marks) + 1) * steps <= _STRETCH * allowed
    shares = _shares(task, config, marks, batches, rare, may_refine)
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


def _simulating(task: Task, config: Configuration, seed: int) -> Configuration:
    """Conditional Monte Carlo has no hits to look at, so tilting of the same sum stands in."""
    if config.method != "conditional":
        return config
    if (method := method_for(task, "tilting")).obstacle(task):
        raise PilotFailed("no other method serves the sum")
    meter, seeds = Meter(Budget(_PILOT_STEPS, in_steps=True)), np.random.SeedSequence(seed)
    proposal = method.pilot(
        task, PilotContext(meter, seeds, task.step_seconds, {}, lambda *_: None)
    )
    return proposal.build(proposal.starts[0])


def _shares(
    task: Task,
    config: Configuration,
    marks: Sequence[Formula],
    batches: list[Batch],
    estimate: Tally,
    may_refine: bool,
) -> list[tuple[float, float]]:
    """Each mark's mean over the hits, with its error; none if the batches were not sound."""
    method, marked = method_for(task, config.method), _marker(task, marks)

    def repeat(mark: int, weight: float) -> Tally:
        own = marked(mark, weight)
        # A method may spawn streams, which changes the sequence that it was given.
        return sum((method.run(own, config, *copy.deepcopy(one)) for one in batches), Tally())

    plain = repeat(0, 0.0)
    error = math.hypot(plain.relative_error, estimate.relative_error)
    if (
        plain.cut_off
        or not plain.hits
        or abs(plain.log_mean - estimate.log_mean) > 5 * error + 0.01
    ):
        return []

    def rises(tally: Tally) -> tuple[float, float]:
        """Of the sum of the samples and of their squares, where the plain sum is 1."""
        total = math.exp(tally.log_mean - plain.log_mean)
        return total - 1, total**2 / tally.effective_hits - 1 / plain.effective_hits

    def error_of(share: float, squares: float, products: float) -> float:
        """A sample x has a marked part y. `squares` is Σ(2xy + y²), and `products` Σxy."""
        residual = squares - 2 * (1 + share) * products + share**2 / plain.effective_hits
        # What one more hit could change, for a suspect that was seldom or always seen.
        return math.hypot(math.sqrt(max(residual, 0.0)), 1 / plain.effective_hits)

    shares = []
    for mark in range(len(marks)):
        share, squares = rises(repeat(mark, 1.0))
        # Since y ≤ x this is a bound, and exact if each sample is wholly marked or not at all.
        if (error := error_of(share, squares, squares / 3)) > _LOOSE and may_refine:
            error = error_of(share, squares, (squares - 4 * rises(repeat(mark, -0.5))[1]) / 6)
        shares.append((min(max(share, 0.0), 1.0), error))
    return shares


def _marker(task: Task, marks: Sequence[Formula]) -> Callable[[int, float], Task]:
    """Gives the task with its gains multiplied by 1 + a weight × the mark of that number."""
    if isinstance(task, FormulaTask):
        return functools.partial(_marked_points, task, marks)
    assert isinstance(task, PathTask)
    # One kernel serves all marks. Their weights are among its constants, and known by their values.
    labels = _LABEL * np.arange(1, len(marks) + 1)
    terms = [apply("*", parameter(label), mark) for label, mark in zip(labels, marks, strict=True)]
    own = replace(task, rules=replace(task.rules, factor=apply("sum", 1, *terms)))
    arrays = [own.stepping(is_plain_path).constants for is_plain_path in (False, True)]
    places = [(array, index, array == one) for array in arrays for index, one in enumerate(labels)]

    def marked(mark: int, weight: float) -> Task:
        for array, index, place in places:
            array[place] = weight * (index == mark)
        return own

    return marked


def _marked_points(task: FormulaTask, marks: Sequence[Formula], mark: int, weight: float) -> Task:
    own, added = copy.copy(task), apply("*", parameter(weight), marks[mark])
    own.value = apply("*", task.value, apply("sum", 1, added))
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

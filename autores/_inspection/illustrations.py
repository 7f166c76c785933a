"""What a report adds by simulating, when it is given the study itself. Nothing is stored."""

from __future__ import annotations

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from autores._api.estimate import estimate
from autores._api.load import simulating
from autores._engine.budget import Budget, Meter
from autores._engine.pilots import PilotContext, PilotFailed
from autores._errors import InputError
from autores._guides import GUIDES, guide_named
from autores._inspection.event_paths import Piece, event_paths
from autores._kernels.sampling import Guide
from autores._measures.path_task import PathTask
from autores._methods.paths.common import guide_of
from autores._models.recursion import Ruin
from autores._report.page import Illustrations
from autores._running.plan import Plan
from autores._study import Study

_CURVE_PRECISION = 0.05
_CURVE_BUDGET = "3s"


def illustrate(study: Study, plan: Plan, seed: int, has_curve: bool) -> Illustrations:
    task = study._measure.tasks(plan.decomposition)[0]
    if not isinstance(task, PathTask) or not task.has_target or task.settled is not None:
        return Illustrations()
    score = task.score
    with simulating(study):
        paths = event_paths(task, _guide(task, plan, seed), seed)
    # Unless the time matters, a chain's steps take their mean time, which would be no true picture.
    timed = task.model.continuous and (task.model.flows or task.rules.time is not None)
    wanted = task.has_curve and study._measure.is_share and not has_curve
    wanted &= "pieces" not in plan.decomposition
    return Illustrations(
        paths=[_course(task, path, timed) for path in paths],
        clock="Time" if timed else "Step",
        sign=score.sign,
        goal=None if score.goal is None else score.sign * score.goal + 0.0,
        curve=_splitting_curve(study, seed) if wanted else [],
    )


def _guide(task: PathTask, plan: Plan, seed: int) -> Guide:
    """The plan's own, if it has more than the score. Within a horizon the time left counts too."""
    if plan.settings.get("guide") in GUIDES.keys() - {"score"}:
        return guide_of(plan.parts[0].config)
    if GUIDES["paced"].applies(task):
        seeds = np.random.SeedSequence(seed)
        context = PilotContext(Meter(Budget(1)), seeds, task.step_seconds, {}, lambda *_: None)
        with suppress(PilotFailed):
            return guide_named("paced", GUIDES["paced"].learn(task, context))
    return guide_named("score")


def _course(task: PathTask, path: Piece, timed: bool) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a line through the score just before and just after each step."""
    times = np.cumsum(path.times) if timed else np.arange(len(path.times))
    states = np.repeat(path.states, 2, axis=0)[:-1]
    if isinstance(task.model, Ruin):
        states[1::2, 0] += task.model.premium_rate.value * path.times[1:]
    scores = task.score.sign * task.model.values(task.score.formula, states).astype(float)
    return np.minimum(np.repeat(times, 2)[1:], task.rules.time or np.inf), scores


def _splitting_curve(study: Study, seed: int) -> list[dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):  # its pilot may fail
        result = estimate(
            study,
            method="branching",
            options={"guide": "score"},
            precision=_CURVE_PRECISION,
            budget=_CURVE_BUDGET,
            db=Path(folder, "curve.db"),
            seed=seed,
            workers=1,
            progress=False,
        )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if result.status in ("ok", "imprecise"):
            return getattr(result, "curve", [])
    return []

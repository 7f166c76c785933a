"""Where a static model fails. It is found once, and every method's pilot draws on it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._measures.static import StaticTask
from autores._methods.static.base import MANY_DIMENSIONS, sizes_at
from autores._methods.static.design import design_points, importance
from autores._methods.static.fitting import Gaussian, fit_by_kin, fit_gaussian
from autores._methods.static.mixture import Draw, Mixture
from autores._methods.static.planes import Planes
from autores._methods.static.refining import Fit, point_seconds, refined
from autores._methods.static.scouts import Search, clusters, scout
from autores._models.distributions import Array

_FIRST_REGIONS = 48
_MOST_REGIONS = 256
_ADDED_REGIONS = 128  # by one repair
_REPAIRS = 3
_GOOD_ENOUGH = 2.0  # a relative variance
_POORLY_SERVED = 50  # a hit's weight over a typical one
_WORTH_REPAIR = 1e-4  # a share of the mean
_STRAYS = 0.05  # the share of hits that may be walks not yet settled, and no region of their own
_ROUGH = 0.5  # a relative error, beyond which a sample rests on a point or two


def survey(task: StaticTask, context: PilotContext) -> Fit:
    return context.shared("failure regions", lambda: _surveyed(task, context))


def scouted(task: StaticTask, context: PilotContext) -> Search:
    share = 1 / 4 if _may_be_flat(task) else 1 / 2  # gradients then need most of the budget
    return context.shared(
        "failure points", lambda: scout(task, context, int(share * context.steps_left))
    )


def _surveyed(task: StaticTask, context: PilotContext) -> Fit:
    search, fit = scouted(task, context), None
    # One law for all hits serves a single region, or a failure domain that surrounds the origin.
    hits = search.hits
    overall = [fit_gaussian(hits, np.ones(hits.shape[1]), task.model.kin)]
    if task.dimension >= MANY_DIMENSIONS:
        overall.append(fit_by_kin(search.likeliest, task.model.kin))
    if _may_be_flat(task):
        planes = Planes(task, context, 5 * context.steps_left // 6)
        is_whole = planes.explore()
        fit = _better(task, context, None, planes.regions) if planes.regions else None
        if fit and not is_whole:
            return replace(fit, is_partial=True)
    if fit is None or fit.variance_of(fit) > _GOOD_ENOUGH:
        fit = _better(task, context, fit, overall)
    if fit is None or fit.variance_of(fit) > _GOOD_ENOUGH:
        most = min(_FIRST_REGIONS, 6 + context.steps_left // 1000)
        regions = _regions_of(task, hits, most)
        fit = _better(task, context, fit, (fit.regions if fit else overall) + regions)
    if fit is None:
        raise PilotFailed("the laws fitted to its pilot's hits gave no further hit")
    for _ in range(_REPAIRS):
        room = _MOST_REGIONS - len(fit.regions)
        if room <= 0 or context.steps_left < 200:
            break
        limit = fit.log_mass + math.log(_POORLY_SERVED * (1 + min(fit.variance_of(fit), 100)))
        try:
            missed = neglected(task, context, fit.mixture, hits, limit, min(room, _ADDED_REGIONS))
        except PilotFailed:  # the audit will meet them again
            break
        if missed is None or missed.log_mass < fit.log_mass + math.log(_WORTH_REPAIR):
            break
        repaired = _better(task, context, fit, fit.regions + missed.regions)
        if repaired is None or repaired is fit:
            break
        fit = repaired
    return fit


def flat_mixture(task: StaticTask, context: PilotContext) -> Mixture | None:
    """One for the half-spaces that a new search finds, if they are all that there is."""
    planes = Planes(task, context, 3 * context.steps_left // 4)
    if not (_may_be_flat(task) and planes.explore() and planes.are_flat):
        return None
    return Mixture.guarded(planes.regions, planes.shares)


def _may_be_flat(task: StaticTask) -> bool:
    return task.has_target and task.dimension >= MANY_DIMENSIONS


def _regions_of(task: StaticTask, hits: Array, most: int) -> list[Gaussian]:
    groups = clusters(task, hits, most)
    return [fit_gaussian(group, np.ones(group.shape[1]), task.model.kin) for group in groups]


def _better(
    task: StaticTask, context: PilotContext, old: Fit | None, regions: list[Gaussian]
) -> Fit | None:
    """The fit that the regions lead to, unless the old one is better."""
    if (new := refined(task, context, regions, context.steps_left // 3)) is None:
        return old
    context.stage(
        "cross-entropy",
        regions=len(new.regions),
        estimate=math.exp(min(new.log_mass, 700)),
        relative_error=new.relative_error,
    )
    if old is None:
        return new

    def work(fit: Fit) -> float:
        # A law's own sample cannot show what that law misses; its rival's may.
        unit = max(old.log_mass, new.log_mass)
        variance = max(fit.variance_of(sample, unit) for sample in (old, new))
        return variance * point_seconds(task, len(fit.regions))

    return min(new, old, key=work)


def neglected(
    task: StaticTask,
    context: PilotContext,
    mixture: Mixture,
    hits: Array,
    log_limit: float,
    most: int = _ADDED_REGIONS,
) -> Fit | None:
    """The part of the mean, found from the hits, where the mixture's samples pass the limit.

    Raises `PilotFailed` if there is such a part, and its size stays unknown.
    """

    def too_large(draw: Draw) -> Array:
        return mixture.log_weights(draw.points) + np.log(np.abs(draw.values)) > log_limit

    values = np.ones(hits.shape[1]) if task.is_probability else sizes_at(task, context, hits)
    if not (starved := too_large(Draw(hits, values, np.zeros(len(values))))).any():
        return None
    planes = Planes(task, context, context.steps_left // 3)
    if _may_be_flat(task):
        planes.cover(hits[:, starved])
    regions = planes.regions
    if not planes.are_flat:
        regions += _regions_of(task, hits[:, starved], most)
        if task.dimension >= MANY_DIMENSIONS:
            regions.append(fit_by_kin(hits[:, starved], task.model.kin))
    fit = refined(task, context, regions, context.steps_left // 4, too_large)
    # A law that serves these regions badly would understate them, and so pass for proof.
    if starved.mean() > _STRAYS and (fit is None or fit.relative_error > _ROUGH):
        raise PilotFailed("it found regions that the fitted law misses, and could not measure them")
    return fit


def landmarks(task: StaticTask, context: PilotContext) -> dict[str, Array]:
    """The design points and the inputs' importance, as arrays to store, if they are found."""

    def find() -> dict[str, Array]:
        fit = survey(task, context)
        points, shares = design_points(task, context, fit)
        return {
            "design_points": points,
            "design_shares": shares,
            "importance": importance(task, fit),
        }

    if task.has_target and task.tuned:
        with suppress(PilotFailed):
            return context.shared("landmarks", find)
    return {}

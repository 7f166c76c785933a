"""Where a static model fails. It is found once, and every method's pilot draws on it."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from autores._engine.bench import Bench, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.static.design import design_points, importance
from autores._methods.static.fitting import Gaussian, fit_gaussian
from autores._methods.static.mixture import Mixture
from autores._methods.static.refining import Fit, pruned, refined, refitted
from autores._methods.static.scouts import clusters, scout
from autores._models.distributions import Array

_FIRST_REGIONS = 48
_MOST_REGIONS = 256
_REPAIRS = 3
_POORLY_SERVED = 100  # a hit's weight over the mean


def survey(task: StaticTask, bench: Bench) -> Fit:
    return bench.shared("failure regions", lambda: _surveyed(task, bench))


def _surveyed(task: StaticTask, bench: Bench) -> Fit:
    allowed = bench.steps_left
    hits = scout(task, bench, allowed // 2)
    # One law for all hits serves a failure domain that surrounds the origin.
    regions = [fit_gaussian(hits, np.ones(hits.shape[1]), task.model.kin)]
    regions += _regions_of(task, hits, min(_FIRST_REGIONS, 4 + allowed // 2000))
    fit = _settled(task, bench, regions, allowed // 4)
    for _ in range(_REPAIRS):
        room = _MOST_REGIONS - len(fit.regions)
        if room <= 0 or bench.steps_left < 1000:
            break
        mixture = Mixture.guarded(fit.regions, fit.shares)
        missed = neglected(
            task, bench, mixture, hits, fit.log_mass + math.log(_POORLY_SERVED), room
        )
        if missed is None or missed.log_mass < fit.log_mass + math.log(1e-3):
            break
        added = pruned(task, missed).regions
        fit = _settled(task, bench, fit.regions + added, bench.steps_left // 2)
    return fit


def _regions_of(task: StaticTask, hits: Array, most: int) -> list[Gaussian]:
    groups = clusters(task, hits, most)
    return [fit_gaussian(group, np.ones(group.shape[1]), task.model.kin) for group in groups]


def _settled(task: StaticTask, bench: Bench, regions: list[Gaussian], allowed: int) -> Fit:
    for _ in range(2):
        if (fit := refined(task, bench, regions, allowed // 2)) is None:
            raise PilotFailed("the laws fitted to its pilot's hits gave no further hit")
        fit = pruned(task, fit)
        regions = refitted(task, fit)
        bench.stage(
            "cross-entropy",
            regions=len(regions),
            estimate=math.exp(min(fit.log_mass, 700)),
            relative_error=fit.relative_error,
        )
    return fit


def neglected(
    task: StaticTask, bench: Bench, mixture: Mixture, hits: Array, log_limit: float, most: int
) -> Fit | None:
    """The part of the target, found from the hits, where the mixture's weights pass the limit."""
    if not task.has_target:
        return None
    bench.spend(hits.shape[1])
    log_limit -= math.log(np.median(np.abs(task.values(hits))))

    def too_heavy(points: Array) -> Array:
        return mixture.log_weights(points) > log_limit

    if not (starved := too_heavy(hits)).any():
        return None
    regions = _regions_of(task, hits[:, starved], most)
    return refined(task, bench, regions, bench.steps_left // 4, too_heavy)


def landmarks(task: StaticTask, bench: Bench) -> dict[str, Array]:
    """The design points and the inputs' importance, as arrays for a recipe, if they are found."""

    def find() -> dict[str, Array]:
        fit = survey(task, bench)
        points, shares = design_points(task, bench, fit)
        return {
            "design_points": points,
            "design_shares": shares,
            "importance": importance(task, fit),
        }

    if task.has_target and task.tuned:
        with suppress(PilotFailed):
            return bench.shared("landmarks", find)
    return {}


def shortfall(task: StaticTask, tally: Tally, bench: Bench) -> str | None:
    """A doubt, if the tally falls short of what sampling the known regions gave."""
    if not task.is_probability or not tally.hits:
        return None
    try:
        fit = survey(task, bench)
    except PilotFailed:
        return None
    error = math.hypot(fit.relative_error, tally.relative_error)
    if fit.log_mass - tally.log_mean <= 5 * error + 0.01:
        return None
    return (
        f"Sampling the failure regions directly gave {math.exp(fit.log_mass):.3g}, so this method "
        "probably misses part of the target. Try cross-entropy."
    )

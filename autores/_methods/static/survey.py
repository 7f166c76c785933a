"""Where a static model fails. It is found once, and every method's pilot draws on it."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from autores._engine.bench import Bench, PilotFailed
from autores._engine.tally import Tally
from autores._measures.static import StaticTask
from autores._methods.static.base import affordable, generator
from autores._methods.static.design import design_points, importance
from autores._methods.static.fitting import Gaussian, fit_gaussian
from autores._methods.static.mixture import Draw, Mixture
from autores._methods.static.refining import Fit, point_seconds, refined
from autores._methods.static.scouts import clusters, scout
from autores._models.distributions import Array

_FIRST_REGIONS = 48
_MOST_REGIONS = 256
_REPAIRS = 3
_GOOD_ENOUGH = 2.0  # a relative variance
_POORLY_SERVED = 50  # a hit's weight over a typical one
_WORTH_REPAIR = 1e-4  # a share of the mean


def survey(task: StaticTask, bench: Bench) -> Fit:
    return bench.shared("failure regions", lambda: _surveyed(task, bench))


def scouted(task: StaticTask, bench: Bench) -> Array:
    return bench.shared("failure points", lambda: scout(task, bench, bench.steps_left // 2))


def _surveyed(task: StaticTask, bench: Bench) -> Fit:
    hits = scouted(task, bench)
    # One law for all hits serves a single region, or a failure domain that surrounds the origin.
    overall = [fit_gaussian(hits, np.ones(hits.shape[1]), task.model.kin)]
    fit = _better(task, bench, None, overall)
    if fit is None or fit.variance_of(fit) > _GOOD_ENOUGH:
        most = min(_FIRST_REGIONS, 6 + bench.steps_left // 1000)
        regions = _regions_of(task, hits, most)
        fit = _better(task, bench, fit, (fit.regions if fit else overall) + regions)
    if fit is None:
        raise PilotFailed("the laws fitted to its pilot's hits gave no further hit")
    for _ in range(_REPAIRS):
        room = _MOST_REGIONS - len(fit.regions)
        if room <= 0 or bench.steps_left < 200:
            break
        limit = fit.log_mass + math.log(_POORLY_SERVED * (1 + min(fit.variance_of(fit), 100)))
        missed = neglected(task, bench, fit.mixture, hits, limit, min(room, 128))
        if missed is None or missed.log_mass < fit.log_mass + math.log(_WORTH_REPAIR):
            break
        repaired = _better(task, bench, fit, fit.regions + missed.regions)
        if repaired is None or repaired is fit:
            break
        fit = repaired
    return fit


def _regions_of(task: StaticTask, hits: Array, most: int) -> list[Gaussian]:
    groups = clusters(task, hits, most)
    return [fit_gaussian(group, np.ones(group.shape[1]), task.model.kin) for group in groups]


def _better(task: StaticTask, bench: Bench, old: Fit | None, regions: list[Gaussian]) -> Fit | None:
    """The fit that the regions lead to, unless the old one is better."""
    if (new := refined(task, bench, regions, bench.steps_left // 3)) is None:
        return old
    bench.stage(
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
    task: StaticTask, bench: Bench, mixture: Mixture, hits: Array, log_limit: float, most: int
) -> Fit | None:
    """The part of the mean, found from the hits, where the mixture's samples pass the limit."""

    def too_large(draw: Draw) -> Array:
        return mixture.log_weights(draw.points) + np.log(np.abs(draw.values)) > log_limit

    values = np.ones(hits.shape[1])
    if not task.is_probability:
        bench.spend(len(values))
        values = task.values(hits)
    if not (starved := too_large(Draw(hits, values, np.zeros(len(values))))).any():
        return None
    regions = _regions_of(task, hits[:, starved], most)
    return refined(task, bench, regions, bench.steps_left // 4, too_large)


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
    if not task.is_probability:
        return None
    try:
        fit = survey(task, bench)
    except PilotFailed:
        return None
    size = affordable(task, bench.steps_left // 2, 200_000, numbers=4e6)
    bench.spend(size)
    direct = fit.mixture.tally(task, generator(bench.seed()), size)
    error = math.hypot(direct.relative_error, min(tally.relative_error, 0.5))
    if not direct.log_mean - tally.log_mean > 4.5 * error:
        return None
    return (
        f"Sampling the failure regions directly gave {direct.mean:.3g}, so this method probably "
        "misses part of the target. Try cross-entropy."
    )

"""A compact h(x), the chance of the target, for a chain with too many states to list.

In each round a crowd finds the states that matter, the form gains a term or two, and least squares
brings log(Ph / h) near 0 on those states. The anchor at the start then moves until the residuals
along a path add up to 0.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from autores._engine.bench import Bench, PilotFailed
from autores._guides.fitted.crowd import Crowd
from autores._guides.fitted.form import MOST_BELOW, Form, height
from autores._guides.fitted.residuals import Residuals
from autores._guides.fitted.workshop import Rows, Workshop
from autores._guides.kinds import GuideKind, ScoreGuide
from autores._guides.survey import Survey
from autores._guides.table import TableGuide
from autores._kernels.outlook import by_height
from autores._measures.path_task import PathTask
from autores._models.chain import Chain

Array = np.ndarray
MOST_VARIABLES = 100
_MOST_FIGURES = 40_000  # variables × transitions
_ROWS = 2500  # states in one fit
_MOST_SECONDS = 15.0
_SETTLING = 0.25  # the last share of the allowance, in which the form no longer grows
_GOOD_ENOUGH = 0.02  # the sum of the squared residuals along a path


class FittedGuide(GuideKind):
    name = "fitted"
    height = staticmethod(height)
    prospects = staticmethod(by_height)
    yields_to = (TableGuide(),)

    def applies(self, task: PathTask) -> bool:
        model = task.model
        if not isinstance(model, Chain) or task.rules.has_horizon or not task.has_target:
            return False
        count = len(model.variables)
        return count <= MOST_VARIABLES and count * len(model.changes) <= _MOST_FIGURES

    def learn(self, task: PathTask, bench: Bench) -> Array:
        with bench.portion(0.3):
            found = ScoreGuide().surveyed(task, bench)
        if found.rarity < 3:
            raise PilotFailed("the target is not rare enough to need a learned guide")
        with bench.portion(0.85), np.errstate(all="ignore"):
            try:
                data = _fit(Workshop(task, bench, _MOST_SECONDS), found, bench).to_array()
            except np.linalg.LinAlgError:
                data = np.array([math.nan])
        if not np.isfinite(data).all():
            raise PilotFailed("the fit of its guide broke down")
        return data


def _fit(shop: Workshop, found: Survey, bench: Bench) -> Form:
    rng, profile, (start, met) = shop.rng, found.profile, _surveyed_rows(shop.task, found)

    def some(count: int) -> Rows:
        return met.take(rng.integers(len(met.states), size=count))

    sample, anchor, walkers = some(500), -found.rarity, some(_ROWS)
    ahead = shop.look_ahead(np.vstack([start.states, sample.states]))
    scores = np.r_[start.scores, sample.scores]
    form = Form.first(scores, ahead, profile.heights, anchor + profile.rarities)
    size = int(np.clip(1e7 / ahead.states[0].size, 500, _ROWS))
    weights = walkers.weights + math.log(len(profile.heights) / _ROWS)
    crowd = Crowd(shop, start, walkers._replace(weights=weights), size)

    most_below, last_round, good_rounds = 1, 0.0, 0
    for done in itertools.count():
        left, began = shop.left, shop.spent
        flow = crowd.walk(form, max(0.05, 0.4 * last_round))
        anchor = min(max(anchor, flow - 2), -1.0)
        others = some(size // 10)
        masses = others.weights + form.logs(others.states, others.scores) - anchor
        others = others._replace(weights=np.exp(np.clip(masses / 10, -8, 0)))
        rows, visits = crowd.rows(others, memory=0.8 if left < _SETTLING else 0.6)
        residuals = Residuals(shop, form, rows, anchor)
        if done and left >= _SETTLING:
            form = residuals.grow(form, most_below)
        form = residuals.descend(form)
        drift, variance = residuals.along_path(form, visits)
        limit = abs(anchor) / 10
        anchor += float(np.clip(drift / 2 if left < _SETTLING else drift, -limit, limit))
        # Terms below the bar make the fit less stable, so they come only where a plain sum fails.
        most_below = MOST_BELOW if left < 0.7 and form.above >= 8 and variance > 0.3 else 1
        last_round = shop.spent - began
        good_rounds = good_rounds + 1 if variance + drift**2 < _GOOD_ENOUGH else 0
        terms = form.terms.shape[1]
        bench.stage("fitted", terms=terms, estimate=math.exp(anchor), misfit=variance)
        if good_rounds >= 3 or 2 * shop.left <= left or not math.isfinite(anchor):
            break
    return form


def _surveyed_rows(task: PathTask, found: Survey) -> tuple[Rows, Rows]:
    """The start, and the survey's states short of the target, with the log chance of each level."""
    rules, model = task.rules, task.model
    states = found.visited[:, : len(model.variables)]
    scores = model.values(task.score.formula, states)
    rows = Rows(states, scores, -np.interp(scores, found.profile.heights, found.profile.rarities))
    sought = rules.entry or rules.rate or rules.payoff
    assert sought is not None
    live = (model.values(sought, states) == 0) & (states != states[0]).any(axis=1)
    if not live.any():
        raise PilotFailed("the score tells no state between the start and the target")
    return rows.take([0]), rows.take(live)

"""A compact h(x), the chance of the target, for a chain with too many states to list.

In each round particles find the states that matter, the form gains a term or two, and least squares
brings log(Ph / h) near 0 on those states. The anchor at the start then moves until the residuals
along a path add up to 0.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._guides.fitted.form import MOST_BELOW, Form, importance_of
from autores._guides.fitted.particles import Particles
from autores._guides.fitted.residuals import Residuals
from autores._guides.fitted.scouts import Scouts
from autores._guides.fitted.workshop import Rows, Workshop, joined
from autores._guides.kinds import GuideKind, ScoreGuide
from autores._guides.survey import Survey
from autores._guides.table import TableGuide
from autores._kernels.successors import by_importance
from autores._measures.path_task import PathTask
from autores._models.chain import Chain

Array = np.ndarray
MOST_VARIABLES = 100
_MOST_FIGURES = 40_000  # variables × transitions
_MOST_WAYS = 200
_TOLERATED = 0.002  # the share of the answer that may lie on overlooked ways
_ROWS = 2500  # states in one fit
_MOST_SECONDS = 15.0
_SETTLING = 0.25  # the last share of the allowance, in which the form no longer grows
_GOOD_ENOUGH = 0.02  # the sum of the squared residuals along a path


class FittedGuide(GuideKind):
    name = "fitted"
    importance_of = staticmethod(importance_of)
    prospects = staticmethod(by_importance)
    yields_to = (TableGuide(),)

    def applies(self, task: PathTask) -> bool:
        model = task.model
        if not isinstance(model, Chain) or task.rules.has_horizon or not task.has_target:
            return False
        count = len(model.variables)
        return count <= MOST_VARIABLES and count * len(model.changes) <= _MOST_FIGURES

    def learn(self, task: PathTask, context: PilotContext) -> Array:
        found = None
        with suppress(PilotFailed), context.portion(0.3):
            found = ScoreGuide().surveyed(task, context)
        if found and found.rarity < 3:
            raise PilotFailed("the target is not rare enough to need a learned guide")
        with context.portion(0.85), np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            data = _Learner(Workshop(task, context, _MOST_SECONDS), found).run(context).to_array()
            if np.isfinite(data).all():
                return data
        raise PilotFailed("the fit of its guide broke down")


class _Learner:
    def __init__(self, shop: Workshop, found: Survey | None) -> None:
        task, model = shop.task, shop.task.model
        first = task.start[None, : len(model.variables)]
        self.shop = shop
        self.start = Rows(first, model.values(task.score.formula, first), np.zeros(1))

        ways = task.ways[:_MOST_WAYS]
        least = -found.rarity if found else math.log(1e-300)
        self.scouts = Scouts(shop, self.start, ways, least) if len(ways) > 1 else None
        if found:
            states, self.profile = found.visited[:, : first.size], found.profile
        else:
            scouts = self.scouts or Scouts(shop, self.start, [task.score.formula], least)
            states, self.profile = scouts.survey()
        states = states[(model.values(task.sought, states) == 0) & (states != first).any(axis=1)]
        if not len(states):
            raise PilotFailed("the score tells no state between the start and the target")
        scores = model.values(task.score.formula, states)
        log_chances = -np.interp(scores, self.profile.importances, self.profile.rarities)
        self.met = Rows(states, scores, log_chances)
        self.anchor = -float(self.profile.rarities[-1])

    def run(self, context: PilotContext) -> Form:
        shop, profile, sample = self.shop, self.profile, joined([self.start, self._some(500)])
        ahead = shop.look_ahead(sample.states)
        form = Form.first(sample.scores, ahead, profile.importances, self.anchor + profile.rarities)
        form = self.scouts.seeded(form) if self.scouts else form
        size, walkers = int(np.clip(1e7 / ahead.states[0].size, 500, _ROWS)), self._some(_ROWS)
        weights = walkers.weights + math.log(len(profile.importances) / _ROWS)
        particles = Particles(shop, self.start, walkers._replace(weights=weights), size)

        most_below, last_round, good_rounds = 1, 0.0, 0
        while True:
            left, began, settling = shop.left, shop.spent, shop.left < _SETTLING
            flow = particles.walk(form, max(0.05, 0.4 * last_round))
            self.anchor = min(max(self.anchor, flow - 2), -1.0)
            rows, visits = particles.rows(self._others(form, size), memory=0.8 if settling else 0.6)
            residuals = Residuals(shop, form, rows, self.anchor)
            if last_round and not settling:
                form = residuals.grow(form, most_below)
            form = residuals.descend(form)
            drift, misfit = residuals.along_path(form, visits)
            limit = abs(self.anchor) / 10  # and the worse the fit, the less its drift is believed
            self.anchor += float(np.clip(drift / (1 + max(misfit, settling)), -limit, limit))
            # Terms below the bar make the fit less stable, so they come only where a sum fails.
            most_below = MOST_BELOW if left < 0.7 and form.above >= 8 and misfit > 0.3 else 1
            last_round = shop.spent - began
            good_rounds = good_rounds + 1 if misfit + drift**2 < _GOOD_ENOUGH else 0
            terms = form.terms.shape[1]
            context.stage("fitted", terms=terms, estimate=math.exp(self.anchor), misfit=misfit)
            if good_rounds >= 3 or 2 * shop.left <= left or math.isnan(self.anchor):
                break
        if self.scouts and self.scouts.overlooked(form, self.anchor) > _TOLERATED:
            raise PilotFailed("scouts found a way into the target that its guide overlooks")
        return form

    def _some(self, count: int) -> Rows:
        return self.met.take(self.shop.rng.integers(len(self.met.states), size=count))

    def _others(self, form: Form, size: int) -> Rows:
        """States that were found without the guide, lest it forget what it does not favour."""
        rows = self._some(size // 10)
        masses = rows.weights + form.logs(rows.states, rows.scores) - self.anchor
        rows = rows._replace(weights=np.exp(np.clip(masses / 10, -8, 0)))
        return joined([rows, *self.scouts.rows(size // 3)]) if self.scouts else rows

"""Scouts that head straight for each way into a target that has several, whatever the guide says.

A way that is unlikely at first and easy later is one that neither the survey nor the population
meets. Scouts give it a term and states of its own, and show afterwards whether the guide has kept
it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from autores._engine.pilots import PilotFailed
from autores._guides.fitted.form import FIRST_VARIABLE, Form
from autores._guides.fitted.workshop import NEVER, Rows, Workshop, draw_events, joined, log_or_never
from autores._guides.profile import Profile
from autores._guides.survey import resample
from autores._kernels.successors import Successors
from autores._spec.formulas import Formula

Array = np.ndarray
_SCOUTS = 400
_LEAST_SCOUTS = 8  # for each way
_MOST_STEPS = 300
_MOST_SEEDS = 8
_NEGLIGIBLE = math.log(1e-4)  # of the answer
_UNSEEN = math.log(1e3)  # a likelihood ratio, over the answer, that a run would seldom meet


@dataclass(frozen=True)
class _Step:
    scouts: Array  # which are still going
    rows: Rows  # with the logarithms of their likelihood ratios
    flows: Array  # the logarithm of what each gains here, weighted
    events: Array


class Scouts:
    def __init__(self, shop: Workshop, start: Rows, ways: list[Formula], anchor: float) -> None:
        self._shop, self._ways, self._steps = shop, ways, list[_Step]()
        self._each = max(_SCOUTS // len(ways), _LEAST_SCOUTS)
        scouts = np.arange(self._each * len(ways))
        rows = start._replace(weights=np.zeros(1)).take(0 * scouts)
        self._gained = np.full(len(scouts), -math.inf)
        while len(scouts) and len(self._steps) < _MOST_STEPS and shop.left > 0.7:
            ahead = shop.look_ahead(rows.states)
            flows = rows.weights + log_or_never(ahead.gaining)
            self._gained[scouts] = np.logaddexp(self._gained[scouts], flows)
            chances = self._chances(scouts, rows, ahead)
            moves = np.arange(len(scouts)), draw_events(chances, shop.rng)
            self._steps.append(_Step(scouts, rows, flows, moves[1]))
            weights = rows.weights + np.log(ahead.onward[moves] / chances[moves])
            # No path gains more than its weight.
            going = weights > np.maximum(self._gained[scouts], anchor) + _NEGLIGIBLE
            rows = Rows(ahead.states[moves], ahead.scores[moves], weights).take(going)
            scouts = scouts[going]
        self._shares = np.logaddexp.reduce(self._gained.reshape(len(ways), -1), axis=1)
        self._shares -= max(self._shares.max(), anchor + math.log(self._each))

    def _chances(self, scouts: Array, rows: Rows, ahead: Successors) -> Array:
        """Mostly a transition that brings the scout's own way closer."""
        rising, values = np.zeros(ahead.onward.shape, bool), self._shop.task.model.values
        for index, way in enumerate(self._ways):
            own = scouts // self._each == index
            rising[own] = values(way, ahead.states[own]) > values(way, rows.states[own])[:, None]
        parts = (0.45, rising), (0.45, rising * ahead.onward), (0.1, ahead.onward)
        chances = sum(share * part / (part.sum(1, keepdims=True) + 1e-300) for share, part in parts)
        return chances / np.sum(chances, axis=1, keepdims=True)

    def _trails(self) -> list[tuple[Rows, Array]]:
        """For each way that matters, the likeliest first: states with log h, and their shares."""
        later, parts = np.full(len(self._gained), -math.inf), []
        for step in self._steps[:0:-1]:
            later[step.scouts] = np.logaddexp(later[step.scouts], step.flows)
            parts.append((step.scouts, later[step.scouts]))
        if not parts:
            return []
        scouts, masses = map(np.concatenate, zip(*parts, strict=True))
        rows = joined([step.rows for step in self._steps[:0:-1]])
        rows, trails = rows._replace(weights=masses - rows.weights), []
        for way in np.argsort(-self._shares)[: np.count_nonzero(self._shares > _NEGLIGIBLE)]:
            if (own := scouts // self._each == way).any():
                trails.append((rows.take(own), np.exp(masses[own] - masses[own].max())))
        return trails

    def survey(self) -> tuple[Array, Profile]:
        """States, and the rarity of each score: for steps so unlikely that splitting is stuck."""
        if not (trails := self._trails()) or self._gained.max() < NEVER / 2:
            raise PilotFailed("no path got to the target, so there is nothing to learn from")
        rows, shares = trails[0]
        levels, which = np.unique(rows.scores, return_inverse=True)
        logs = np.bincount(which, shares * rows.weights) / (np.bincount(which, shares) + 1e-300)
        rarity = math.log(self._each) - np.logaddexp.reduce(self._gained.reshape(-1, self._each), 1)
        rarities = np.maximum.accumulate(np.clip(np.append(logs, 0) + rarity.min(), 0, None))
        top = levels[-1] + (np.diff(levels[-2:]).sum() or 1.0)
        states = joined(self.rows(2000)).states
        return states, Profile(np.append(levels, top), rarities, False, True)

    def rows(self, count: int) -> list[Rows]:
        """About so many states, with weight 1, shared evenly among the ways that matter."""
        trails, rng = self._trails(), self._shop.rng
        size = 1 + count // max(len(trails), 1)
        drawn = [rows.take(resample(shares, size, rng)) for rows, shares in trails]
        return [rows._replace(weights=np.ones(size)) for rows in drawn]

    def seeded(self, form: Form) -> Form:
        """With a term for each of the likeliest ways, linear in the variables, and none other."""
        terms = []
        for rows, shares in self._trails()[:_MOST_SEEDS]:
            used = np.r_[0, FIRST_VARIABLE + np.arange(rows.states.shape[1])]
            design = np.c_[np.ones(len(shares)), rows.states]
            wanted = rows.weights - np.interp(rows.scores, form.knots, form.importances)
            normal = (design.T * shares) @ design + 1e-2 * np.diag(used > 0)
            terms.append(np.zeros(len(form.terms)))
            terms[-1][used] = np.linalg.solve(normal, (design.T * shares) @ wanted)
        below = form.terms[:, form.above :]
        return replace(form, terms=np.c_[(*terms, below)], above=len(terms)) if terms else form

    def overlooked(self, form: Form, anchor: float) -> float:
        """The share of the answer that is on paths which the form would all but never draw."""
        ratios, missed = np.zeros(len(self._gained)), 0.0
        for step in self._steps:
            ahead = self._shop.look_ahead(step.rows.states)
            logs = form.logs(ahead.states.reshape(ahead.scores.size, -1), ahead.scores.ravel())
            logs = np.minimum(logs, 0).reshape(ahead.scores.shape)
            mean = np.logaddexp.reduce(logs + log_or_never(ahead.onward), axis=1)
            mean = np.logaddexp(mean, log_or_never(ahead.gaining))
            unseen = ratios[step.scouts] + mean > anchor + _UNSEEN
            missed += np.exp(step.flows[unseen] - anchor).sum() / self._each
            ratios[step.scouts] += mean - logs[np.arange(len(logs)), step.events]
        return missed

"""A population of weighted walkers, led by the guide so far, that finds the states that matter.

Their weights tend to the mean number of visits in one path, whatever the guide, so one population
serves all rounds.
"""

from __future__ import annotations

import math

import numpy as np

from autores._guides.fitted.form import Form
from autores._guides.fitted.workshop import NEVER, Rows, Workshop, draw_events, joined, log_or_never
from autores._guides.survey import resample

Array = np.ndarray
_WALKERS = 128
_BANDS = 16  # walkers are spread over so many ranges of log h, and of the score
_REGROUPING = 4  # steps between resamplings, and newcomers from the start at each
_DEFENSIVE = 0.05
_STRAYS = 0.3  # the share of states that are moved off the paths, and their weight


class Particles:
    def __init__(self, shop: Workshop, start: Rows, walkers: Rows, size: int) -> None:
        """The weights of `walkers` are logarithms. `size` states are kept from each walk."""
        self._shop, self._start, self._walkers, self._size = shop, start, walkers, size
        self._walks: list[Rows] = []  # the latest first

    def walk(self, form: Form, seconds: float) -> float:
        """Returns the logarithm of the flow into the target: an estimate of its chance."""
        shop, rng, walkers = self._shop, self._shop.rng, self._walkers
        logs, until = form.logs(walkers.states, walkers.scores), shop.spent + seconds
        visits: list[Rows] = []
        importances, residuals, flows = [], [], []
        while len(visits) < 8 or (len(visits) < 300 and shop.spent < until):
            if len(visits) % _REGROUPING == 0:
                walkers, logs = self._regrouped(walkers, logs)
            ahead = shop.look_ahead(walkers.states)
            live, after = ahead.onward > 0, np.full(ahead.onward.shape, -1e9)
            after[live] = form.logs(ahead.states[live], ahead.scores[live])
            top, gaining = after.max(axis=1), log_or_never(ahead.gaining)
            chances = ahead.onward * np.exp(np.maximum(after - top[:, None], -50))
            total = chances.sum(axis=1)
            visits.append(walkers)
            importances.append(logs)
            residuals.append(np.minimum(np.logaddexp(top + log_or_never(total), gaining), 0) - logs)
            flows.append(walkers.weights + gaining)

            on = np.flatnonzero(total > 0)
            even = live[on] / live[on].sum(axis=1, keepdims=True)
            chances = (1 - _DEFENSIVE) * chances[on] / total[on, None] + _DEFENSIVE * even
            events = draw_events(chances, rng)
            ratios = ahead.onward[on, events] / chances[np.arange(len(on)), events]
            weights, logs = walkers.weights[on] + np.log(ratios), after[on, events]
            walkers = Rows(ahead.states[on, events], ahead.scores[on, events], weights)
        self._walkers = walkers
        self._remember(joined(visits), np.concatenate(importances), np.concatenate(residuals))
        return float(np.logaddexp.reduce(np.concatenate(flows))) - math.log(len(visits))

    def _regrouped(self, walkers: Rows, logs: Array) -> tuple[Rows, Array]:
        if len(logs):
            shares, order = _attention(walkers.weights + logs, logs, walkers.scores), logs.argsort()
            kept = order[resample(shares[order], _WALKERS, self._shop.rng)]
            weights = walkers.weights[kept] - np.log(_WALKERS * shares[kept])
            walkers, logs = walkers.take(kept)._replace(weights=weights), logs[kept]
        # The start has no importance of its own: paths that come back to it may end there.
        newcomers = self._start._replace(weights=np.zeros(1)).take([0] * _REGROUPING)
        return joined([walkers, newcomers]), np.append(logs, [math.nan] * _REGROUPING)

    def _remember(self, visits: Rows, logs: Array, residuals: Array) -> None:
        """Badly fitted states are kept more often, with less weight each."""
        if not (usable := residuals > NEVER / 2).any():
            return
        visits, logs, residuals = visits.take(usable), logs[usable], residuals[usable]
        shares = _attention(visits.weights + logs + np.clip(residuals, 0, 3), logs, visits.scores)
        misfit, rng = np.minimum(residuals**2, 4), self._shop.rng
        boost = 1 + np.minimum(misfit / (shares @ misfit + 1e-12), 50)
        kept = rng.permutation(resample(shares * boost, self._size, rng))
        weights = 1 / boost[kept] / np.mean(1 / boost[kept])
        self._walks = [visits.take(kept)._replace(weights=weights), *self._walks[:20]]

    def rows(self, others: Rows, memory: float) -> tuple[Rows, Array]:
        """The start, recent visits, strays from them and `others`; and the true visits' weights."""
        rng, sizes = self._shop.rng, memory ** np.arange(len(self._walks))
        sizes = (sizes * self._size / sizes.sum()).astype(int)
        recent = [walk.take(slice(size)) for walk, size in zip(self._walks, sizes, strict=True)]
        rows = joined([*recent, others])
        aside = rng.random(len(rows.states)) < _STRAYS
        self._stray(rows, np.flatnonzero(aside))
        aside[sizes.sum() :] = True
        keys = (rows.states * rng.random(rows.states.shape[1])).sum(axis=1)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(which, rows.weights * np.where(aside, _STRAYS, 1))
        start = self._start._replace(weights=np.array([self._size / 50]))
        visits = np.r_[0, np.bincount(which, rows.weights * ~aside)]
        return joined([start, rows.take(first)._replace(weights=weights)]), visits

    def _stray(self, rows: Rows, going: Array) -> None:
        """Move these a few steps, every transition alike, to meet ways that the guide overlooks."""
        rng = self._shop.rng
        while len(going):
            ahead = self._shop.look_ahead(rows.states[going])
            lots = (ahead.onward > 0) * rng.random(ahead.onward.shape)
            moves = np.arange(len(going)), lots.argmax(axis=1)
            rows.states[going], rows.scores[going] = ahead.states[moves], ahead.scores[moves]
            going = going[rng.random(len(going)) < 0.7]


def _attention(log_masses: Array, logs: Array, scores: Array) -> Array:
    """Share out 1 among states: by mass within a band of importance, nearly evenly between."""
    shares, typical = np.zeros(len(log_masses)), None
    for importance_of in np.minimum(logs, 0), scores:
        bands = (
            (_BANDS - 0.01) * (importance_of - importance_of.min()) / (np.ptp(importance_of) + 1e-9)
        ).astype(int)
        tops = np.full(_BANDS, -math.inf)
        np.maximum.at(tops, bands, log_masses)
        masses = np.exp(log_masses - tops[bands])
        totals = np.bincount(bands, masses)[bands]
        log_totals = np.log(totals) + tops[bands]
        typical = np.median(log_totals) if typical is None else typical
        shares += masses / totals * np.exp(np.clip(log_totals - typical, -2, 2) / 2)
    return shares / shares.sum()

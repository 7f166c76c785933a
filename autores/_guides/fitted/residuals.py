"""Least squares on the residual log(Ph / h), which is 0 in every state for the true h.

A flat h has almost no residual either, so an anchor stands in for log h at the start.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from autores._guides.fitted.form import FIRST_VARIABLE, MOST_ABOVE, Form
from autores._guides.fitted.workshop import NEVER, Rows, Workshop, log_or_never

Array = np.ndarray
_HUBER = 0.3  # larger residuals count linearly
_STEPS = 10
_NEW_TERMS = 2  # in one round


@dataclass(frozen=True)
class _Misfit:
    """Arrays are [row] or [row, column]: column 0 is the state, the others its successors."""

    loss: float
    residuals: Array
    weights: Array  # less for the large residuals
    logs: Array
    pulls: Array  # the residual's derivative by each log h
    by_term: Array  # [term, row, column]: the same by each term's logarithm

    def slopes(self, values: Array) -> Array:
        """The residuals' derivatives by each term's coefficient on each of these features."""
        return (self.by_term.transpose(1, 0, 2) @ values).reshape(len(values), -1)


class Residuals:
    """On some weighted states, of which the first is the start."""

    def __init__(self, shop: Workshop, form: Form, rows: Rows, anchor: float) -> None:
        self._shop, self._anchor, ahead = shop, anchor, shop.look_ahead(rows.states)
        width = max(1, np.count_nonzero(ahead.onward, axis=1).max())
        index = np.arange(len(rows.states))[:, None]
        live = index, np.argsort(ahead.onward == 0, axis=1, kind="stable")[:, :width]
        self._onward, self._gaining = log_or_never(ahead.onward[live]), log_or_never(ahead.gaining)
        hopeful = (self._onward.max(axis=1) > NEVER) | (ahead.gaining > 0)
        self._weights = rows.weights * hopeful / rows.weights.sum()
        self._scores = np.c_[rows.scores, ahead.scores[live]]
        self._states = np.concatenate([rows.states[:, None], ahead.states[live]], axis=1)
        flat = self._states.reshape(self._scores.size, -1)
        self._features = form.features(flat, self._scores.ravel())
        # Steps are taken in standardised features, where one damping suits all.
        own = self._features[:, :: width + 1]
        self._scaling = np.diag(1 / np.maximum(own.std(axis=1), 0.5)).astype(np.float32)
        self._scaling[0] = np.r_[1, -(own.mean(axis=1) * self._scaling.diagonal())[1:]]
        self._scaled = (self._features.T @ self._scaling).reshape(*self._scores.shape, -1)
        place = np.interp(self._scores, form.knots, np.arange(len(form.knots)))
        knot = np.minimum(place.astype(int), len(form.knots) - 2)
        self._cells, self._parts = (knot + len(form.knots) * index).ravel(), (place - knot).ravel()

    def _misfit(self, form: Form, prior: float = 0.0) -> _Misfit:
        self._shop.spend(self._scores.size * (5e-8 + 6e-9 * form.terms.shape[1]))
        logs, shares = form.evaluate(self._features, self._scores.ravel())
        logs = logs.reshape(self._scores.shape)
        logs[0, 0] = self._anchor
        ways = np.minimum(logs[:, 1:], 0) + self._onward
        top = np.maximum(ways.max(axis=1), self._gaining)
        ways = np.exp(np.maximum(ways - top[:, None], -40))
        total = ways.sum(axis=1) + np.exp(self._gaining - top)
        residuals = top + np.log(total) - logs[:, 0]
        pulls = np.c_[-np.ones(len(top)), ways / total[:, None] * (logs[:, 1:] < 0)]
        pulls[0, 0] = 0
        soft = np.hypot(1, residuals / _HUBER)
        loss = 2 * _HUBER**2 * self._weights @ (soft - 1) + prior * np.square(form.terms[1:]).sum()
        by_term = shares.reshape(-1, *logs.shape) * pulls.astype(np.float32)
        return _Misfit(float(loss), residuals, self._weights / soft, logs, pulls, by_term)

    def descend(self, form: Form) -> Form:
        """A few steps of Levenberg and Marquardt's method."""
        misfit, split, damping = self._misfit(form), form.terms.size, 1e-3
        # Large coefficients must earn their place: they go wild on states not yet met.
        prior = 1e-4 * float(misfit.weights[1:] @ misfit.residuals[1:] ** 2)
        misfit = self._misfit(form, prior)
        for _ in range(_STEPS):
            normal, downhill = self._normal_equations(form, misfit, prior)
            while damping < 1e4 and self._shop.left > 0:
                self._shop.spend(4e-11 * len(normal) ** 3)
                damped = normal + (damping * misfit.loss + 1e-8) * np.eye(len(normal))
                step = np.linalg.solve(damped, downhill)
                terms = form.terms + self._scaling @ step[:split].reshape(-1, len(form.terms)).T
                trial = replace(form, terms=terms, importances=form.importances + step[split:])
                if (tried := self._misfit(trial, prior)).loss < misfit.loss:
                    form, misfit, damping = trial, tried, damping / 4
                    break
                damping *= 5
            else:
                break
        return form

    def _normal_equations(self, form: Form, misfit: _Misfit, prior: float) -> tuple[Array, Array]:
        count, split = len(self._weights), form.terms.size
        self._shop.spend(count * split * (5e-9 + 1.5e-11 * split + 1e-10 * self._scores.shape[1]))
        pulls, cells = misfit.pulls.ravel(), count * len(form.knots)
        line = np.bincount(self._cells, pulls * (1 - self._parts), cells)
        line += np.bincount(self._cells + 1, pulls * self._parts, cells)
        root = np.sqrt(misfit.weights, dtype=np.float32)
        parts = misfit.slopes(self._scaled), line.reshape(count, -1), -misfit.residuals[:, None]
        table = np.concatenate(parts, axis=1, dtype=np.float32)
        table *= root[:, None]
        table *= np.abs(table) > 1e-15  # products that all but underflow are very slow
        products = (table.T @ table).astype(float)
        normal, downhill = products[:-1, :-1], products[-1, :-1]
        scaling = self._scaling[1:]
        normal[:split, :split] += prior * np.kron(np.eye(form.terms.shape[1]), scaling.T @ scaling)
        downhill[:split] -= prior * (form.terms[1:].T @ scaling).ravel()
        return normal, downhill

    def grow(self, form: Form, most_below: int) -> Form:
        """Drop the idle terms, and add those offers that do no harm."""
        misfit, is_above = self._misfit(form), np.arange(form.terms.shape[1]) < form.above
        use = np.abs(misfit.by_term).sum(axis=2) @ self._weights
        busy = (use > 1e-4) | (use == use[is_above].max()) | (use == use[~is_above].max())
        grown = replace(form, terms=form.terms[:, busy], above=int(busy[is_above].sum()))
        room = {True: MOST_ABOVE - grown.above, False: most_below - int(busy[~is_above].sum())}
        wanted = np.where(is_above, room[True], room[False]) > 0
        for above, term in self._offers(form, misfit, wanted) if wanted.any() else ():
            terms = np.insert(grown.terms, grown.above, term, axis=1)
            trial = replace(grown, terms=terms, above=grown.above + above)
            fits = room[above] > 0 and terms.shape[1] <= busy.sum() + _NEW_TERMS
            if fits and self._misfit(trial).loss < 1.2 * misfit.loss:
                grown, room[above] = trial, room[above] - 1
        return grown

    def _offers(self, form: Form, misfit: _Misfit, wanted: Array) -> list[tuple[bool, Array]]:
        """The copies of terms, with one slope changed, that a linear step says help most."""
        x, offers = self._states.astype(np.float32), []
        self._shop.spend(x.size * 4e-8)
        jumps = np.maximum(np.abs(x[::10] - x[::10, :1]).max(axis=(0, 1)), 1e-9)
        for slopes in np.outer([-1.5, -0.5, 0.5, 1.5], 1 / jumps).astype(np.float32):
            tilt = x * slopes
            top = tilt[:, 0].max(axis=0)
            effect = misfit.slopes(np.exp(np.clip(tilt - top, -20, 10)))
            along = np.maximum(-(misfit.weights * misfit.residuals) @ effect, 1e-30)
            sizes = along / (misfit.weights @ effect**2 + 1e-12)
            gains = along * sizes * np.repeat(wanted, len(top))
            for index in np.argsort(-gains)[:20]:
                parent, slot = divmod(int(index), len(top))
                term = form.terms[:, parent].copy()
                term[FIRST_VARIABLE + slot] += slopes[slot]
                term[0] += np.log(min(sizes[index], 1)) - top[slot]
                offers.append((gains[index], slot, parent < form.above, term))
        best: dict[tuple[int, bool], tuple[bool, Array]] = {}
        for _, slot, above, term in sorted(offers, key=lambda offer: -offer[0]):
            best.setdefault((slot, above), (above, term))
        return list(best.values())[: 2 * _NEW_TERMS]

    def along_path(self, form: Form, visits: Array) -> tuple[float, float]:
        """The sum of the residuals, and of their squares, on a path from start to target."""
        misfit, visits = self._misfit(form), visits * (self._weights > 0)
        rises = misfit.pulls[:, 1:] * (misfit.logs[:, 1:] - misfit.logs[:, :1])
        visits *= -self._anchor / max(visits @ rises.sum(axis=1), 1e-9)
        return float(visits @ misfit.residuals), float(visits @ misfit.residuals**2)

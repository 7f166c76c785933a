"""A score as a random walk, and what an exponential tilt θ of its increments does to the model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from autores._analysis.values import values_of
from autores._engine.libraries import scipy
from autores._engine.pilots import PilotFailed
from autores._errors import InputError
from autores._models.base import Tilts
from autores._models.chain import Chain
from autores._models.inputs import DrivenModel
from autores._models.rate_tilts import RateTilts
from autores._models.samplers import Sampler
from autores._spec.formulas import Formula, linear_form, number

_MOST_PHASES = 2000
_DENSE_PHASES = 50  # up to which a dense solver is quicker than loading a sparse one
_PHASE_VALUES = 12  # where not all phases can be listed, a variable with more is a level
_MOST_LAYERS = 100  # of the search for phases
_MOST_ITERATIONS = 100
_INSIDE = (0.4, 0.6)  # shares of the way to the target, where a walk is far from both its barriers
_SAME = 1e-9  # the relative difference within which rates are equal
_MANY_PHASES = "the chain has too many phases"
_NO_WALK = "its rates change with the level, so the score is no random walk"


class Walk(ABC):
    tilts: Tilts
    scale: float  # about the θ that makes a difference to one step
    limit = math.inf  # of θ
    is_large = False  # whether each θ takes milliseconds

    @abstractmethod
    def growth(self, theta: float) -> float:
        """The rate at which the mean of exp(θ × score) grows; 0 at the Lundberg root."""

    @abstractmethod
    def tilt(self, theta: float) -> np.ndarray: ...

    @abstractmethod
    def describe(self, theta: float) -> dict[str, object]: ...

    def drift(self, theta: float) -> float:
        """Of the score under the tilt, per unit of time."""
        step = min(1e-5 * self.scale, (self.limit - theta) / 2) or 1e-12 * self.scale
        return (self.growth(theta + step) - self.growth(theta - step)) / (2 * step)


class InputWalk(Walk):
    """Each step adds a·inputs + b."""

    def __init__(self, model: DrivenModel, score: Formula) -> None:
        form = model.random_walk(score)
        assert form is not None
        self.slopes, self.offset = form
        self.tilts, self.samplers = model.input_tilts, model.input_tilts.samplers
        self.clock = list(model.inputs).index(model.duration) if model.duration else None
        spreads = [law.spread() for law in model.inputs.values()]
        self.scale = 1 / (float(np.abs(self.slopes) @ spreads) or 1)
        pairs = zip(self.samplers, self.slopes.tolist(), strict=True)
        self.limit = min(sampler.bounds[slope > 0] / slope for sampler, slope in pairs if slope)

    def _cumulant(self, theta: float, tilt: np.ndarray) -> float:
        terms = (s.cumulant(t) for s, t in zip(self.samplers, tilt.tolist(), strict=True))
        return self.offset * theta + sum(terms)

    def growth(self, theta: float) -> float:
        if self.clock is None:
            return self._cumulant(theta, self.slopes * theta)
        # Where steps take a random time, the rate is the discount that makes a step's mean 1.
        return self.slopes[self.clock] * theta - self.tilt(theta)[self.clock]

    def tilt(self, theta: float) -> np.ndarray:
        tilt = self.slopes * theta
        if self.clock is not None:
            tilt[self.clock] = 0.0
            tilt[self.clock] = _inverse_cumulant(
                self.samplers[self.clock], -self._cumulant(theta, tilt)
            )
        return tilt

    def describe(self, theta: float) -> dict[str, object]:
        return self.tilts.describe(self.tilt(theta))


def _inverse_cumulant(sampler: Sampler, value: float) -> float:
    """By Newton's method, which closes in from above on a rising convex function."""
    theta = 0.0
    for _ in range(200):
        step = (sampler.cumulant(theta) - value) / sampler.mean(theta)
        theta -= step
        if abs(step) <= 1e-14 * abs(theta):
            break
    return theta


def check_modulated(chain: Chain, score: Formula, goal: float | None) -> None:
    """Refuse what is plainly no modulated walk, before a survey that may take long."""
    known = values_of(chain, _PHASE_VALUES)
    if math.prod(len(known[name]) for name in known.keys() - score.variables) > _MOST_PHASES:
        raise PilotFailed(_MANY_PHASES)
    if goal is None or not (form := linear_form(score)):
        return
    slopes = np.array([form[0].get(name, number(0)).value for name in chain.variables])
    way = slopes * (goal - chain.values(score, chain.start)) / (slopes @ slopes or 1)
    with suppress(InputError):  # these made-up states need not be ones that the chain can reach
        near, far = chain.rates_in(chain.start + np.ceil(np.outer(_INSIDE, way)))[
            :, : len(chain.rates)
        ]
        if not np.allclose(near * (far > 0), far * (near > 0), rtol=_SAME, atol=0):
            raise PilotFailed(_NO_WALK)


class ModulatedWalk(Walk):
    """A chain whose transitions, away from the barriers, depend only on some phase variables.

    The tilt multiplies a transition by exp(θ × its increment) × v(next phase) / v(phase), where v
    is the Perron–Frobenius eigenvector of the matrix of E[exp(θ × increment); next phase].
    """

    def __init__(self, chain: Chain, score: Formula, visited: np.ndarray) -> None:
        self.chain, self.names = chain, [change.name for change in chain.changes]
        states = visited[:, : len(chain.variables)]
        low, high = states.min(axis=0), states.max(axis=0)
        in_score = np.array([name in score.variables for name in chain.variables])
        is_phase = ~in_score & np.all(states % 1 == 0, axis=0)
        middle = np.where(is_phase, states[0], np.ceil(low + _INSIDE[0] * (high - low)))
        if (listed := _all_phases(chain, middle, is_phase)) is None:
            is_phase &= high - low < _PHASE_VALUES
        else:
            states = np.vstack([states, listed])
            low, high = states.min(axis=0), states.max(axis=0)
        if np.prod((high - low + 1)[is_phase]) > _MOST_PHASES:
            raise PilotFailed(_MANY_PHASES)
        ranges = np.where(is_phase[:, None], np.c_[low, high], 0.0)
        self.tilts = tilts = RateTilts(chain.variables, self.names, ranges)

        phases = np.array(list(product(*(np.arange(a, b + 1) for a, b in ranges))))
        phases = phases[np.argsort(tilts.context_of(phases))]
        self.seen = np.unique(tilts.context_of(states))
        inside, further = (
            np.where(is_phase, phases, np.ceil(low + share * (high - low)))[self.seen]
            for share in _INSIDE
        )
        try:
            self.rates = chain.rates_in(inside)
            uniform = np.allclose(self.rates, chain.rates_in(further), rtol=_SAME, atol=0)
        except InputError:  # these made-up states need not be ones that the chain can reach
            uniform = False
        following = chain.successors(inside)
        self.moves = chain.values(score, following) - chain.values(score, inside)[:, None]
        self.moves[self.rates == 0] = 0.0
        if not uniform or not self.moves.max() > 0:
            raise PilotFailed(_NO_WALK)
        places = np.searchsorted(self.seen, tilts.context_of(following))
        self.following = np.minimum(places, len(self.seen) - 1)
        self.labels = [tilts.label(context) for context in self.seen]
        self.scale = 1 / np.abs(self.moves).max()
        self.is_large = len(self.seen) > _DENSE_PHASES
        self._latest = np.ones(len(self.seen))  # eigenvector, from which the next is soon found

    def _by_phase(self, rates: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(rates), len(rates)))
        np.add.at(matrix, (np.arange(len(rates))[:, None], self.following), rates)
        return matrix

    def _eigenpair(self, theta: float) -> tuple[float, np.ndarray]:
        tilted, totals = self.rates * np.exp(theta * self.moves), self.rates.sum(axis=1)
        if self.is_large:
            sparse, count = scipy("sparse"), len(totals)
            places = np.arange(count).repeat(tilted.shape[1]), self.following.ravel()
            matrix = sparse.csc_matrix((tilted.ravel(), places), shape=(count, count))
            value, self._latest = _perron(matrix - sparse.diags(totals), self._latest)
            return value, self._latest
        values, vectors = np.linalg.eig(self._by_phase(tilted) - np.diag(totals))
        top = int(values.real.argmax())
        return float(values.real[top]), np.maximum(np.abs(vectors[:, top].real), 1e-100)

    def growth(self, theta: float) -> float:
        value = self._eigenpair(theta)[0]
        return value if self.chain.continuous else math.log1p(value)

    def _log_factors(self, theta: float) -> np.ndarray:
        logs = np.log(self._eigenpair(theta)[1])
        factors = theta * self.moves + logs[self.following] - logs[:, None]
        return np.where(self.rates > 0, factors, 0.0)

    def tilt(self, theta: float) -> np.ndarray:
        tilt = self.tilts.neutral.copy()
        tilt[self.seen] = self._log_factors(theta)
        return tilt

    def describe(self, theta: float) -> dict[str, object]:
        tilted = self.rates * np.exp(self._log_factors(theta))
        tilted /= 1 if self.chain.continuous else tilted.sum(axis=1, keepdims=True)
        figures: dict[str, Any] = {"rate_function": theta * self.drift(theta) - self.growth(theta)}
        if tilted.size <= 64:
            figures["rates" if self.chain.continuous else "probabilities"] = {
                label: {name: value for name, value in zip(self.names, row, strict=True) if value}
                for label, row in zip(self.labels, tilted.tolist(), strict=True)
            }
            if len(tilted) > 1:
                figures["phase_matrix"] = self._by_phase(tilted).tolist()
        return figures


def _all_phases(chain: Chain, start: np.ndarray, is_phase: np.ndarray) -> np.ndarray | None:
    """The states that it gets to while the level is held still; None if they are too many."""
    layer, seen = start[None], {tuple(start)}
    for _ in range(_MOST_LAYERS):
        try:
            following = chain.successors(layer)[chain.rates_in(layer) > 0]
        except InputError:
            return None
        fresh = set(map(tuple, np.where(is_phase, following, start).tolist())) - seen
        if not fresh:
            states = np.array(sorted(seen))
            fits = np.prod(np.ptp(states, axis=0) + 1) <= _MOST_PHASES
            return states if fits and not (states[:, is_phase] % 1).any() else None
        seen |= fresh
        if len(seen) > _MOST_PHASES:
            break
        layer = np.array(sorted(fresh))
    return None


def _perron(matrix: Any, vector: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest eigenvalue and its vector, by Noda's inverse iteration.

    The shift stays above that eigenvalue, so even the smallest components come out accurately.
    """
    unit = scipy("sparse").identity(len(vector), format="csc")
    tolerance, bound = 1e-13 * abs(matrix.diagonal()).max(), math.inf
    for _ in range(_MOST_ITERATIONS):
        before, bound = bound, float((matrix @ vector / vector).max())
        if not before - bound > tolerance:
            break
        shifted = (bound + tolerance) * unit - matrix
        solved = np.abs(scipy("sparse.linalg").spsolve(shifted.tocsc(), vector))
        vector = np.maximum(solved / solved.max(), 1e-200)
    return bound, vector

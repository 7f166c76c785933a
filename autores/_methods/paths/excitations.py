"""Find the design points of a recursion with a horizon.

A *point* holds a standard normal score for each step and input. The design point of a step is the
likeliest point that is in the target at that step. Where the model does not change with time, one
*excitation*, moved along the time axis, gives the design points of all steps (Au and Beck).

Excitations are sought from the hits of a wide law, until each hit lies beyond the tangent plane at
some design point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._engine.libraries import scipy
from autores._engine.pilots import PilotContext, PilotFailed
from autores._kernels.replay import courses_of, gains_of
from autores._measures.path_task import PathTask
from autores._models.distributions import FARTHEST_SCORE, Normal
from autores._models.inputs import DrivenModel

Array = np.ndarray
_NUMBERS_AT_ONCE = 2**19  # in the points that are held together
_NUDGE = 1e-4  # standard deviations, for a finite difference
_HALVINGS = 10  # of the way from a miss to a hit
_PLANES = 8  # tangents that are taken in the search for one design point
_MARGIN = 0.01  # the share of its distance within which a design point is on the boundary
_STRETCHES = (1 + _MARGIN, 1.3, 2.0, 4.0)  # of an excitation, to reach the target at another step
_SLACK = 0.2  # how far short of a plane a hit may lie, and still belong to it
_MOST_EXCITATIONS = 24
_ALIKE = 0.9  # the cosine between two design points that are one way into the target
_PATIENCE = 4  # searches in a row that find no new way
_HIT_RATE, _WIDER = 0.1, 1.2  # that the wide law is widened to, and the factor in one round
_WIDEST = 25.0  # times the true law
_TESTED_HITS, _STRAYS = 1000, 0.003  # and the share of them that may lie beyond no plane


class Points:
    """The paths of a task, as functions of their points: arrays [path, step, input]."""

    def __init__(self, task: PathTask) -> None:
        assert isinstance(task.model, DrivenModel)
        rules, self.task, self._laws = task.rules, task, list(task.model.inputs.values())
        self.steps = int(rules.time or 0)
        self.shape = self.steps, len(self._laws)
        self.chunk = max(_NUMBERS_AT_ONCE // math.prod(self.shape), 1)
        # The steps after which it matters whether the state is in the target.
        self.counts = np.arange(1, self.steps + 1) >= (rules.opens or 0)
        if not (rules.ends or rules.accumulates):
            self.counts[:-1] = False

    def gains(self, points: Array) -> tuple[Array, Array]:
        return gains_of(self.task, self._inputs(points))

    def courses(self, points: Array) -> tuple[Array, Array]:
        return courses_of(self.task, self._inputs(points))

    def _inputs(self, points: Array) -> Array:
        inputs = np.empty_like(points)
        with np.errstate(all="ignore"):
            for index, law in enumerate(self._laws):
                scores = points[..., index]
                if not isinstance(law, Normal):
                    scores = scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)
                inputs[..., index] = law.from_normal(scores)
        return inputs


@dataclass(frozen=True)
class Excitations:
    """Each design point is an excitation, moved to end at its step, and scaled."""

    shapes: Array  # [excitation, steps before the end, input]
    distances: Array  # of the design points: [excitation, step]; infinite where there is none

    @property
    def _lengths(self) -> Array:
        """Of the part of each excitation that fits before each step."""
        return np.sqrt(np.cumsum((self.shapes**2).sum(axis=2), axis=1)) + 1e-300

    def design_points(self, which: Array, steps: Array) -> Array:
        scales = self.distances[which, steps] / self._lengths[which, steps]
        return _ending_at(self.shapes, which, steps) * scales[:, None, None]

    def along(self, points: Array) -> Array:
        """How far each point lies towards each design point: [path, excitation, step]."""
        fft, steps = scipy("fft"), points.shape[1]
        size = fft.next_fast_len(2 * steps - 1, real=True)
        spectra = [fft.rfft(one.swapaxes(1, 2), size) for one in (points, self.shapes)]
        return fft.irfft(np.einsum("pif,eif->pef", *spectra), size)[..., :steps] / self._lengths

    def hold(self, points: Array) -> Array:
        """Whether each point lies beyond some design point's plane."""
        return (self.along(points) >= self.distances - _SLACK).any(axis=(1, 2))

    def __add__(self, other: Excitations) -> Excitations:
        shapes = np.concatenate([self.shapes, other.shapes])
        return Excitations(shapes, np.concatenate([self.distances, other.distances]))


def _ending_at(shapes: Array, which: Array, steps: Array) -> Array:
    lags = steps[:, None] - np.arange(shapes.shape[1])
    return shapes[which[:, None], lags] * (lags >= 0)[..., None]


class Search:
    """`is_whole` says afterwards whether the planes held all but a few of many hits."""

    def __init__(self, points: Points, context: PilotContext) -> None:
        self._points, self._context = points, context
        self._rng = np.random.default_rng(context.seed())
        self._found: Excitations | None = None
        self._sd, self._in_vain, self.is_whole = 1.0, 0, False

    def run(self) -> Excitations:
        if self._courses(np.zeros((1, *self._points.shape)))[0][0, self._points.counts].any():
            raise PilotFailed("the path of the median inputs is in the target")
        tested = strays = 0
        while self._goes_on and tested < _TESTED_HITS:
            hits = self._wide_hits()
            known, tested = self._found, tested + len(hits)
            hits = hits[~known.hold(hits)] if known and len(hits) else hits
            strays += len(hits)
            if strays > _STRAYS * _TESTED_HITS or not known:
                self._cover(hits)
            if self._found is not known:
                tested = strays = 0
        if self._found is None:
            raise PilotFailed("the score's gradient led to no design point")
        self.is_whole = tested >= _TESTED_HITS and strays <= _STRAYS * tested
        return self._found

    @property
    def _goes_on(self) -> bool:
        has_room = not self._found or len(self._found.shapes) < _MOST_EXCITATIONS
        return has_room and self._in_vain < _PATIENCE and self._context.steps_left > 0

    def _wide_hits(self) -> Array:
        count = min(self._points.chunk, _TESTED_HITS)
        points = self._sd * self._rng.standard_normal((count, *self._points.shape))
        # Paths that would have stopped before count too: planes that bound these bound the rest.
        hits = points[self._courses(points)[0][:, self._points.counts].any(axis=1)]
        if self._sd > _WIDEST:
            self._in_vain += not len(hits)
        elif len(hits) < _HIT_RATE * count:
            self._sd *= _WIDER
        return hits

    def _cover(self, hits: Array) -> None:
        while len(hits) and self._goes_on:
            found = self._excitation_of(hits[0])
            held = found.hold(hits) if found else np.zeros(len(hits), bool)
            self._in_vain += 1
            if found and held[0]:
                self._in_vain *= self._is_known(found)
                self._found = self._found + found if self._found else found
            hits = hits[1:][~held[1:]]

    def _is_known(self, found: Excitations) -> bool:
        """Whether it is no new way into the target, but only a bend in the boundary of one."""
        if self._found is None:
            return False
        nearest = found.design_points(np.zeros(1, int), found.distances.argmin(axis=1))
        return bool(self._found.along(nearest).max() > _ALIKE * found.distances.min())

    def _excitation_of(self, hit: Array) -> Excitations | None:
        """At the last step if the hit can be put off until then, which has the longest past."""
        inside, scores = (one[0] for one in self._courses(hit[None]))
        if not (inside := inside & self._points.counts).any():
            return None
        step, last = int(np.where(inside, scores, -np.inf).argmax()), self._points.steps - 1
        delayed = np.zeros_like(hit)
        delayed[last - step :] = hit[: step + 1]
        for start, end in [(delayed, last)] * (step < last) + [(hit, step)]:
            starts = np.multiply.outer(_STRETCHES, start)
            if not (inside := self._courses(starts)[0][:, end]).any():
                continue
            if (point := self._design_point(starts[inside.argmax()], end)) is None:
                continue
            shape = np.zeros((1, *hit.shape))
            shape[0, : end + 1] = point[end::-1]
            found = Excitations(shape, self._distances(shape)[None])
            if end == step or found.hold(hit[None])[0]:
                return found
        return None

    def _design_point(self, hit: Array, step: int) -> Array | None:
        """The nearest point beyond the tangents taken so far, of which an `and` needs several."""
        nearest, best = np.zeros_like(hit), None
        normals: list[Array] = []
        offsets: list[float] = []
        for _ in range(_PLANES):
            edge = self._last_miss(nearest, hit, step)
            if not 0 < (slope := np.linalg.norm(gradient := self._gradient(edge, step))) < np.inf:
                break
            normals.append(gradient.ravel() / slope)
            offsets.append(normals[-1] @ edge.ravel())
            nearest = _nearest_beyond(np.array(normals), np.array(offsets)).reshape(hit.shape)
            ray = np.multiply.outer([1 - _MARGIN, *_STRETCHES], nearest)
            inside = self._courses(ray)[0][:, step]
            if inside.any():
                best = hit = ray[inside.argmax()]
            if inside[0]:  # the boundary bends towards the origin, so these tangents are no bounds
                nearest, normals, offsets = np.zeros_like(hit), [], []
            elif inside[1]:
                break
        return best

    def _last_miss(self, miss: Array, hit: Array, step: int) -> Array:
        """A little before the boundary between the two, since beyond it a score may be flat."""
        for _ in range(_HALVINGS + 2):
            middle = (miss + hit) / 2
            miss, hit = (miss, middle) if self._courses(middle[None])[0][0, step] else (middle, hit)
        return 2 * miss - hit

    def _gradient(self, point: Array, step: int) -> Array:
        past, chunk = point[: step + 1], self._points.chunk
        score, gradient = self._courses(past[None])[1][0, step], np.zeros(point.size)
        for first in range(0, past.size, chunk):
            nudges = _NUDGE * np.eye(min(chunk, past.size - first), past.size, first)
            scores = self._courses(past + nudges.reshape(-1, *past.shape))[1][:, step]
            with np.errstate(invalid="ignore"):
                gradient[first : first + len(nudges)] = (scores - score) / _NUDGE
        return gradient.reshape(point.shape)

    def _distances(self, shape: Array) -> Array:
        """For each step, how far the moved excitation has to be stretched to reach the target."""
        counted = np.flatnonzero(self._points.counts)
        distances, length = np.full(self._points.steps, np.inf), np.linalg.norm(shape)
        for steps in np.array_split(counted, math.ceil(len(counted) / self._points.chunk)):
            rays = _ending_at(shape, np.zeros_like(steps), steps)[:, : steps[-1] + 1]
            rays /= np.linalg.norm(rays, axis=(1, 2), keepdims=True) + 1e-300
            low, high = np.zeros(len(steps)), np.full(len(steps), np.inf)
            tried = iter(_STRETCHES)
            for _ in range(_HALVINGS):
                middle = np.where(high < np.inf, (low + high) / 2, length * next(tried, 0.0))
                inside = self._courses(middle[:, None, None] * rays)[0][range(len(steps)), steps]
                low, high = np.where(inside, low, middle), np.where(inside, middle, high)
            distances[steps] = high
        return distances

    def _courses(self, points: Array) -> tuple[Array, Array]:
        self._context.spend(points.shape[0] * points.shape[1])
        return self._points.courses(points)


def _nearest_beyond(normals: Array, offsets: Array) -> Array:
    """The shortest z with normals @ z >= offsets, by Lawson and Hanson; 0 if there is none."""
    system, wanted = np.vstack([normals.T, offsets]), np.zeros(normals.shape[1] + 1)
    wanted[-1] = 1.0
    residual = system @ scipy("optimize").nnls(system, wanted)[0] - wanted
    return residual[:-1] / -residual[-1] if residual[-1] < -1e-9 else np.zeros(normals.shape[1])

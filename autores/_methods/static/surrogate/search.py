"""Find the failure regions with the true function alone, and look for any that are left.

A sweep puts points in all directions, outside the regions known so far. Most lie so far out that
any half-space which matters holds several; the rest lie nearer, for regions that are bounded. Each
hit, and each score that the known regions do not explain, is a new start for FORM. A sweep is over
when every direction has shown a miss or has been followed.
"""

from __future__ import annotations

import math

import numpy as np

from autores._engine.libraries import scipy
from autores._methods.static.surrogate.form import EXPLAINED, Ending, Region, descend, tangent_at
from autores._methods.static.surrogate.limit_state import LimitState, own_units
from autores._models.distributions import Array

NEGLIGIBLE = 0.02  # the share of the probability that a region may hold and go unsought
_FAR_POINTS = 28
_CAUGHT = 0.1  # the share of the far points that lie in a half-space at the reach
_BEYOND_REACH = 1.07  # which leaves room for a stand-in that lies nearer
_LEAST_OVERSHOOT = 1.25  # of the reach
_BLIND_REACHES = (4.0, 8.0)  # before any region is known
_GAP = 0.3  # of a region's distance, by which sweeps keep clear of it
_RETREAT = 0.75  # the factor on a point that told nothing
# A miss is a start too if it beats its forecast by so many times the usual error, though at least
# and at most by these shares of the margin at the origin.
_OUTLYING, _SURPRISES = 6.0, (0.03, 0.25)
_NEIGHBOURS = 9
_MOST_REGIONS = 12
_FEW_DIMENSIONS = 4  # up to here, points can fill the space and a start costs little


def reach_for(log_probability: float) -> float:
    """The distance beyond which a half-space is negligible."""
    return -float(scipy("special").ndtri_exp(log_probability + math.log(NEGLIGIBLE)))


class Search:
    def __init__(self, state: LimitState) -> None:
        self.state = state
        self.regions: list[Region] = []
        self.doubt: str | None = None  # a clause on a hit that led to no region
        self._flanks: list[Region] = []  # where the regions bend towards the origin
        self._remote: list[Region] = []  # too far out to matter, by the reach at the time
        self._is_small = state.dimension <= _FEW_DIMENSIONS
        self._near_points = 40 if state.dimension <= 2 else 16

    @property
    def sweep_size(self) -> int:
        return _FAR_POINTS + self._near_points

    @property
    def reach(self) -> float:
        """By the first-order probability of the regions so far."""
        if not self.regions:
            return math.inf
        distances = np.array([region.distance for region in self.regions])
        return reach_for(float(np.logaddexp.reduce(scipy("special").log_ndtr(-distances))))

    @property
    def _known(self) -> list[Region]:
        return [*self.regions, *self._flanks, *self._remote]

    def begin(self, rng: np.random.Generator) -> None:
        origin = np.zeros(self.state.dimension)
        if self.state.at_origin >= 0:  # the event is common, and has no nearest point
            tangent = tangent_at(self.state, origin)
            self.regions = [Region(origin, [tangent], [tangent])] if tangent else []
            return
        self._follow(origin, self.reach)
        for blind in _BLIND_REACHES:
            self.sweep(rng, self.reach if self.regions else blind)
            if self.regions:
                return

    def sweep(self, rng: np.random.Generator, reach: float) -> None:
        self._remote = [region for region in self._remote if region.distance > reach]
        points = self.state.stand_ins(self._kept_clear(self._sweep_points(rng, reach)))
        misses: list[Array] = []
        while len(points) and not (self.doubt and self.regions):
            margins = self.state.margins(points)
            misses += list(points[np.isfinite(margins) & (margins < 0)])
            again = [point for point in points[~(margins > -np.inf)] if self._is_far(point, reach)]
            again = [_RETREAT * point for point in again]
            hits = points[margins >= 0]
            for hit in sorted(hits, key=self._boundary_distance):
                if self._is_covered(hit):
                    again.append(hit)
                elif self._is_foreseen(hit):
                    again.append(_RETREAT * hit)
                else:
                    self._follow(hit, max(reach, self.reach))
            points = self._kept_clear(np.reshape(again, (-1, self.state.dimension)))
        self._follow_surprises(np.array(misses).reshape(-1, self.state.dimension), reach)

    def _sweep_points(self, rng: np.random.Generator, reach: float) -> Array:
        dimension = self.state.dimension
        # The cosine with any one direction that a random one exceeds with chance _CAUGHT.
        half = max(dimension - 1, 1) / 2
        cosine = 2 * scipy("special").betaincinv(half, half, 1 - _CAUGHT) - 1
        near = _BEYOND_REACH * max(reach, 1.0)
        radii = np.full(self.sweep_size, near * max(1 / cosine, _LEAST_OVERSHOOT))
        shells = (np.arange(self._near_points) + 0.5) / self._near_points
        radii[_FAR_POINTS:] = near * shells ** (1 / max(dimension, 2))
        counts = _FAR_POINTS, self._near_points
        return radii[:, None] * np.vstack([_directions(rng, dimension, count) for count in counts])

    def _kept_clear(self, points: Array) -> Array:
        """Moved out of the known regions by the shortest way, which keeps their reach sideways."""
        points, rows = points.copy(), np.arange(len(points))
        for _ in range(3):  # a move out of one may lead into another
            for region in self._known:
                depths = region.depths(points) + _GAP * region.distance
                face = depths.argmin(axis=0)
                normals = np.array([one.normal for one in region.faces])[face]
                points -= normals * np.maximum(depths[face, rows], 0)[:, None]
        for point in points:
            while self._is_covered(point) and point @ point > 1e-4:
                point *= _RETREAT
        return points

    def _is_covered(self, point: Array) -> bool:
        known = self._known
        return any(one.depths(point).min() > -_GAP / 2 * one.distance for one in known)

    def _is_foreseen(self, hit: Array) -> bool:
        """Whether a known region extends to there, by a form that takes no more calls to fit."""
        if not math.isfinite(self.state.margin(hit)) or not self.regions:
            return False
        return bool(self._forecasts(hit[None])[0] >= 0) or self._is_on_paraboloid(hit)

    def _is_on_paraboloid(self, hit: Array) -> bool:
        """Whether curvatures that are fitted to the other points foretell the very margin."""
        points, margins = self.state.seen()
        straight = np.array([region.margins(points) for region in self.regions])
        is_it = (points == hit).all(axis=1)
        owner = straight[:, is_it.argmax()].argmax()
        face, *others = self.regions[owner].faces
        squares = (points - np.outer(points @ face.normal, face.normal)) ** 2
        used = ~is_it & np.isfinite(margins) & (straight.argmax(axis=0) == owner)
        bends = np.linalg.lstsq(squares[used], (margins - straight[owner])[used], rcond=1e-2)[0]
        # A sharper bend would have design points of its own.
        if others or 2 * face.distance * bends.max() > face.slope:
            return False
        forecast = (straight[owner] + squares @ bends)[is_it][0]
        return bool(abs(forecast - margins[is_it][0]) < EXPLAINED * -self.state.at_origin)

    def _forecasts(self, points: Array) -> Array:
        inputs = own_units(self.state.task.model, points)
        known = self._known
        straight = [region.margins(points) for region in known]
        own = [np.min([face.own_margins(inputs) for face in one.faces], axis=0) for one in known]
        return np.max([np.full(len(points), -np.inf), *straight, *own], axis=0)

    def _is_far(self, failed: Array, reach: float) -> bool:
        """Whether a failed call lies beyond the reach. Within it, only `on_error` excuses one."""
        if np.linalg.norm(failed) > reach:
            return True
        if math.isnan(self.state.margin(failed)):
            raise self.state.task.undefined_at(failed)
        return False

    def _boundary_distance(self, point: Array) -> float:
        """Along its ray, if the margin were linear there."""
        rise = self.state.margin(point) - self.state.at_origin
        return float(np.linalg.norm(point)) * -self.state.at_origin / rise

    def _follow_surprises(self, misses: Array, reach: float) -> None:
        """Until so many have led nowhere. A region with few hits may still raise the score."""
        margins, patience = self.state.margins(misses), 3 if self._is_small else 1
        tried = np.zeros(len(misses), dtype=bool)
        while patience and len(misses):
            errors = _excesses(margins, self._forecasts(misses)) / -self.state.at_origin
            # Far out, the least curvature makes for a large error.
            errors /= np.maximum(np.linalg.norm(misses, axis=1) / reach, 1) ** 2
            usual = np.median(abs(errors)) if self.regions else 0.0
            surprises = np.where(tried | (margins < 2 * self.state.at_origin), 0.0, errors)
            if surprises.max(initial=0.0) < np.clip(_OUTLYING * usual, *_SURPRISES):
                return
            tried[lead := surprises.argmax()] = True
            patience -= not self._follow(misses[lead], max(reach, self.reach))

    def _follow(self, start: Array, reach: float) -> bool:
        """Whether it led to a new region."""
        ending, region = descend(self.state, start, self.regions, reach)
        is_hit = self.state.margin(start) >= 0
        if region is None:
            if is_hit:
                self.doubt = "it met a hit from which the score did not lead to a design point"
            return False
        if ending is Ending.NEW and len(self.regions) == _MOST_REGIONS:
            self.doubt, ending = f"there are more than {_MOST_REGIONS} design points", Ending.KNOWN
        kept = {Ending.NEW: self.regions, Ending.KNOWN: self._flanks, Ending.REMOTE: self._remote}
        kept[ending].append(region)
        first = region.tangents[0]
        if is_hit and first.distance > 0 and not all(first.bounds(one) for one in region.faces):
            flank = Region(first.distance * first.normal, [first], [first])
            (self._remote if ending is Ending.REMOTE else self._flanks).append(flank)
        return ending is Ending.NEW


def _excesses(margins: Array, forecasts: Array) -> Array:
    """Over each forecast, or over the margins of points with like forecasts if that is less.

    A margin that is only a curved function of its forecast is no surprise.
    """
    order, typical = np.argsort(forecasts, kind="stable"), np.empty(len(margins))
    typical[order] = scipy("ndimage").median_filter(margins[order], _NEIGHBOURS, mode="mirror")
    return margins - np.maximum(forecasts, typical)


def _directions(rng: np.random.Generator, dimension: int, count: int) -> Array:
    """Opposite pairs, picked from many so as to lie far apart."""
    pool = rng.standard_normal((20 * count, dimension))
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    chosen, likeness = [], np.zeros(len(pool))
    for _ in range(count // 2):
        chosen.append(direction := pool[likeness.argmin()])
        likeness = np.maximum(likeness, abs(pool @ direction))
    return np.stack([chosen, np.negative(chosen)], axis=1).reshape(-1, dimension)

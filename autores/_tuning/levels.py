"""Find a level near a quantile, from rough estimates of the tail probability at other levels.

Each estimate is a *probe*, and its *gap* is log(probability / tail). The search steps outwards
along a generalised Pareto curve through its probes, closes in on a gap of 0, and then measures the
slope from a probe on either side.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from autores._errors import TooRare
from autores._measures.quantiles import Anchor
from autores._tuning.first_level import Start

_ROUGH, _FINE = 0.25, 0.04  # the precisions of probes far from the quantile, and near it
_NEAR = 0.15  # a gap at which the search ends
_SIDE = 0.4  # the gap at which the slope is measured
_DISTINCT = 0.5  # gaps closer than this are too noisy to lay a curve through
_FIRST_STRIDE = 5.0  # in the gap; later ones may be as long as the way so far
_MOST_PROBES = 30
_NARROWEST = 1e-3  # a bracket, in scales, across which a continuous tail would not change
_UNEVEN = 0.5  # an error in the slope that leaves it no meaning
_JUST = 1e-6  # of a unit, which keeps a level clear of rounding
_TRUSTED_VALUES = 5  # so many multiples of one unit are no accident


@dataclass(frozen=True)
class Probe:
    level: float
    gap: float  # −inf if no value above the level was found
    error: float = 0.0


@dataclass(frozen=True)
class Located:
    anchor: Anchor
    doubt: str | None = None
    is_step: bool = False  # the tail steps past the quantile there, so no other level is nearer


class LevelSearch:
    def __init__(
        self,
        read: Callable[[float, float], Probe],
        has_budget: Callable[[], bool],
        plain: np.ndarray,
        start: Start,
    ) -> None:
        """`read` takes a level and a precision. `plain` holds plain values of the quantity."""
        self._read, self._has_budget = read, has_budget
        self._probes: dict[float, Probe] = {}
        values, counts = np.unique(plain, return_counts=True)
        self._unit, self._is_unit_sure = _unit_of(values), len(values) >= _TRUSTED_VALUES
        has_atoms = len(values) > 1 and np.median(counts[-10:]) > 1
        self._grain = float(np.median(np.diff(values[-10:]))) if has_atoms else 0.0
        self._start, self._first_scale = start.level, start.scale

    def run(self) -> Located:
        level: float | None = self._start
        while level is not None:
            self._probe(level, _ROUGH)
            level = self._next_level()
        low, high = self._bracket
        if low and high and self._are_neighbours(low, high):
            return self._at_step(low, high)
        if self._unit and not self._is_unit_sure:
            return self._without_unit()
        if not self._finite:
            raise TooRare(
                "measure.of: no method could estimate its tail at any level. Check that it varies, "
                "or give a larger budget."
            )
        return self._on_slope()

    def snapped(self, level: float) -> float:
        return (round(level / self._unit) + _JUST) * self._unit if self._unit else level

    def _probe(self, level: float, precision: float) -> Probe:
        level = self.snapped(level)
        self._probes[level] = probe = self._read(level, precision)
        return probe

    @property
    def _finite(self) -> list[Probe]:
        """The nearest to the quantile first."""
        found = [probe for probe in self._probes.values() if probe.gap > -math.inf]
        return sorted(found, key=lambda probe: abs(probe.gap))

    @property
    def _bracket(self) -> tuple[Probe | None, Probe | None]:
        """The highest probe that is below the quantile, and the next one up."""
        probes = [self._probes[level] for level in sorted(self._probes)]
        low = next((probe for probe in reversed(probes) if probe.gap > 0), None)
        return low, next((probe for probe in probes if not low or probe.level > low.level), None)

    def _are_neighbours(self, low: Probe, high: Probe) -> bool:
        if self._unit:
            return high.level - low.level < 1.5 * self._unit and low.gap - high.gap > _NEAR
        # A steep but continuous tail goes on falling as the bracket closes.
        alike = [one for one in self._finite if abs(one.gap - low.gap) < _DISTINCT and one.gap > 0]
        return high.level - low.level < _NARROWEST * self._first_scale and len(alike) > 2

    def _next_level(self) -> float | None:
        (low, high), finite = self._bracket, self._finite
        is_coarse = self._unit > _NEAR * self._scale()
        if finite and abs(finite[0].gap) < _NEAR and not is_coarse:
            return None
        if len(self._probes) >= _MOST_PROBES or not self._has_budget():
            return None
        guess = self._guess() if finite else math.nan
        if low and high:
            width = high.level - low.level
            if self._are_neighbours(low, high) or width < 1.5 * self._unit:
                return None
            # Every third probe halves the bracket, since a curve cannot close in on a jump.
            if not low.level < guess < high.level or len(self._probes) % 3 == 0:
                guess = low.level + width / 2
            return min(max(guess, low.level + self._unit), high.level - self._unit)
        edge, side = (low, 1) if low else (high, -1)
        assert edge is not None
        longest = max(10 * abs(edge.level - self._start), self._first_scale * _FIRST_STRIDE)
        stride = side * (guess - edge.level)
        if not stride > 0:
            stride = max(2 * abs(edge.level - self._start), self._first_scale)
        return edge.level + side * max(min(stride, 100 * longest), self._unit)

    def _distinct(self) -> list[Probe]:
        """Up to three probes near the quantile whose gaps differ clearly, and as they should."""
        chosen: list[Probe] = []
        for probe in self._finite:
            if all(
                (one.gap - probe.gap) * np.sign(probe.level - one.level) > _DISTINCT
                for one in chosen
            ):
                chosen.append(probe)
        return chosen[:3]

    def _scale(self) -> float:
        probes = self._distinct()
        return _secant(*probes[:2]) if len(probes) > 1 else self._first_scale

    def _guess(self) -> float:
        """NaN where the tail has been flat so far."""
        nearest, *others = self._distinct()
        covered = max(abs(probe.gap - nearest.gap) for probe in self._finite)
        stride = max(_FIRST_STRIDE, covered)
        fall = min(max(nearest.gap, -stride), stride)
        if not others:
            is_flat = len(self._finite) > 1 and abs(nearest.gap) > _DISTINCT
            return math.nan if is_flat else nearest.level + self._first_scale * fall
        shapes = np.linspace(-1.0, 2.0, 300) if len(others) > 1 else np.array([1e-9])

        def rise(fall: float) -> np.ndarray:
            return np.expm1(np.clip(shapes * fall, -200, 200)) / shapes

        scales = [(one.level - nearest.level) / rise(nearest.gap - one.gap) for one in others]
        best = int(np.argmin(np.abs(np.log(scales[0] / scales[-1]))))
        return nearest.level + float(scales[0][best] * rise(fall)[best])

    def _without_unit(self) -> Located:
        self._unit = self._grain = 0.0
        return self.run()

    def _at_step(self, low: Probe, high: Probe) -> Located:
        if self._unit:
            below = self._read(high.level - 2 * _JUST * self._unit, _ROUGH)
            if low.gap - below.gap > 4 * math.hypot(low.error, below.error) + 0.01:
                return self._without_unit()  # there are values between the two
            low, high = (
                self._probe(one.level, _FINE) if abs(one.gap) < 6 * one.error else one
                for one in (low, high)
            )
        width, doubt = high.level - low.level, None
        if high.gap == -math.inf:
            doubt = (
                f"No value above {high.level:.6g} was found, so that may be the largest there is, "
                "or the rest out of reach. Ask for the probability of exceeding it."
            )
            anchor = Anchor(low.level, width / low.gap / 2, 0.0, 2 * low.gap, low.gap, low.error)
            return Located(replace(anchor, unit=self._unit), doubt, True)
        nearest, fall = min(low, high, key=lambda one: abs(one.gap)), max(low.gap - high.gap, 0.01)
        error = math.hypot(low.error, high.error) / fall
        anchor = Anchor(nearest.level, width / fall, error, fall, nearest.gap, nearest.error)
        grain = 0.0 if self._unit else width
        return Located(replace(anchor, unit=self._unit, grain=grain), doubt, True)

    def _on_slope(self) -> Located:
        nearest, scale = self._finite[0], self._scale()
        middle = nearest.level + scale * min(max(nearest.gap, -1.0), 1.0)
        step = max(_SIDE * scale, self._unit)
        low, centre, high = (self._probe(middle + k * step, _FINE) for k in (-1, 0, 1))
        falls = low.gap - centre.gap, centre.gap - high.gap
        if not (all(map(math.isfinite, falls)) and sum(falls) > 0):
            anchor = Anchor(nearest.level, scale, 1.0, _SIDE, nearest.gap, nearest.error)
            return Located(anchor, _uneven(nearest.level))
        scale = _secant(low, high)
        error = math.hypot(low.error, high.error, falls[0] - falls[1]) / sum(falls)
        level = self.snapped(centre.level + scale * min(max(centre.gap, -1.0), 1.0))
        gap = centre.gap - (level - centre.level) / scale
        reach = sum(falls) / 2
        anchor = Anchor(level, scale, error, reach, gap, centre.error, self._unit)
        anchor = replace(anchor, grain=0.0 if self._unit else self._grain)
        is_sound = error < _UNEVEN and abs(centre.gap) < 2 * reach
        return Located(anchor, None if is_sound else _uneven(level))


def _secant(one: Probe, other: Probe) -> float:
    return (other.level - one.level) / (one.gap - other.gap)


def _unit_of(values: np.ndarray) -> float:
    """The step of a lattice through 0 that holds all the values; 0 if there is none."""
    if not np.any(values % 1) and np.abs(values).max() < 1e15:
        return float(np.gcd.reduce(values.astype(np.int64))) or 1.0
    gaps = np.diff(values)
    gaps = gaps[gaps > 1e-9 * np.abs(values).max()]
    unit = float(f"{gaps.min():.10g}") if len(gaps) else 0.0
    steps = values / (unit or math.nan)
    return unit if np.all(np.abs(steps - np.round(steps)) < _JUST / 2) else 0.0


def _uneven(level: float) -> str:
    return (
        f"The tail does not fall evenly near {level:.6g}, or was seen too roughly there, so the "
        "quantile is not pinned down. Tune with a larger --budget, or ask for the probabilities "
        "of a few levels."
    )

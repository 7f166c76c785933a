"""Where a monotone function crosses 0, given only readings with normal errors.

A bracket is kept whose ends are clearly on opposite sides, so it holds the root whatever the
function's shape. Where the function is smooth, three fresh readings round the root then give a far
narrower interval, by Fieller's method.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

_ROUGH = 0.15  # the precision of a first reading, which mostly has only to tell a side
_MOST_READINGS = 60
_JUMP = 1e-6  # a bracket of this relative width with clear ends holds a jump, not a crossing
_SPREAD = 16.0  # standard errors from the root to each outer reading of the final three


@dataclass(frozen=True)
class Reading:
    at: float
    value: float  # infinite if all that is known is its side
    error: float = 0.0


@dataclass(frozen=True)
class Root:
    at: float
    low: float
    high: float
    evidence: tuple[Reading, ...]  # what the interval rests on
    jump: bool = False


class NoCrossing(Exception):
    """The ends are not clearly on opposite sides."""


class Search:
    """`read(at, precision)` gives a fresh reading, with an interval about ± `precision` wide."""

    def __init__(
        self,
        read: Callable[[float, float], Reading],
        ends: tuple[float, float],
        precision: float,
        confidence: float,
        whole: bool,
    ) -> None:
        self._read, self._ends, self._precision, self._whole = read, ends, precision, whole
        self._z = NormalDist().inv_cdf((1 + confidence) / 2)
        self._readings: list[Reading] = []
        self.left, self.right = map(self._telling, ends)
        if self._side(self.left) * self._side(self.right) >= 0:
            raise NoCrossing
        self.rising = self.right.value > 0

    def root(self) -> Root:
        """If whole, the least integer past the root; the interval is then for that integer."""
        near = self._close_in()
        if near and not self._whole and (root := self._fieller(near)):
            return root
        if near:
            self._hem_in(near)
        left, right = self.left, self.right
        if self._whole:
            return Root(right.at, left.at + 1, right.at, (left, right))
        middle = min(max(near.at, left.at), right.at) if near else (left.at + right.at) / 2
        return Root(middle, left.at, right.at, (left, right), jump=near is None)

    def _side(self, reading: Reading) -> int:
        # Stricter than the interval, because a search takes many looks; and stricter still if
        # continuous, where it aims at the very root and one wrong side would pass for a jump.
        clear = abs(reading.value) > (max(3.0, self._z + 1) + 2 * (not self._whole)) * reading.error
        return int(math.copysign(clear, reading.value))

    def _telling(self, at: float) -> Reading:
        """A reading that is precise enough to tell its side, or else as precise as was asked."""
        precision = max(_ROUGH, self._precision)
        reading = self._read(at, precision)
        while not self._side(reading) and precision > self._precision:
            if reading.error * self._z <= self._precision:
                break
            precision = max(min(precision, reading.error * self._z) / 4, self._precision)
            reading = self._read(at, precision)
        self._readings.append(reading)
        return reading

    def _take(self, at: float) -> Reading | None:
        """Move an end of the bracket there, or else return the reading that cannot tell."""
        reading = self._telling(at)
        if not self._side(reading):
            return reading
        if (reading.value > 0) == self.rising:
            self.right = reading
        else:
            self.left = reading
        return None

    @property
    def _width(self) -> float:
        return self.right.at - self.left.at

    def _close_in(self) -> Reading | None:
        """Until a reading cannot be told from 0, or the bracket can shrink no more."""
        halve = False
        while len(self._readings) < _MOST_READINGS:
            width, size = self._width, max(abs(self.left.at), abs(self.right.at))
            if width <= (1 if self._whole else _JUMP * size):
                break
            misses = [abs(self.left.value), abs(self.right.value)]
            if near := self._take(self._next(halve)):
                return near
            gained = abs(self._readings[-1].value) < min(misses) / 2 or self._width < width / 2
            halve = not halve and not gained
        return None

    def _next(self, halve: bool) -> float:
        low, high = self.left.at, self.right.at
        at = math.sqrt(low) * math.sqrt(high) if high > 20 * low > 0 else (low + high) / 2
        if low == 0 and math.isinf(self.right.value):  # the far end may be very far off
            at = high / 10
        finite = [one for one in self._readings if math.isfinite(one.value)]
        best = sorted(finite, key=lambda one: abs(one.value))[:2]
        for pair in [] if halve else [best, [self.left, self.right]]:
            if len(pair) == 2 and (slope := _slope(*pair)) and math.isfinite(slope):
                secant = pair[0].at - pair[0].value / slope
                if low < secant < high:
                    at = secant
                    break
        return min(max(round(at), low + 1), high - 1) if self._whole else _tidied(at, low, high)

    def _local_slope(self, near: Reading) -> float | None:
        ends = [end for end in (self.left, self.right) if math.isfinite(end.value)]
        return _slope(near, min(ends, key=lambda end: abs(end.value))) if ends else None

    def _fieller(self, near: Reading) -> Root | None:
        """The outer readings give the slope and the middle one the offset, so curvature cancels."""
        slope, middle = self._local_slope(near) or 1 / self._width, near
        for _ in range(3):
            centre = middle.at - middle.value / slope
            if not self.left.at < centre < self.right.at:
                centre = middle.at
            reach = _SPREAD * max(middle.error, self._precision / self._z) / abs(slope)
            reach = min(reach, centre - self._ends[0], self._ends[1] - centre)
            low, middle, high = (
                self._read(_tidied(at, at - reach / 9, at + reach / 9), self._precision)
                for at in (centre - reach, centre, centre + reach)
            )
            rise, rise_error = high.value - low.value, math.hypot(low.error, high.error)
            if not math.isfinite(rise + middle.value) or (rise > 0) != self.rising or not rise:
                return None
            slope = _slope(low, high)
            bend = abs(middle.value - low.value - slope * (middle.at - low.at))
            straight = bend < 0.05 * abs(rise) + 3 * math.hypot(middle.error, rise_error / 2)
            steep = abs(rise) > max(5, 2 * self._z) * rise_error
            if straight and steep and abs(middle.value) < abs(rise) / 3:
                return self._inverted(low, middle, high)
        return None

    def _inverted(self, low: Reading, middle: Reading, high: Reading) -> Root:
        """The offsets d at which |value + slope × d| is within z standard errors."""
        slope = _slope(low, high)
        offset = -middle.value / slope
        blur = (self._z * math.hypot(low.error, high.error) / (high.value - low.value)) ** 2
        noise = (self._z * middle.error / slope) ** 2
        half = math.sqrt(blur * offset**2 + (1 - blur) * noise)
        ends = (middle.at + (offset + sign * half) / (1 - blur) for sign in (-1, 1))
        return Root(middle.at + offset, next(ends), next(ends), (low, middle, high))

    def _hem_in(self, near: Reading) -> None:
        """Bring the ends close to a reading that cannot tell, by ever longer strides from it."""
        first = _SPREAD / 2 * near.error / abs(self._local_slope(near) or math.inf)
        for direction in (-1, 1):
            stride = max(round(first), 1) if self._whole else first or self._width / 64
            while self.left.at < (at := near.at + direction * stride) < self.right.at:
                self._take(at)
                stride *= 2


def _slope(one: Reading, other: Reading) -> float:
    return (other.value - one.value) / (other.at - one.at) if one.at != other.at else 0.0


def _tidied(at: float, low: float, high: float) -> float:
    """With fewer digits, since every value that is tried is stored and listed."""
    margin = min(at - low, high - at)
    return round(at, 4 - math.floor(math.log10(margin))) if margin > 0 else at

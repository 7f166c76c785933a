"""What a kernel needs to run `LANES` paths at once, in vector registers.

`in_lanes(function, …)` runs an inline function in every lane. Its numbers may then differ between
lanes, and it takes both sides of each `if`. A *row* is `LANES` floats side by side in memory.
Its stream is a `pointer` to `lane_words`.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from autores._engine.inlining import LANES, Foreign, Pointer, Stream, inline, primitive

STREAMS = LANES // 2  # each serves two lanes
_LOG_2 = math.log(2.0)
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which is then in the low bits
_ONE = 1023 << 52  # the bits of 1.0
_LOG_ERROR = 2e-10  # at most; it is taken off, so that no logarithm of a share is above 0
_FRACTION, _EXPONENT = 2**52 - 1, 2**12 - 1  # masks; the second spares AVX2 a signed shift
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(11, -1, -1))
_SINE_TERMS = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11, -1, -1))


def _log_terms(count: int) -> tuple[float, ...]:
    """Of log(1.5 + r), from −½ to ½: the polynomial through Chebyshev's points."""
    points = np.cos(np.pi * (np.arange(count) + 0.5) / count) / 2
    return tuple(np.linalg.solve(np.vander(points), np.log(1.5 + points) - _LOG_ERROR).tolist())


_LOG_TERMS = _log_terms(12)


@primitive
def in_lanes(function: Callable[..., Any], *arguments: Any) -> Any:
    """What the function returns, which must be the same in all lanes, as a count of them is."""


@primitive
def known(start: Pointer, content: Any) -> Pointer:
    """The same pointer, to what `compiled_in` has told the compiler."""


def compiled_in(array: np.ndarray) -> Foreign:
    """A hook for `known`. Small tables then become choices, since lanes are slow to look up."""
    return Foreign(tuple(array.tolist()), hashlib.sha256(array.tobytes()).hexdigest())


@primitive
def lane_number() -> Any:
    """From 0 to LANES − 1."""


@primitive
def count_lanes(condition: Any) -> Any:
    """Those in which it holds."""


@primitive
def any_lane(condition: Any) -> Any:
    """Whether it holds in one, which is quicker to find than their number."""


@primitive
def read_row(start: Pointer) -> Any:
    """One float for each lane."""


@primitive
def write_row(start: Pointer, value: Any) -> None:
    """Of every lane, whichever side of an `if` it is on."""


@primitive
def write_some(start: Pointer, value: Any, condition: Any) -> None:
    """The values of the lanes in which it holds, side by side. It needs a whole row's room."""


@primitive
def drawn_ahead(transform: Callable[..., float], rng: Stream) -> Any:
    """A row of the transform's values. Each of its arguments is a uniform number in [0, 1)."""


@primitive
def until_accepted(attempt: Callable[..., tuple[float, bool]], *arguments: Any) -> Any:
    """Each lane's first value that the attempt accepts."""


@primitive
def covers(share: float, total: float, part: float) -> Any:
    """Whether share × total ≥ part. Where the compiler can, it divides beforehand."""


@primitive
def multiply_add(factor: float, other: float, term: float) -> Any:
    """In one instruction, where the processor has it."""


@primitive
def bits_of(value: float) -> Any:
    """The float's 64 bits, as a whole number."""


@primitive
def float_with(bits: int) -> Any:
    """The inverse of `bits_of`."""


@inline
def _polynomial(terms: tuple[float, ...], at: float) -> float:
    """Estrin's scheme, whose products seldom wait for each other. The highest term is first."""
    square, total = at * at, 0.0
    for index in range(0, len(terms), 4):
        high = multiply_add(terms[index], at, terms[index + 1])
        cubic = multiply_add(high, square, multiply_add(terms[index + 2], at, terms[index + 3]))
        total = multiply_add(total, square * square, cubic) if index else cubic
    return total


# These are good to 1e-9, for draws and weights. A model's own formulas get C's functions, since
# the last bit may decide a comparison.


@inline
def log(value: float) -> float:
    """For a positive float with all its digits: its exponent, and a series for the rest."""
    bits = bits_of(value)
    exponent = float_with(((bits >> 52) & _EXPONENT) | bits_of(_ROUNDER)) - (_ROUNDER + 1023.0)
    rest = float_with((bits & _FRACTION) | _ONE) - 1.5
    return multiply_add(exponent, _LOG_2, _polynomial(_LOG_TERMS, rest))


@inline
def exp(value: float) -> float:
    """A power of two, in two halves so that it may underflow, times a series."""
    value = min(max(value, -750.0), 710.0)
    rounded = multiply_add(value, 1.0 / _LOG_2, _ROUNDER)
    power, count = rounded - _ROUNDER, bits_of(rounded) - bits_of(_ROUNDER)
    rest = multiply_add(power, -_LOG_2_LOW, multiply_add(power, -_LOG_2_HIGH, value))
    first, second = count >> 1, count - (count >> 1)
    scaled = _polynomial(_EXP_TERMS, rest) * float_with((first + 1023) << 52)
    return scaled * float_with((second + 1023) << 52)


@inline
def sine(angle: float) -> float:
    """From −π/2 to π/2."""
    return angle * _polynomial(_SINE_TERMS, angle * angle)

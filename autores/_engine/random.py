"""Random numbers inside kernels: an inlined xoshiro256++, and ziggurats on top of it.

Each call of a kernel starts from 256 bits of a NumPy `SeedSequence`, so streams are independent.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from autores._engine import lanes
from autores._engine.inlining import (
    Stream,
    in_lanes_as,
    inline,
    interpreted_as,
    primitive,
    seldom,
    where,
)

Seed = np.random.SeedSequence | np.random.Generator
_LAYERS = 256
_EXPONENTIAL_TAIL = 7.69711747013105
_NORMAL_TAIL = 3.6541528853610088


def stream_words(seed: Seed, count: int = 4) -> np.ndarray:
    """A generator gives new words each time, and sooner than a sequence can spawn."""
    if isinstance(seed, np.random.Generator):
        return seed.bit_generator.random_raw(count)
    return seed.generate_state(count, np.uint64)


def lane_words(seed: Seed) -> np.ndarray:
    """The state of a stream for one path at a time, and then those of `lanes.STREAMS` more."""
    return stream_words(np.random.default_rng(seed), 4 * (1 + lanes.STREAMS))


@primitive
def open_stream(words: np.ndarray) -> Stream:
    return np.random.default_rng(words)


@primitive
def uniform(rng: Stream) -> float:
    """In [0, 1)."""
    return rng.random()


@primitive
def random_bits(rng: Stream) -> int:
    """62 of them."""
    return int(rng.integers(2**62))


@inline
def confine(rng: Stream, stratum: int, bits: int) -> None:
    """Hold the next `confined_uniform` to one of 2**bits equal parts of [0, 1)."""
    rng[4], rng[5] = stratum << (53 - bits), bits


@inline
def confined_uniform(rng: Stream) -> float:
    """What a compiled kernel links in place of `uniform` in order to stratify its steps."""
    value = np.int64(rng[4]) + (random_bits(rng) >> (9 + np.int64(rng[5])))
    confine(rng, 0, 0)
    return value * 2.0**-53


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """The widths of layers of equal area, from the base up, and the density at each width."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


_EXPONENTIAL_WIDTHS, _EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL)
)
_NORMAL_WIDTHS, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)


@inline
def _exponential_by_inversion(share: float) -> float:
    return -lanes.log(1.0 - share)


@inline
def _box_muller(share: float, turn: float) -> float:
    radius = math.sqrt(2.0 * _exponential_by_inversion(share))
    return radius * lanes.sine(math.pi * (turn - 0.5))


@inline
def _stocked_exponential(rng: Stream) -> float:
    return lanes.drawn_ahead(_exponential_by_inversion, rng)


@inline
def _stocked_normal(rng: Stream) -> float:
    return lanes.drawn_ahead(_box_muller, rng)


@in_lanes_as(_stocked_exponential)
@interpreted_as(lambda rng: rng.standard_exponential())
@inline
def exponential(rng: Stream) -> float:
    offset = 0.0
    while True:
        bits = random_bits(rng)
        layer = bits & 255
        value = (bits >> 9) * 2.0**-53 * _EXPONENTIAL_WIDTHS[layer]
        if not seldom(value >= _EXPONENTIAL_WIDTHS[layer + 1]):
            return offset + value
        low = _EXPONENTIAL_HEIGHTS[layer]
        if layer == 0:
            offset += _EXPONENTIAL_TAIL  # the tail is the same distribution again
        elif low + uniform(rng) * (_EXPONENTIAL_HEIGHTS[layer + 1] - low) < math.exp(-value):
            return offset + value


@in_lanes_as(_stocked_normal)
@interpreted_as(lambda rng: rng.standard_normal())
@inline
def normal(rng: Stream) -> float:
    while True:
        bits = random_bits(rng)
        layer = bits & 255
        sign = ((bits >> 7) & 2) - 1.0
        value = (bits >> 9) * 2.0**-53 * _NORMAL_WIDTHS[layer]
        if not seldom(value >= _NORMAL_WIDTHS[layer + 1]):
            return sign * value
        while layer == 0:
            beyond = -math.log(1.0 - uniform(rng)) / _NORMAL_TAIL
            if -2.0 * math.log(1.0 - uniform(rng)) > beyond * beyond:
                return sign * (_NORMAL_TAIL + beyond)
        low = _NORMAL_HEIGHTS[layer]
        if low + uniform(rng) * (_NORMAL_HEIGHTS[layer + 1] - low) < math.exp(-0.5 * value * value):
            return sign * value


@in_lanes_as(lanes.log)
@inline
def _log(value: float) -> float:
    return math.log(value)


@inline
def _gamma_attempt(rng: Stream, centre: float) -> tuple[float, bool]:
    """Marsaglia and Tsang's candidate for the shape centre + 1/3, and whether it is accepted."""
    z = normal(rng)
    root = 1.0 + z * (1.0 / math.sqrt(9.0 * centre))
    cube, u, square = root * root * root, uniform(rng), z * z
    return centre * cube, root > 0.0 and (
        u < 1.0 - 0.0331 * square * square
        or _log(u) < 0.5 * square + centre * (1.0 - cube + _log(cube))
    )


@inline
def _gamma_in_all_lanes(rng: Stream, centre: float) -> float:
    return lanes.until_accepted(_gamma_attempt, rng, centre)


@in_lanes_as(_gamma_in_all_lanes)
@inline
def _accepted_gamma(rng: Stream, centre: float) -> float:
    while True:
        value, is_accepted = _gamma_attempt(rng, centre)
        if is_accepted:
            return value


@interpreted_as(lambda rng, shape: rng.standard_gamma(shape))
@inline
def gamma(rng: Stream, shape: float) -> float:
    centre = where(shape < 1.0, shape + 1.0, shape) - 1.0 / 3.0
    return _accepted_gamma(rng, centre) * (
        math.exp(-exponential(rng) / shape) if shape < 1.0 else 1.0
    )

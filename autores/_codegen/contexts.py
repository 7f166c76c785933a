"""Find the factors of a state in the law of a chain or a GSMP (`_models.rate_tilts`)."""

from __future__ import annotations

from autores._codegen.hooks import TRANSITIONS, VARIABLES
from autores._engine.inlining import Pointer, in_lanes_as, inline, shifted, where, whole
from autores._models.rate_tilts import HIGH, LOW, RANGE, RANGES, STRIDE


@inline
def _range_of(law: Pointer, slot: int) -> Pointer:
    return shifted(law, RANGES + RANGE * slot)


@inline
def first_factors(law: Pointer) -> Pointer:
    return _range_of(law, VARIABLES)


_MOST_VALUES = 13  # of one variable, that lanes tell apart


@inline
def _factors_in_lanes(x: Pointer, law: Pointer) -> int:
    """By choices, since the law is known as it is compiled, and has few contexts."""
    place = 0
    for slot in range(VARIABLES):
        low, high, own = _range_of(law, slot)[LOW], _range_of(law, slot)[HIGH], 0
        for step in range(1, _MOST_VALUES):
            if step <= high - low:
                own = where(x[slot] > low + step - 1.0, step, own)
        place += own * whole(_range_of(law, slot)[STRIDE])
    return place * TRANSITIONS


@in_lanes_as(_factors_in_lanes)
@inline
def factors_at(x: Pointer, law: Pointer) -> int:
    """Where this state's factors start, counted from the first context's."""
    place = 0.0
    for slot in range(VARIABLES):
        low, high, value = _range_of(law, slot)[LOW], _range_of(law, slot)[HIGH], x[slot]
        value = where(value > low, value, low)
        place += (where(value < high, value, high) - low) * _range_of(law, slot)[STRIDE]
    return whole(place) * TRANSITIONS

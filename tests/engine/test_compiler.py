"""Compiled kernels against the same functions run by Python."""

import itertools
import math

import numpy as np
import pytest

from autores._engine.compiler.values import Unsupported
from autores._engine.inlining import hook, inline, pointer, scratch, shifted, where
from autores._engine.linker import Kernel

OFF = hook("OFF")
TABLE = np.array([3.0, 1.0, 4.0, 1.0, 5.0])


def operators(a, b):
    return a + b, a - b, a * b, a / b, a // b, a % b, -a, abs(a), a**2, min(a, b), max(a, b, 0)


def logic(a, b):
    return a < b <= 3, a and b, a or b, not a, (a > 0) + (b > 0), (a > 0) & (b != 2), 1 if a else b


def widening(a, b):
    total, count = 0, False
    for index in range(1, 9, 2):
        for other in range(index, 0, -1):
            if other == 3:
                continue
            if total > 40 or (a < 0 and not b < 0):
                break
            total += other * a / 2
            count += total > b
    return total, count


@inline
def _first_above(values, count, level):
    index = 0
    while True:
        if index == count:
            return -1, (0, False)
        if values[index] > level:
            return index, (values[index], True)
        index += 1


def pointers(a, b):
    room = scratch(5)
    for index in range(len(TABLE)):
        room[index] = TABLE[index] * a
    room[0] = room[1] = room[4]
    index, (value, found) = _first_above(shifted(room, 1), 4, b)
    if OFF:
        return room[0.5]
    return index, value, found, where(found, a, 0.5), TABLE[-1], math.floor(a / 2), math.exp(b)


@pytest.mark.parametrize("function", [operators, logic, widening, pointers])
@pytest.mark.parametrize("numbers", [(-7, -2, 2, 3, 6), (-7.5, -0.1, 0.3, 2.0, 6.0)])
def test_compiled_code_agrees_with_python(function, numbers):
    compiled, plain = (Kernel(function, {"OFF": 0}, way) for way in (True, False))
    for a, b in itertools.product((0 * numbers[0], *numbers), numbers):
        assert compiled(a, b) == pytest.approx(np.array(plain(a, b), float), rel=1e-14), (a, b)


def test_division_by_zero_is_as_in_numpy():
    assert Kernel(operators, {})(1.0, 0.0)[3:6] == pytest.approx(
        (math.inf, math.inf, math.nan), nan_ok=True
    )


def rows(matrix, words, flag):
    row = pointer(matrix[1])
    row[0] += matrix[0, 2] * flag
    words[0] = (words[0] * np.uint64(3)) >> np.uint64(1)


def test_arrays_are_changed_in_place():
    matrix, words = np.arange(6.0).reshape(2, 3), np.array([2**63 + 1], np.uint64)
    assert Kernel(rows, {})(matrix, words, True) is None
    assert (matrix[1, 0], words[0]) == (5.0, 2**62 + 1)


def listing(a):
    return [a]


def test_what_cannot_be_compiled_is_named():
    with pytest.raises(Unsupported, match=r"\[a\]"):
        Kernel(listing, {})(1.0)

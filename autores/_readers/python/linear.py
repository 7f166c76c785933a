"""Formulas as sums of fractions, with exact coefficients.

The difference of two cumulative rates is then the one rate, however small it is beside the others.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from autores._readers.terms import ONE, literal, make, product, total
from autores._spec.formulas import Formula


class Ratio(NamedTuple):
    above: Formula = ONE
    below: Formula = ONE

    @property
    def formula(self) -> Formula:
        return make("/", self.above, self.below)

    def times(self, other: Ratio) -> Ratio:
        above, below = [self.above, other.above], [self.below, other.below]
        for shared in [one for one in above if one in below]:
            if shared in below:
                above.remove(shared)
                below.remove(shared)
        return Ratio(product(above), product(below))

    @property
    def inverse(self) -> Ratio:
        return Ratio(self.below, self.above)


Addend = tuple[Fraction, Ratio]
Sum = dict[Ratio, Fraction]


def addends(formula: Formula) -> Iterator[Addend]:
    """A sum is opened, unless it is multiplied by something that varies."""
    operands = formula.operands
    if formula.operation == "sum":
        for operand in operands:
            yield from addends(operand)
    elif formula.operation in ("/", "negative"):
        factor = inverse(operands[1]) if operands[1:] else (Fraction(-1), Ratio())
        yield from scaled(addends(operands[0]), factor)
    else:
        coefficient, varying = factored(formula)
        if len(varying) == 1 and varying[0] is not formula:
            yield from scaled(addends(varying[0]), (coefficient, Ratio()))
        else:
            yield coefficient, Ratio(product(varying))


def factored(formula: Formula) -> tuple[Fraction, list[Formula]]:
    """The product of its constant factors, and the other factors."""
    factors = formula.operands if formula.operation == "*" else (formula,)
    constants = [Fraction(one.value) for one in factors if one.is_constant]
    return math.prod(constants, start=Fraction(1)), [one for one in factors if one.variables]


def whole(formula: Formula) -> Addend:
    """As one addend, with any sum left closed."""
    if formula.operation == "/":
        [quotient] = scaled([whole(formula.operands[0])], inverse(formula.operands[1]))
        return quotient
    coefficient, varying = factored(formula)
    return coefficient, Ratio(product(varying))


def inverse(formula: Formula) -> Addend:
    coefficient, ratio = whole(formula)
    return 1 / coefficient, ratio.inverse


def scaled(terms: Iterable[Addend], factor: Addend) -> list[Addend]:
    return [(factor[0] * coefficient, ratio.times(factor[1])) for coefficient, ratio in terms]


def summed(plus: Iterable[Addend], minus: Iterable[Addend] = ()) -> Sum:
    found: Sum = {}
    for coefficient, ratio in (*plus, *scaled(minus, (Fraction(-1), Ratio()))):
        found[ratio] = found.get(ratio, 0) + coefficient
    return {ratio: coefficient for ratio, coefficient in found.items() if coefficient}


def formula_of_sum(terms: Sum) -> Formula:
    return total(product([literal(float(times)), one.formula]) for one, times in terms.items())

"""Models of other kinds that are Markov chains."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from autores._errors import InputError
from autores._models.chain import Chain
from autores._models.changes import Change
from autores._models.distributions import Discrete, Distribution, Uniform, is_exponential
from autores._models.gsmp import Gsmp
from autores._models.recursion import Recursion
from autores._spec.formulas import Formula, apply, number, parameter, substitute

_MOST_OUTCOMES = 256  # of all inputs together


class _Outcome(NamedTuple):
    value: Formula
    chance: Formula


def memoryless_chain(model: Gsmp) -> Chain | None:
    pairs = list(zip(model.changes, model.delays, strict=True))
    if any(c.share or d.transform or not is_exponential(d.distribution) for c, d in pairs):
        return None
    rates = [parameter(1 / delay.distribution.expectation()) for delay in model.delays]
    return Chain(model.initial_values, model.changes, rates, model.scope, continuous=True)


def chain_of(model: Recursion) -> Chain | None:
    """If its inputs have few outcomes: a transition for each of them."""
    if model.continuous or model.index_checks:
        return None
    each = [_outcomes(name, law, model) for name, law in model.inputs.items()]
    if not 1 < math.prod(map(len, each)) <= _MOST_OUTCOMES:
        return None
    changes, chances = [], []
    for index, outcomes in enumerate(itertools.product(*each), 1):
        drawn = {name: one.value for name, one in zip(model.inputs, outcomes, strict=True)}
        update = {name: substitute(value, drawn) for name, value in model.update.items()}
        changes.append(Change(f"outcome {index}", "model.update", number(1), update))
        chances.append(apply("*", 1, *(one.chance for one in outcomes)))
    try:
        return Chain(model.initial_values, changes, chances, model.scope, continuous=False)
    except InputError:  # the recursion will report the fault in its own terms
        return None


def _outcomes(name: str, law: Distribution, model: Recursion) -> list[_Outcome]:
    """Empty if they are not few. A Bernoulli input whose chance p varies is read as u < p."""
    if isinstance(law, Discrete) and len(law.values) <= _MOST_OUTCOMES and not law.unreached:
        pairs = zip(law.values, law.probabilities, strict=True)
        return [_Outcome(parameter(value), parameter(chance)) for value, chance in pairs]
    readers = set(_readers(name, model.update.values(), set()))
    if law != Uniform(0, 1) or len(readers) != 1 or (test := readers.pop()).operation != "<":
        return []
    drawn, limit = test.operands
    if drawn.operation != "variable" or not limit.variables.isdisjoint(model.inputs):
        return []
    chance = apply("if", apply(">", limit, 0), apply("min", limit, 1), 0)
    return [_Outcome(number(0), chance), _Outcome(number(1), apply("-", 1, chance))]


def _readers(name: str, formulas: Iterable[Formula], seen: set[Formula]) -> Iterator[Formula]:
    """The operations that take the variable itself, and any formula that is just the variable."""
    for formula in formulas:
        if name in formula.variables and formula not in seen:
            seen.add(formula)
            inner = [one for one in formula.operands if one.operation != "variable"]
            if not formula.operands or any(
                one.name == name for one in {*formula.operands} - {*inner}
            ):
                yield formula
            yield from _readers(name, inner, seen)

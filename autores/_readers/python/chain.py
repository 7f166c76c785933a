"""A step that only compares uniform draws with thresholds is a Markov chain.

The thresholds cut a draw's range into intervals, and each interval is a transition. They are put in
order by their values at the start. In a state where that order fails, some chance is negative,
which the chain refuses.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import islice, pairwise

from autores._models.chain import Chain
from autores._models.changes import Change
from autores._models.distributions import Discrete
from autores._readers.python.draws import UNIFORM
from autores._readers.python.linear import (
    Addend,
    Ratio,
    Sum,
    addends,
    factored,
    formula_of_sum,
    inverse,
    scaled,
    summed,
    whole,
)
from autores._readers.python.source import Unreadable
from autores._readers.python.step import PLACE, Step, changed, refuse_divisions, rewriter
from autores._readers.terms import ONE, all_of, literal, make, product, variable
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, evaluate, nodes_of

_MOST_TRANSITIONS = 256
_ROUNDING = Fraction(1e-13)  # relative, of a total that the code has summed in floats
_BELOW, _ABOVE = ("<", "<="), (">", ">=")
Update = Mapping[str, Formula]
Case = tuple[Sum, Mapping[Formula, Formula]]  # its chance, and the formulas that it settles


@dataclass(frozen=True)
class _Threshold:
    test: Formula
    limit: list[Addend]
    holds_below: bool


def as_chain(step: Step) -> Chain:
    """With a duration it is a ctmc, whose states last that long on average."""
    outcomes = list(islice(_outcomes(step, step.update), _MOST_TRANSITIONS + 1))
    if not 1 < len(outcomes) <= _MOST_TRANSITIONS:
        raise Unreadable("it has too many outcomes")
    if step.duration is None and not changed(outcomes[-1][1]):
        outcomes.pop()  # a dtmc stays put with the chance that is left
    changes, rates = [], []
    for index, (chances, update) in enumerate(outcomes, 1):
        if step.duration is not None:
            own = [(times, ratio) for ratio, times in chances[0].items()]
            chances = [summed(scaled(own, inverse(step.duration))), *chances[1:]]
        coefficient, factors = factored(product(map(_chance, chances)))
        guard = all_of(one for one in factors if one.is_condition)
        refuse_divisions([guard, *update.values()])
        changes.append(Change(f"outcome {index}", PLACE, guard, changed(update)))
        others = [one for one in factors if not one.is_condition]
        rates.append(product([literal(float(coefficient)), *others]))
    return Chain(step.start, changes, rates, Scope(), continuous=step.duration is not None)


def _chance(terms: Sum) -> Formula:
    """A total that is not above 0 makes it infinite, which the chain refuses."""
    return formula_of_sum(
        {ratio._replace(below=make("max", ratio.below, 0)): times for ratio, times in terms.items()}
    )


def _outcomes(step: Step, update: Update) -> Iterator[tuple[list[Sum], Update]]:
    """The chance of each draw's part in an outcome, and the update that it comes to."""
    read = frozenset[str]().union(*(value.variables for value in update.values()))
    name = next((name for name in step.inputs if name in read), None)
    if name is None:
        yield [], update
        return
    for chance, settled in _cases(step, name, update):
        visit = rewriter(frozenset([name]), partial(_settled, settled))
        for others, final in _outcomes(step, {key: visit(one) for key, one in update.items()}):
            yield [chance, *others], final


def _settled(settled: Mapping[Formula, Formula], node: Formula) -> Formula:
    return settled.get(node, node)


def _cases(step: Step, name: str, update: Update) -> Iterator[Case]:
    law = step.inputs[name]
    if isinstance(law, Discrete) and not law.unreached:
        for value, chance in zip(law.values, law.probabilities, strict=True):
            yield {Ratio(): Fraction(chance)}, {variable(name): literal(value)}
        return
    if law != UNIFORM:
        raise Unreadable("it has a continuous draw")
    thresholds = sorted(_thresholds(step, name, update), key=partial(_rank, step.start))
    limits = [[], *(one.limit for one in thresholds), _unit(thresholds[-1].limit)]
    for passed, (low, high) in enumerate(pairwise(limits)):
        width = summed(high, low)
        if passed == len(thresholds):
            noise = {ratio: _ROUNDING * abs(times) for ratio, times in summed(high).items()}
            width = {ratio: n for ratio, n in width.items() if abs(n) > noise.get(ratio, 0)}
        sides = [one.holds_below == (at >= passed) for at, one in enumerate(thresholds)]
        if width:
            yield width, {t.test: literal(side) for t, side in zip(thresholds, sides, strict=True)}


def _thresholds(step: Step, name: str, update: Update) -> list[_Threshold]:
    """Refuses a draw that gets into the state in any other way."""
    carries: set[Formula] = set()  # the draw's value, by arithmetic
    found = []
    for node in nodes_of(*update.values()):
        is_reader = node is variable(name) or any(one in carries for one in node.operands)
        if is_reader and node.operation in (*_BELOW, *_ABOVE):
            found.append(_threshold(step, name, node))
        elif is_reader and node.is_condition:
            raise Unreadable("it tests a draw for equality")
        elif is_reader:
            carries.add(node)
    if not carries.isdisjoint(update.values()):
        raise Unreadable("it has a continuous draw")
    return found


def _threshold(step: Step, name: str, test: Formula) -> _Threshold:
    if len(test.variables & step.inputs.keys()) > 1:
        raise Unreadable("it compares two draws")
    left, right = map(addends, test.operands)
    margin = [*left, *scaled(right, (Fraction(-1), Ratio()))]
    [(times, ratio)] = [one for one in margin if name in one[1].formula.variables]
    others = [one for one in factored(ratio.above)[1] if one is not variable(name)]
    slope = Ratio(below=ratio.below)
    for factor in others:
        own_times, own = whole(factor)
        times, slope = times * own_times, slope.times(own)
    if name in slope.formula.variables or len(others) + 1 != len(factored(ratio.above)[1]):
        raise Unreadable("it compares a function of a draw")
    rest = [one for one in margin if one[1] != ratio]
    limit = scaled(rest, (-1 / times, slope.inverse))
    return _Threshold(test, limit, (test.operation in _BELOW) == (times > 0))


def _rank(start: Mapping[str, float], threshold: _Threshold) -> tuple[Fraction, int]:
    """Of two that are equal at the start, the longer sum has rates that are 0 there."""
    parts = (
        times * Fraction(float(evaluate(one.formula, start))) for times, one in threshold.limit
    )
    return sum(parts, Fraction()), len(threshold.limit)


def _unit(highest: list[Addend]) -> list[Addend]:
    """1, as total / total if the thresholds are shares of a total."""
    totals = {ratio.below for _, ratio in highest}
    total = totals.pop() if len(totals) == 1 else ONE
    return [
        (times, ratio._replace(below=product([ratio.below, total])))
        for times, ratio in addends(total)
    ]

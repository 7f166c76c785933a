"""Find the rare terms of a reward: branches that plain samples seldom take, and that may matter."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from autores._measures.branches import Branch, all_of, branches
from autores._models.distributions import Array
from autores._spec.formulas import OPPOSITE, Formula, evaluate, evaluate_together

_OFTEN = 100  # separate visits to a branch, after which any run will see it
COMMON = 0.02  # a share of the sample, above which no branch is rare
_LARGE = 3.0  # times the usual reward; a smaller term is within the least error ever reported
_COMPARED = 1000  # points of the sample at which the size of a branch is measured
_AT_ONCE = 32  # formulas evaluated together, which bounds memory
_ORDERS = ("<", "<=", ">", ">=")

Sample = Mapping[str, Array]  # each variable's values, along the last axis


@dataclass(frozen=True)
class Term:
    branch: int  # its place among the reward's branches
    kept: tuple[int, ...]  # the places, among the branch's conditions, of those that count
    size: float  # roughly, the reward where they hold
    condition: Formula


def condition_of(branch: Branch, kept: Sequence[int]) -> Formula:
    return all_of([branch.conditions[place] for place in kept])


def is_rare(holds: Array) -> bool:
    """Of a condition in a sample. That may be a path, whose stay counts as one visit."""
    visits = np.count_nonzero(np.diff(holds, prepend=0) > 0)
    return bool(visits < _OFTEN and holds.mean() < COMMON)


def rare_terms(reward: Formula, sample: Sample) -> list[Term]:
    """The largest first."""
    found = branches(reward)
    count = next(iter(sample.values())).shape[-1]
    shares, usual = {}, np.ones(count, dtype=bool)
    for index, taken in enumerate(_values([all_of(one.conditions) for one in found], sample)):
        if is_rare(taken):
            shares[index] = taken.mean() + 1 / count
            usual &= taken == 0
    if not shares:
        return []
    rewards = next(_values([reward], sample))[usual]
    typical, spread = _magnitude(rewards), _magnitude(rewards - _mean(rewards))
    terms = []
    forced = _values([found[index].value for index in shares], _varied(sample))
    for (index, share), values in zip(shares.items(), forced, strict=True):
        # Where the reward only bends, it goes on from the usual values: only its slope is new.
        size = _magnitude(values if found[index].jumps else values - _mean(values))
        size = size if np.isfinite(values).any() else math.inf
        # A term that adds little variance is smaller than the error of any run that misses it.
        if size > _LARGE * typical and 2 * size * math.sqrt(share) > spread:
            kept = _telling(found[index].conditions, sample)
            terms.append(Term(index, kept, size, condition_of(found[index], kept)))
    return _distinct(sorted(terms, key=lambda term: -term.size))


def _values(formulas: Sequence[Formula], sample: Sample) -> Iterator[Array]:
    count = next(iter(sample.values())).shape[-1]
    for start in range(0, len(formulas), _AT_ONCE):
        with np.errstate(all="ignore"):
            results = evaluate_together(formulas[start : start + _AT_ONCE], sample)
        yield from (np.broadcast_to(values, count) for values in results)


def _varied(sample: Sample) -> Sample:
    """Part of the sample. A variable that never moved, as a count of failures, is moved by 1."""
    varied = {}
    for name, values in sample.items():
        part = values[..., :: 1 + values.shape[-1] // _COMPARED]
        varied[name] = part + (np.ptp(part) == 0) * (np.arange(part.shape[-1]) % 2)
    return varied


def _mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else 0.0


def _magnitude(values: Array) -> float:
    """The root mean square of those that are finite, without overflow."""
    finite = values[np.isfinite(values)]
    return float(np.hypot.reduce(finite, initial=0.0)) / math.sqrt(max(len(finite), 1))


def _telling(conditions: Sequence[Formula], sample: Sample) -> tuple[int, ...]:
    """The places of the conditions that do not always hold, and that no other implies."""
    places = [at for at, one in enumerate(conditions) if not np.all(evaluate(one, sample))]
    for place in list(places):
        if any(_implies(conditions[at], conditions[place]) for at in places if at != place):
            places.remove(place)
    return tuple(places) or (0,)


def _distinct(terms: list[Term]) -> list[Term]:
    """Without those that hold only where a larger one does."""
    kept: list[Term] = []
    for term in terms:
        if not any(_implies(term.condition, larger.condition) for larger in kept):
            kept.append(term)
    return kept


def _implies(one: Formula, other: Formula) -> bool:
    """Whether the two set bounds on one quantity, and the first is no looser."""
    (quantity, bound), (other_quantity, other_bound) = _as_bound(one), _as_bound(other)
    return quantity == other_quantity and bound >= other_bound


def _as_bound(condition: Formula) -> tuple[tuple[int, int], tuple[float, bool]]:
    """A quantity with its sign, and the level that it must reach (False) or pass (True)."""
    operation, operands = condition.operation, condition.operands
    if operation == "not" and operands[0].operation in _ORDERS:
        operation, operands = OPPOSITE[operands[0].operation], operands[0].operands
    if operation in _ORDERS:
        high, low = operands if operation.startswith(">") else operands[::-1]
        if low.is_constant:
            return (_spelling(high), 1), (low.value, not operation.endswith("="))
        if high.is_constant:
            return (_spelling(low), -1), (-high.value, not operation.endswith("="))
    return (_spelling(condition), 0), (0.0, False)


@functools.lru_cache(maxsize=2**14)
def _spelling(formula: Formula) -> int:
    """Equal for formulas that are written alike."""
    operands = tuple(map(_spelling, formula.operands))
    return hash((formula.operation, formula.name, repr(formula.value), operands))

"""Checks that an index which depends on the state stays in range."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from autores._spec.arrays import lookups
from autores._spec.formulas import Formula, apply, evaluate, number


@dataclass(frozen=True)
class IndexCheck:
    place: str  # in the study file
    lookup: Formula
    fails: Formula


def index_checks(
    place: str, formulas: Iterable[Formula | None], when: Formula | None = None
) -> list[IndexCheck]:
    indexed = (formula for formula in formulas if formula and formula.has_index)
    found = {lookup: fails for formula in indexed for lookup, fails in lookups(formula, when)}
    return [IndexCheck(place, lookup, fails) for lookup, fails in found.items()]


def any_fails(checks: Sequence[IndexCheck]) -> Formula:
    return apply("or", *(check.fails for check in checks), 0) if checks else number(0)


def out_of_range(
    checks: Iterable[IndexCheck], values: Mapping[str, float], shown: str
) -> str | None:
    """The message for the first check that fails on these values of the variables."""
    for check in checks:
        lookup, known = check.lookup, check.fails.variables <= values.keys()
        if known and evaluate(check.fails, values):
            position = float(evaluate(lookup.operands[0], values))
            return (
                f"{check.place}: there is no element {lookup.name}[{position:g}], in the state "
                f"{shown}. Keep the index a whole number from 0 to {len(lookup.operands) - 2}."
            )
    return None

"""Choose among the branches of a GSMP's event, and redraw clocks (`_models.clock_rules`)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from autores._codegen.coder import Coder
from autores._codegen.hooks import GATHERING, TILTED, TRANSITIONS
from autores._engine.inlining import (
    Generated,
    Hooks,
    Pointer,
    Stream,
    hook,
    inline,
    scratch,
    where,
    whole,
)
from autores._engine.random import uniform
from autores._models.changes import Change
from autores._models.clock_rules import UNDRAWN, holders, is_memoryless
from autores._models.notation import DRAW, Input
from autores._spec.formulas import Formula, number

HOLDERS = hook("HOLDERS")  # where, for each change, the index of the one that holds its clock is
fill_shares = hook("fill_shares")  # (x, c, out): each change's probability among its branches


@inline
def _own_holder(c: Pointer, change: int) -> int:
    return change


@inline
def _listed_holder(c: Pointer, change: int) -> int:
    return whole(c[HOLDERS + change])


@inline
def _only_branch(
    x: Pointer,
    c: Pointer,
    holder: int,
    factors: Pointer,
    weigh_only: bool,
    rng: Stream,
    statistics: Pointer,
) -> tuple[int, float]:
    return holder, 1.0


@inline
def _drawn_branch(
    x: Pointer,
    c: Pointer,
    holder: int,
    factors: Pointer,
    weigh_only: bool,
    rng: Stream,
    statistics: Pointer,
) -> tuple[int, float]:
    """The change, and its likelihood ratio, which is NaN if the probabilities are invalid.

    The holder's factor tilts the clock. Each other branch's tilts its odds against the holder's.
    """
    shares, tilted, total, end = scratch(TRANSITIONS), scratch(TRANSITIONS), 0.0, holder
    fill_shares(x, c, shares)
    while end < TRANSITIONS and _listed_holder(c, end) == holder:
        tilted[end] = shares[end] * where(TILTED and end > holder, factors[end], 1.0)
        total += tilted[end]
        end += 1
    chosen, point = holder, uniform(rng) * where(weigh_only, 1.0, total)
    for change in range(holder + 1, end):
        chance = where(weigh_only, shares[change], tilted[change])
        chosen = where((point >= 0.0) & (point < chance), change, chosen)
        point -= chance
        if GATHERING:
            statistics[2 * change] += chosen == change
            statistics[2 * change + 1] += tilted[change] / total
    return chosen, total * shares[chosen] / tilted[chosen]


def branch_hooks(changes: Sequence[Change], coder: Coder) -> Hooks:
    """`holder_of` and `draw_branch`, which cost nothing where no event has branches."""
    if not any(change.follows for change in changes):
        return {"holder_of": _own_holder, "draw_branch": _only_branch}
    body = coder.function("fill_shares(x, c, out)")
    body.fill("out", [change.share or number(1) for change in changes])
    return {
        "holder_of": _listed_holder,
        "draw_branch": _drawn_branch,
        "fill_shares": body.build(),
        "HOLDERS": coder.row(holders(changes).tolist()),
    }


def redrawing(
    fire: Generated, changes: Sequence[Change], delays: Sequence[Input], coder: Coder
) -> Generated:
    """`fire`, after which each clock that is to be redrawn is dropped if it is out of date."""
    redrawn = [
        (index, delay)
        for index, (change, delay) in enumerate(zip(changes, delays, strict=True))
        if change.redraws and delay.transform
    ]
    if not redrawn:
        return fire
    # An exponential clock can be dropped at every step, and copies of a state then diverge at once.
    watched = [
        (index, argument)
        for index, delay in redrawn
        for argument in ([number(np.nan)] if is_memoryless(delay) else _arguments(delay.transform))
    ]
    body = coder.function("fire_and_redraw(x, c, happened)")
    slots, arguments = zip(*watched, strict=True)
    before = body.array(arguments)
    body.add("valid = fire(x, c, happened)")
    body.forget()
    after, row = body.array(arguments), coder.row(len(coder.slots) + slot for slot in slots)
    body.add(f"for i in range({len(watched)}):", f"    if {before}[i] != {after}[i]:")
    body.add(f"        x[whole(c[{row} + i])] = {UNDRAWN}", "return valid")
    return body.build(fire=fire)


def _arguments(formula: Formula | None) -> Iterator[Formula]:
    """Its largest parts that depend on the state and not on the draw."""
    if formula and DRAW in formula.variables:
        for operand in formula.operands:
            yield from _arguments(operand)
    elif formula and formula.variables:
        yield formula

"""The function `change(x, c, index)`, which makes the assignments of one transition or event.

Most assignments are x ← a·x + b, and come from a table. It returns whether the new state is valid.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from autores._codegen.coder import MANY, Body, Coder
from autores._engine.inlining import Generated, Hooks
from autores._models.changes import ChangeModel
from autores._models.indices import any_fails
from autores._spec.formulas import Formula, apply, linear_form, number, variable

_INDEX = "·index"  # no user's name can clash with it


class _Linear(NamedTuple):
    change: int
    slot: int
    factor: Formula
    shift: Formula


class _Irregular(NamedTuple):
    change: int
    slot: int
    formula: Formula


def change_hooks(model: ChangeModel, coder: Coder) -> Hooks:
    sizes = {"VARIABLES": len(model.variables), "TRANSITIONS": len(model.changes)}
    change = _change_function([one.assignments for one in model.changes], coder)
    return {**sizes, "change": _checked(model, change, coder) if model.index_checks else change}


def _checked(model: ChangeModel, change: Generated, coder: Coder) -> Generated:
    body = coder.function("checked_change(x, c, index)", **{_INDEX: "index"})
    fails = [
        apply("and", apply("==", variable(_INDEX), index), any_fails(checks))
        for index, checks in enumerate(model.firing_checks)
        if checks
    ]
    body.add(f"if {body.condition(apply('or', 0, 0, *fails))}:", "    return False")
    body.add("valid = change(x, c, index)")
    body.forget()
    body.add(f"return valid & (not {body.condition(any_fails(model.state_checks))})")
    return body.build(change=change)


def _change_function(changes: Sequence[Mapping[str, Formula]], coder: Coder) -> Generated:
    linear, irregular = [], []
    for index, assignments in enumerate(changes):
        for name, formula in assignments.items():
            form, slot = linear_form(formula), coder.slots[name]
            if form is None or set(form[0]) - {name}:
                irregular.append(_Irregular(index, slot, formula))
            else:
                linear.append(_Linear(index, slot, form[0].get(name, number(0)), form[1]))
    body = coder.function("change(x, c, index)")
    write = _write_all_slots if max(len(coder.slots), len(irregular)) < MANY else _write_own_slots
    body.add("valid = True")
    write(body, coder, len(changes), linear, irregular)
    body.add("return valid")
    return body.build()


def _write_all_slots(
    body: Body, coder: Coder, changes: int, linear: list[_Linear], irregular: list[_Irregular]
) -> None:
    """Without a branch or a computed place, so that a small state can stay in registers."""
    count = len(coder.slots)
    table = np.tile([1.0, 0.0], (changes, count, 1))
    for index, slot, factor, shift in linear:
        table[index, slot] = factor.value, shift.value
    scaled = any(one.factor.operation != "number" or one.factor.value != 1 for one in linear)
    values = [body.number(one.formula) for one in irregular]
    body.add(
        f"row = shifted(c, whole(c[{coder.block(table)}]) + index * {2 * count})",
        f"for slot in range({count}):",
        f"    x[slot] = x[slot]{' * row[2 * slot]' * scaled} + row[2 * slot + 1]",
    )
    for (index, slot, _), value in zip(irregular, values, strict=True):
        body.add(
            f"x[{slot}] = where(index == {index}, {value}, x[{slot}])",
            f"valid &= x[{slot}] == x[{slot}]",
        )


def _write_own_slots(
    body: Body, coder: Coder, changes: int, linear: list[_Linear], irregular: list[_Irregular]
) -> None:
    """Only the slots that the change sets."""

    def loop(assignments: Sequence[_Linear | _Irregular]) -> None:
        firsts = np.searchsorted([one.change for one in assignments], np.arange(changes + 1))
        at, slots = coder.row(firsts.tolist()), coder.row(one.slot for one in assignments)
        body.add(f"for i in range(whole(c[{at} + index]), whole(c[{at + 1} + index])):")
        body.add(f"    slot = whole(c[{slots} + i])")

    if irregular:  # all of them first, since they see the old state
        values = body.array([one.formula for one in irregular])
        loop(irregular)
        body.add(f"    x[slot] = {values}[i]", "    valid &= x[slot] == x[slot]")
    factors = coder.row(one.factor.value for one in linear)
    shifts = coder.row(one.shift.value for one in linear)
    loop(linear)
    body.add(f"    x[slot] = x[slot] * c[{factors} + i] + c[{shifts} + i]")

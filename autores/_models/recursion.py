"""Recursions x ← f(x, inputs), and the two classics that are one: the queue and the ruin model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from autores._errors import InputError, located, shortened
from autores._models.base import Description
from autores._models.declarations import read_assignments, read_state
from autores._models.distributions import Distribution
from autores._models.extremes import SIDES, degree, is_tame
from autores._models.indices import index_checks
from autores._models.inputs import DrivenModel
from autores._models.jumps import Jumps
from autores._models.notation import DRAW, Input, Sources, check_duration, read_input, read_named
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, apply, linear_form, substitute, variable
from autores._spec.schema import QueueTable, RecursionTable, RuinTable
from autores._spec.syntax import plain_name

MAX_INPUTS = 5_000


class Recursion(Description, DrivenModel):
    def __init__(
        self,
        state: Mapping[str, float],
        inputs: Mapping[str, Distribution],
        update: Mapping[str, Formula],
        scope: Scope,
    ) -> None:
        self.variables, self.start = tuple(state), np.array(list(state.values()))
        self.inputs, self.update, self.scope = inputs, update, scope
        self.index_checks = index_checks("model.update", update.values())

    def diagnose(self, state: np.ndarray) -> str | None:
        drawn = [one for one in self.index_checks if one.fails.variables & self.inputs.keys()]
        if (fault := super().diagnose(state)) or not drawn:
            return fault
        return (
            f"model.update: a draw put an index of '{drawn[0].lookup.name}' out of range, in the "
            f"state {self.show(state)}. Keep it a whole number from 0 to "
            f"{len(drawn[0].lookup.operands) - 2}."
        )

    def whole_step(self) -> Mapping[str, Formula]:
        """The state after a step, in terms of the state before it and the inputs."""
        return self.update

    def random_walk(self, score: Formula) -> tuple[np.ndarray, float] | None:
        free = {name: _without_barriers(value) for name, value in self.whole_step().items()}
        if (form := linear_form(apply("-", substitute(score, free), score))) is None:
            return None
        slopes = {name: slope.value for name, slope in form[0].items() if abs(slope.value) > 1e-12}
        if not slopes or set(slopes) - set(self.inputs):
            return None
        return np.array([slopes.get(name, 0.0) for name in self.inputs]), form[1].value

    @cached_property
    def jumps(self) -> Jumps:
        return Jumps(self.initial_values, self.inputs, self.whole_step())

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "jumps"}

    def heavy_inputs(self, score: Formula) -> list[str]:
        wild = [value for value in self.update.values() if not is_tame(value)]
        return [
            name
            for name, law in self.inputs.items()
            if any(map(law.is_heavy, SIDES)) or any(degree(v, {name}) == math.inf for v in wild)
            if self.jumps.heavy_sides(name, score)
        ]

    def jump_chance(self, score: Formula, goal: float | None) -> float:
        if goal is None:
            return 1.0
        chances = (
            self.jumps.chance_to_gain(name, side, score, goal)
            for name in self.heavy_inputs(score)
            for side in self.jumps.heavy_sides(name, score)
        )
        return max(chances, default=0.0)


class Queue(Recursion):
    """Lindley's recursion for the wait in a GI/G/1 queue."""


class Ruin(Recursion):
    """A step is a claim. Until it comes, premiums raise the surplus."""

    continuous = flows = True
    duration = "interarrival"
    premium_rate: Formula

    def whole_step(self) -> Mapping[str, Formula]:
        premiums = apply("*", self.premium_rate, variable("interarrival"))
        return {"surplus": apply("sum", self.update["surplus"], premiums)}


def build_recursion(table: RecursionTable, scope: Scope, sources: Sources) -> Recursion:
    state, of_state = read_state(table.state, scope)
    full = of_state
    inputs: dict[str, Distribution] = {}
    for name, source in table.inputs.items():
        with located(f"model.inputs.{shortened(name)}"):
            name, known = plain_name(name), of_state.plus_known_helpers(table.let)
            own = read_named(name, source, known, sources)
            inputs |= {label: given.distribution for label, given in own.items()}
            if len(inputs) > MAX_INPUTS:
                raise InputError(f"it brings the inputs to over {MAX_INPUTS:,}. Use fewer.")
            values = tuple(_value(given, label) for label, given in own.items())
            full = full.plus(name, values[0] if name in own else values)
    full = full.plus_helpers(table.let)
    update = read_assignments(table.update, state, full, "model.update")
    reason = "depends on the inputs, and a measure sees only the state. Store it in the state."
    return Recursion(state, inputs, update, full.without(set(inputs), reason))


def build_queue(table: QueueTable, scope: Scope, sources: Sources) -> Queue:
    wait = variable("wait")
    scope = scope.plus("wait", wait).plus_helpers(table.let)
    gap, service = (_field(table, name, scope, sources) for name in ("interarrival", "service"))
    change = apply("-", _value(service, "service"), _value(gap, "interarrival"))
    inputs = {"interarrival": gap.distribution, "service": service.distribution}
    return Queue(
        {"wait": 0.0}, inputs, {"wait": apply("max", apply("sum", wait, change), 0)}, scope
    )


def build_ruin(table: RuinTable, scope: Scope, sources: Sources) -> Ruin:
    surplus = variable("surplus")
    scope = scope.plus("surplus", surplus).plus_helpers(table.let)
    gap, claim = (_field(table, name, scope, sources) for name in ("interarrival", "claim"))
    with located("model.capital"):
        capital = scope.constant(table.capital).value
    with located("model.premium_rate"):
        if (premium_rate := scope.constant(table.premium_rate)).value < 0:
            raise InputError(f"it is {premium_rate.value:g}. Give a rate of 0 or more.")
    if gap.transform:
        raise InputError("model.interarrival: it depends on the surplus. Use a recursion for that.")
    inputs = {"interarrival": gap.distribution, "claim": claim.distribution}
    update = {"surplus": apply("-", surplus, _value(claim, "claim"))}
    model = Ruin({"surplus": capital}, inputs, update, scope)
    model.premium_rate = premium_rate
    return model


def _field(table: QueueTable | RuinTable, name: str, scope: Scope, sources: Sources) -> Input:
    source = getattr(table, name)
    with located(f"model.{name}"):
        given = read_input(source, scope, sources)
        if name != "claim":
            check_duration(given)
    if name == "interarrival" and str(source).strip().lower().startswith("poisson"):
        sources.notices.append(
            "model.interarrival: poisson(…) makes each gap a whole number. For a Poisson process, "
            "write exponential(rate=…)."
        )
    return given


def _value(given: Input, name: str) -> Formula:
    drawn = variable(name)
    return substitute(given.transform, {DRAW: drawn}) if given.transform else drawn


def _without_barriers(value: Formula) -> Formula:
    """The formula less any outer max or min with a constant, in whatever unit or sign."""
    moving = [operand for operand in value.operands if not operand.is_constant]
    if len(moving) != 1 or value.operation not in ("min", "max", "negative", "*", "/", "sum", "-"):
        return value
    free = _without_barriers(moving[0])
    if value.operation in ("min", "max"):
        return free
    return apply(value.operation, *(free if one is moving[0] else one for one in value.operands))

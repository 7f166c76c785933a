"""Read a study file's measure, of a process or of a static model."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from autores._errors import InputError, located, nearest, shortened
from autores._measures import long_run, transient
from autores._measures.base import Measure
from autores._measures.conditioned import path_measure, static_measure
from autores._measures.forms import in_simplest_form
from autores._measures.quantiles import TAIL_KINDS
from autores._measures.quantities import PathQuantity, StaticQuantity
from autores._measures.rewards import SplitReward
from autores._measures.scores import Score
from autores._measures.static import FormulaTask
from autores._measures.transient import Question
from autores._models.base import PathModel
from autores._models.recursion import Ruin
from autores._models.static import StaticModel
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, apply, as_condition, evaluate
from autores._spec.schema import MeasureTable

# Each kind: what builds it, and its fields besides `target` and `score`.
_KINDS: dict[str, tuple[Callable[[Question], Measure], str]] = {
    "reach": (transient.reach, "stop steps time after"),
    "steady": (long_run.Steady, "reward given cycle"),
    "interval": (transient.interval, "reward given steps time controls"),
    "final": (transient.final, "reward given stop steps time controls"),
    "mttf": (long_run.Mttf, "cycle"),
    "mtbf": (long_run.Mtbf, "cycle"),
}


def _filled(table: MeasureTable) -> dict[str, Any]:
    """An empty text removes a field, which is how --set can."""
    return {name: value for name, value in table if value not in (None, "", {})}


def read_path_measure(table: MeasureTable, model: PathModel) -> Measure:
    given = _filled(table)
    if (kind := given.get("kind", "").strip().lower()) in TAIL_KINDS:
        of, tail = _read_tail(kind, given, model.scope, "given stop steps time cycle")
        question = Question(model, **_read_fields(given, model.scope))
        return build_tail_measure(kind, question, of, tail)
    if isinstance(model, Ruin):
        given = {"kind": "reach"} | ({} if "reward" in given else {"target": "surplus < 0"}) | given
    kind = given.pop("kind", "").strip().lower()
    if kind not in _KINDS:
        cause = f"unknown kind '{shortened(kind)}'" if kind else "it is missing"
        raise InputError(f"measure.kind: {cause}. {nearest(kind, [*_KINDS, *TAIL_KINDS])}")
    _refuse_tail(given)
    return build_measure(kind, Question(model, **_read_fields(given, model.scope)))


def _read_fields(sources: dict[str, Any], scope: Scope) -> dict[str, Any]:
    fields = {}
    for name, source in sources.items():
        with located(f"measure.{name}"):
            fields[name] = _read_field(name, source, scope)
    return fields


def _read_tail(kind: str, given: dict[str, Any], scope: Scope, extra: str) -> tuple[Formula, float]:
    """Take `kind`, `of` and `tail` out of the fields, and refuse any left that are not `extra`."""
    allowed = ["of", "tail", *extra.split()]
    if unused := sorted(given.keys() - {"kind", *allowed}):
        raise InputError(
            f"measure.{unused[0]}: '{kind}' does not use it, only {', '.join(allowed)}. "
            f"Remove it (--set measure.{unused[0]}=)."
        )
    for name, meaning in (("of", "an expression, such as 'wait'"), ("tail", "a probability")):
        if name not in given:
            raise InputError(f"measure.{name}: it is missing. Give {meaning}.")
    del given["kind"]
    with located("measure.of"):
        if (of := scope.read(given.pop("of"))).is_constant or of.is_condition:
            raise InputError("it is a constant or a condition. Give a quantity, such as 'wait'.")
    with located("measure.tail"):
        return of, scope.constant(given.pop("tail")).value


def _refuse_tail(given: dict[str, Any]) -> None:
    for name in sorted(given.keys() & {"of", "tail"}):
        raise InputError(
            f"measure.{name}: only 'quantile' and 'shortfall' use it. Give one of those as the "
            f"kind, or remove it (--set measure.{name}=)."
        )


def build_tail_measure(kind: str, question: Question, of: Formula, tail: float) -> Measure:
    quantity = PathQuantity(question, of)
    if quantity.has_end and question.cycle:
        raise InputError("measure.cycle: only the long run has cycles. Remove it, or the horizon.")
    if 0 in (question.horizon.time, question.steps):
        raise InputError("measure.time: nothing random happens by then. Give a horizon above 0.")
    return TAIL_KINDS[kind](quantity, tail)


def build_measure(kind: str, question: Question) -> Measure:
    build, extra = _KINDS[kind]
    allowed = ["target", *extra.split(), "score"]
    present = {name for name, value in vars(question).items() if value not in (None, {})}
    if unused := sorted(present - {*allowed, "model"}):
        raise InputError(
            f"measure.{unused[0]}: '{kind}' does not use it, only {', '.join(allowed)}. "
            f"Remove it (--set measure.{unused[0]}=)."
        )
    if len(present & {"target", "reward"}) != 1:
        wanted = "either target or reward" if "reward" in allowed else "a target"
        raise InputError(f"measure.target: '{kind}' needs {wanted}. Give exactly that.")
    limits = present & {"steps", "time", "stop"}
    if kind == "final" and not limits:
        raise InputError("measure.steps: 'final' needs an end. Give steps, time or stop.")
    if kind == "interval" and (len(limits) != 1 or 0 in (question.horizon.time, question.steps)):
        raise InputError("measure.steps: 'interval' needs one horizon above 0. Give steps or time.")
    return path_measure(functools.partial(_built, build), question)


def _built(build: Callable[[Question], Measure], question: Question) -> Measure:
    build = functools.partial(in_simplest_form, build)
    return SplitReward(question, build) if question.reward else build(question)


def _read_field(name: str, source: Any, scope: Scope) -> Any:
    if name == "steps":
        value = scope.constant(source).value
        if abs(value - round(value)) >= 1e-9 or not 0 <= round(value) <= 1e15:
            raise InputError(f"it is {value:g}. Give a whole number from 0 to 1e15.")
        return float(round(value))
    if name in ("time", "after"):
        if not 0 <= (value := scope.constant(source).value) <= 1e300:
            raise InputError(f"it is {value:g}. Give a time of 0 or more.")
        return value
    if name == "controls":
        return {scope.read(text): scope.constant(mean).value for text, mean in source.items()}
    formula = scope.read(source)
    if name == "score":
        return Score(formula)
    return formula if name == "reward" else as_condition(formula)


def read_static_measure(table: MeasureTable, model: StaticModel) -> Measure:
    sources = _filled(table)
    if (kind := sources.get("kind", "").strip().lower()) in TAIL_KINDS:
        of, tail = _read_tail(kind, sources, model.scope, "given")
        with located("measure.given"):
            given = sources.get("given") and model.scope.read(sources["given"])
            quantity = StaticQuantity(
                model, of, _checked_condition(given, model) if given else None
            )
        return TAIL_KINDS[kind](quantity, tail)
    _refuse_time(sources)
    _refuse_tail(sources)
    if ("target" in sources) == ("reward" in sources):
        raise InputError(
            "measure: give either target, a condition whose probability is wanted, "
            "or reward, an expression whose mean is."
        )
    fields = {}
    for name in ("target", "reward", "score", "given"):
        if name in sources:
            with located(f"measure.{name}"):
                fields[name] = model.scope.read(sources[name])
                if name in ("target", "given"):
                    fields[name] = _checked_condition(fields[name], model)
    value, condition = fields.get("target") or fields["reward"], None
    if given := fields.get("given"):
        value = apply("and", given, value) if value.is_condition else apply("if", given, value, 0)
        condition = FormulaTask(model, given)
    task = FormulaTask(model, value, fields.get("score"))
    controls = []
    for source, mean in table.controls.items():
        with located(f"measure.controls.{shortened(source)}"):
            controls.append((model.scope.read(source), model.scope.constant(mean).value))
    task.controls = controls
    return static_measure(task, condition)


def _checked_condition(formula: Formula, model: StaticModel) -> Formula:
    """A condition, or an expression that is only ever 0 or 1, such as a Bernoulli input."""
    if formula.is_constant:
        raise InputError("it depends on no random input. Write a condition such as 'load > 10'.")
    if not formula.is_condition:
        points = 3 * np.random.default_rng(0).normal(size=(model.dimension, 32))
        if not np.isin(evaluate(formula, model.inputs(points)), (0, 1)).all():
            raise InputError("it is a number, not a condition. Compare it, as in 'g <= 0'.")
    return as_condition(formula)


def _refuse_time(sources: dict[str, Any]) -> None:
    if (kind := sources.get("kind", "final")).strip().lower() != "final":
        raise InputError(
            f"measure.kind: a static model has no time, so no '{shortened(kind)}'. "
            "Use 'final', 'quantile' or 'shortfall', or leave the kind out."
        )
    for name in ("stop", "cycle", "steps", "time", "after"):
        if name in sources:
            raise InputError(f"measure.{name}: a static model has no time. Remove it.")

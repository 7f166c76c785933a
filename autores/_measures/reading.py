"""Read a study file's measure of a process."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from autores._errors import InputError, located, nearest, shortened
from autores._measures import long_run, transient
from autores._measures.base import Measure
from autores._measures.scores import Score
from autores._measures.transient import Question
from autores._models.base import PathModel
from autores._models.recursion import Ruin
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, apply
from autores._spec.schema import MeasureTable

# Each kind: what builds it, and its fields besides `target` and `score`.
_KINDS: dict[str, tuple[Callable[[Question], Measure], str]] = {
    "reach": (transient.reach, "stop steps time"),
    "steady": (long_run.Steady, "reward given cycle"),
    "interval": (transient.interval, "reward given steps time controls"),
    "final": (transient.final, "reward given stop steps time controls"),
    "mttf": (long_run.Mttf, "cycle"),
    "mtbf": (long_run.Mtbf, "cycle"),
}


def read_path_measure(table: MeasureTable, model: PathModel) -> Measure:
    # An empty text removes a field, which is how --set can.
    given = {name: value for name, value in table if value not in (None, "", {})}
    if isinstance(model, Ruin):
        given = {"kind": "reach"} | ({} if "reward" in given else {"target": "surplus < 0"}) | given
    kind = given.pop("kind", "").strip().lower()
    if kind not in _KINDS:
        cause = f"unknown kind '{shortened(kind)}'" if kind else "it is missing"
        raise InputError(f"measure.kind: {cause}. {nearest(kind, _KINDS)}")
    fields = {}
    for name, source in given.items():
        with located(f"measure.{name}"):
            fields[name] = _read_field(name, source, model.scope)
    return build_measure(kind, Question(model, **fields))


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
    return build(question)


def _read_field(name: str, source: Any, scope: Scope) -> Any:
    if name in ("steps", "time"):
        value = scope.constant(source).value
        if name == "steps" and abs(value - round(value)) < 1e-9:
            value = float(round(value))
        if not 0 <= value <= (1e15 if name == "steps" else 1e300) or (
            name == "steps" and value % 1
        ):
            wanted = "a whole number from 0 to 1e15" if name == "steps" else "a time of 0 or more"
            raise InputError(f"it is {value:g}. Give {wanted}.")
        return value
    if name == "controls":
        return {scope.read(text): scope.constant(mean).value for text, mean in source.items()}
    formula = scope.read(source)
    if name == "score":
        return Score(formula)
    return formula if name == "reward" else _condition(formula)


def _condition(formula: Formula) -> Formula:
    return formula if formula.is_condition else apply("!=", formula, 0)

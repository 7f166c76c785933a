"""Build the measure of a user's process, compiled where that can be done."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from autores._engine.ledger import ledger
from autores._errors import InputError
from autores._measures.base import Measure
from autores._measures.reading import build_measure, build_tail_measure
from autores._measures.scores import Score
from autores._measures.transient import Question
from autores._python.calls import named
from autores._python.compiling.jit import GLOBAL_DRAWS, NotCompiled
from autores._python.pace import settled_seconds
from autores._python.processes.dry_run import DryRun, dry_run
from autores._python.processes.ending import Ending
from autores._python.processes.layout import MAX_NUMBERS
from autores._python.processes.process import (
    CopiedProcess,
    ObjectProcess,
    PlainFlatProcess,
    UserProcess,
)
from autores._python.processes.simulator import Simulator
from autores._python.processes.vectorized import ArrayProcess, ArraySimulator
from autores._spec.formulas import apply, as_condition, parameter, variable

_KERNEL_SECONDS = 3e-6  # that a kernel adds to a step as plain Python
_SWEPT_SECONDS = 3e-8  # that a sweep adds for each path
_COPIES = 0.2  # for each step of a splitting method, roughly
_USUAL = 1e-7  # a compiled step below this is taken to be as quick as any built-in one


def build_path_measure(
    simulator: Simulator, kind: str, numbers: Mapping[str, float], key: str, notices: list[str]
) -> Measure:
    ends = Ending(tuple(simulator.readings), kind, numbers)
    model = _fastest_model(simulator, ends, key, notices)
    fields: dict[str, Any] = {name: numbers.get(name) for name in ("steps", "time", "after")}
    for role in simulator.readings.keys() - {"score", "duration"}:
        fields[role] = variable(role) if role == "reward" else as_condition(variable(role))
    if "tail" in numbers:
        question = Question(model, **fields)
        return build_tail_measure(kind, question, variable("score"), numbers["tail"])
    if "score" in simulator.readings:
        fields["score"] = Score(variable("score"), numbers.get("level"))
    if "level" in numbers:
        fields["target"] = apply(">=", variable("score"), parameter(numbers["level"]))
    return build_measure(kind, Question(model, **fields))


def _fastest_model(simulator: Simulator, ends: Ending, key: str, notices: list[str]) -> UserProcess:
    run = dry_run(simulator, ends)
    if isinstance(simulator, ArraySimulator):
        return _vectorized(simulator, run, ends, key)
    try:
        # Compiled steps cannot be capped, and it takes thousands of calls to verify them.
        if not (ledger().is_strict or ledger().is_tight):
            return _compiled(simulator, run, ends, key)
    except NotCompiled as reason:
        notices.append(
            f"{named(simulator.step, 'The step')} runs as plain Python, because {reason}. To have "
            "it compiled, keep the state in a number, a tuple or a NumPy array, and use only "
            "arithmetic, math, NumPy and rng in the step and in the measure's functions."
        )
    model: PlainFlatProcess | ObjectProcess
    if run.layout:
        model, more = PlainFlatProcess(simulator, run.layout), _KERNEL_SECONDS
    elif simulator.copy:
        model, more = CopiedProcess(simulator), _COPIES * run.copying.seconds
    else:
        model, more = ObjectProcess(simulator), _KERNEL_SECONDS + _COPIES * run.copying.seconds
    model.step_seconds = settled_seconds(run.stepping.seconds + more, key)
    model.waits = run.stepping.waits
    return model


def _vectorized(simulator: Simulator, run: DryRun, ends: Ending, key: str) -> UserProcess:
    if run.layout is None:
        raise InputError("step: it made a state with NaN, or with more than numbers. Avoid that.")
    model = ArrayProcess(simulator, run.layout)
    model.step_seconds = settled_seconds(_SWEPT_SECONDS + model.try_rows(ends), key)
    model.call_seconds = settled_seconds(model.call_seconds + run.stepping.seconds, f"call{key}")
    model.waits = run.stepping.waits
    return model


def _compiled(simulator: Simulator, run: DryRun, ends: Ending, key: str) -> UserProcess:
    if run.layout is None:
        raise NotCompiled(
            f"its state, a {type(simulator.initial).__name__}, is not a fixed count of numbers "
            f"(at most {MAX_NUMBERS:,}, none NaN)"
        )
    if run.global_states:
        raise NotCompiled(GLOBAL_DRAWS)
    from autores._python.processes.compiled import (
        compile_process,
    )  # imports Numba, which takes a while

    model, seconds = compile_process(simulator, run.layout, ends)
    if (seconds := settled_seconds(max(seconds, _USUAL), key)) > _USUAL:
        model.step_seconds = seconds
    return model

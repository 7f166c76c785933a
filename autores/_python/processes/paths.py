"""Build the measure of a user's process, compiled where that can be done."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from autores._engine.ledger import ledger
from autores._errors import InputError
from autores._measures.base import Measure
from autores._measures.reading import build_measure, build_tail_measure
from autores._measures.scores import Score
from autores._measures.transcribed import Transcribed
from autores._measures.transient import Question
from autores._models.base import PathModel
from autores._python.calls import named
from autores._python.compiling.jit import GLOBAL_DRAWS, NotCompiled
from autores._python.pace import settled_seconds
from autores._python.processes.dry_run import DryRun, dry_run
from autores._python.processes.ending import Ending
from autores._python.processes.formulas import read_process
from autores._python.processes.layout import MAX_NUMBERS
from autores._python.processes.objects import CopiedProcess, ObjectProcess
from autores._python.processes.process import PlainFlatProcess, UserProcess
from autores._python.processes.simulator import Simulator
from autores._python.processes.vectorized import ArrayProcess, ArraySimulator
from autores._spec.formulas import Formula, apply, as_condition, parameter, variable

_KERNEL_SECONDS = 3e-6  # that a kernel adds to a step as plain Python
_SWEPT_SECONDS = 3e-8  # that a sweep adds for each path
_COPIES = 0.2  # for each step of a splitting method, roughly
_USUAL = 1e-7  # a compiled step below this is taken to be as quick as any built-in one


def build_path_measure(
    simulator: Simulator, kind: str, numbers: Mapping[str, float], key: str, notices: list[str]
) -> Measure:
    ends = Ending(tuple(simulator.readings), kind, numbers)
    run = dry_run(simulator, ends)
    as_written = partial(_as_written, simulator, run, ends, key, notices)
    if "tail" in numbers:
        return as_written()
    in_formulas = None
    is_read = not isinstance(simulator, ArraySimulator) and not _counts_calls()
    if is_read and (read := read_process(simulator, run, numbers)):
        with suppress(InputError):  # the functions will report the fault in their own terms
            in_formulas = _measure(*read, ends)
    return Transcribed(in_formulas, as_written)


def _counts_calls() -> bool:
    """Compiled steps cannot be capped, and it takes hundreds of calls to verify them."""
    return ledger().is_strict or ledger().is_tight


def _as_written(
    simulator: Simulator, run: DryRun, ends: Ending, key: str, notices: list[str]
) -> Measure:
    model = _fastest_model(simulator, run, ends, key, notices)
    return _measure(model, {role: variable(role) for role in simulator.readings}, ends)


def _measure(model: PathModel, readings: Mapping[str, Formula], ends: Ending) -> Measure:
    numbers = ends.numbers
    fields: dict[str, Any] = {name: numbers.get(name) for name in ("steps", "time", "after")}
    for role in readings.keys() - {"score", "duration"}:
        fields[role] = readings[role] if role == "reward" else as_condition(readings[role])
    if "tail" in numbers:
        question = Question(model, **fields)
        return build_tail_measure(ends.kind, question, readings["score"], numbers["tail"])
    if "score" in readings:
        fields["score"] = Score(readings["score"], numbers.get("level"))
    if "level" in numbers:
        fields["target"] = apply(">=", readings["score"], parameter(numbers["level"]))
    return build_measure(ends.kind, Question(model, **fields))


def _fastest_model(
    simulator: Simulator, run: DryRun, ends: Ending, key: str, notices: list[str]
) -> UserProcess:
    if isinstance(simulator, ArraySimulator):
        return _vectorized(simulator, run, ends, key)
    try:
        if not _counts_calls():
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
    from autores._python.processes.compiled import compile_process  # Numba is slow to import

    model, seconds = compile_process(simulator, run.layout, ends)
    if (seconds := settled_seconds(max(seconds, _USUAL), key)) > _USUAL:
        model.step_seconds = seconds
    return model

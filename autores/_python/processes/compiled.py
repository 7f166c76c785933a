"""A process whose step Numba compiles into the kernels, once it has agreed with the plain step."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from autores._codegen.coder import Coder
from autores._codegen.hooks import WIDTH, copy_slots
from autores._codegen.settle import draw
from autores._engine.budget import compiling
from autores._engine.inlining import (
    Foreign,
    Pointer,
    hook,
    inline,
    pointer,
    scratch,
    shifted,
)
from autores._engine.random import open_stream
from autores._errors import InputError
from autores._python.calls import shown
from autores._python.compiling.generator import as_generator
from autores._python.compiling.jit import NotCompiled, jitted, own_code, reason_for
from autores._python.compiling.packing import Packer
from autores._python.compiling.twin import Twin
from autores._python.processes.dry_run import STEPS
from autores._python.processes.ending import Ending
from autores._python.processes.layout import Layout, Row
from autores._python.processes.process import FlatProcess
from autores._python.processes.rare_states import Step, notable_steps
from autores._python.processes.simulator import Simulator

Array = np.ndarray
LEAVES = hook("LEAVES")
move = hook("move")  # (x, event, kinds) -> whether it worked; notes the kinds of number it got
_SECONDS = 0.5  # to compare usual steps with plain ones, or to meet a fault again
_RARE_SECONDS = 1.0  # to find rare steps and compare those; only a slow step needs so long
_TIMED_SECONDS = 0.002


@inline
def _fire(x: Pointer, c: Pointer, event: Any) -> bool:
    return move(x, event, scratch(LEAVES))


def _step_each(words: Array, law: Array, rows: Array, kinds: Array) -> None:
    """One step from each row, in place, each with four words for its stream."""
    x = scratch(WIDTH)
    for index in range(len(words) // 4):
        row, rng = shifted(pointer(rows), index * WIDTH), open_stream(words[4 * index :])
        copy_slots(x, row)
        move(x, draw(x, x, pointer(law), rng, math.inf, x)[1], pointer(kinds))
        copy_slots(row, x)


def _draw_inputs(words: Array, law: Array, row: Array) -> Any:
    x = pointer(row)
    return draw(x, x, pointer(law), open_stream(words), math.inf, x)[1]


class CompiledProcess(FlatProcess):
    managed = True

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_moving"}

    def hooks(self, coder: Coder) -> dict[str, Any]:
        return {**super().hooks(coder), **self._moving, "fire": _fire}

    @cached_property
    def _moving(self) -> dict[str, Any]:
        simulator, packer = self.simulator, Packer(self.layout, self.first)
        names = {f"read_{role}": jitted(function) for role, function in simulator.readings.items()}
        names |= {"step": jitted(simulator.step), "generator": Foreign(as_generator, own_code())}
        drawn = [
            f"{name}={'whole' if whole else ''}(event[{index}])"
            for index, (name, whole) in enumerate(zip(self.inputs, simulator.whole, strict=True))
        ]
        call = f"step(state, {', '.join(drawn) or 'generator(event)'})"
        readings = []
        for slot, role in enumerate(self.variables):
            least = "0.0" if role == "duration" else "-math.inf"
            readings += [f"x[{slot}] = read_{role}(new)", f"valid &= x[{slot}] >= {least}"]

        body = Coder().function("move(x, event, kinds)")
        body.add(*packer.reading, f"state = {packer.state}", "try:")
        body.add(f"    new = returned_or({call}, state)")
        body.add(f"    valid = {' & '.join(f'({check})' for check in packer.checks)}")
        body.add("    if valid:", *(f"        {line}" for line in packer.writing + readings))
        body.add("except Exception:", "    valid = False")
        body.add("if not valid:", "    x[0] = math.nan", "return valid")
        return {"move": body.build(**names, **packer.names), "LEAVES": packer.leaves}

    def diagnose(self, state: np.ndarray) -> str | None:
        """Compiled code keeps no exception, so the plain functions must meet the fault again."""
        if state[0] == state[0]:
            return None
        rng, deadline = np.random.default_rng(0), time.perf_counter() + _SECONDS
        with np.errstate(all="ignore"):
            self.simulator.read(self.state_in(state))
            while time.perf_counter() < deadline:
                self.fire(state.tolist(), None, self.simulator.event(rng))
        return (
            f"step: it failed on a rare draw in the state {self.show(state)}. Look for an "
            "exception, a NaN, a division by 0, an index out of range or an int beyond 2**53."
        )


class _Trial:
    """Single steps of a compiled process, outside any measure."""

    def __init__(self, model: CompiledProcess) -> None:
        self.model, self.law = model, model.true_law()
        hooks = {**model.hooks(Coder()), "WIDTH": len(model.start), "GATHERING": False}
        self._hooks, self._kernel = hooks, model.link(_step_each, hooks)
        self._rng, self._twin = np.random.default_rng(0), Twin()
        self.kinds = np.zeros(hooks["LEAVES"])
        self.step_each(self._words(1), model.start[None])

    def step_each(self, words: Array, rows: Array) -> Array:
        """A row begins with NaN where its step failed."""
        after = rows.copy()
        self._kernel(words.ravel(), self.law, after.ravel(), self.kinds)
        return after

    def _words(self, streams: int) -> Array:
        return self._rng.bit_generator.random_raw((streams, 4))

    @cached_property
    def _draw(self) -> Callable[..., Any]:
        return self.model.link(_draw_inputs, self._hooks)

    def verify(self, ends: Ending) -> None:
        """Raises `NotCompiled` if a compiled step differs from the plain one on the same bits."""
        if self.model.inputs:
            self._draw(self._words(1)[0], self.law, self.model.start)  # compiles, outside the time
        rare = notable_steps(self.step_each, self.model.start, ends)
        for steps, seconds in ((self._usual_steps(ends), _SECONDS), (rare, _RARE_SECONDS)):
            deadline = time.thread_time() + seconds
            for step in steps:
                self._compare(step)
                if time.thread_time() > deadline:
                    break

    def _usual_steps(self, ends: Ending) -> Iterator[Step]:
        start = self.model.start
        row, age, departure = start, 0, ends.departure(start)
        for words in self._words(STEPS):
            [after] = self.step_each(words, row[None])
            yield Step(words, row, after)
            row, age, departure = after, age + 1, ends.departure(after, departure)
            if math.isnan(row[0]) or ends.is_over(row, age, departure):
                row, age, departure = start, 0, ends.departure(start)

    def _compare(self, step: Step) -> None:
        model, plain, failed = self.model, step.before.tolist(), math.isnan(step.after[0])
        drawn = model.inputs and self._draw(step.words, self.law, step.before)
        try:
            model.fire(plain, None, drawn or self._twin.at(step.words))
        except InputError:
            if failed:  # a run that gets here reports it, and one that does not is sound
                return
            expected = "failed"
        else:
            after = step.after.tolist()
            if after == plain or np.allclose(after, plain, rtol=1e-7, atol=1e-12):
                return
            expected = f"gave {self._shown(plain)}"
        found = "failed" if failed else f"gave {self._shown(step.after)}"
        raise NotCompiled(
            f"from the state {model.show(step.before)}, compiled code {found} where Python "
            f"{expected} (compiled ints have 64 bits and no negative powers)"
        )

    def _shown(self, row: Row) -> str:
        readings = zip(self.model.variables, row, strict=False)
        return ", ".join([shown(self.model.state_in(row)), *(f"{k} {v:g}" for k, v in readings)])

    def seconds(self) -> float:
        count = 1
        while True:
            words, rows = self._words(count), np.tile(self.model.start, count)
            start = time.thread_time()
            self._kernel(words.ravel(), self.law, rows, self.kinds)
            if (spent := time.thread_time() - start) > _TIMED_SECONDS:
                return spent / count
            count *= 4


def compile_process(
    simulator: Simulator, layout: Layout, ends: Ending
) -> tuple[CompiledProcess, float]:
    """The model and the seconds that a step takes. Raises `NotCompiled`."""
    with compiling, np.errstate(all="ignore"):
        while True:
            try:
                trial = _Trial(CompiledProcess(simulator, layout))
            except InputError:
                raise
            except Exception as error:
                raise NotCompiled(reason_for(error)) from error
            # Numba sees every branch, and so an int that only a rare one turns into a float.
            wider = layout.widened(iter(trial.kinds.astype(int).tolist()))
            if wider == layout:
                trial.verify(ends)
                return trial.model, trial.seconds()
            layout = wider

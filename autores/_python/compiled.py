"""A process whose step Numba compiles into the kernels, once it has agreed with the plain step."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from autores._engine.budget import compiling
from autores._engine.coder import Coder
from autores._engine.devices import Foreign, Pointer, device, hook, pointer, scratch
from autores._engine.random import open_stream, stream_words
from autores._errors import InputError
from autores._measures.rules import draw
from autores._models.base import WIDTH, copy_slots
from autores._python.calls import shown
from autores._python.generator import as_generator
from autores._python.jit import NotCompiled, jitted, own_code, reason_for
from autores._python.layout import Layout
from autores._python.packing import Packer
from autores._python.process import FlatProcess
from autores._python.rehearsal import STEPS, Ending
from autores._python.simulator import Simulator
from autores._python.twin import twin_generator

Array = np.ndarray
LEAVES = hook("LEAVES")
move = hook("move")  # (x, event, kinds) -> whether it worked; notes the kinds of number it got
_SECONDS = 0.5  # for plain steps: to compare, or to meet a fault again
_TIMED_SECONDS = 0.002


@device
def _fire(x: Pointer, c: Pointer, event: Any) -> bool:
    return move(x, event, scratch(LEAVES))


def _repeat(words: Array, law: Array, row: Array, after: Array, kinds: Array, count: int) -> bool:
    """One step from the row, `count` times over."""
    rng, x, valid = open_stream(words), scratch(WIDTH), True
    for _ in range(count):
        copy_slots(x, pointer(row))
        event = draw(x, x, pointer(law), rng, math.inf, x)[1]
        valid &= move(x, event, pointer(kinds))
        copy_slots(pointer(after), x)
    return valid


def _draw_inputs(words: Array, law: Array, row: Array) -> Any:
    x = pointer(row)
    return draw(x, x, pointer(law), open_stream(words), math.inf, x)[1]


class CompiledProcess(FlatProcess):
    managed = True

    def __getstate__(self) -> dict[str, Any]:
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
        hooks = {**model.hooks(Coder()), "WIDTH": len(model.start), "NOTING": False}
        self._hooks, self._kernel = hooks, model.link(_repeat, hooks)
        self.kinds = np.zeros(hooks["LEAVES"])
        self.step(stream_words(np.random.SeedSequence(0)), model.start, 1)

    def step(self, words: Array, row: Array, count: int) -> Array | None:
        after = np.zeros(len(row))
        return after if self._kernel(words, self.law, row, after, self.kinds, count) else None

    @cached_property
    def _draw(self) -> Callable[..., Any]:
        return self.model.link(_draw_inputs, self._hooks)

    def verify(self, ends: Ending) -> None:
        model, rng = self.model, np.random.default_rng(0)
        row, age, spent = model.start, 0, 0.0
        for _ in range(STEPS):
            words, plain = stream_words(rng), row.tolist()
            event = self._draw(words, self.law, row) if model.inputs else twin_generator(words)
            start = time.perf_counter()
            model.fire(plain, None, event)
            spent += time.perf_counter() - start
            after = self.step(words, row, 1)
            if after is None or not np.allclose(after, plain, rtol=1e-7, atol=1e-12):
                found = "failed" if after is None else f"gave {self._shown(after)}"
                raise NotCompiled(
                    f"from the state {model.show(row)}, compiled code {found} where Python gave "
                    f"{self._shown(plain)} (compiled ints have 64 bits and no negative powers)"
                )
            age = 0 if ends(plain[: model.first], age + 1) else age + 1
            row = after if age else model.start
            if spent > _SECONDS:
                return

    def _shown(self, row: Any) -> str:
        readings = zip(self.model.variables, row, strict=False)
        return ", ".join([shown(self.model.state_in(row)), *(f"{k} {v:g}" for k, v in readings)])

    def seconds(self) -> float:
        words, count = stream_words(np.random.SeedSequence(0)), 1
        while True:
            start = time.thread_time()
            self.step(words, self.model.start, count)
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

"""The user's process as a model of paths.

Its variables are the readings (the score, whether to stop, and so on), which `fire` takes after
each step. So a measure is an ordinary formula, and the user's state lies in the hidden slots.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from autores._codegen.coder import Coder
from autores._codegen.models import ModelWithCode
from autores._codegen.recursions import draw_inputs, time_until
from autores._engine.budget import waiting
from autores._engine.inlining import Foreign, Hooks
from autores._engine.linker import Kernel
from autores._errors import InputError
from autores._models.inputs import DrivenModel
from autores._models.swept import SweptModel
from autores._python.calls import shown
from autores._python.processes.influence import Influence
from autores._python.processes.layout import Layout, Row
from autores._python.processes.outcomes import NotListable, atom, outcomes
from autores._python.processes.simulator import Simulator, seeded_globals
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula


class UserProcess(DrivenModel, ModelWithCode):
    derives_scores = False

    def __init__(self, simulator: Simulator, start: np.ndarray) -> None:
        self.simulator, self.start, self.scope = simulator, start, Scope()
        self.inputs, self.variables = simulator.inputs, tuple(simulator.readings)
        self.continuous = "duration" in self.variables
        self.duration_variable = "duration" if self.continuous else None
        self.first = len(self.variables)  # of the state's slots

    @abstractmethod
    def state_in(self, row: Row) -> Any:
        """The user's own state."""

    def hooks(self, coder: Coder) -> Hooks:
        if self.inputs:
            return {"draw": draw_inputs(self, coder)}
        body = coder.function("draw(x, c, law, rng, limit, statistics)")
        body.add(f"return {time_until(self, {})}, rng, 1.0, 0.0")  # the step draws for itself
        return {"draw": body.build()}

    def show(self, state: np.ndarray) -> str:
        return shown(self.state_in(state))

    @cached_property
    def _influence(self) -> Influence:
        return Influence(self.simulator)

    def random_walk(self, score: Formula) -> tuple[np.ndarray, float] | None:
        scored = self.inputs and "score" in score.variables and not self.continuous
        return self._influence.random_walk if scored else None

    def heavy_inputs(self, score: Formula) -> list[str]:
        return self._influence.heavy_inputs(min(score.variables))


class FlatProcess(UserProcess):
    """Its state is a fixed count of numbers, so it is cheap to copy and can be seen to recur."""

    def __init__(self, simulator: Simulator, layout: Layout) -> None:
        start = np.array(simulator.first_readings + layout.flat(simulator.initial))
        super().__init__(simulator, start)
        self.layout = layout

    def state_in(self, row: Row) -> Any:
        return self.layout.load(row, self.first)

    def numbers(self, states: np.ndarray) -> np.ndarray:
        return states[:, : len(self.start)]

    def fire(self, x: Any, c: Any, event: Any) -> bool:
        """As plain Python."""
        state = self.simulator.following(self.layout.load(x, self.first), event)
        row = self.simulator.read(state)
        try:
            row += self.layout.flat(state)
        except (TypeError, ValueError, AttributeError, OverflowError):
            raise self.misshapen(x, state) from None
        x[: len(row)] = row
        return True

    def outcomes(self, state: tuple[float, ...]) -> Iterator[tuple[float, tuple[float, ...]]]:
        def step(rng: Any) -> tuple[float, ...]:
            values = [atom(law, rng) for law in self.inputs.values()]
            self.fire(row := list(state), None, values or rng)
            return tuple(map(float, row))

        try:
            yield from outcomes(step)
        except (NotListable, InputError):  # the step may do anything with what is not a float
            yield from super().outcomes(state)

    def misshapen(self, before: np.ndarray, after: object) -> InputError:
        return InputError(
            f"step: it turned the state {self.show(before)} into {shown(after)}. Keep the state "
            "free of NaN and of one form, or hold it in a list, which may change freely."
        )


class InterpretedProcess(UserProcess):
    """The same kernels, run as plain Python."""

    compiled = False
    waits = False  # whether the step has its work done outside this process
    fire: Callable[[Any, Any, Any], bool]

    def hooks(self, coder: Coder) -> Hooks:
        return {**super().hooks(coder), "fire": Foreign(self.fire, "fire")}

    def link(self, function: Callable[..., Any], hooks: Mapping[str, object]) -> Callable[..., Any]:
        kernel = super().link(function, hooks)

        def run(words: np.ndarray, *arguments: Any) -> Any:
            with self.running(words.ravel()[:4]):
                return kernel(words, *arguments)

        return run

    @contextmanager
    def running(self, words: np.ndarray) -> Iterator[None]:
        with seeded_globals(words), np.errstate(all="ignore"), waiting.counted(self.waits):
            yield


class SweptProcess(InterpretedProcess, SweptModel):
    def link(self, function: Callable[..., Any], hooks: Mapping[str, object]) -> Callable[..., Any]:
        return Kernel(function, hooks) if "NATIVE" in hooks else super().link(function, hooks)


class PlainFlatProcess(InterpretedProcess, FlatProcess):
    pass

"""The user's process as a model of paths.

Its variables are the readings (the score, whether to stop, and so on), which `fire` takes after
each step. So a measure is an ordinary formula, and the user's state lies in the hidden slots.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from autores._engine.budget import waiting
from autores._engine.coder import Coder
from autores._engine.devices import Foreign, Pointer, Stream, device, hook
from autores._errors import InputError
from autores._models.base import copy_slots
from autores._models.inputs import DrivenModel
from autores._python.calls import shown
from autores._python.influence import Influence
from autores._python.layout import Layout
from autores._python.simulator import Simulator, cloned, seeded_globals
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula

DURATION_SLOT = hook("DURATION_SLOT")  # −1 where time counts steps
draw_inputs = hook("draw_inputs")
release = hook("release")


@device
def _draw_stream(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, notes: Pointer
) -> tuple[float, Stream, float, float]:
    """The step draws for itself, so the event is the stream."""
    return x[DURATION_SLOT] if DURATION_SLOT >= 0 else 1.0, rng, 1.0, 0.0


@device
def _draw_timed(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, limit: float, notes: Pointer
) -> tuple[float, Any, float, float]:
    _, event, ratio, log_ratio = draw_inputs(x, c, law, rng, limit, notes)
    return x[DURATION_SLOT], event, ratio, log_ratio


class UserProcess(DrivenModel):
    derives_scores = False

    def __init__(self, simulator: Simulator, start: np.ndarray) -> None:
        self.simulator, self.start, self.scope = simulator, start, Scope()
        self.inputs, self.variables = simulator.inputs, tuple(simulator.readings)
        self.continuous = "duration" in self.variables
        self.first = len(self.variables)  # of the state's slots

    @abstractmethod
    def state_in(self, row: Any) -> Any:
        """The user's own state."""

    def hooks(self, coder: Coder) -> dict[str, Any]:
        slot = self.variables.index("duration") if self.continuous else -1
        hooks = {"DURATION_SLOT": slot, "draw": _draw_stream}
        if self.inputs:
            hooks["draw_inputs"] = self.draw_inputs(coder)
            hooks["draw"] = _draw_timed if self.continuous else hooks["draw_inputs"]
        return hooks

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

    def state_in(self, row: Any) -> Any:
        return self.layout.load(row, self.first)

    def fire(self, x: Any, c: Any, event: Any) -> bool:
        """As plain Python."""
        state = self.simulator.following(self.layout.load(x, self.first), event)
        row = self.simulator.read(state)
        try:
            row += self.layout.flat(state)
        except (TypeError, ValueError, AttributeError, OverflowError):
            raise InputError(
                f"step: it turned the state {self.show(x)} into {shown(state)}. Keep the state "
                "free of NaN and of one form, or hold it in a list, which may change freely."
            ) from None
        x[: len(row)] = row
        return True


class _Interpreted(UserProcess):
    """The same kernels, run as plain Python."""

    compiled = False
    waits = False  # whether the step has its work done outside this process
    fire: Callable[[Any, Any, Any], bool]

    def hooks(self, coder: Coder) -> dict[str, Any]:
        return {**super().hooks(coder), "fire": Foreign(self.fire, "fire")}

    def link(self, function: Callable[..., Any], hooks: Mapping[str, Any]) -> Callable[..., Any]:
        kernel = super().link(function, hooks)

        def run(words: np.ndarray, *arguments: Any) -> Any:
            with seeded_globals(words), np.errstate(all="ignore"), waiting.counted(self.waits):
                return kernel(words, *arguments)

        return run


class PlainFlatProcess(_Interpreted, FlatProcess):
    pass


@device
def _share_state(target: Pointer, source: Pointer) -> None:
    release()
    copy_slots(target, source)


class ObjectProcess(_Interpreted):
    """Its state is any object. Rows share it, and a path copies it only before changing it."""

    def __init__(self, simulator: Simulator) -> None:
        start = np.array([*simulator.first_readings, math.nan], dtype=object)
        start[-1] = simulator.initial
        super().__init__(simulator, start)
        self._private: Any = None  # the one state that no row but the running path's refers to

    def state_in(self, row: Any) -> Any:
        return row[self.first]

    def hooks(self, coder: Coder) -> dict[str, Any]:
        sharing = {"copy_state": _share_state, "release": Foreign(self._release, "release")}
        return super().hooks(coder) | sharing

    def _release(self) -> None:
        self._private = None

    def fire(self, x: Any, c: Any, event: Any) -> bool:
        state = x[self.first]
        state = state if state is self._private else cloned(state)
        x[self.first] = self._private = state = self.simulator.following(state, event)
        x[: self.first] = self.simulator.read(state)
        return True

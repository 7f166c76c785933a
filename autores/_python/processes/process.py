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
from autores._codegen.hooks import copy_slots
from autores._codegen.models import ModelWithCode
from autores._codegen.recursions import draw_inputs, time_until
from autores._engine.budget import waiting
from autores._engine.inlining import Foreign, Hooks, Pointer, hook, inline
from autores._engine.linker import Kernel
from autores._errors import InputError
from autores._models.inputs import DrivenModel
from autores._models.swept import Paths, SweptModel
from autores._python.calls import shown
from autores._python.processes.cloning import is_comparable, mould
from autores._python.processes.influence import Influence
from autores._python.processes.layout import Layout, numbers_in
from autores._python.processes.outcomes import NotListable, atom, outcomes
from autores._python.processes.simulator import Simulator, seeded_globals
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula

release = hook("release")
_MOULDS = 64


class UserProcess(DrivenModel, ModelWithCode):
    derives_scores = False

    def __init__(self, simulator: Simulator, start: np.ndarray) -> None:
        self.simulator, self.start, self.scope = simulator, start, Scope()
        self.inputs, self.variables = simulator.inputs, tuple(simulator.readings)
        self.continuous = "duration" in self.variables
        self.duration_variable = "duration" if self.continuous else None
        self.first = len(self.variables)  # of the state's slots

    @abstractmethod
    def state_in(self, row: Any) -> Any:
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

    def state_in(self, row: Any) -> Any:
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

    def misshapen(self, before: Any, after: Any) -> InputError:
        return InputError(
            f"step: it turned the state {self.show(before)} into {shown(after)}. Keep the state "
            "free of NaN and of one form, or hold it in a list, which may change freely."
        )


class _Interpreted(UserProcess):
    """The same kernels, run as plain Python."""

    compiled = False
    waits = False  # whether the step has its work done outside this process
    fire: Callable[[Any, Any, Any], bool]

    def hooks(self, coder: Coder) -> Hooks:
        return {**super().hooks(coder), "fire": Foreign(self.fire, "fire")}

    def link(self, function: Callable[..., Any], hooks: Mapping[str, Any]) -> Callable[..., Any]:
        kernel = super().link(function, hooks)

        def run(words: np.ndarray, *arguments: Any) -> Any:
            with self.running(words.ravel()[:4]):
                return kernel(words, *arguments)

        return run

    @contextmanager
    def running(self, words: np.ndarray) -> Iterator[None]:
        with seeded_globals(words), np.errstate(all="ignore"), waiting.counted(self.waits):
            yield


class InSweeps(_Interpreted, SweptModel):
    def link(self, function: Callable[..., Any], hooks: Mapping[str, Any]) -> Callable[..., Any]:
        return Kernel(function, hooks) if "NATIVE" in hooks else super().link(function, hooks)


class PlainFlatProcess(_Interpreted, FlatProcess):
    pass


@inline
def _share_state(target: Pointer, source: Pointer) -> None:
    release()
    copy_slots(target, source)


class ObjectProcess(_Interpreted):
    """Its state is any object. Rows share it, and a path copies it only before changing it.

    After the readings comes a mark, which is 0 in the initial state and otherwise never the same
    twice. So cycles can regenerate there, if the state is of a kind that `==` compares in full.
    """

    def __init__(self, simulator: Simulator) -> None:
        start = np.array([*simulator.first_readings, 0.0, None], dtype=object)
        start[-1] = simulator.initial
        super().__init__(simulator, start)
        self._comparable, self._mark = is_comparable(simulator.initial), 0.0
        self._private: Any = None  # the one state that no row but the running path's refers to
        # By the state's id, for those copied last. Each holds its state, so no id is reused.
        self._moulds: dict[int, tuple[Any, Callable[[], Any]]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_private": None, "_moulds": {}}

    def state_in(self, row: Any) -> Any:
        return row[self.first + 1]

    def keys(self, states: np.ndarray) -> np.ndarray:
        return states[..., : self.first + 1].astype(float)

    def numbers(self, states: np.ndarray) -> np.ndarray:
        held = np.zeros((len(states), len(numbers_in(self.simulator.initial))))
        for row, state in zip(held, states[:, self.first + 1], strict=True):
            own = numbers_in(state)[: len(row)]
            row[: len(own)] = own
        return np.c_[states[:, : self.first].astype(float), held]

    def state_with(self, key: np.ndarray) -> np.ndarray:
        return self.start

    def hooks(self, coder: Coder) -> Hooks:
        sharing = {"copy_state": _share_state, "release": Foreign(self._release, "release")}
        return super().hooks(coder) | sharing

    def _release(self) -> None:
        self._private = None

    def _copy_of(self, state: Any) -> Any:
        kept = self._moulds.pop(id(state), None) or (state, mould(state))
        self._moulds[id(state)] = kept
        if len(self._moulds) > _MOULDS:
            del self._moulds[next(iter(self._moulds))]
        return kept[1]()

    def fire(self, x: Any, c: Any, event: Any) -> bool:
        simulator, state = self.simulator, self.state_in(x)
        state = state if state is self._private else self._copy_of(state)
        self._private = state = simulator.following(state, event)
        readings = simulator.read(state)
        self._mark += 1.0
        is_first = readings == simulator.first_readings and self._is_initial(state)
        x[: self.first + 2] = *readings, 0.0 if is_first else self._mark, state
        return True

    def _is_initial(self, state: Any) -> bool:
        return self._comparable and is_comparable(state) and state == self.simulator.initial


class CopiedProcess(InSweeps, ObjectProcess):
    """The user says how to copy its state, so many can be held and advanced together."""

    paths_at_once = 1024

    def _copy_of(self, state: Any) -> Any:
        return self.simulator.copy_of(state)

    def unpacked(self, states: np.ndarray) -> Paths:
        rows = states.copy()
        rows[:, self.first + 1] = 0.0
        return Paths(rows.astype(float), states[:, self.first + 1])

    def packed(self, paths: Paths) -> np.ndarray:
        states = paths.rows.astype(object)
        states[:, self.first + 1] = paths.objects
        return states

    def copied(self, objects: np.ndarray) -> np.ndarray:
        return np.fromiter(map(self.simulator.copy_of, objects), object, len(objects))

    def stepped(
        self, paths: Paths, drawn: np.ndarray, rng: np.random.Generator, recurs: bool
    ) -> Paths:
        assert paths.objects is not None
        states = self.simulator.following_each(paths.objects.tolist(), drawn.tolist(), rng)
        readings = self.simulator.read_each(states)
        after = np.zeros((len(states), len(self.start)))
        for slot, values in enumerate(readings):
            after[:, slot] = values
        after[:, self.first] = self._mark + 1 + np.arange(len(states))
        self._mark += len(states)
        if recurs:
            alike = (after[:, : self.first] == self.simulator.first_readings).all(axis=1)
            for index in np.flatnonzero(alike).tolist():
                if self._is_initial(states[index]):
                    after[index, self.first] = 0.0
        return Paths(after, np.fromiter(states, object, len(states)))

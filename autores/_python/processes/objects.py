"""A user's process whose state is any object, and so no row of numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from autores._codegen.coder import Coder
from autores._codegen.hooks import copy_slots
from autores._engine.inlining import Foreign, Hooks, Pointer, hook, inline
from autores._models.swept import Paths
from autores._python.processes.cloning import copier, is_comparable
from autores._python.processes.layout import Row, numbers_in
from autores._python.processes.process import InterpretedProcess, SweptProcess
from autores._python.processes.simulator import Simulator

release = hook("release")
_COPIERS = 64  # that are kept


@inline
def _share_state(target: Pointer, source: Pointer) -> None:
    release()
    copy_slots(target, source)


class ObjectProcess(InterpretedProcess):
    """Its state is any object. Rows share it, and a path copies it only before changing it.

    After the readings comes a mark, which is 0 in the initial state and otherwise never the same
    twice. So cycles can regenerate there, if the state is of a kind that `==` compares in full.
    """

    def __init__(self, simulator: Simulator) -> None:
        start = np.array([*simulator.first_readings, 0.0, None], dtype=object)
        start[-1] = simulator.initial
        super().__init__(simulator, start)
        self._comparable, self._mark = is_comparable(simulator.initial), 0.0
        self._private: object = None  # the one state that no row but the running path's refers to
        # By the state's id, for those copied last. Each holds its state, so no id is reused.
        self._copiers: dict[int, tuple[Any, Callable[[], Any]]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_private": None, "_copiers": {}}

    def state_in(self, row: Row) -> Any:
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

    def _copy_of(self, state: object) -> Any:
        kept = self._copiers.pop(id(state), None) or (state, copier(state))
        self._copiers[id(state)] = kept
        if len(self._copiers) > _COPIERS:
            del self._copiers[next(iter(self._copiers))]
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

    def _is_initial(self, state: object) -> bool:
        return self._comparable and is_comparable(state) and state == self.simulator.initial


class CopiedProcess(SweptProcess, ObjectProcess):
    """The user says how to copy its state, so many can be held and advanced together."""

    paths_at_once = 1024

    def _copy_of(self, state: object) -> Any:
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

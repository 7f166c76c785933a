"""What a model of a process says of itself: its variables, its start, and the laws it allows.

A state is a row of floats: the variables, and then any hidden slots, such as clocks. How a model
becomes code is the business of `_codegen`.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from autores._engine.linker import Kernel
from autores._engine.pilots import PilotFailed
from autores._errors import shortened
from autores._models.indices import IndexCheck, out_of_range
from autores._spec.expressions import Scope
from autores._spec.formulas import Formula, evaluate

_SHOWN_IN_FULL = 12  # variables


class Tilts(ABC):
    """A family of changes of measure, each given by an array that is 0 for the true law."""

    neutral: np.ndarray
    statistics: int  # how many statistics a path gathers

    @abstractmethod
    def law(self, tilt: np.ndarray, weigh_only: bool = False) -> np.ndarray:
        """With `weigh_only`, paths follow the true law but get the ratio of the tilt."""

    @abstractmethod
    def fit(self, statistics: np.ndarray, weights: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """The tilt under which the weighted paths, a row of `statistics` each, are most likely."""

    @abstractmethod
    def describe(self, tilt: np.ndarray) -> dict[str, object]:
        """The tilt in the user's terms."""

    def scaled(self, tilt: np.ndarray, strength: float) -> np.ndarray:
        return tilt * strength

    def encouraged(
        self, tilt: np.ndarray, statistics: np.ndarray, stalled: bool = False
    ) -> np.ndarray:
        """A tilt that also tries the moves that this one neglects, from mean statistics."""
        return tilt


class Description:
    """Each attribute is set once, so whatever has been derived from it stays true."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"a model's '{name}' cannot change")
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif isinstance(value, list):
            value = tuple(value)
        super().__setattr__(name, value)


class PathModel(ABC):
    variables: tuple[str, ...]
    scope: Scope  # the names that a measure may use
    start: np.ndarray
    continuous = False  # whether time is more than a count of steps
    flows = False  # whether the state drifts between events, by the hook flow(x, c, time)
    compiled = True
    managed = False  # whether its compiled code may allocate
    derives_scores = True  # whether its targets say more than the score that a user gives
    step_seconds = 2e-8
    call_seconds = 0.0  # beyond that, for each call that takes a step of many paths
    vectorized = False  # whether a step of one path alone costs such a call too
    # Whether `draw` is the same code under any law, so that one compiled kernel serves all.
    always_tilted = False
    index_checks: Sequence[IndexCheck] = ()

    @abstractmethod
    def true_law(self) -> np.ndarray: ...

    @property
    def lone_step_seconds(self) -> float:
        """For a step of one path by itself, as in a trace."""
        return self.step_seconds + self.vectorized * self.call_seconds

    @property
    def initial_values(self) -> dict[str, float]:
        """Of the variables, by name."""
        return dict(zip(self.variables, self.start.tolist(), strict=False))

    def with_scope(self, scope: Scope) -> Self:
        """The same model, with other names for a measure to use."""
        other = copy.copy(self)
        vars(other)["scope"] = scope
        return other

    def link(self, function: Callable[..., Any], hooks: Mapping[str, object]) -> Callable[..., Any]:
        """A kernel, ready to call. Its first argument is the words of its stream."""
        return Kernel(function, hooks, self.compiled, self.managed)

    def tilts(self, visited: np.ndarray) -> Tilts | None:
        """The changes of measure on offer; the states show what they might depend on."""
        return None

    def outcomes(self, state: tuple[float, ...]) -> Iterator[tuple[float, tuple[float, ...]]]:
        """Each state that may follow, with its chance, for a model whose formulas do not tell."""
        raise PilotFailed("the outcomes of its steps cannot be listed")

    def heavy_inputs(self, score: Formula) -> list[str]:
        """The inputs that can raise the score by a heavy-tailed jump."""
        return []

    def jump_chance(self, score: Formula, goal: float | None) -> float:
        """The chance that one heavy-tailed draw covers a third of the way; 1 if it is not known."""
        return 1.0

    def diagnose(self, state: np.ndarray) -> str | None:
        """What is wrong with the model in this state, where a kernel met a fault."""
        if fault := self.bad_index(self.index_checks, state):
            return fault
        for name, value in zip(self.variables, state, strict=False):
            if value != value:
                return f"'{name}' became NaN. Keep every update defined."
        return None

    def bad_index(self, checks: Sequence[IndexCheck], state: np.ndarray) -> str | None:
        if not checks:
            return None
        return out_of_range(
            checks, dict(zip(self.variables, state, strict=False)), self.show(state)
        )

    def keys(self, states: np.ndarray) -> np.ndarray:
        """Floats for each state, which are the same only where the states are."""
        return states[..., : len(self.start)]

    def numbers(self, states: np.ndarray) -> np.ndarray:
        """For each of the states, its variables and any other numbers that tell how it stands."""
        return states[:, : len(self.variables)]

    def state_with(self, key: np.ndarray) -> np.ndarray:
        """The state that has a key which recurs."""
        return key

    def values(self, formula: Formula, states: np.ndarray) -> np.ndarray:
        """The formula in each state; the states' last axis holds the slots."""
        columns = {name: states[..., self._slots[name]] for name in formula.variables}
        return np.broadcast_to(evaluate(formula, columns), states.shape[:-1])

    @cached_property
    def _slots(self) -> dict[str, int]:
        return {name: slot for slot, name in enumerate(self.variables)}

    def show(self, state: np.ndarray) -> str:
        """Of a long array, only the elements that have changed, and those after all the rest."""
        triples = list(zip(self.variables, state, self.start, strict=False))
        if len(triples) > _SHOWN_IN_FULL:
            changed = [one for one in triples if "[" not in one[0] or one[1] != one[2]]
            triples = sorted(changed or triples, key=lambda one: "[" in one[0])
        return shortened(", ".join(f"{name} = {value:g}" for name, value, _ in triples), 200)

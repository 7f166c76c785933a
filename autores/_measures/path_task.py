"""The mean gain of a path: the task that every measure of a process comes down to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from autores._analysis.rounding import horizon_slack
from autores._codegen.coder import Coder
from autores._codegen.hooks import copy_slots, copy_state, nothing_to_do, same_law
from autores._codegen.incremental import Stepping, incremental_stepping
from autores._codegen.models import model_hooks
from autores._codegen.settle import settle_function
from autores._engine.budget import compiling
from autores._engine.random import Seed
from autores._errors import InputError
from autores._measures.base import Task
from autores._measures.scores import Score, ways_into
from autores._models.base import PathModel
from autores._models.inputs import DrivenModel
from autores._models.rules import Rules
from autores._spec.formulas import Formula


class Origins(NamedTuple):
    """Where some paths start. Their mean gain, times the weight, is one sample."""

    states: np.ndarray
    weight: float
    steps: int  # that it took to find them


class Entrances(ABC):
    """The origins of cycles that do not regenerate."""

    @abstractmethod
    def draw(self, seed: Seed, count: int) -> Origins:
        """About `count` of them, independent of those in any other draw."""


@dataclass(eq=False)
class PathTask(Task):
    needs = "it follows paths, and a static model has none"

    model: PathModel
    rules: Rules
    # By name, the user's first. A task without one has no event to steer towards.
    scores: Mapping[str, Score] = field(default_factory=dict)
    is_probability: bool = False
    origin: np.ndarray | None = None  # where paths start, if not where the model does
    entrances: Entrances | None = None  # in place of one origin
    settled: float | None = None  # the gain, if the path ends before its first step
    # Whether the same mean for each lower level of the score is a tail curve worth reporting.
    has_curve: bool = False
    controls: Mapping[Formula, float] = field(default_factory=dict)  # with their known means

    def __post_init__(self) -> None:
        self.has_target = bool(self.scores)
        self.step_seconds, self.call_seconds = self.model.step_seconds, self.model.call_seconds
        self.lone_step_seconds = self.model.lone_step_seconds
        first = self.model.start if self.origin is None else self.origin
        time = self.rules.time and self.rules.time + horizon_slack(self.model, self.rules.time)
        extra = {"time": time, "steps": self.rules.steps, "opens": self.rules.opens}
        extra["reached"] = 0.0 if self.rules.accumulates else None
        kept = {name: value for name, value in extra.items() if value is not None}
        self.slots = {name: len(first) + index for index, name in enumerate(kept)}
        self.start = np.append(first, list(kept.values()))
        if fault := self.model.bad_index(self.rules.index_checks, first):
            raise InputError(fault)
        self._kernels: dict[tuple[Any, ...], Callable[..., Any]] = {}

    @property
    def score(self) -> Score:
        return next(iter(self.scores.values()))

    @property
    def sought(self) -> Formula:
        """What is not zero in the target."""
        formula = self.rules.entry or self.rules.rate or self.rules.payoff
        assert formula is not None
        return formula

    @cached_property
    def ways(self) -> list[Formula]:
        """A score for each way into the target, as far as its formula tells."""
        if not self.model.derives_scores:
            return [self.score.formula]
        return ways_into(self.sought, dict(zip(self.model.variables, self.start, strict=False)))

    @cached_property
    def is_plain_walk(self) -> bool:
        """Whether the score is one variable, a random walk, with the target on one side."""
        model, score = self.model, self.score.straight or self.score.formula
        names = score.variables
        if len(names) != 1 or self.sought.variables != names or len(self.ways) > 1:
            return False
        if len(model.start) > len(model.variables) + 1:  # a user's state, of more than one number
            return False
        return isinstance(model, DrivenModel) and model.random_walk(score) is not None

    @cached_property
    def true_law(self) -> np.ndarray:
        return self.model.true_law()

    def _measure_hooks(self, coder: Coder) -> dict[str, Any]:
        scores = zip(("score", "other_score"), self.scores.values(), strict=False)
        return {
            "steer": same_law,
            "settle": settle_function(self.model, self.rules, self.slots, coder),
            "WIDTH": len(self.start),
            "TIMED": self.rules.time is not None or self.rules.opens_by_time,
            **{f"{name.upper()}_SLOT": self.slots.get(name, 0) for name in ("time", "reached")},
            "HORIZON_SLOT": self.slots.get("time") or self.slots.get("steps", 0),
            **{name: coder.formula(name, score.formula) for name, score in scores},
        }

    @cached_property
    def _plain(self) -> Stepping:
        with compiling:
            coder, moves = Coder(self.model.variables), ("load", "store", "pack", "unpack")
            hooks = {f"{move}_state": copy_state for move in moves}
            hooks |= {"copy_state": copy_slots, "INCREMENTAL": False, "catch_up": nothing_to_do}
            hooks |= model_hooks(self.model, coder) | self._measure_hooks(coder)
            return Stepping(hooks, coder.constants(), np.zeros(0), len(self.start))

    @cached_property
    def _incremental(self) -> Stepping | None:
        with compiling:
            home = self.rules.returns_to
            return incremental_stepping(self.model, self.start, home, self._measure_hooks)

    def stepping(self, is_plain_path: bool) -> Stepping:
        """The quickest way. A plain path has the true law, and a guide that is a formula."""
        return (is_plain_path and self._incremental) or self._plain

    @property
    def constants(self) -> np.ndarray:
        return self._plain.constants

    def kernel(
        self,
        function: Callable[..., Any],
        tilted: bool = False,
        stepping: Stepping | None = None,
        **hooks: Any,
    ) -> Any:
        """The function linked to this task, with any further hooks that it needs."""
        own = (stepping or self._plain).hooks
        hooks = {"TILTED": tilted or self.model.always_tilted, "GATHERING": False, **hooks}
        key = (function, own["INCREMENTAL"], *hooks.items())
        if key not in self._kernels:
            self._kernels[key] = self.model.link(function, own | hooks)
        return self._kernels[key]

    def __getstate__(self) -> dict[str, object]:
        kept = {k: v for k, v in vars(self).items() if k not in ("_plain", "_incremental")}
        return kept | {"_kernels": {}}

    def fail(self, state: np.ndarray) -> NoReturn:
        """Explain the fault that a kernel met in this state."""
        model, rules = self.model, self.rules
        if cause := model.bad_index(rules.index_checks, state) or model.diagnose(state):
            raise InputError(cause)
        for formula in (rules.rate, rules.payoff):
            if formula and not np.isfinite(value := model.values(formula, state)):
                raise InputError(
                    f"measure.reward: it is {value} in the state {model.show(state)}. "
                    "Keep it finite."
                )
        if model.flows:
            raise InputError(
                "measure.target: the surplus got there between claims, which is not timed. "
                "Use kind = 'reach' for such a target."
            )
        raise InputError(
            f"measure.kind: the state {model.show(state)} is absorbing, so the process can stay "
            "there for ever. Add a way out of it, or ask for 'reach', 'interval' or 'final'."
        )

    @cached_property
    def heavy_inputs(self) -> list[str]:
        return self.model.heavy_inputs(self.score.formula) if self.scores else []

    @cached_property
    def jump_chance(self) -> float:
        """The chance that one heavy-tailed draw goes far towards the target."""
        if not self.heavy_inputs:
            return 0.0
        return self.model.jump_chance(self.score.formula, self.score.goal)

    def show_peak(self, peak: float) -> str:
        sign, goal = self.score.sign, self.score.goal
        reached = f"the {'highest' if sign > 0 else 'lowest'} level reached was {sign * peak + 0:g}"
        return reached if goal is None else f"{reached}, of {sign * goal + 0:g}"

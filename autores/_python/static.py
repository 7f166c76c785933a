"""The measure of a static model whose target or reward is the user's function."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from autores._engine.ledger import OutOfCalls, ledger
from autores._errors import InputError
from autores._measures.base import Measure
from autores._measures.conditioned import static_measure
from autores._measures.quantiles import TAIL_KINDS, Quantity
from autores._measures.static import StaticTask
from autores._models.notation import Input
from autores._models.static import StaticModel
from autores._python.calls import Function, named, shown
from autores._python.pace import settled_seconds
from autores._python.responses import Keys, Response

Array = np.ndarray
_USUAL = 3e-8  # seconds for each input of a point, as for formulas


@dataclass(frozen=True)
class _Functions:
    """What all the tasks of one study share."""

    model: StaticModel
    key: str
    on_error: str | None


class FunctionTask(StaticTask):
    """The value is `score >= level`, the target or the reward; 0 where `given` does not hold."""

    def __init__(
        self, functions: _Functions, responses: Mapping[str, Response], level: float | None
    ) -> None:
        super().__init__(functions.model)
        self._responses, self._level, self.on_error = responses, level, functions.on_error
        self.level = None if "given" in responses else level
        self.is_probability = "reward" not in responses
        self.has_target = self.is_probability or "score" in responses
        usual = _USUAL * (1 + self.dimension)
        measured = usual + sum(response.seconds for response in responses.values())
        self.step_seconds = settled_seconds(measured, f"{len(responses)}{functions.key}")

    @property
    def is_costly(self) -> bool:
        return any(response.evaluator for response in self._responses.values())

    def evaluated(self) -> tuple[Array, Array]:
        evaluator = self._responses["score"].evaluator
        if not (known := evaluator.known() if evaluator else []):
            return super().evaluated()
        return np.array([one.point for one in known]).T, np.array([one.value for one in known])

    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        scored |= self._level is not None
        found = {
            role: response(inputs)
            for role, response in self._responses.items()
            if scored or role != "score"
        }
        if self._level is not None:
            values = np.where(np.isnan(found["score"]), np.nan, found["score"] >= self._level)
        else:
            values = found["reward"] if "reward" in found else np.abs(np.sign(found["target"]))
        if "given" in found:
            values = np.where(found["given"] == 0, 0.0, values) * (found["given"] * 0 + 1)
        scores = found["score"] if "score" in found else np.abs(values)
        return self._decided(values, scores) if self.on_error else (values, scores)

    def _decided(self, values: Array, scores: Array) -> tuple[Array, Array]:
        """With each failed call counted as `on_error` says."""
        failed, is_hit = np.isnan(values), self.on_error == "hit"
        ledger().failed += int(failed.sum())
        if self.failures is not None:
            self.failures.append(failed)
        score = math.inf if is_hit else -math.inf
        return np.where(failed, float(is_hit), values), np.where(failed, score, scores)

    def undefined_at(self, point: Array) -> InputError:
        try:
            for response in self._responses.values():
                response.check(self.model.inputs(point[:, None]))
        except InputError as error:
            return error
        except OutOfCalls:
            inputs = shown(self.model.describe(point))
            return InputError(f"a function failed at {inputs}. Make it work there too.")
        return super().undefined_at(point)


class _ExcessTask(FunctionTask):
    """The value is the amount by which the score exceeds the level."""

    def __init__(
        self, functions: _Functions, responses: Mapping[str, Response], level: float
    ) -> None:
        super().__init__(functions, responses, level)
        self.is_probability = False

    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        hits, scores = super().respond(inputs, scored)
        return np.where(hits == 0, 0.0, hits * (scores - self._level)), scores


@dataclass(frozen=True)
class _Quantity(Quantity):
    """The function in the role of the score."""

    functions: _Functions
    responses: Mapping[str, Response]
    condition: FunctionTask | None

    def plain_task(self) -> StaticTask:
        return FunctionTask(self.functions, {"reward": self.responses["score"]}, None)

    def above(self, level: float) -> Measure:
        beyond = math.nextafter(level, math.inf)
        return self._mean(FunctionTask(self.functions, self.responses, beyond))

    def excess(self, level: float) -> Measure:
        return self._mean(_ExcessTask(self.functions, self.responses, level))

    def _mean(self, task: FunctionTask) -> Measure:
        task.alone = False
        return static_measure(task, self.condition)


def build_static_measure(
    inputs: Mapping[str, Input],
    correlation: Iterable[tuple[str, str, float]],
    functions: Mapping[str, Function],
    function_keys: Mapping[str, str],
    on_error: str | None,
    kind: str,
    numbers: Mapping[str, float],
    key: str,
    notices: list[str],
) -> Measure:
    model = StaticModel(inputs, correlation)
    shared = _Functions(model, key, on_error)
    responses = {
        role: Response(role, function, model, Keys(key, function_keys[role]), bool(on_error))
        for role, function in functions.items()
    }
    if slow := [one for one in responses.values() if one.slow_because and not one.evaluator]:
        slowest = max(slow, key=lambda response: response.seconds)
        notices.append(
            f"{named(slowest.function, f'The {slowest.role}')} is called point by point as plain "
            f"Python, because {slowest.slow_because}. To make it fast, let it treat each of an "
            "array of points by itself, or use only arithmetic, math and NumPy."
        )
    given = responses.get("given")
    condition = FunctionTask(shared, {"target": given}, None) if given else None
    if kind in TAIL_KINDS:
        return TAIL_KINDS[kind](_Quantity(shared, responses, condition), numbers["tail"])
    return static_measure(FunctionTask(shared, responses, numbers.get("level")), condition)

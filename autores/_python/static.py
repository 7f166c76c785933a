"""The measure of a static model whose target or reward is the user's function."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from autores._engine.budget import waiting
from autores._errors import InputError
from autores._measures.base import Measure
from autores._measures.conditioned import static_measure
from autores._measures.quantiles import TAIL_KINDS, Quantity
from autores._measures.static import StaticTask
from autores._models.notation import Input
from autores._models.static import StaticModel
from autores._python.calls import Function, named
from autores._python.pace import settled_seconds
from autores._python.responses import Response

Array = np.ndarray
_USUAL = 3e-8  # seconds for each input of a point, as for formulas


class FunctionTask(StaticTask):
    """The value is `score >= level`, the target or the reward; 0 where `given` does not hold."""

    def __init__(
        self, model: StaticModel, responses: Mapping[str, Response], level: float | None, key: str
    ) -> None:
        super().__init__(model)
        self._responses, self._level = responses, level
        self.is_probability = "reward" not in responses
        self.has_target = self.is_probability or "score" in responses
        usual = _USUAL * (1 + self.dimension)
        measured = usual + sum(response.seconds for response in responses.values())
        self.step_seconds = settled_seconds(measured, f"{len(responses)}{key}")
        self._waits = any(response.waits for response in responses.values())

    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        scored |= self._level is not None
        with waiting.counted(self._waits):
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
        return values, found["score"] if "score" in found else np.abs(values)

    def undefined_at(self, point: Array) -> InputError:
        try:
            for response in self._responses.values():
                response.check(self.model.inputs(point[:, None]))
        except InputError as error:
            return error
        return super().undefined_at(point)


class _ExcessTask(FunctionTask):
    """The value is the amount by which the score exceeds the level."""

    def __init__(
        self, model: StaticModel, responses: Mapping[str, Response], level: float, key: str
    ) -> None:
        super().__init__(model, responses, level, key)
        self.is_probability = False

    def respond(self, inputs: Mapping[str, Array], scored: bool) -> tuple[Array, Array]:
        hits, scores = super().respond(inputs, scored)
        return np.where(hits == 0, 0.0, hits * (scores - self._level)), scores


@dataclass(frozen=True)
class _Quantity(Quantity):
    """The function in the role of the score."""

    model: StaticModel
    responses: Mapping[str, Response]
    condition: FunctionTask | None
    key: str

    def plain_task(self) -> StaticTask:
        return FunctionTask(self.model, {"reward": self.responses["score"]}, None, self.key)

    def above(self, level: float) -> Measure:
        beyond = math.nextafter(level, math.inf)
        return self._mean(FunctionTask(self.model, self.responses, beyond, self.key))

    def excess(self, level: float) -> Measure:
        return self._mean(_ExcessTask(self.model, self.responses, level, self.key))

    def _mean(self, task: FunctionTask) -> Measure:
        task.alone = False
        return static_measure(task, self.condition)


def build_static_measure(
    inputs: Mapping[str, Input],
    correlation: Iterable[tuple[str, str, float]],
    functions: Mapping[str, Function],
    kind: str,
    numbers: Mapping[str, float],
    key: str,
    notices: list[str],
) -> Measure:
    model = StaticModel(inputs, correlation)
    responses = {role: Response(role, function, model, key) for role, function in functions.items()}
    if slow := [response for response in responses.values() if response.slow_because]:
        slowest = max(slow, key=lambda response: response.seconds)
        notices.append(
            f"{named(slowest.function, f'The {slowest.role}')} is called point by point as plain "
            f"Python, because {slowest.slow_because}. To make it fast, let it treat each of an "
            "array of points by itself, or use only arithmetic, math and NumPy."
        )
    given = responses.get("given")
    condition = FunctionTask(model, {"target": given}, None, key) if given else None
    if kind in TAIL_KINDS:
        return TAIL_KINDS[kind](_Quantity(model, responses, condition, key), numbers["tail"])
    return static_measure(FunctionTask(model, responses, numbers.get("level"), key), condition)

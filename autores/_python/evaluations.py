"""Evaluate a costly function: only at new points, side by side, and storing each as it returns."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from autores._engine.budget import waiting
from autores._engine.ledger import SLOW_SECONDS, Evaluation, Timed, label, ledger

Array = np.ndarray
Point = dict[str, Any]  # the inputs at one point, as plain data
_USUAL_CALLS = 200  # the fewest that a command makes, which have to repay starting the workers


class Evaluator:
    def __init__(
        self, call: Callable[[Point], float], key: str, seconds: float, keeps_failures: bool
    ) -> None:
        """`call` gives NaN for a failure. Unless that is an answer, it is tried again next time."""
        self._call, self._key, self._seconds = call, key, seconds
        self._keeps_failures = keeps_failures

    def values(self, inputs: Sequence[Point], points: Array | None) -> Array:
        """`points` are the same places in standard normal space, if they are known."""
        account, labels = ledger(), [label(one) for one in inputs]
        known = account.known(self._key)
        found = {name: known[name].value for name in labels if self._answers(known.get(name))}
        places = {name: place for place, name in enumerate(labels) if name not in found}
        account.require(len(places))
        account.reused += len(labels) - len(places)
        unsaved: list[Evaluation] = []
        try:
            results = self._results([inputs[place] for place in places.values()])
            for (name, place), result in zip(places.items(), results, strict=True):
                point = [] if points is None else points[:, place].tolist()
                known[name], found[name] = Evaluation(point, inputs[place], *result), result.value
                unsaved.append(known[name])
                if self._seconds > SLOW_SECONDS:  # a quicker call costs less than its own saving
                    self._save(unsaved)
        finally:
            self._save(unsaved)
        return np.array([found[name] for name in labels])

    def known(self) -> list[Evaluation]:
        """Those that have a value and a place in normal space."""
        stored = ledger().known(self._key).values()
        return [one for one in stored if one.point and math.isfinite(one.value)]

    def _answers(self, evaluation: Evaluation | None) -> bool:
        return evaluation is not None and (self._keeps_failures or not math.isnan(evaluation.value))

    def _results(self, inputs: list[Point]) -> Iterator[Timed]:
        account = ledger()
        pool = account.spreader
        if pool and len(inputs) > 1 and _USUAL_CALLS * self._seconds > pool.worthwhile_seconds:
            timed = pool.spread(self._timed, [(one,) for one in inputs])
            while True:
                own = time.process_time()
                if (result := next(timed, None)) is None:
                    return
                account.charge(1)
                waiting.seconds += max(result.seconds - (time.process_time() - own), 0.0)
                yield result
        for one in inputs:
            account.charge(1)
            with waiting.counted(self._seconds > SLOW_SECONDS):
                result = self._timed(None, one)
            yield result

    def _timed(self, _study: object, inputs: Point) -> Timed:
        start = time.perf_counter()
        return Timed(self._call(inputs), time.perf_counter() - start)

    def _save(self, evaluations: list[Evaluation]) -> None:
        if evaluations and (archive := ledger().archive):
            archive.save(self._key, evaluations.copy())
        evaluations.clear()

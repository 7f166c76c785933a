"""A costly limit state in standard normal space. In this package, points are rows."""

from __future__ import annotations

import numpy as np

from autores._engine.ledger import ledger
from autores._engine.libraries import scipy
from autores._engine.pilots import PilotContext, PilotFailed
from autores._measures.static import StaticTask
from autores._models.distributions import Array
from autores._models.static import StaticModel

_CLOSE = 0.1  # of a point's distance from the origin


class CallsSpent(PilotFailed):
    """The pilot's allowance does not cover the next points."""


class LimitState:
    """The margin is the score less the level, so hits have a margin of 0 or more."""

    def __init__(self, task: StaticTask, context: PilotContext) -> None:
        assert task.level is not None
        self.task, self.dimension, self._context, self._level = (
            task,
            task.dimension,
            context,
            task.level,
        )
        self._margins: dict[bytes, float] = {}
        self._paid_before = task.evaluated()[0].T
        self.at_origin = self.margin(np.zeros(self.dimension))

    def margins(self, points: Array) -> Array:
        """NaN where the call failed; or an infinity, if `on_error` has decided the point."""
        new = {key: point for point in points if (key := point.tobytes()) not in self._margins}
        if new:
            if len(new) >= self._context.steps_left:  # starting workers may take one more
                raise CallsSpent("the calls allowed for tuning ran out")
            before = ledger().calls
            values, scores = self.task.responses(np.array(list(new.values())).T, strict=False)
            self._context.spend(ledger().calls - before)
            found = np.where(np.isnan(values), np.nan, scores - self._level)
            self._margins |= zip(new, found.tolist(), strict=True)
        return np.array([self._margins[point.tobytes()] for point in points])

    def margin(self, point: Array) -> float:
        return float(self.margins(point[None])[0])

    def stand_ins(self, points: Array) -> Array:
        """For each point, one close by that an earlier command has paid for, or else itself."""
        if not len(self._paid_before):
            return points
        gaps, nearest = scipy("spatial").KDTree(self._paid_before).query(points)
        is_close = gaps < _CLOSE * np.linalg.norm(points, axis=1)
        return np.where(is_close[:, None], self._paid_before[nearest], points)

    def seen(self) -> tuple[Array, Array]:
        """The points that this pilot has asked for, and their margins."""
        points = np.array([np.frombuffer(key) for key in self._margins])
        return points, np.array(list(self._margins.values()))

    def known(self) -> tuple[Array, Array]:
        """The same for all with a finite margin, those that earlier commands paid for included."""
        stored, scores = self.task.evaluated()
        points, margins = map(
            np.concatenate, zip(self.seen(), (stored.T, scores - self._level), strict=True)
        )
        _, first = np.unique(points, axis=0, return_index=True)
        kept = np.sort(first[np.isfinite(margins[first])])
        return points[kept], margins[kept]


def own_units(model: StaticModel, points: Array) -> Array:
    """The inputs at the points, one column for each coordinate."""
    return np.nan_to_num(np.vstack(list(model.inputs(points.T).values())).T.astype(float))

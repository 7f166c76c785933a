"""The first look at a rare event: climb towards it in stages, and note how rare each importance is.

Scouts from the current states show which importance a quarter of them can reach; fresh paths then
go there, and those that arrive start the next stage.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from autores._engine.pilots import PilotContext, PilotFailed
from autores._errors import TooRare
from autores._guides.profile import Profile
from autores._kernels.climb import Stage, climb
from autores._kernels.sampling import Guide
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask

Array = np.ndarray
KEPT = 0.25
_RAREST = 720.0  # beyond this −log p the climb's chance is surely below 1e-300
_MOST_PATHS, _MOST_SLOTS = 500_000, 6e6  # in one stage, of all its states together
_AMPLE_PATHS = 1500  # however wide the states are


@dataclass(frozen=True)
class Survey:
    guide: Guide
    profile: Profile
    rarity: float  # −log of the chance that a path gains anything
    costs: Array  # the steps that a path takes from each of the profile's importances to the next
    visited: Array  # states from all stages, in rising order


def next_level(peaks: Array, level: float, kept: float) -> float | None:
    """The importance that a share `kept` of the peaks reach, or else the least above `level`."""
    higher = np.sort(peaks[peaks > level])
    return (
        float(higher[max(0, len(higher) - math.ceil(kept * len(peaks)))]) if len(higher) else None
    )


def resample(weights: Array, count: int, rng: np.random.Generator, fixed: bool = True) -> Array:
    """Indices in proportion to the weights: evenly spread if `fixed`, and otherwise independent."""
    points = (np.arange(count) + rng.random()) / count if fixed else np.sort(rng.random(count))
    total = np.cumsum(weights)
    return np.searchsorted(total[:-1], points * total[-1], side="right")


def survey(task: PathTask, guide: Guide, open_below: bool, context: PilotContext) -> Survey:
    return _Surveyor(task, guide, open_below, context).run()


class _Surveyor:
    def __init__(
        self, task: PathTask, guide: Guide, open_below: bool, context: PilotContext
    ) -> None:
        self.task, self.guide, self.open_below, self.context = task, guide, open_below, context
        self.rng = np.random.default_rng(context.seed())
        self.count = int(np.clip(context.steps_left / 20_000, 100, max(1000 * context.scale, 100)))
        self.pool, steps = origins(task, self.rng, self.count)
        context.spend(steps)
        self.weights = np.ones(self.count)
        starts = climb(task, self.rng, self.pool, -math.inf, guide, 1).importances
        self.importances, self.rarities = [float(np.median(starts))], [0.0]
        self.whole = bool(np.all(starts % 1 == 0))
        self.costs: list[float] = []
        self.visited = [self.pool[:200]]

    @property
    def profile(self) -> Profile:
        whole = self.whole and self.importances[-1] - self.importances[0] < 2000
        return Profile(np.array(self.importances), np.array(self.rarities), whole, self.open_below)

    def run(self) -> Survey:
        rarity, arrived = 0.0, 0.0  # `arrived` is the share that has gained already
        while True:
            level, stage = self._advance(arrived)
            reached = np.exp(stage.log_weights) * (1 - arrived) / len(stage.log_weights)
            chance = arrived + reached.sum()
            rarity -= math.log(min(chance, 1 - 1e-9))
            self.costs.append(max(stage.steps / len(reached), 1.0))
            if rarity > _RAREST:
                raise self._too_rare()
            self.context.stage(
                "survey", guide=self.guide.name, level=level, estimate=math.exp(-rarity)
            )
            going = stage.arrived & (stage.importances < math.inf)
            if not going.any():
                return self._finish(rarity, stage)
            self.importances.append(level)
            self.rarities.append(rarity)
            self.whole &= bool(np.all(stage.importances[going] % 1 == 0))
            self.pool, self.weights = stage.states[going], reached[going]
            self.visited.append(self.pool[:: 1 + len(self.pool) // 200])
            arrived = (arrived + reached[~going].sum()) / chance
            # A slow model gets no search that could mend a rough survey, so it spends more here.
            share = 1 / 150 if self.task.model.compiled else 1 / 40
            affordable = min(share * self.context.steps_left, 1e7 / (10 + len(self.costs)))
            self.count = int(np.clip(affordable / self.costs[-1], 100, 4000 * self.context.scale))

    def _advance(self, arrived: float) -> tuple[float, Stage]:
        """The next level, and a stage in which enough paths got there."""
        count, level = self.count, self.importances[-1]
        most = min(_MOST_SLOTS / len(self.task.start), _MOST_PATHS) * self.context.scale
        most = int(max(most, _AMPLE_PATHS))
        while True:
            peaks = self._climb(count // 2, math.inf).peaks
            near = arrived + (1 - arrived) * np.mean(peaks == math.inf) >= KEPT
            goal = math.inf if near else next_level(peaks, level, KEPT)
            found = 0
            if goal is not None:
                stage = self._climb(count, goal)
                found = int(stage.arrived.sum())
            last = count >= most
            enough = 1 if last else min(30, count / 8)
            if goal is not None and (found >= enough or arrived >= KEPT):
                return goal, stage
            if last:
                raise PilotFailed(self._stuck("no path went further"))
            count = min(count * 6, most)

    def _climb(self, count: int, level: float) -> Stage:
        left = self.context.steps_left
        bounded = self.task.rules.has_horizon
        patience = left if bounded else min(30_000 if self.costs else 3_000, left // (10 * count))
        stage = climb(
            self.task,
            self.rng,
            self.pool,
            level,
            self.guide,
            left,
            self.profile.floors(self.importances[-1]),
            max(patience, 50),
            picks=resample(self.weights, count, self.rng),
        )
        self.context.spend(stage.steps)
        if stage.cut_off:
            raise PilotFailed(self._stuck("the budget ran out"))
        return stage

    def _too_rare(self) -> Exception:
        """A climb shows only how likely its own way is, and another guide may find a better one."""
        task = self.task
        if len(task.model.start) > 1 or task.rules.has_horizon or task.heavy_inputs:
            return PilotFailed(f"the way that '{self.guide.name}' leads has a chance below 1e-300")
        return TooRare(
            "measure.target: climbing to it level by level has a chance below 1e-300, the least "
            "that autores reports. Choose a nearer target."
        )

    def _stuck(self, cause: str) -> str:
        if self.guide.name != "score":
            return f"{cause} in its pilot"
        return f"{cause} in its pilot, where {self.task.show_peak(self.importances[-1])}"

    def _finish(self, rarity: float, last: Stage) -> Survey:
        """Close the profile at the target's own importance, or failing that by extrapolation."""
        top, goal = (
            self.importances[-1],
            self.task.score.goal if self.guide.name == "score" else None,
        )
        if goal is None or goal < top:
            slope = self.profile.slope if len(self.importances) > 1 else 1.0
            goal = top + (rarity - self.rarities[-1]) / slope
        if self.whole:
            goal = max(math.ceil(goal), top + 1)
        self.importances.append(max(goal, top + 1e-6 * max(abs(top), 1)))
        self.rarities.append(rarity)
        visited = np.concatenate([*self.visited, last.states[last.arrived][:200]])
        return Survey(self.guide, self.profile, rarity, np.array(self.costs), visited)

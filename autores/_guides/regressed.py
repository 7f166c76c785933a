"""A quadratic in the state and the time left, regressed on what becomes of paths from each stage.

It asks nothing of the model but its steps, so it serves recursions, GSMPs and Python processes.
Going down from the last stage, each stage's paths are valued by a small fit to the stage above;
then one quadratic is fitted to all. The stages of that guide feed the next round.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from autores._engine.inlining import Pointer, inline, scratch, shifted, whole
from autores._engine.pilots import PilotContext, PilotFailed
from autores._guides.kinds import HORIZON_SLOT, GuideKind, PacedGuide, ScoreGuide, score
from autores._guides.survey import Survey, survey
from autores._kernels.climb import Stage, climb
from autores._measures.cycles import origins
from autores._measures.path_task import PathTask
from autores._measures.tracing import trace

Array = np.ndarray
_ROUNDS = 3
_MOST_SLOTS = 40
_MOST_CURVED = 8  # features whose products count; the rest enter linearly
_MOST_PATHS = 50_000  # in one round
_STRAY_ORIGINS = 1000
_RIDGE = 1.0  # in paths

# The data: these figures, a row for each feature, then the products' coefficients. The features
# are the score, the logarithm of the time left, and some slots of the state.
_MOMENT, _FEATURES, _CURVED, _CONSTANT, _ROWS = range(5)
_SLOT, _CENTRE, _SCALE, _LOW, _HIGH, _SLOPE, _ROW = range(7)
_BUILT_IN = 2


@inline
def _importance(x: Pointer, c: Pointer, data: Pointer) -> float:
    count, curved, total = whole(data[_FEATURES]), whole(data[_CURVED]), data[_CONSTANT]
    held, product = scratch(_MOST_CURVED), _ROWS + _ROW * count
    for index in range(count):
        row = shifted(data, _ROWS + _ROW * index)
        if row[_SLOT] >= _BUILT_IN:
            value = x[whole(row[_SLOT]) - _BUILT_IN]
        elif HORIZON_SLOT and row[_SLOT] == 1.0:
            value = math.log(x[HORIZON_SLOT] + data[_MOMENT])
        else:
            value = score(x, c)
        value = (value - row[_CENTRE]) * row[_SCALE]
        total += row[_SLOPE] * value
        if index < curved:
            # Beyond the states that were seen, the surface goes on flat rather than curving.
            held[index] = min(max(value, row[_LOW]), row[_HIGH])
            for other in range(index + 1):
                total += data[product + other] * held[index] * held[other]
            product += index + 1
    return total


@dataclass(frozen=True)
class _Sample:
    """Paths from one stage."""

    features: Array  # where each began
    values: Array  # an estimate of its chance of the target, over exp(offset)
    offset: float


class RegressedGuide(GuideKind):
    name = "regressed"
    importance_of = staticmethod(_importance)

    def applies(self, task: PathTask) -> bool:
        return False  # `cells` serves the same models, and cannot be misled by the score

    def serves(self, task: PathTask) -> bool:
        varied = len(task.model.start) > 1 or task.rules.has_horizon
        return task.has_target and task.model.compiled and varied and not task.heavy_inputs

    def learn(self, task: PathTask, context: PilotContext) -> Array:
        with context.portion(0.3):
            found = _first_look(task, context)
        if found.rarity < 3:
            raise PilotFailed("the target is not rare enough to need a learned guide")
        learner = _Learner(task, context, found)
        with context.portion(0.4):
            data = learner.improve(found)
        for done in range(1, _ROUNDS):
            try:
                with context.portion(1 / (_ROUNDS - done)):
                    with context.portion(0.4):
                        found = survey(task, self.guide(data), True, context)
                    data = learner.improve(found)
            except PilotFailed:
                break
        return data


def _first_look(task: PathTask, context: PilotContext) -> Survey:
    """With a horizon, either of the plain guides may lead paths into a dead end. The one that
    finds the target likelier has missed less."""
    surveys = []
    for kind in (ScoreGuide(), PacedGuide()):
        with suppress(PilotFailed), context.portion(0.6):
            surveys.append(kind.surveyed(task, context))
    if not surveys:
        raise PilotFailed("no path got to the target, so there is nothing to learn from")
    return min(surveys, key=lambda found: found.rarity)


class _Learner:
    def __init__(self, task: PathTask, context: PilotContext, first: Survey) -> None:
        self.task, self.context = task, context
        self.clock = task.slots.get("time") or task.slots.get("steps")
        self.moment = 0.02 * task.start[self.clock] if self.clock else 0.0
        self.rng = np.random.default_rng(context.seed())
        self.samples: list[_Sample] = []
        seen = self._readings(first.visited)
        self.slots = self._informative(seen)
        if len(self.slots) < 2:
            raise PilotFailed("the score says all that the state does")
        self.centre, self.scale = seen[:, self.slots].mean(0), 1 / seen[:, self.slots].std(0)

    def improve(self, found: Survey) -> Array:
        self.samples += self._sample(found)
        linear = np.vstack([sample.features for sample in self.samples])
        values = np.concatenate([sample.values for sample in self.samples])
        offsets = np.concatenate([np.full(len(one.values), one.offset) for one in self.samples])
        count = len(self.slots)
        curved = count if count <= _MOST_CURVED else 3
        low, high = np.quantile(linear, [0.001, 0.999], axis=0)
        held, (rows, columns) = np.clip(linear, low, high), np.tril_indices(curved)
        fit = self._fit(np.c_[linear, held[:, rows] * held[:, columns]], values, offsets)
        table = np.c_[self.slots, self.centre, self.scale, low, high, fit[1 : count + 1]]
        head = [self.moment, count, curved, fit[0]]
        self.context.stage("regressed", features=count, paths=len(values))
        return np.concatenate([head, table.ravel(), fit[count + 1 :]])

    def _readings(self, states: Array) -> Array:
        """Each candidate feature in each state."""
        scores = self.task.model.values(self.task.score.formula, states)
        urgency = np.log(states[:, self.clock] + self.moment) if self.clock else 0 * scores
        return np.c_[scores, urgency, states]

    def _informative(self, seen: Array) -> list[int]:
        """Those that vary, and are no linear function of earlier ones; the time left early on."""
        clocks = [_BUILT_IN + self.clock] if self.clock else []
        basis = np.full((len(seen), 1), len(seen) ** -0.5)
        chosen: list[int] = []
        for slot in [0, 1, *clocks, *range(_BUILT_IN, _BUILT_IN + len(self.task.model.start))]:
            if len(chosen) < _MOST_SLOTS and np.abs(seen[:, slot]).max() < 1e100:
                rest = seen[:, slot] - basis @ (basis.T @ seen[:, slot])
                if (size := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(seen[:, slot]):
                    basis, chosen = np.c_[basis, rest / size], [*chosen, slot]
        return chosen

    def _features(self, states: Array) -> Array:
        return (self._readings(states)[:, self.slots] - self.centre) * self.scale

    def _sample(self, found: Survey) -> list[_Sample]:
        affordable = self.context.steps_left / (4 * found.costs.sum() + 400 * len(found.costs))
        count = int(np.clip(min(affordable, _MOST_PATHS / len(found.costs)), 200, 3000))
        pool, steps = origins(self.task, self.rng, count)
        self.context.spend(steps)
        strays, stages = self._strays(found), []
        importances = climb(self.task, self.rng, strays, -math.inf, found.guide, 1).importances
        bands = np.searchsorted(found.profile.importances[1:-1], importances, side="right")
        for index in range(len(found.costs)):
            starts, stage = self._run_stage(found, index, pool, strays[bands == index], count)
            stages.append((starts, stage))
            if not len(pool := stage.states[stage.arrived & (stage.importances < math.inf)]):
                break

        samples, above = [], np.zeros(1 + len(self.slots))
        for starts, stage in reversed(stages):
            logs, going = stage.log_weights.copy(), stage.arrived & (stage.importances < math.inf)
            if going.any():
                ahead = above[0] + self._features(stage.states[going]) @ above[1:]
                logs[going] += np.minimum(ahead, 0)
            offset = float(np.logaddexp.reduce(logs)) - math.log(len(logs))
            sample = _Sample(self._features(starts), np.exp(logs - offset), offset)
            above = self._fit(sample.features, sample.values, np.full(len(logs), offset))
            samples.append(sample)
        return samples

    def _run_stage(
        self, found: Survey, index: int, pool: Array, strays: Array, count: int
    ) -> tuple[Array, Stage]:
        """Paths to the next level; more of them if hardly any get there."""
        task, importances = self.task, found.profile.importances
        goal = importances[index + 1] if index + 2 < len(importances) else math.inf
        floors = found.profile.floors(importances[index])
        for size in (count // 2, 4 * count, 30 * count):
            parts = [part for part in (pool, strays) if len(part)]
            starts = np.vstack([part[self.rng.integers(len(part), size=size)] for part in parts])
            left = self.context.steps_left
            patience = left + 1 if task.rules.has_horizon else 30_000
            stage = climb(task, self.rng, starts, goal, found.guide, left, floors, patience)
            self.context.spend(stage.steps)
            if not stage.cut_off and stage.arrived.sum() >= 20:
                return starts, stage
        raise PilotFailed("too few paths got far enough to learn a guide from")

    def _strays(self, found: Survey) -> Array:
        """States on plain paths from the stages: a guide must also know those on the way down."""
        task, rows = self.task, int(np.clip(2 * np.median(found.costs), 4, 200))
        usable = found.visited[: -min(200, len(found.visited) // 2)]  # the last are in the target
        parts = []
        for origin in usable[self.rng.integers(len(usable), size=_STRAY_ORIGINS)]:
            run = trace(task, self.rng, rows, origin)
            self.context.spend(run.steps + 1000)
            parts.append(run.states[~run.ended])
        states = np.vstack(parts)
        return states[states[:, task.slots["reached"]] == 0] if "reached" in task.slots else states

    def _fit(self, features: Array, values: Array, offsets: Array) -> Array:
        seconds = 1e-3 + 1e-7 * features.size
        self.context.charge(seconds)
        return _poisson_fit(features, values, offsets)


def _poisson_fit(features: Array, values: Array, offsets: Array) -> Array:
    """The constant, then the slopes, with which exp(fit − offsets) is the mean of the values."""
    design = np.c_[np.ones(len(values)), features]
    # The ridge keeps a slope near 0 if its feature hardly varies here.
    ridge = np.diag(np.r_[0.0, 1e-3 + _RIDGE * np.minimum(features.var(axis=0), 0.1)])

    def loss(fit: Array) -> float:
        logs = np.minimum(design @ fit - offsets, 200)
        return float(np.exp(logs).sum() - values @ logs + fit @ ridge @ fit / 2)

    fit = np.linalg.solve(design.T @ design + ridge, design.T @ offsets)
    for _ in range(20):
        means, before = np.exp(np.minimum(design @ fit - offsets, 200)), loss(fit)
        downhill = design.T @ (values - means) - ridge @ fit
        step = np.linalg.lstsq((design.T * means) @ design + ridge, downhill)[0]
        if step @ downhill < 0.1:
            break
        fit = next((fit + step / 2**n for n in range(12) if loss(fit + step / 2**n) < before), fit)
    return fit

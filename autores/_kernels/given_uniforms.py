"""Plain paths that are fed their random numbers, with one stream for each source of chance.

A source is an input of a recursion or a transition of a chain. Its k-th value is the quantile of
one uniform number: a coordinate of a given point while those last, and after that a hash of the
path's key, the source's name and k. So the same key gives two models the same luck, and a path
can be mirrored. A model without such sources draws as usual, from one stream for each path.
"""

from __future__ import annotations

import functools
import hashlib
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from autores._codegen.chains import fill_rates, holding_time, pick
from autores._codegen.coder import Coder
from autores._codegen.hooks import TRANSITIONS, WIDTH, copy_state
from autores._codegen.recursions import time_until
from autores._codegen.settle import FAULT, GOING, TIME_SLOT, draw, settle
from autores._engine.inlining import (
    Pointer,
    Stream,
    hook,
    inline,
    pointer,
    scratch,
    shifted,
    where,
    whole,
)
from autores._engine.random import open_stream, uniform
from autores._kernels.sampling import CUT_OFF
from autores._measures.path_task import PathTask
from autores._models.base import PathModel
from autores._models.chain import Chain
from autores._models.distributions import Array, Distribution, Gamma, Uniform
from autores._models.inputs import DrivenModel
from autores._models.samplers import cubic_segments

Feed = Any  # the tuple that `_given_uniforms` makes for each path
SOURCES = hook("SOURCES")
CONTROLS = hook("CONTROLS")  # how many the user declares
AVERAGED = hook("AVERAGED")  # whether they count all along the path, or only at its end
HORIZON_SLOT = hook("HORIZON_SLOT")
next_event = hook("next_event")  # (x, c, law, rng, feed, clocks) -> (time, event)
add_controls = hook("add_controls")  # (x, the controls' constants, weight, sums)
drift = hook("drift")  # the model's `flow`, if it has one

_CELLS = 4096  # of the index that says where to start looking for a segment
_SEGMENT = 7  # where it ends, where it starts, 1 / its length, four coefficients
_GOLDEN, _MIX, _REMIX = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@inline
def _hashed(key: Any, index: int) -> float:
    """SplitMix64's number at this place in a stream, strictly between 0 and 1."""
    word = key + np.uint64(index) * _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * _MIX
    word = (word ^ (word >> np.uint64(27))) * _REMIX
    return (np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _take(feed: Feed, source: int) -> float:
    """The source's next value. Its gap from the mean is added to the sum for this period."""
    (point, depth, key, names, mirrored), tables, taken, sums, periods, pace = feed
    index = whole(taken[source])
    taken[source] += 1.0
    u = point[index * SOURCES + source] if index < depth else _hashed(key + names[source], index)
    u = where(mirrored, 1.0 - u, u)
    table = shifted(tables, whole(tables[source]))
    at = whole(table[1 + whole(u * _CELLS)])
    while table[at] <= u:
        at += _SEGMENT
    t = (u - table[at + 1]) * table[at + 2]
    value = table[at + 3] + t * (table[at + 4] + t * (table[at + 5] + t * table[at + 6]))
    if periods:
        period = min(whole(index * pace), periods - 1)
        sums[CONTROLS + source * periods + period] += value - table[0]
    return value


@inline
def _race(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, feed: Feed, clocks: Pointer
) -> tuple[float, int]:
    """Each transition has a Poisson process of its own, which runs at the transition's rate."""
    rates = scratch(TRANSITIONS)
    total = fill_rates(x, c, rates)
    if not total > 0.0:
        return where(total == 0.0, math.inf, math.nan), 0
    time, first = math.inf, 0
    for index in range(TRANSITIONS):
        if rates[index] > 0.0:
            if clocks[index] < 0.0:
                clocks[index] = max(_take(feed, index), 0.0)
            due = clocks[index] / rates[index]
            time, first = where(due < time, due, time), where(due < time, index, first)
    for index in range(TRANSITIONS):
        if rates[index] > 0.0:
            clocks[index] = max(clocks[index] - rates[index] * time, 0.0)
    clocks[first] = -1.0
    return time, first


@inline
def _jump(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, feed: Feed, clocks: Pointer
) -> tuple[float, int]:
    rates = scratch(TRANSITIONS)
    total = fill_rates(x, c, rates)
    return holding_time(total, rng), pick(rates, _take(feed, 0), total)


@inline
def _as_usual(
    x: Pointer, c: Pointer, law: Pointer, rng: Stream, feed: Feed, clocks: Pointer
) -> tuple[float, Any]:
    time, event, _, _ = draw(x, c, law, rng, x[TIME_SLOT] if TIME_SLOT else math.inf, law)
    return time, event


@inline
def _stand_still(x: Pointer, c: Pointer, time: float) -> None:
    pass


@inline
def _watch(x: Pointer, c: Pointer, own: Pointer, time: float, rng: Stream, sums: Pointer) -> None:
    """Count the controls until the next event, as `settle` counts the reward."""
    left, later = x[HORIZON_SLOT], scratch(WIDTH)
    span = min(time, left) if TIME_SLOT else where(time < math.inf, 1.0, left)
    copy_state(later, x)
    if TIME_SLOT:
        drift(later, c, span * uniform(rng))
    add_controls(later, own, span, sums)


def _given_uniforms(
    words: Array,
    names: Array,
    points: Array,
    depth: int,
    mirrored: bool,
    constants: Array,
    control_constants: Array,
    law: Array,
    tables: Array,
    origin: Array,
    periods: int,
    pace: float,
    max_steps: int,
    values: Array,
    all_sums: Array,
) -> tuple[int, int, int]:
    x, taken, clocks = scratch(WIDTH), scratch(SOURCES), scratch(SOURCES)
    c, own, steps = pointer(constants), pointer(control_constants), 0
    for path in range(len(values)):
        rng, sums = open_stream(words[path]), pointer(all_sums[path])
        numbers = pointer(points[path]), depth, words[path, 4], pointer(names), mirrored
        feed = numbers, pointer(tables), taken, sums, periods, pace
        copy_state(x, pointer(origin))
        for source in range(SOURCES):
            taken[source], clocks[source] = 0.0, -1.0
        total, status = 0.0, GOING
        while status == GOING and steps < max_steps:
            time, event = next_event(x, c, pointer(law), rng, feed, clocks)
            if CONTROLS and AVERAGED and periods:
                _watch(x, c, own, time, rng, sums)
            gain, status = settle(x, c, time, event, rng)
            total += gain
            steps += 1
        if status == FAULT:
            copy_state(pointer(origin), x)
            return path, steps, FAULT
        if status == GOING:
            return path, steps, CUT_OFF
        if CONTROLS and not AVERAGED and periods:
            add_controls(x, own, 1.0, sums)
        values[path] = total
    return len(values), steps, GOING


def sources_of(model: PathModel) -> dict[str, Distribution]:
    """By name; none if the model's randomness cannot be told apart."""
    if isinstance(model, DrivenModel):
        return {} if model.vectorized else dict(model.inputs)  # these kernels take one path
    if not isinstance(model, Chain):
        return {}
    if not model.continuous:
        return {"transition": Uniform(0.0, 1.0)}
    # A change's name starts with its number, which another study need not share.
    given = [change.name.partition(" ")[2] for change in model.changes]
    pairs, uses = zip(given, model.changes, strict=True), Counter(given)
    return {n if n and uses[n] == 1 else f"#{c.name}": Gamma(1.0, 1.0) for n, c in pairs}


def name_word(name: str) -> int:
    """64 bits that set a source's stream apart from the others."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])


@dataclass(frozen=True)
class Outcomes:
    """A value for each point, or for the first few if the steps ran out."""

    values: Array
    steps: int
    controls: Array  # [point, control], each less its known mean; the user's come first


class UniformDrivenPaths:
    def __init__(self, task: PathTask) -> None:
        self.task, self.sources = task, sources_of(task.model)
        self._names = np.array([*map(name_word, self.sources), 0], np.uint64)
        self._tables = _tables(list(self.sources.values()))
        add, self._constants = _controls_function(task)
        self._hooks: dict[str, Any] = {
            "SOURCES": len(self.sources),
            "CONTROLS": len(task.controls),
            "AVERAGED": task.rules.accumulates,
            "next_event": _event_function(task.model),
            "add_controls": add,
            "drift": hook("flow") if task.model.flows else _stand_still,
        }

    def run(
        self,
        rng: np.random.Generator,
        points: Array,
        max_steps: int,
        mirrored: bool = False,
        periods: int = 0,
        period: float = 1.0,
    ) -> Outcomes:
        """A path for each row of `points`, which holds the first numbers of each source in turn.

        With `periods` there are controls: the user's, then each source's sum over each period of
        so many values. Those have mean 0 however the path ends, by Wald's identity.
        """
        task, count, declared = self.task, len(points), len(self.task.controls)
        values, origin = np.empty(count), np.array(task.start)
        sums = np.zeros((count, declared + periods * len(self.sources) if periods else 0))
        with np.errstate(over="ignore"):  # the hash wraps round, and NumPy would say so
            done, steps, status = task.kernel(_given_uniforms, **self._hooks)(
                rng.bit_generator.random_raw((count, 5)),
                self._names,
                np.ascontiguousarray(points),
                points.shape[1] // max(len(self.sources), 1),
                mirrored,
                task.constants,
                self._constants,
                task.true_law,
                self._tables,
                origin,
                periods,
                1 / period,
                int(min(max_steps, 2**62)),
                values,
                sums,
            )
        if status == FAULT:
            task.fail(origin)
        if periods:
            if task.rules.accumulates:
                sums[:, :declared] /= task.rules.time or task.rules.steps or 1
            sums[:, :declared] -= list(task.controls.values())
        return Outcomes(values[:done], steps, sums[:done])


@functools.lru_cache(maxsize=8)
def uniform_driven_paths(task: PathTask) -> UniformDrivenPaths:
    return UniformDrivenPaths(task)


def _event_function(model: PathModel) -> Callable[..., Any]:
    if isinstance(model, Chain):
        return _race if model.continuous else _jump
    if not (isinstance(model, DrivenModel) and model.inputs):
        return _as_usual
    body = Coder().function("next_event(x, c, law, rng, feed, clocks)")
    drawn = {name: body.temporary(f"take(feed, {at})") for at, name in enumerate(model.inputs)}
    body.add(f"return {time_until(model, drawn)}, ({', '.join(drawn.values())},)")
    return body.build(take=_take)


def _controls_function(task: PathTask) -> tuple[Callable[..., Any], Array]:
    coder = Coder(task.model.variables)
    body = coder.function("add_controls(x, c, weight, sums)")
    for index, formula in enumerate(task.controls):
        body.add(f"sums[{index}] += weight * {body.number(formula)}")
    body.add("return")
    return body.build(), coder.constants()


def _tables(distributions: list[Distribution]) -> Array:
    """Where each source's table starts, and then the tables; equal distributions share one."""
    blocks, starts = [np.zeros(len(distributions) + 1)], {}
    for source, distribution in enumerate(distributions):
        if distribution not in starts:
            starts[distribution] = sum(map(len, blocks))
            blocks.append(_quantile_table(distribution))
        blocks[0][source] = starts[distribution]
    return np.concatenate(blocks)


def _quantile_table(distribution: Distribution) -> Array:
    """The mean, an index, and the samplers' cubic segments, put in rising order."""
    masses, cubics = cubic_segments(distribution)
    reachable = masses > 2.0**-60
    masses, cubics = masses[reachable] / masses[reachable].sum(), cubics[reachable]
    reversal = np.array([[1, 0, 0, 0], [1, -1, 0, 0], [1, -2, 1, 0], [1, -3, 3, -1]])  # t to 1 − t
    cubics = np.where(cubics[:, 1:].sum(axis=1, keepdims=True) < 0, cubics @ reversal, cubics)
    means = cubics @ [1, 1 / 2, 1 / 3, 1 / 4]
    order = np.argsort(means, kind="stable")
    ends = np.cumsum(masses[order])
    ends /= ends[-1]
    starts = np.append(0.0, ends[:-1])
    scales = 1 / np.maximum(ends - starts, 1e-300)
    ends[np.searchsorted(ends, 1.0) :] = math.inf  # so that a number rounded up to 1 finds one
    first = np.searchsorted(ends, np.arange(_CELLS + 1) / _CELLS, side="right")
    segments = np.c_[ends, starts, scales, cubics[order]]
    return np.concatenate([[masses @ means], _CELLS + 2 + _SEGMENT * first, segments.ravel()])

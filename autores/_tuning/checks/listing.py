"""The mean gain over the likeliest states of a model that can list the outcomes of its steps.

What lies beyond the list counts as nothing, so this is a lower bound, and exact if nothing does.
"""

from __future__ import annotations

import heapq
import pickle
import random
from dataclasses import dataclass
from itertools import islice

import numpy as np

from autores._engine.libraries import scipy
from autores._engine.pilots import PilotContext, PilotFailed
from autores._measures.path_task import PathTask
from autores._spec.formulas import Formula
from autores._tuning.checks.blind_spots import is_opaque

Array = np.ndarray
_STEP_SECONDS = 5e-5  # of a step in plain Python, with its bookkeeping
_MOST_STEPS, _MOST_OUTCOMES = 30_000, 200  # in all, and of one state
_MOST_PRODUCTS, _ROUND_PRODUCTS = 3e8, 5000  # in following the chances; what a round costs besides
_NEGLIGIBLE = 1e-4  # of the mean
_MOST_GAINS = 1e3  # that a path is taken to have left, in units of the largest of a step


@dataclass(frozen=True)
class Listed:
    mean: float
    is_exact: bool


@dataclass(frozen=True)
class _Moves:
    states: Array
    sources: Array
    targets: Array
    chances: Array
    ends: Array  # whether the path ends with the move
    is_cut: Array  # for each state, whether it has outcomes that are not listed


def listed_mean(task: PathTask, context: PilotContext) -> Listed:
    rules, model = task.rules, task.model
    is_timed = model.continuous and rules.time is not None
    if task.entrances or rules.opens is not None or is_timed:
        raise PilotFailed("its paths depend on more than the state")
    if is_opaque(task):
        raise PilotFailed("its states cannot be compared")
    before = _global_streams()
    with np.errstate(all="ignore"):
        moves = _explore(task, context)
    if _global_streams() != before:
        raise PilotFailed("its step draws from a global generator too")

    def values(formula: Formula | None) -> Array:
        return model.values(formula, moves.states) if formula else np.zeros(len(moves.states))

    payoffs, inside, accrual = values(rules.payoff), values(rules.entry), values(rules.rate)
    if model.continuous and not rules.per_step:
        accrual = accrual * moves.states[:, model.variables.index("duration")]
    enters = inside[moves.targets] * (1 - inside[moves.sources])
    on_moves = moves.chances * (enters + moves.ends * payoffs[moves.targets])
    gains = accrual + np.bincount(moves.sources, on_moves, len(accrual))
    if not (np.isfinite(gains).all() and min(gains.min(), payoffs.min()) >= 0):
        raise PilotFailed("its gains are not all positive")
    return _followed(task, moves, gains, payoffs)


def _global_streams() -> tuple[object, bytes]:
    return random.getstate(), pickle.dumps(np.random.get_state())


def _explore(task: PathTask, context: PilotContext) -> _Moves:
    """The states with the likeliest paths to them first."""
    model, rules = task.model, task.rules
    most = min(context.steps_left * context.step_seconds / _STEP_SECONDS, _MOST_STEPS)
    first = tuple(task.start[: len(model.start)].tolist())
    home = None if rules.returns_to is None else tuple(rules.returns_to.tolist())
    states, numbers, waiting = [first], {first: 0}, [(-1.0, 0)]
    moves: list[tuple[int, int, float, bool]] = []
    is_cut: dict[int, bool] = {}
    while waiting and len(moves) < most:
        weight, source = heapq.heappop(waiting)
        if source in is_cut:
            continue
        found = list(islice(model.outcomes(states[source]), _MOST_OUTCOMES))
        is_cut[source] = len(found) == _MOST_OUTCOMES
        rows = np.array([state for _, state in found])
        stops = model.values(rules.ends, rows) != 0 if rules.ends else np.zeros(len(rows), bool)
        for (chance, state), stop in zip(found, stops.tolist(), strict=True):
            if (target := numbers.setdefault(state, len(states))) == len(states):
                states.append(state)
            moves.append((source, target, chance, ends := stop or state == home))
            if not ends and target not in is_cut:
                heapq.heappush(waiting, (weight * chance, target))
    context.spend(len(moves))
    context.charge(len(moves) * _STEP_SECONDS)
    if not moves:
        raise PilotFailed("there is no time to list any state")
    cut = np.array([is_cut.get(number, True) for number in range(len(states))])
    sources, targets, chances, endings = map(np.array, zip(*moves, strict=True))
    return _Moves(np.array(states), sources, targets, chances, endings, cut)


def _followed(task: PathTask, moves: _Moves, gains: Array, payoffs: Array) -> Listed:
    """Step by step, with sums of positive terms only, which lose nothing however small they are."""
    count, rules = len(gains), task.rules
    horizon = rules.steps if rules.time is None else rules.time
    going, scale = ~moves.ends, np.ones(count)
    if horizon is None:  # a state is then left in the end, however long that takes
        leaves = moves.ends | (moves.sources != moves.targets)
        leaving = np.bincount(moves.sources, moves.chances * leaves, count)
        scale = np.where(moves.is_cut | (leaving == 0), 1.0, 1 / np.maximum(leaving, 1e-300))
        going &= leaves | moves.is_cut[moves.sources]
    chances, places = moves.chances * scale[moves.sources], (moves.targets, moves.sources)
    onward = scipy("sparse").csr_matrix(
        (chances[going], (places[0][going], places[1][going])), shape=(count, count)
    )
    gains = gains * scale
    most_left = 1.0 if task.is_probability else _MOST_GAINS * max(gains.max(), payoffs.max())
    here, mean, lost = np.eye(1, count)[0], 0.0, 0.0
    for done in range(1, int(_MOST_PRODUCTS / (onward.nnz + _ROUND_PRODUCTS))):
        mean, lost, here = mean + here @ gains, lost + here @ moves.is_cut, onward @ here
        if done == horizon:
            mean, here = mean + here @ payoffs, 0 * here
        if here.sum() * most_left <= _NEGLIGIBLE * mean:
            break
    return Listed(float(mean), bool((lost + here.sum()) * most_left <= 2 * _NEGLIGIBLE * mean))

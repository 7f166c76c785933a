"""The long run of a chain whose regimes last too long for any cycle to span, or last for ever.

Each regime gets a *home* state, and the process is cut into excursions from one home to the next.
Their mean gains and lengths, and the chance of each change of home, are all simulated, as rare
events where need be. The long run follows from these as for a chain on the homes alone. This is
semi-regenerative simulation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from autores._analysis.graphs import can_reach
from autores._engine.libraries import scipy
from autores._measures.base import Decomposition
from autores._measures.branches import all_of, any_of
from autores._measures.path_task import PathTask
from autores._measures.regimes import Regime
from autores._measures.scores import Score, derive_score
from autores._models.chain import Chain
from autores._models.reachable import OUTSIDE, Reachable, reachable
from autores._models.rules import Rules
from autores._spec.formulas import Formula, apply, number, parameter, variable

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Array = np.ndarray
_MOST_HOMES = 5
_LONG_WAY = 3000  # steps to a home, beyond which a state needs a home of its own
_LEAK = 1e-9  # a chance at each step of ending the count, which keeps it finite in a closed class
_SEVERAL_ENDS = (
    "The process settles for good in one of {count} regimes. This is the mean over them, each by "
    "its chance; no single history need come near it."
)


def by_excursions(model: Chain, gained: Rules, missed: Sequence[Regime]) -> Decomposition | None:
    """The `homes`, the `links` that an excursion can make, and the homes that are `gaining`.

    None unless the states nearest to the start hold these regimes, and show all the links.
    """
    near = reachable(model, model.start[None], model.rates_in)
    if not all((near.states == one.state).all(axis=1).any() for one in missed):
        return None
    jumps = _jumps(near)
    if (homes := _homes(jumps)) is None:
        return None
    leads = _excursions(jumps, homes)[:, homes]
    is_linked = leads | np.eye(len(homes), dtype=bool)
    if not (near.is_complete or is_linked.all()):
        return None
    count, classes = scipy("sparse.csgraph").connected_components(leads, connection="strong")
    ends = [one for one in range(count) if not leads[classes == one][:, classes != one].any()]
    lasting = [home for home, own in zip(homes, classes, strict=True) if own in ends]
    # With one way to end, it does not matter where the process starts.
    homes = lasting if len(ends) == 1 else list(dict.fromkeys([0, *homes]))
    visited, has_gain = _excursions(jumps, homes), _has_gain(model, gained, near)
    is_rewarded = visited[:, has_gain].any(axis=1) | has_gain[homes] | (not near.is_complete)
    gaining = [at for at, home in enumerate(homes) if home in lasting and is_rewarded[at]]
    if not gaining:
        return None
    return {
        "homes": near.states[homes].tolist(),
        "links": [[i, j] for i, j in np.argwhere(visited[:, homes]).tolist() if i != j],
        "gaining": gaining,
        "doubts": [],
        "notes": [_SEVERAL_ENDS.format(count=len(ends))] * (len(ends) > 1),
    }


def _jumps(near: Reachable) -> csr_matrix:
    """The chance of each state after each."""
    inner, count = (near.rates > 0) & (near.leads != OUTSIDE), len(near.states)
    chances = near.rates / near.rates.sum(axis=1, keepdims=True).clip(min=1e-300)
    places = np.nonzero(inner)[0], near.leads[inner]
    return scipy("sparse").csr_matrix((chances[inner], places), shape=(count, count))


def _homes(jumps: csr_matrix) -> list[int] | None:
    """While some state is far from every home, the commonest on its way becomes one."""
    sparse, homes = scipy("sparse"), list[int]()
    if not np.diff(jumps.indptr).all():  # an absorbing state has no cycles
        return None
    while len(homes) <= _MOST_HOMES:
        away = np.setdiff1d(np.arange(jumps.shape[0]), homes)
        if not len(away):
            return homes
        system = (1 + _LEAK) * sparse.identity(len(away)) - jumps[away][:, away]
        solver = scipy("sparse.linalg").splu(system.tocsc())
        steps = solver.solve(np.ones(len(away)))
        if homes and steps.max() < _LONG_WAY:
            return homes
        visits = solver.solve(np.eye(1, len(away), steps.argmax())[0], "T")
        homes.append(int(away[visits.argmax()]))
    return None


def _excursions(jumps: csr_matrix, homes: list[int]) -> Array:
    """Whether an excursion can enter a state: [home, state]."""
    goes_on = np.ones(jumps.shape[0])
    goes_on[homes] = 0
    onward = scipy("sparse").diags(goes_on) @ jumps
    onward.eliminate_zeros()
    return np.array([can_reach(onward.T, jumps[home].toarray()[0] > 0) for home in homes])


def _has_gain(model: Chain, gained: Rules, near: Reachable) -> Array:
    """For each state, whether something may be gained in it, or on entering it."""
    formula = gained.rate or gained.entry
    assert formula is not None
    return model.values(formula, near.states) != 0


class Excursions:
    """The tasks: gains; then each home's length, and any `base`; then the links."""

    def __init__(self, model: Chain, decomposition: Decomposition) -> None:
        self._model, self._homes = model, np.array(decomposition["homes"], dtype=float)
        self._links, self._gaining = decomposition["links"], decomposition["gaining"]

    def _being_at(self, home: Array) -> Formula:
        pairs = zip(self._model.variables, home, strict=True)
        tests = [apply("==", variable(name), parameter(value)) for name, value in pairs]
        return all_of(tests)

    def tasks(
        self, gained: Rules, scores: dict[str, Score], base: Formula | None
    ) -> list[PathTask]:
        """`base` is what the gain is to be divided by, if not by the time."""
        tasks = [self._from(home, gained, scores=scores) for home in self._gaining]
        for rate in [number(1), *([base] if base else [])]:
            tasks += [self._from(home, Rules(rate=rate)) for home in range(len(self._homes))]
        for home, goal in self._links:
            start = dict(zip(self._model.variables, self._homes[home], strict=True))
            arrives = Rules(payoff=(arrived := self._being_at(self._homes[goal])))
            towards = {"derived": derive_score(arrived, start)}
            tasks.append(self._from(home, arrives, scores=towards, is_probability=True))
        return tasks

    def _from(self, home: int, rules: Rules, **fields: Any) -> PathTask:
        rules = replace(rules, ends=any_of(list(map(self._being_at, self._homes))))
        return PathTask(self._model, rules, origin=self._homes[home], **fields)

    def ratio(self, means: Sequence[float]) -> float:
        """Of the gain to the base, in the long run."""
        count, gains = len(self._homes), len(self._gaining)
        plain = np.reshape(means[gains : len(means) - len(self._links)], (-1, count))
        sums = np.c_[np.zeros(count), plain[0], plain[-1]]  # gain, time and base, for each visit
        sums[self._gaining, 0] = means[:gains]
        chances, weights = np.zeros((count, count)), np.eye(1, count)[0]
        for (home, goal), chance in zip(self._links, means[gains + plain.size :], strict=True):
            chances[home, goal] = chance
        # Each home that can be left is folded into those that lead to it. No step subtracts.
        for home in range(count):
            if leaving := chances[home].sum():
                onward, into = chances[home] / leaving, chances[:, home].copy()
                weights, weights[home] = weights + weights[home] * onward, 0.0
                sums += np.outer(into / leaving, sums[home])
                chances += np.outer(into, onward)
                chances[home] = chances[:, home] = 0.0
                np.fill_diagonal(chances, 0.0)
        gain, _, base = (weights / sums[:, 1].clip(min=1e-300)) @ sums
        return float(gain / base) if base else math.nan

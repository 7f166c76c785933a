"""Lead a compiled process into its rare states, to find the steps that are worth checking.

A small population takes steps, and after each is replaced by copies of those that went furthest:
first up the score and into the target, and then up and down each other number in the state. This
is splitting without the weights, since no estimate comes of it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from autores._python.processes.ending import Ending

Array = np.ndarray
# (the words of a stream for each row, the rows) -> the rows after a step; NaN first where it failed
StepEach = Callable[[Array, Array], Array]

_PATHS = 128
_KEPT = 16  # of them, after each step
_STEPS_TO_TARGET = 2000  # enough for a queue with a buffer of that size
_STEPS_STALLED = 200  # without getting further, after which the target is given up
_STEPS_ASIDE = 60  # in each other direction
_DIRECTIONS_ASIDE = 12
# Where no target bounds a climb, it ends at states this unlikely, which no run would visit.
_LEAST_CHANCE = 1e-20


class Step(NamedTuple):
    words: Array
    before: Array
    after: Array


def notable_steps(step_each: StepEach, start: Array, ending: Ending) -> Iterator[Step]:
    """Steps that fail, hit the target or set a record in some number, and a few of the rest."""
    search = _Search(step_each, start, ending)
    directions = [(slot, sign) for slot in range(len(start)) for sign in (1, -1)]
    if "score" in ending.roles:
        score = ending.roles.index("score")
        directions.remove((score, 1))
        has_target = "reward" not in ending.roles
        yield from search.climb(score, 1, _STEPS_TO_TARGET, to_target=has_target)
    for index in search.rng.permutation(len(directions))[:_DIRECTIONS_ASIDE]:
        slot, sign = directions[index]
        yield from search.climb(slot, sign, _STEPS_ASIDE, to_target=False)


class _Search:
    def __init__(self, step_each: StepEach, start: Array, ending: Ending) -> None:
        self.rng = np.random.default_rng(1)
        self._step_each, self._start, self._ending = step_each, start, ending
        self._lowest, self._highest = start, start  # of each number, so far

    def climb(self, slot: int, sign: int, length: int, to_target: bool) -> Iterator[Step]:
        ending, rng, first_rows = self._ending, self.rng, np.tile(self._start, (_PATHS, 1))
        rows, departures, steps, chance = first_rows, ending.departure(first_rows), 0, 1.0
        furthest, last_gain = -np.inf, 0
        for done in range(length):
            words = rng.bit_generator.random_raw((_PATHS, 4))
            after = self._step_each(words, rows)
            failed = np.isnan(after[:, 0])
            hit = ending.is_hit(after) & ~failed
            for index in self._notable(after, failed, hit):
                yield Step(words[index], rows[index], after[index])
            if to_target and hit.any():  # go on for a little, to see more hits and what follows
                to_target, chance, length = False, 1.0, done + _STEPS_ASIDE
            if (reached := (sign * after[~failed, slot]).max(initial=-np.inf)) > furthest:
                furthest, last_gain = reached, done
            stalled = done - last_gain > _STEPS_STALLED
            if done >= length or stalled or (chance < _LEAST_CHANCE and not to_target):
                return

            steps, departures = steps + 1, ending.departure(after, departures)
            going = np.flatnonzero(~failed & ~ending.is_over(after, steps, departures))
            if not len(going):
                rows, departures, steps, chance = first_rows, ending.departure(first_rows), 0, 1.0
                continue
            heights = sign * after[going, slot]
            kept = going[heights >= np.sort(heights)[-_KEPT:][0]]
            chance *= len(kept) / _PATHS
            copied = np.resize(kept, _PATHS)
            rows, departures = after[copied], departures[copied]

    def _notable(self, after: Array, failed: Array, hit: Array) -> list[int]:
        """One path of each kind. A clock sets a record on all, so the path with the most counts."""
        lower = np.count_nonzero(after < self._lowest, axis=1) * ~failed
        higher = np.count_nonzero(after > self._highest, axis=1) * ~failed
        kinds = [failed, hit, lower, higher, ~failed]
        chosen = sorted({int(np.argmax(kind)) for kind in kinds if kind.any()})
        for index in (index for index in chosen if not failed[index]):
            self._lowest = np.minimum(self._lowest, after[index])
            self._highest = np.maximum(self._highest, after[index])
        return chosen

"""Cut a model into blocks of variables, each with few enough *modes* (joint values) to list.

A part of the model that is small enough is one block, and exact. A larger one loses its widest
links. What an event does to such a block depends on the rest of the model, so it is averaged over
*contexts*: states of the whole model, in which the block was seen in that mode.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from autores._analysis.events import Event, linked_groups
from autores._engine.pilots import PilotFailed
from autores._guides.parts.clocks import Clocks
from autores._models.base import PathModel

Array = np.ndarray
Link = frozenset[str]
MOST_MODES = 256  # tables come from products of dense matrices of this size
_DEPTH, _BREADTH = 8, 256  # of the search for contexts
_FADING = 0.3  # the weight of the contexts one event further out


class Contexts(NamedTuple):
    states: Array  # the variables only
    weights: Array


class Move(NamedTuple):
    mode: int
    event: int
    to: int
    speed: float


class Coding(NamedTuple):
    """A number for each mode, which is linear in the variables."""

    strides: Array
    order: Array  # the modes, by rising code
    bounds: Array  # where each one's codes start


@dataclass(frozen=True, eq=False)
class Block:
    variables: tuple[str, ...]
    # [variable, digit]. A mode's digits are its variables, except in a coarse block.
    projection: Array
    modes: Array  # [mode, digit]; paths start in the first
    moves: list[Move]
    is_exact: bool  # whether nothing outside it bears on it

    @cached_property
    def coding(self) -> Coding:
        gaps = np.array([np.diff(np.unique(column)).min(initial=1.0) for column in self.modes.T])
        strides = np.cumprod([1.0, *(np.ptp(self.modes, axis=0) / gaps + 1)])[:-1] / gaps
        codes, order = np.unique(self.modes @ strides, return_index=True)
        bounds = np.append(-np.inf, (codes[1:] + codes[:-1]) / 2)
        return Coding(self.projection @ strides, order, bounds)

    def mode_at(self, states: Array, model: PathModel) -> Array:
        """A mode that is not listed counts as the one with the nearest code."""
        strides, order, bounds = self.coding
        codes = states[:, [model.variables.index(name) for name in self.variables]] @ strides
        return order[np.searchsorted(bounds, codes, side="right") - 1]


def after(model: PathModel, event: Event, states: Array) -> Array:
    following = states.copy()
    for name, formula in event.assignments.items():
        following[:, model.variables.index(name)] = model.values(formula, states)
    return following


def contexts_near(start: Array, events: Sequence[Event], clocks: Clocks) -> Contexts:
    """States a few events from the start, however unlikely those events are."""
    rng, levels = np.random.default_rng(0), [start[None]]
    while len(levels) <= _DEPTH and len(states := levels[-1]):
        rows, fired = np.nonzero(np.stack([clocks.speeds(e, states) > 0 for e in events], axis=1))
        picked = rng.permutation(len(rows))[: max(_BREADTH, len(events))]
        following, fired = states[rows[picked]], fired[picked]
        for index in np.unique(fired):
            following[fired == index] = after(
                clocks.model, events[index], following[fired == index]
            )
        levels.append(following[np.isfinite(following).all(axis=1)])
    weights = [
        np.full(len(one), _FADING**depth / (len(one) or 1)) for depth, one in enumerate(levels)
    ]
    return Contexts(np.vstack(levels), np.concatenate(weights))


def influences(names: frozenset[str], events: Sequence[Event]) -> frozenset[str]:
    """These variables, and all that bear on how they change."""
    while True:
        more = names.union(*(_causes(e, name) for e in events for name in e.writes & names))
        if more == names:
            return names
        names = more


def _causes(event: Event, name: str) -> Link:
    return event.timed_by | event.assignments[name].variables | {name}


class Cutter:
    """`joint` holds the variables of each of the target's conditions, which must stay together."""

    def __init__(
        self, events: Sequence[Event], joint: Sequence[Link], clocks: Clocks, contexts: Contexts
    ) -> None:
        self.events, self.joint, self.clocks, self.contexts = events, joint, clocks, contexts
        self.sought = frozenset().union(*joint)

    def blocks(self, most: int) -> list[Block]:
        """Those with a variable of the target. Only single variables may exceed `most` modes."""
        relevant = influences(self.sought, self.events)
        links = {_causes(event, name) for event in self.events for name in event.writes & relevant}
        links |= {event.writes & relevant for event in self.events}
        names = [name for name in self.clocks.model.variables if name in relevant]
        return list(self._cut(names, {link for link in links if len(link) > 1}, most))

    def _groups(self, names: Sequence[str], links: set[Link]) -> list[tuple[str, ...]]:
        return linked_groups(names, [*links, *(one for one in self.joint if one <= {*names})])

    def _cut(self, names: Sequence[str], links: set[Link], most: int) -> Iterator[Block]:
        for group in self._groups(names, links):
            if self.sought.isdisjoint(group):
                continue
            inner = {link for link in links if link <= {*group}}
            if block := self.block(group, most if inner else MOST_MODES):
                yield block
            elif inner:
                yield from self._cut(group, self._loosened(group, inner), most)
            else:
                raise PilotFailed("a condition of the target joins variables with many values")

    def _loosened(self, names: Sequence[str], links: set[Link]) -> set[Link]:
        """Without the widest links or without the busiest variable, whichever parts them more."""
        widest, uses = max(map(len, links)), Counter(name for link in links for name in link)
        hub = max(names, key=uses.__getitem__)
        without_hub = {rest for link in links if len(rest := link - {hub}) > 1}
        narrower = {link for link in links if len(link) < widest}
        choices = [narrower, without_hub] if narrower or widest > 2 else [without_hub]
        return min(choices, key=lambda kept: max(map(len, self._groups(names, kept))))

    def block(self, names: tuple[str, ...], most: int) -> Block | None:
        """None if it has too many modes; a single variable keeps those that were found first."""
        is_exact = influences(frozenset(names), self.events) == {*names}
        census = Census(names, np.eye(len(names)), self.events, self.clocks)
        contexts = Contexts(*(one[:1] for one in self.contexts)) if is_exact else self.contexts
        if len(names) > 1 and census.numbered(contexts.states).max() >= most:
            return None
        is_whole = census.explore(contexts, most)
        return census.block(most, is_exact) if is_whole or len(names) == 1 else None


class Census:
    """The weight of the contexts in each of a block's modes, and of its moves out of them."""

    def __init__(
        self, names: tuple[str, ...], projection: Array, events: Sequence[Event], clocks: Clocks
    ) -> None:
        self.names, self.projection, self.clocks = names, projection, clocks
        self.events = [event for event in events if event.writes & {*names}]
        self.slots = [clocks.model.variables.index(name) for name in names]
        self.contexts: list[Contexts] = []
        self.numbers: dict[tuple[float, ...], int] = {}
        self.exposures: dict[int, float] = {}
        self.flows: dict[tuple[int, int, int], float] = defaultdict(float)

    def explore(self, contexts: Contexts, most: int) -> bool:
        """Count these, and go on to the modes that they lead to. False if there are too many."""
        while len(contexts.states) and len(self.exposures) < most:
            self.contexts.append(contexts)
            contexts = self._add(contexts)
        return not len(contexts.states) and len(self.exposures) <= most

    def block(self, most: int, is_exact: bool) -> Block:
        kept = {mode: place for place, mode in enumerate(sorted(self.exposures)[:most])}
        moves = [
            Move(kept[mode], event, kept[to], flow / self.exposures[mode])
            for (mode, event, to), flow in self.flows.items()
            if mode in kept and to in kept
        ]
        modes = np.array(list(self.numbers))[list(kept)]
        return Block(self.names, self.projection, modes, moves, is_exact)

    def numbered(self, states: Array) -> Array:
        """The mode of each state. New ones are numbered as they come."""
        rows = states[:, self.slots] @ self.projection + 0.0
        keys = rows.view(f"V{8 * rows.shape[1]}").ravel() if rows.shape[1] > 1 else rows[:, 0]
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        numbers = np.zeros(len(firsts), int)
        for place in np.argsort(firsts):
            numbers[place] = self.numbers.setdefault(tuple(rows[firsts[place]]), len(self.numbers))
        return numbers[which]

    def _add(self, contexts: Contexts) -> Contexts:
        """Count contexts of modes that had none. Returns one for each new mode they lead to."""
        states, weights = contexts
        modes, fresh = self.numbered(states), {}
        totals = np.bincount(modes, weights)
        self.exposures |= {mode: totals[mode] for mode in np.unique(modes).tolist()}
        for event in self.events:
            speeds = self.clocks.speeds(event, states)
            if not len(rows := np.flatnonzero(speeds > 0)):
                continue
            following = after(self.clocks.model, event, states[rows])
            pairs = modes[rows] + 1j * self.numbered(following)
            moves, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
            flows = np.bincount(which, (weights * speeds)[rows])
            for move, first, flow in zip(moves.tolist(), firsts, flows, strict=True):
                self.flows[int(move.real), event.index, to := int(move.imag)] += flow
                if to not in self.exposures and np.isfinite(following[first]).all():
                    fresh[to] = following[first]
        return Contexts(np.array(list(fresh.values())), np.ones(len(fresh)))

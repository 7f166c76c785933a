"""States made of a fixed count of numbers, which lie flat in a row of floats."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

Row = Sequence[float] | np.ndarray
MAX_NUMBERS = 2_000
BOOL, INT, FLOAT = range(3)  # each can hold the ones before
_KINDS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT}
_WIDEST = (np.dtype(bool), np.dtype(np.int64), np.dtype(float))
_EXACT = 2**53  # floats hold every whole number below it
_NUMBERS, _SIZED = (int, float, np.integer, np.floating), {list, tuple, deque, dict, set}
_MOST_HELD = 16  # parts of an object that are looked at, since that is done in every state


@dataclass(frozen=True)
class Number:
    kind: int
    size = 1

    def load(self, row: Row, at: int) -> Any:
        value = float(row[at])
        if self.kind == FLOAT or not value.is_integer():
            return value
        return bool(value) if self.kind == BOOL and value in (0, 1) else int(value)

    def flat(self, state: Any) -> list[float]:
        if (value := float(state)) != state:
            raise ValueError("no float holds it")
        return [value]

    def widened(self, kinds: Iterator[int]) -> Layout:
        return Number(max(self.kind, next(kinds)))


@dataclass(frozen=True)
class Grid:
    """A NumPy array."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def kind(self) -> int:
        return _KINDS[self.dtype.kind]

    def load(self, row: Row, at: int) -> Any:
        values = np.array(row[at : at + self.size], dtype=float).reshape(self.shape)
        typed = values.astype(self.dtype, copy=False)
        return typed if typed is values or (typed == values).all() else values

    def flat(self, state: Any) -> list[float]:
        if state.shape != self.shape or np.isnan(state).any():
            raise ValueError("it does not fit")
        return state.astype(float).ravel().tolist()

    def widened(self, kinds: Iterator[int]) -> Layout:
        kind = next(kinds)
        return replace(self, dtype=_WIDEST[kind]) if kind > self.kind else self


@dataclass(frozen=True)
class Group:
    """A tuple, or a named one."""

    maker: Any
    parts: tuple[Layout, ...]

    @cached_property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def load(self, row: Row, at: int) -> Any:
        values = []
        for part in self.parts:
            values.append(part.load(row, at))
            at += part.size
        return tuple(values) if self.maker is tuple else self.maker._make(values)

    def flat(self, state: Any) -> list[float]:
        values = []
        for part, item in zip(self.parts, state, strict=True):
            values += part.flat(item)
        return values

    def widened(self, kinds: Iterator[int]) -> Layout:
        """Able to hold these kinds of number too: one for each number or array in it."""
        return replace(self, parts=tuple(part.widened(kinds) for part in self.parts))


Layout = Number | Grid | Group


def layout_of(state: object) -> Layout | None:
    if type(state) is np.ndarray:
        usable = state.dtype.kind in _KINDS and state.dtype.itemsize <= 8 and state.ndim
        if not usable or not 0 < state.size <= MAX_NUMBERS or np.isnan(state).any():
            return None
        exact = state.dtype.kind == "f" or np.abs(state.astype(float)).max() < _EXACT
        return Grid(state.shape, state.dtype) if exact else None
    if type(state) is tuple or (isinstance(state, tuple) and hasattr(state, "_make")):
        return _grouped(type(state), [layout_of(item) for item in state])
    if isinstance(state, bool | np.bool_):
        return Number(BOOL)
    if type(state) is int or isinstance(state, np.integer):
        return Number(INT) if abs(int(state)) < _EXACT else None
    return Number(FLOAT) if isinstance(state, float | np.floating) and state == state else None


def numbers_in(state: Any) -> list[float]:
    """Of a state without a layout: its length, and the numbers and lengths that it holds itself."""
    holder = state if isinstance(state, Mapping | Sequence) else getattr(state, "__dict__", {})
    parts = holder.values() if isinstance(holder, Mapping) else holder
    return [
        float(part) if isinstance(part, _NUMBERS) else len(part) if type(part) in _SIZED else 0.0
        for part in (state, *islice(parts, _MOST_HELD))
    ]


def joined(one: Layout | None, other: Layout | None) -> Layout | None:
    """The layout that holds the states of both, if there is one."""
    match one, other:
        case Number(first), Number(second):
            return Number(max(first, second))
        case Grid(shape, first), Grid(other_shape, second) if shape == other_shape:
            return Grid(shape, np.result_type(first, second))
        case Group(maker, firsts), Group(other_maker, seconds):
            if maker is other_maker and len(firsts) == len(seconds):
                return _grouped(maker, list(map(joined, firsts, seconds)))
    return None


def _grouped(maker: type, parts: Sequence[Layout | None]) -> Layout | None:
    group = Group(maker, tuple(part for part in parts if part))
    return group if len(group.parts) == len(parts) and 0 < group.size <= MAX_NUMBERS else None

"""The markers from which kernels are put together; `linker` turns them into machine code.

A kernel is an ordinary function. It calls *inline functions* (small functions that get inlined) and
*hooks* (names that each model, measure and guide fills in), so that every estimator is written
once. Inside a kernel all arrays are flat, and are reached through pointers.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Generated = Callable[..., object]  # a function that is written for a model, to fill a hook
Hooks = dict[str, object]  # what fills each name: such a function, or a constant
Pointer = Any  # to floats; a list or an array when a kernel runs as plain Python
Stream = Any  # the generator's state; a NumPy generator when a kernel runs as plain Python

# Paths that step together. It is the same on every processor, so that results are too.
LANES = 16


@dataclass(frozen=True)
class Hook:
    name: str


@dataclass(frozen=True)
class Primitive:
    """An operation that each compiler writes in LLVM's own terms, and knows by this name."""

    name: str
    interpreted: Callable[..., Any]


@dataclass(frozen=True)
class Foreign:
    """Something that the linker takes as it is. The key must change whenever its behaviour does."""

    value: Any = field(compare=False)
    key: str


def hook(name: str) -> Any:
    return Hook(name)


def primitive(interpreted: Function) -> Function:
    return Primitive(interpreted.__name__, interpreted)  # type: ignore[return-value]


def inline(function: Function) -> Function:
    function.is_inline = True  # type: ignore[attr-defined]
    return function


def interpreted_as(substitute: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give an inline function a stand-in for when it is not compiled."""

    def mark(function: Function) -> Function:
        function.interpreted = substitute  # type: ignore[attr-defined]
        return function

    return mark


def in_lanes_as(substitute: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give an inline function a stand-in for vector registers, without branches or tables."""

    def mark(function: Function) -> Function:
        function.in_lanes = substitute  # type: ignore[attr-defined]
        return function

    return mark


def lane_by_lane(function: Function) -> Function:
    """Mark an inline function that has no use for vector registers. It must return only numbers."""
    function.lane_by_lane = True  # type: ignore[attr-defined]
    return function


@primitive
def scratch(size: int) -> Pointer:
    """Room for a fixed number of floats, which LLVM keeps in registers where it can."""
    return [0.0] * size


@primitive
def pointer(array: Any) -> Pointer:
    return array.data if array.dtype == float else array  # a view that gives plain floats, quickly


@primitive
def shifted(start: Pointer, offset: int) -> Pointer:
    return start[offset:]


@primitive
def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice without a branch, which random conditions would mispredict."""
    return if_true if condition else if_false


@primitive
def seldom(condition: Any) -> bool:
    """The condition, with a hint to keep the registers for when it is false."""
    return condition


@primitive
def loose_sum(total: float, term: float) -> float:
    """An addition that a loop may make in any order, and so with vector instructions."""
    return total + term


@primitive
def whole(value: float) -> int:
    return int(value)

"""The variables, lists and arrays of code that is followed down both sides of each `if`.

Each side ends in a `Snapshot`. Where two meet again, whatever differs becomes a choice.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from autores._readers.python.source import Unreadable
from autores._readers.python.values import Items, Value, Vector, frozen, select, vector
from autores._readers.terms import TRUE, all_of, any_of
from autores._spec.formulas import Formula

UNKNOWN = object()  # in a variable that is no one number or array on all paths


class Frame(dict[str, Value]):
    """The variables of one call."""


Container = Frame | Items | Vector


@dataclass(frozen=True)
class Snapshot:
    path: tuple[Formula, ...]  # the conditions under which the code gets here
    contents: dict[int, Value]  # by the id of each container


class Memory:
    def __init__(self) -> None:
        self.path: tuple[Formula, ...] = ()
        self._changed: dict[int, tuple[Container, Value]] = {}  # each with its first contents
        self._fixed: dict[int, Value] = {}  # those that have been copied into a choice

    def changing(self, container: Value) -> Value:
        """To be called before each change."""
        owner = _owner(container)
        if not isinstance(owner, Container) or id(owner) in self._fixed:
            raise Unreadable("it changes something that is neither the state nor its own")
        if id(owner) not in self._changed:
            self._changed[id(owner)] = owner, copy.copy(owner)
        return container

    def forget(self, frame: Frame) -> None:
        self._changed.pop(id(frame), None)

    def snapshot(self) -> Snapshot:
        contents = {key: copy.copy(own) for key, (own, _) in self._changed.items()}
        return Snapshot(self.path, contents)

    def restore(self, snapshot: Snapshot) -> None:
        self.path = snapshot.path
        for container, contents in self._in(snapshot):
            if isinstance(container, Frame):
                container.clear()
                container.update(contents)
            else:
                container[:] = contents

    def _in(self, snapshot: Snapshot) -> list[tuple[Value, Value]]:
        """Each container with its contents. Arrays go first, since the others may hold them."""
        known = snapshot.contents
        pairs = [(own, known.get(key, first)) for key, (own, first) in self._changed.items()]
        return sorted(pairs, key=lambda pair: (Vector, Items, Frame).index(type(pair[0])))

    def join(self, other: Snapshot) -> None:
        """Go on for both the present path and another, which excludes it."""
        pairs = zip(self.path, other.path, strict=False)
        shared = next((at for at, (own, its) in enumerate(pairs) if own is not its), 0)
        test = all_of(other.path[shared:])
        either = any_of([test, all_of(self.path[shared:])])
        self.path = self.path[:shared] + (() if either is TRUE else (either,))
        for container, theirs in self._in(other):
            if isinstance(container, Frame):
                for name in container.keys() | theirs.keys():
                    sides = theirs.get(name, UNKNOWN), container.get(name, UNKNOWN)
                    container[name] = self._either(test, *sides)
            elif len(theirs) != len(container):
                raise Unreadable("the length of a list varies")
            else:
                is_array = isinstance(container, Vector)
                for place in np.ndindex(theirs.shape) if is_array else range(len(theirs)):
                    container[place] = self._either(test, theirs[place], container[place])

    def _either(self, test: Formula, then: Value, otherwise: Value) -> Value:
        if then is otherwise:
            return then
        try:
            if not isinstance(then, tuple | list | np.ndarray):
                return select(test, then, otherwise)
            if type(then) is not type(otherwise):
                return UNKNOWN
            parts = [self._either(test, *pair) for pair in zip(then, otherwise, strict=True)]
            if isinstance(then, tuple):
                return getattr(then, "_make", tuple)(parts)
            self._fixed |= {id(_owner(one)): one for one in (then, otherwise)}
            return frozen(vector(parts)) if isinstance(then, np.ndarray) else parts
        except (Unreadable, ValueError):
            return UNKNOWN


def _owner(container: Value) -> Value:
    """The array of which this is a view."""
    while isinstance(container, Vector) and container.base is not None:
        container = container.base
    return container

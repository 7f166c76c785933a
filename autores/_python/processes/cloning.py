"""Deep copies of the user's state, which are most of what splitting costs for a large one."""

from __future__ import annotations

import copy
import io
import pickle
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from types import FunctionType
from typing import Any

import numpy as np

from autores._errors import InputError
from autores._python.calls import raised, shown
from autores._python.fingerprint import GENERATORS

_IMMUTABLE = {int, float, bool, str, np.float64, np.int64}


def is_immutable(state: object) -> bool:
    return all(map(is_immutable, state)) if isinstance(state, tuple) else type(state) in _IMMUTABLE


def is_comparable(state: Any) -> bool:
    """Whether `==` looks at all of it, which a class of the user's own need not do."""
    if type(state) in (list, tuple, deque):
        return all(map(is_comparable, state))
    if type(state) is dict:
        return all(map(is_comparable, state.items()))
    if is_dataclass(state) and hasattr(state, "__dict__"):
        compared = {field.name for field in fields(state) if field.compare}
        return compared == vars(state).keys() and is_comparable(vars(state))
    return state is None or is_immutable(state)


def generators_in(state: object) -> list[Any]:
    """The random generators that a copy of the state would have copies of."""
    memo: dict[int, Any] = {}
    with suppress(InputError):  # the user's own way to copy it may yet work
        cloned(state, memo)
    return [part for part in memo.get(id(memo), []) if isinstance(part, GENERATORS)]


def cloned(state: object, memo: dict[int, Any] | None = None) -> Any:
    if is_immutable(state):
        return state
    try:
        return copy.deepcopy(state, memo)
    except Exception as error:
        raise InputError(
            f"the state {shown(state)} cannot be copied: {raised(error)}. Paths are cloned, so "
            "keep generator functions, files and locks out of it, or give it a __deepcopy__."
        ) from error


def copier(state: Any) -> Callable[[], Any]:
    """What makes copies of a state that will not change. Unpickling is the quickest way."""
    if type(state) in (list, deque) and _IMMUTABLE.issuperset(map(type, state)):
        return state.copy
    if not is_immutable(state):
        with suppress(Exception):
            return _Pickler(state).unpickled
    return lambda: cloned(state)


class _Pickler(pickle.Pickler):
    """Like `deepcopy`, it shares functions and classes, so they need not be importable."""

    def __init__(self, state: object) -> None:
        super().__init__(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        self._shared: list[Any] = []
        self.dump(state)
        self._bytes = buffer.getvalue()

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | FunctionType):
            if value is _shared:
                return NotImplemented
            self._shared.append(value)
            return _shared, (len(self._shared) - 1,)
        if hasattr(type(value), "__deepcopy__") and not isinstance(value, np.ndarray | np.generic):
            raise pickle.PicklingError("it has its own way to be copied")
        return NotImplemented

    def unpickled(self) -> Any:
        return _Unpickler(self._bytes, self._shared).load()


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        if module == __name__:
            return self._shared.__getitem__
        return super().find_class(module, name)


def _shared(index: int) -> Any:
    """A name for the pickle to hold; `_Unpickler` puts the list of shared values behind it."""
